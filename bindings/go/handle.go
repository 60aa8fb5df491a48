package nearbox

import (
	"runtime"
	"sync"
)

// A handle guards a pointer of the C library, so that using it after its end is an error and not a crash.
type handle[P comparable] struct {
	mutex   sync.RWMutex
	pointer P
	free    func(P)
	what    string
}

// newHandle makes a handle that ends by itself once it cannot be reached. what names it in messages.
func newHandle[P comparable](what string, pointer P, free func(P)) *handle[P] {
	h := &handle[P]{pointer: pointer, free: free, what: what}
	// Freeing may wait for a store to close, which must not hold up other finalizers.
	runtime.SetFinalizer(h, func(h *handle[P]) { go h.end() })
	return h
}

// use runs work with the pointer, and with an arena that lasts as long as the call.
func (h *handle[P]) use(work func(P, *arena) error) error {
	h.mutex.RLock()
	defer h.mutex.RUnlock()
	var none P
	if h.pointer == none {
		return errorf(ErrClosed, "the %s has ended", h.what)
	}
	var a arena
	defer a.free()
	return work(h.pointer, &a)
}

// end waits for the calls that use the pointer, and frees it. Ending twice does nothing.
func (h *handle[P]) end() {
	var none P
	h.mutex.Lock()
	pointer := h.pointer
	h.pointer = none
	h.mutex.Unlock()
	if pointer != none {
		h.free(pointer)
	}
}
