//! Values and objects as plain structs, which go both ways, and the functions that make them.

use std::ffi::{CStr, c_char, c_void};
use std::ptr::null;

use crate::arguments::array;

/// No value. A struct of zeros is this.
pub const NEARBOX_NULL: u32 = 0;
/// `integer` is 0 or 1.
pub const NEARBOX_BOOL: u32 = 1;
/// `integer` is an integer of any width, or the id in a reference.
pub const NEARBOX_INT: u32 = 2;
/// `integer` has the bits of a uint64_t. What is read has this tag only above INT64_MAX.
pub const NEARBOX_UINT: u32 = 3;
/// `data` has `length` characters: an integer of up to 128 bits, in decimal. What is read has this tag only beyond 64 bits.
pub const NEARBOX_BIG_INT: u32 = 4;
/// `real` is a float of either width.
pub const NEARBOX_FLOAT: u32 = 5;
/// `data` has `length` bytes of UTF-8, with no NUL after them: text, or the name of an enum's variant.
pub const NEARBOX_TEXT: u32 = 6;
/// `data` has `length` bytes.
pub const NEARBOX_BYTES: u32 = 7;
/// `integer` seconds since 1970 in UTC, and then `nanos` more.
pub const NEARBOX_TIMESTAMP: u32 = 8;
/// `integer` seconds, as the bits of a uint64_t, and `nanos` more.
pub const NEARBOX_DURATION: u32 = 9;
/// `data` has `length` floats: a list or set of float32.
pub const NEARBOX_FLOATS: u32 = 10;
/// `data` has `length` int32_t: a list or set of int8, int16, int32, uint8 or uint16.
pub const NEARBOX_INTS: u32 = 11;
/// `data` has `length` nearbox_value: any other list or set. Any list can be written this way, and an empty one may be read so.
pub const NEARBOX_LIST: u32 = 12;
/// `data` has `length` nearbox_entry: a map, the fields of a struct, or the one variant of a union.
pub const NEARBOX_MAP: u32 = 13;

/// A value of any type. It owns nothing. `tag` says which of the other fields count, and the rest are zero.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct nearbox_value {
    /// One of NEARBOX_NULL to NEARBOX_MAP.
    pub tag: u32,
    /// Less than 1,000,000,000.
    pub nanos: u32,
    pub integer: i64,
    pub real: f64,
    pub data: *const c_void,
    /// The number of elements at `data`.
    pub length: usize,
}

/// A value with a name: a field, a map's entry or a named parameter.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct nearbox_entry {
    /// `name_length` bytes of UTF-8, with no NUL after them.
    pub name: *const c_char,
    pub name_length: usize,
    pub value: nearbox_value,
}

/// An object. It owns nothing.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct nearbox_object {
    /// 0 in a new object, whose id the store chooses.
    pub id: u64,
    /// A put may leave fields out. They keep their stored values, or in a new object get their defaults.
    pub fields: *const nearbox_entry,
    pub field_count: usize,
}

impl nearbox_value {
    pub(crate) const EMPTY: nearbox_value =
        nearbox_value { tag: NEARBOX_NULL, nanos: 0, integer: 0, real: 0.0, data: null(), length: 0 };

    pub(crate) fn of_array<T>(tag: u32, first: *const T, length: usize) -> nearbox_value {
        nearbox_value { tag, data: first.cast(), length, ..nearbox_value::EMPTY }
    }
}

/// NULL gets a length of 1, so that the call which is given it fails.
unsafe fn length_of(string: *const c_char) -> usize {
    if string.is_null() { 1 } else { CStr::from_ptr(string).count_bytes() }
}

/// No value.
#[unsafe(no_mangle)]
pub extern "C" fn nearbox_null() -> nearbox_value {
    nearbox_value::EMPTY
}

/// A boolean.
#[unsafe(no_mangle)]
pub extern "C" fn nearbox_bool(truth: bool) -> nearbox_value {
    nearbox_value { tag: NEARBOX_BOOL, integer: truth.into(), ..nearbox_value::EMPTY }
}

/// An integer.
#[unsafe(no_mangle)]
pub extern "C" fn nearbox_int(number: i64) -> nearbox_value {
    nearbox_value { tag: NEARBOX_INT, integer: number, ..nearbox_value::EMPTY }
}

/// An unsigned integer, or an id.
#[unsafe(no_mangle)]
pub extern "C" fn nearbox_uint(number: u64) -> nearbox_value {
    nearbox_value { tag: NEARBOX_UINT, integer: number.cast_signed(), ..nearbox_value::EMPTY }
}

/// An integer of up to 128 bits. The value points at `digits`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_big_int(digits: *const c_char) -> nearbox_value {
    nearbox_value::of_array(NEARBOX_BIG_INT, digits, length_of(digits))
}

/// A float.
#[unsafe(no_mangle)]
pub extern "C" fn nearbox_float(number: f64) -> nearbox_value {
    nearbox_value { tag: NEARBOX_FLOAT, real: number, ..nearbox_value::EMPTY }
}

/// Text, or the variant of an enum. The value points at `text`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_text(text: *const c_char) -> nearbox_value {
    nearbox_value::of_array(NEARBOX_TEXT, text, length_of(text))
}

/// Bytes. The value points at them.
#[unsafe(no_mangle)]
pub extern "C" fn nearbox_bytes(bytes: *const u8, length: usize) -> nearbox_value {
    nearbox_value::of_array(NEARBOX_BYTES, bytes, length)
}

/// An instant, counted from 1970 in UTC.
#[unsafe(no_mangle)]
pub extern "C" fn nearbox_timestamp(seconds: i64, nanos: u32) -> nearbox_value {
    nearbox_value { tag: NEARBOX_TIMESTAMP, integer: seconds, nanos, ..nearbox_value::EMPTY }
}

/// A length of time.
#[unsafe(no_mangle)]
pub extern "C" fn nearbox_duration(seconds: u64, nanos: u32) -> nearbox_value {
    nearbox_value { tag: NEARBOX_DURATION, integer: seconds.cast_signed(), nanos, ..nearbox_value::EMPTY }
}

/// A vector, or any list of float32. The value points at the elements.
#[unsafe(no_mangle)]
pub extern "C" fn nearbox_floats(elements: *const f32, count: usize) -> nearbox_value {
    nearbox_value::of_array(NEARBOX_FLOATS, elements, count)
}

/// A vector or any list of integers. The value points at the elements.
#[unsafe(no_mangle)]
pub extern "C" fn nearbox_ints(elements: *const i32, count: usize) -> nearbox_value {
    nearbox_value::of_array(NEARBOX_INTS, elements, count)
}

/// A list or a set. The value points at the elements.
#[unsafe(no_mangle)]
pub extern "C" fn nearbox_list(elements: *const nearbox_value, count: usize) -> nearbox_value {
    nearbox_value::of_array(NEARBOX_LIST, elements, count)
}

/// A map, a struct or a union. The value points at the entries.
#[unsafe(no_mangle)]
pub extern "C" fn nearbox_map(entries: *const nearbox_entry, count: usize) -> nearbox_value {
    nearbox_value::of_array(NEARBOX_MAP, entries, count)
}

/// A value with a name. The entry points at `name`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_named(name: *const c_char, value: nearbox_value) -> nearbox_entry {
    nearbox_entry { name, name_length: length_of(name), value }
}

/// The value of an object's field, which points where the object does. It is null if there is no such field or no object.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_field(object: *const nearbox_object, name: *const c_char) -> nearbox_value {
    let Some(object) = object.as_ref().filter(|_| !name.is_null()) else { return nearbox_value::EMPTY };
    let sought = CStr::from_ptr(name).to_bytes();
    let is_sought = |entry: &&nearbox_entry| {
        array(entry.name.cast::<u8>(), entry.name_length, "name").is_ok_and(|name| sought == name)
    };
    let fields = array(object.fields, object.field_count, "fields").unwrap_or_default();
    fields.iter().find(is_sought).map_or(nearbox_value::EMPTY, |entry| entry.value)
}
