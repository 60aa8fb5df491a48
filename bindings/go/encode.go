package nearbox

// #include <nearbox.h>
import "C"

import (
	"math/big"
	"reflect"
	"time"
	"unsafe"
)

var (
	float32Type = typeOf[float32]()
	int32Type   = typeOf[int32]()
)

func arrayValue[T any](tag C.uint32_t, elements []T) C.nearbox_value {
	return C.nearbox_value{tag: tag, data: unsafe.Pointer(first(elements)), length: C.size_t(len(elements))}
}

// packedValue copies a slice whose elements are exactly of type T.
func packedValue[T any](a *arena, tag C.uint32_t, slice reflect.Value) C.nearbox_value {
	copied := allocate[T](a, slice.Len())
	copy(copied, unsafe.Slice((*T)(slice.UnsafePointer()), slice.Len()))
	return arrayValue(tag, copied)
}

func (a *arena) textValue(tag C.uint32_t, text string) C.nearbox_value {
	return C.nearbox_value{tag: tag, data: unsafe.Pointer(a.text(text)), length: C.size_t(len(text))}
}

func (a *arena) entry(name string, value reflect.Value, level int) (C.nearbox_entry, error) {
	encoded, err := a.encode(value, level)
	if err != nil && level == 0 {
		err = within(name, err)
	}
	return C.nearbox_entry{name: a.text(name), name_length: C.size_t(len(name)), value: encoded}, err
}

func (a *arena) encode(v reflect.Value, level int) (C.nearbox_value, error) {
	if level > mostLevels {
		return C.nearbox_value{}, errorf(ErrLimit, "a value nests too deep, or holds itself")
	}
	kind := v.Kind()
	switch {
	case kind == reflect.Invalid:
		return C.nearbox_value{}, nil
	case kind == reflect.Pointer, kind == reflect.Interface:
		return a.encode(v.Elem(), level+1)
	case v.Type() == timeType:
		instant := v.Interface().(time.Time)
		seconds, nanos := C.int64_t(instant.Unix()), C.uint32_t(instant.Nanosecond())
		return C.nearbox_value{tag: C.NEARBOX_TIMESTAMP, integer: seconds, nanos: nanos}, nil
	case v.Type() == durationType:
		return encodeDuration(time.Duration(v.Int()))
	case v.Type() == bigIntType:
		number := v.Interface().(big.Int)
		return a.textValue(C.NEARBOX_BIG_INT, number.String()), nil
	case kind == reflect.Bool && v.Bool():
		return C.nearbox_value{tag: C.NEARBOX_BOOL, integer: 1}, nil
	case kind == reflect.Bool:
		return C.nearbox_value{tag: C.NEARBOX_BOOL}, nil
	case v.CanInt():
		return C.nearbox_value{tag: C.NEARBOX_INT, integer: C.int64_t(v.Int())}, nil
	case v.CanUint():
		return C.nearbox_value{tag: C.NEARBOX_UINT, integer: C.int64_t(v.Uint())}, nil
	case v.CanFloat():
		return C.nearbox_value{tag: C.NEARBOX_FLOAT, real: C.double(v.Float())}, nil
	case kind == reflect.String:
		return a.textValue(C.NEARBOX_TEXT, v.String()), nil
	case kind == reflect.Array:
		slice := reflect.MakeSlice(reflect.SliceOf(v.Type().Elem()), v.Len(), v.Len())
		reflect.Copy(slice, v)
		return a.encodeSlice(slice, level)
	case kind == reflect.Slice:
		return a.encodeSlice(v, level)
	case kind == reflect.Map && v.Type().Key().Kind() == reflect.String:
		return a.encodeMap(v, level)
	case kind == reflect.Struct:
		return a.encodeStruct(v, level)
	}
	return C.nearbox_value{}, errorf(ErrInvalidValue, "a %v cannot be stored; convert it first", v.Type())
}

func encodeDuration(length time.Duration) (C.nearbox_value, error) {
	if length < 0 {
		return C.nearbox_value{}, errorf(ErrInvalidValue, "a duration must not be negative; store it as an int64")
	}
	seconds, nanos := C.int64_t(length/time.Second), C.uint32_t(length%time.Second)
	return C.nearbox_value{tag: C.NEARBOX_DURATION, integer: seconds, nanos: nanos}, nil
}

func (a *arena) encodeSlice(v reflect.Value, level int) (C.nearbox_value, error) {
	switch element := v.Type().Elem(); {
	case element.Kind() == reflect.Uint8:
		return packedValue[byte](a, C.NEARBOX_BYTES, v), nil
	case element == float32Type:
		return packedValue[float32](a, C.NEARBOX_FLOATS, v), nil
	case element == int32Type:
		return packedValue[int32](a, C.NEARBOX_INTS, v), nil
	}
	elements := allocate[C.nearbox_value](a, v.Len())
	for at := range elements {
		var err error
		if elements[at], err = a.encode(v.Index(at), level+1); err != nil {
			return C.nearbox_value{}, err
		}
	}
	return arrayValue(C.NEARBOX_LIST, elements), nil
}

func (a *arena) encodeMap(v reflect.Value, level int) (C.nearbox_value, error) {
	entries := allocate[C.nearbox_entry](a, v.Len())
	for at, key := range v.MapKeys() {
		var err error
		if entries[at], err = a.entry(key.String(), v.MapIndex(key), level+1); err != nil {
			return C.nearbox_value{}, err
		}
	}
	return arrayValue(C.NEARBOX_MAP, entries), nil
}

func (a *arena) encodeStruct(v reflect.Value, level int) (C.nearbox_value, error) {
	if err := checkWhole(v.Type()); err != nil {
		return C.nearbox_value{}, err
	}
	stored := layoutOf(v.Type())
	fields := stored.fields
	if stored.isUnion {
		fields = nil
		for _, variant := range stored.fields {
			if !v.Field(variant.index).IsZero() {
				fields = append(fields, variant)
			}
		}
		if len(fields) != 1 {
			return C.nearbox_value{}, errorf(ErrInvalidValue, "a %v has %d variants set; set one", v.Type(), len(fields))
		}
	}
	entries, err := a.encodeFields(v, fields, level+1)
	return arrayValue(C.NEARBOX_MAP, entries), err
}

func (a *arena) encodeFields(v reflect.Value, fields []field, level int) ([]C.nearbox_entry, error) {
	entries := allocate[C.nearbox_entry](a, len(fields))
	for at, f := range fields {
		var err error
		if entries[at], err = a.entry(f.name, v.Field(f.index), level); err != nil {
			return nil, err
		}
	}
	return entries, nil
}
