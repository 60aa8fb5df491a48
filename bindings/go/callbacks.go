package nearbox

/*
#include <stdlib.h>
#include <nearbox.h>

nearbox_error *nearboxGoWork(void *, nearbox_transaction *);
nearbox_error *nearboxGoBatch(void *, size_t, size_t, nearbox_object **);
void nearboxGoWatch(void *, nearbox_results *, nearbox_error *);
void nearboxGoEvent(void *, nearbox_event *);
nearbox_error *nearboxGoToken(void *, char **);
*/
import "C"

import (
	"runtime/cgo"
	"unsafe"
)

// The functions that C calls. Each finds its Go value through the user data.
var (
	workCallback  = C.nearbox_transaction_callback(C.nearboxGoWork)
	batchCallback = C.nearbox_batch_callback(C.nearboxGoBatch)
	watchCallback = C.nearbox_watch_callback(C.nearboxGoWatch)
	eventCallback = C.nearbox_event_callback(C.nearboxGoEvent)
	tokenCallback = C.nearbox_token_callback(C.nearboxGoToken)
)

// userData is a cell in C's memory that stands for a Go value.
type userData struct{ cell unsafe.Pointer }

func newUserData(value any) userData {
	cell := C.malloc(C.sizeof_uintptr_t)
	*(*cgo.Handle)(cell) = cgo.NewHandle(value)
	return userData{cell}
}

func (d userData) free() {
	(*cgo.Handle)(d.cell).Delete()
	C.free(d.cell)
}

func valueAt(cell unsafe.Pointer) any { return (*cgo.Handle)(cell).Value() }

//export nearboxGoWork
func nearboxGoWork(cell unsafe.Pointer, transaction *C.nearbox_transaction) *C.nearbox_error {
	if valueAt(cell).(*call).run(transaction) {
		return nil
	}
	return C.nearbox_error_new(nil)
}

//export nearboxGoBatch
func nearboxGoBatch(cell unsafe.Pointer, first, count C.size_t, objects **C.nearbox_object) *C.nearbox_error {
	if *objects = valueAt(cell).(func(int, int) *C.nearbox_object)(int(first), int(count)); *objects == nil {
		return C.nearbox_error_new(nil)
	}
	return nil
}

//export nearboxGoWatch
func nearboxGoWatch(cell unsafe.Pointer, results *C.nearbox_results, failure *C.nearbox_error) {
	valueAt(cell).(func(*C.nearbox_results, error))(results, check(failure))
}

//export nearboxGoEvent
func nearboxGoEvent(cell unsafe.Pointer, event *C.nearbox_event) {
	valueAt(cell).(*linkCalls).report(event)
}

//export nearboxGoToken
func nearboxGoToken(cell unsafe.Pointer, token **C.char) *C.nearbox_error {
	return valueAt(cell).(*linkCalls).giveToken(token)
}
