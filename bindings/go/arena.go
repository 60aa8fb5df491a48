package nearbox

// #include <stdlib.h>
import "C"

import (
	"strings"
	"unsafe"
)

// An arena holds the arguments of one call in C's memory, because C must not be given Go memory that has pointers in it.
type arena struct {
	blocks []unsafe.Pointer
	unused []byte
}

const (
	// One block of this size holds a search with a vector of 384 floats. Each further one is twice as large, up to 4 MiB.
	firstBlockBytes = 4096
	mostDoublings   = 10
	alignment       = 8
)

// allocate returns count zeroed elements.
func allocate[T any](a *arena, count int) []T {
	if count == 0 {
		return nil
	}
	var element T
	size := (count*int(unsafe.Sizeof(element)) + alignment - 1) / alignment * alignment
	if size > len(a.unused) {
		a.grow(size)
	}
	elements := unsafe.Slice((*T)(unsafe.Pointer(&a.unused[0])), count)
	a.unused = a.unused[size:]
	return elements
}

func (a *arena) grow(least int) {
	size := firstBlockBytes << mostDoublings
	if len(a.blocks) < mostDoublings {
		size = firstBlockBytes << len(a.blocks)
	}
	if size < least {
		size = least
	}
	block := C.calloc(1, C.size_t(size))
	if block == nil {
		panic("nearbox: out of memory")
	}
	a.blocks = append(a.blocks, block)
	a.unused = unsafe.Slice((*byte)(block), size)
}

// free leaves the arena empty, and fit for further use.
func (a *arena) free() {
	for _, block := range a.blocks {
		C.free(block)
	}
	*a = arena{}
}

// first returns the start of a slice as C wants it.
func first[T any](elements []T) *T {
	if len(elements) == 0 {
		return nil
	}
	return &elements[0]
}

// text copies a string, and puts a NUL after it.
func (a *arena) text(text string) *C.char {
	copied := allocate[byte](a, len(text)+1)
	copy(copied, text)
	return (*C.char)(unsafe.Pointer(&copied[0]))
}

// names copies strings that C reads up to their first NUL.
func (a *arena) names(names ...string) ([]*C.char, error) {
	copied := allocate[*C.char](a, len(names))
	for at, name := range names {
		if strings.ContainsRune(name, 0) {
			return nil, errorf(ErrArgument, "a name, path or filter must have no NUL; pass such text as a parameter")
		}
		copied[at] = a.text(name)
	}
	return copied, nil
}

// A setting is a string for a field of a C struct, where NULL stands for the empty one.
type setting struct {
	field **C.char
	text  string
}

func (a *arena) set(settings ...setting) error {
	for _, s := range settings {
		if s.text != "" {
			copied, err := a.names(s.text)
			if err != nil {
				return err
			}
			*s.field = copied[0]
		}
	}
	return nil
}
