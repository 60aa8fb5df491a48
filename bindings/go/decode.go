package nearbox

// #include <nearbox.h>
import "C"

import (
	"math"
	"math/big"
	"reflect"
	"time"
	"unsafe"
)

// arrayOf lends the elements of a value, which last until its results are freed.
func arrayOf[T any](value *C.nearbox_value) []T { return unsafe.Slice((*T)(value.data), value.length) }

func nameOf(entry *C.nearbox_entry) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(entry.name)), entry.name_length)
}

// elementsOf returns the elements of a list, however that is packed.
func elementsOf(list *C.nearbox_value) []C.nearbox_value {
	var elements []C.nearbox_value
	switch list.tag {
	case C.NEARBOX_FLOATS:
		for _, number := range arrayOf[float32](list) {
			elements = append(elements, C.nearbox_value{tag: C.NEARBOX_FLOAT, real: C.double(number)})
		}
	case C.NEARBOX_INTS:
		for _, number := range arrayOf[int32](list) {
			elements = append(elements, C.nearbox_value{tag: C.NEARBOX_INT, integer: C.int64_t(number)})
		}
	default:
		elements = arrayOf[C.nearbox_value](list)
	}
	return elements
}

// naturalTypes has the type that a value of each tag gets where the program takes any.
var naturalTypes = map[C.uint32_t]reflect.Type{
	C.NEARBOX_BOOL:      typeOf[bool](),
	C.NEARBOX_INT:       typeOf[int64](),
	C.NEARBOX_UINT:      typeOf[uint64](),
	C.NEARBOX_BIG_INT:   typeOf[*big.Int](),
	C.NEARBOX_FLOAT:     typeOf[float64](),
	C.NEARBOX_TEXT:      typeOf[string](),
	C.NEARBOX_BYTES:     typeOf[[]byte](),
	C.NEARBOX_TIMESTAMP: timeType,
	C.NEARBOX_DURATION:  durationType,
	C.NEARBOX_FLOATS:    typeOf[[]any](),
	C.NEARBOX_INTS:      typeOf[[]any](),
	C.NEARBOX_LIST:      typeOf[[]any](),
	C.NEARBOX_MAP:       typeOf[map[string]any](),
}

// decode copies a value into v, which is zero.
func decode(value *C.nearbox_value, v reflect.Value) error {
	kind, tag := v.Kind(), value.tag
	switch {
	case tag == C.NEARBOX_NULL && (kind == reflect.Pointer || kind == reflect.Interface):
	case kind == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		return decode(value, v.Elem())
	case kind == reflect.Interface:
		natural := reflect.New(naturalTypes[tag]).Elem()
		err := decode(value, natural)
		v.Set(natural)
		return err
	case tag == C.NEARBOX_BOOL && kind == reflect.Bool:
		v.SetBool(value.integer != 0)
	case tag == C.NEARBOX_INT, tag == C.NEARBOX_UINT, tag == C.NEARBOX_BIG_INT:
		return decodeInteger(value, v)
	case tag == C.NEARBOX_FLOAT && v.CanFloat():
		v.SetFloat(float64(value.real))
		if v.Float() != float64(value.real) && !math.IsNaN(v.Float()) {
			return unfit(v)
		}
	case tag == C.NEARBOX_TEXT && kind == reflect.String:
		v.SetString(string(arrayOf[byte](value)))
	case tag == C.NEARBOX_TIMESTAMP && v.Type() == timeType:
		v.Set(reflect.ValueOf(time.Unix(int64(value.integer), int64(value.nanos)).UTC()))
	case tag == C.NEARBOX_DURATION && v.Type() == durationType:
		if uint64(value.integer) > uint64(math.MaxInt64-time.Duration(value.nanos))/uint64(time.Second) {
			return unfit(v)
		}
		v.SetInt(int64(value.integer)*int64(time.Second) + int64(value.nanos))
	case tag == C.NEARBOX_MAP && kind == reflect.Map:
		return decodeMap(value, v)
	case tag == C.NEARBOX_MAP && kind == reflect.Struct:
		return decodeStruct(value, v)
	case kind == reflect.Array && int(value.length) == v.Len():
		slice := reflect.New(reflect.SliceOf(v.Type().Elem())).Elem()
		err := decodeSlice(value, slice)
		reflect.Copy(v, slice)
		return err
	case kind == reflect.Slice:
		return decodeSlice(value, v)
	default:
		return unfit(v)
	}
	return nil
}

func unfit(v reflect.Value) error {
	return errorf(ErrInvalidValue, "a %v cannot hold the stored value; give the field a wider type", v.Type())
}

func decodeInteger(value *C.nearbox_value, v reflect.Value) error {
	signed, unsigned := int64(value.integer), uint64(value.integer)
	isUnsigned := value.tag == C.NEARBOX_UINT || (value.tag == C.NEARBOX_INT && signed >= 0)
	switch {
	case v.CanInt() && value.tag == C.NEARBOX_INT && !v.OverflowInt(signed):
		v.SetInt(signed)
	case v.CanUint() && isUnsigned && !v.OverflowUint(unsigned):
		v.SetUint(unsigned)
	case v.Type() != bigIntType:
		return unfit(v)
	case value.tag == C.NEARBOX_BIG_INT:
		v.Addr().Interface().(*big.Int).SetString(string(arrayOf[byte](value)), 10)
	case isUnsigned:
		v.Addr().Interface().(*big.Int).SetUint64(unsigned)
	default:
		v.Addr().Interface().(*big.Int).SetInt64(signed)
	}
	return nil
}

// setPacked fills a slice whose elements are exactly of type T.
func setPacked[T any](value *C.nearbox_value, v reflect.Value) {
	*(*[]T)(v.Addr().UnsafePointer()) = append([]T{}, arrayOf[T](value)...)
}

func decodeSlice(value *C.nearbox_value, v reflect.Value) error {
	switch tag, element := value.tag, v.Type().Elem(); {
	case tag == C.NEARBOX_BYTES && element.Kind() == reflect.Uint8:
		setPacked[byte](value, v)
	case tag == C.NEARBOX_FLOATS && element == float32Type:
		setPacked[float32](value, v)
	case tag == C.NEARBOX_INTS && element == int32Type:
		setPacked[int32](value, v)
	case tag == C.NEARBOX_FLOATS, tag == C.NEARBOX_INTS, tag == C.NEARBOX_LIST:
		elements := elementsOf(value)
		v.Set(reflect.MakeSlice(v.Type(), len(elements), len(elements)))
		for at := range elements {
			if err := decode(&elements[at], v.Index(at)); err != nil {
				return err
			}
		}
	default:
		return unfit(v)
	}
	return nil
}

func decodeMap(value *C.nearbox_value, v reflect.Value) error {
	entries := arrayOf[C.nearbox_entry](value)
	v.Set(reflect.MakeMapWithSize(v.Type(), len(entries)))
	for at := range entries {
		element := reflect.New(v.Type().Elem()).Elem()
		if err := decode(&entries[at].value, element); err != nil {
			return err
		}
		v.SetMapIndex(reflect.ValueOf(string(nameOf(&entries[at]))).Convert(v.Type().Key()), element)
	}
	return nil
}

func decodeStruct(value *C.nearbox_value, v reflect.Value) error {
	stored, entries := layoutOf(v.Type()), arrayOf[C.nearbox_entry](value)
	for at := range entries {
		for _, f := range stored.fields {
			if f.name != string(nameOf(&entries[at])) {
				continue
			}
			if err := decode(&entries[at].value, v.Field(f.index)); err != nil {
				return within(f.name, err)
			}
		}
	}
	if stored.isUnion && v.IsZero() {
		return errorf(ErrInvalidValue, "%v lacks the stored variant; update this program", v.Type())
	}
	return nil
}

func objectsOf(results *C.nearbox_results) []C.nearbox_object {
	return unsafe.Slice(C.nearbox_results_objects(results), C.nearbox_results_count(results))
}

// decodeObject relies on the C library giving the fields in the order of the model.
func (entity *entityLayout) decodeObject(stored *C.nearbox_object, v reflect.Value) error {
	v.Field(entity.idIndex).SetUint(uint64(stored.id))
	entries := unsafe.Slice(stored.fields, stored.field_count)
	for at := range entries {
		f := entity.fields[at]
		if err := decode(&entries[at].value, v.Field(f.index)); err != nil {
			return within(f.name, err)
		}
	}
	return nil
}
