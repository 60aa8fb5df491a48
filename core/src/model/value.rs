//! A property value of any type, borrowed or owned.

use std::borrow::Cow;
use std::cell::Cell;
use std::cmp::Ordering;
use std::fmt;
use std::time::{Duration, SystemTime};

use super::{Id, Timestamp};

/// The value of a property whose type is known only at run time.
///
/// Values read through a view borrow from the mapped log; [`Value::into_owned`] detaches them.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Value<'a> {
    /// No value: `None`.
    #[default]
    Null,
    /// A boolean.
    Bool(bool),
    /// An integer of any width, or the id in a reference.
    Int(i128),
    /// An integer above `i128::MAX`. Smaller ones are always read as [`Value::Int`].
    UInt(u128),
    /// An `f64`, or an `f32` widened exactly.
    Float(f64),
    /// Text, or the name of an enum's variant.
    Text(Cow<'a, str>),
    /// Bytes.
    Bytes(Cow<'a, [u8]>),
    /// An instant.
    Timestamp(Timestamp),
    /// A length of time.
    Duration(Duration),
    /// A list or set of `i32`, or of a narrower integer type.
    I32s(Cow<'a, [i32]>),
    /// A list or set of `f32`.
    F32s(Cow<'a, [f32]>),
    /// Any other list or set. A later release may pack more kinds of list, so read lists through [`Value::elements`]
    /// unless they are of `i32` or `f32`.
    List(Vec<Value<'a>>),
    /// A map, the fields of an embedded struct, or the one variant of an enum that carries data.
    Map(Vec<(Cow<'a, str>, Value<'a>)>),
}

impl<'a> Value<'a> {
    /// Whether dropping it may free something.
    #[inline(always)]
    pub(crate) fn owns_memory(&self) -> bool {
        match self {
            Value::Null | Value::Bool(_) | Value::Int(_) | Value::UInt(_) | Value::Float(_) => false,
            Value::Timestamp(_) | Value::Duration(_) => false,
            Value::Text(text) => matches!(text, Cow::Owned(_)),
            Value::Bytes(bytes) => matches!(bytes, Cow::Owned(_)),
            Value::I32s(list) => matches!(list, Cow::Owned(_)),
            Value::F32s(list) => matches!(list, Cow::Owned(_)),
            Value::List(_) | Value::Map(_) => true,
        }
    }

    /// The same value, owning all its parts.
    pub fn into_owned(self) -> Value<'static> {
        match self {
            Value::Null => Value::Null,
            Value::Bool(value) => Value::Bool(value),
            Value::Int(value) => Value::Int(value),
            Value::UInt(value) => Value::UInt(value),
            Value::Float(value) => Value::Float(value),
            Value::Timestamp(value) => Value::Timestamp(value),
            Value::Duration(value) => Value::Duration(value),
            Value::Text(text) => Value::Text(text.into_owned().into()),
            Value::Bytes(bytes) => Value::Bytes(bytes.into_owned().into()),
            Value::I32s(list) => Value::I32s(list.into_owned().into()),
            Value::F32s(list) => Value::F32s(list.into_owned().into()),
            Value::List(items) => Value::List(items.into_iter().map(Value::into_owned).collect()),
            Value::Map(entries) => Value::Map(
                entries.into_iter().map(|(key, value)| (key.into_owned().into(), value.into_owned())).collect(),
            ),
        }
    }

    /// Whether this is [`Value::Null`].
    pub fn is_null(&self) -> bool {
        matches!(self, Value::Null)
    }

    /// The text, if this is text.
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Value::Text(text) => Some(text),
            _ => None,
        }
    }

    /// The integer, if this is one that fits. In the migration hooks of an upgrade that brings a new float type, a
    /// whole float counts too: the hook may be older than that change.
    #[expect(clippy::cast_possible_truncation, reason = "the float is whole")]
    pub fn as_i128(&self) -> Option<i128> {
        match *self {
            Value::Int(number) => Some(number),
            Value::UInt(number) => number.try_into().ok(),
            Value::Float(number) if number.fract() == 0.0 && WHOLE_FLOATS_ARE_INTEGERS.get() => Some(number as i128),
            _ => None,
        }
    }

    /// Any number, as the nearest `f64`.
    pub fn as_f64(&self) -> Option<f64> {
        match *self {
            Value::Int(number) => Some(number as f64),
            Value::UInt(number) => Some(number as f64),
            Value::Float(number) => Some(number),
            _ => None,
        }
    }

    /// The same value, borrowing from this one. The value must be no deeper than its schema allows.
    pub(crate) fn borrowed(&self) -> Value<'_> {
        match self {
            Value::Text(text) => Value::Text(Cow::Borrowed(text)),
            Value::Bytes(bytes) => Value::Bytes(Cow::Borrowed(bytes)),
            Value::I32s(list) => Value::I32s(Cow::Borrowed(list)),
            Value::F32s(list) => Value::F32s(Cow::Borrowed(list)),
            Value::List(items) => Value::List(items.iter().map(Value::borrowed).collect()),
            Value::Map(entries) => {
                Value::Map(entries.iter().map(|(key, value)| (Cow::Borrowed(&**key), value.borrowed())).collect())
            }
            plain => plain.clone(),
        }
    }

    /// Whether lists and maps nest more than `levels` deep.
    pub(crate) fn is_deeper_than(&self, levels: usize) -> bool {
        match self {
            Value::List(items) => levels == 0 || items.iter().any(|item| item.is_deeper_than(levels - 1)),
            Value::Map(entries) => levels == 0 || entries.iter().any(|(_, value)| value.is_deeper_than(levels - 1)),
            _ => false,
        }
    }

    /// The length of a list of any representation.
    pub fn list_len(&self) -> Option<usize> {
        match self {
            Value::I32s(list) => Some(list.len()),
            Value::F32s(list) => Some(list.len()),
            Value::List(items) => Some(items.len()),
            _ => None,
        }
    }

    /// The elements of a list; nothing for null; the value itself otherwise.
    pub fn elements(&self) -> impl Iterator<Item = Value<'_>> {
        let count = self.list_len().unwrap_or(usize::from(!self.is_null()));
        (0..count).map(move |at| match self {
            Value::I32s(list) => Value::Int(list[at].into()),
            Value::F32s(list) => Value::Float(list[at].into()),
            Value::List(items) => items[at].borrowed(),
            single => single.borrowed(),
        })
    }

    /// The elements of a list of any representation, or the value back.
    pub(crate) fn into_list(self) -> Result<Vec<Value<'a>>, Value<'a>> {
        match self {
            Value::I32s(list) => Ok(list.iter().map(|&number| number.into()).collect()),
            Value::F32s(list) => Ok(list.iter().map(|&number| number.into()).collect()),
            Value::List(items) => Ok(items),
            other => Err(other),
        }
    }

    /// The ids that a reference, or a list of them, holds.
    pub(crate) fn references(&self) -> impl Iterator<Item = u64> {
        self.elements().filter_map(|element| u64::try_from(element.as_i128()?).ok())
    }

    pub(crate) fn as_vector(&self) -> Option<nearbox_vector::Vector<'_>> {
        match self {
            Value::F32s(list) => Some(nearbox_vector::Vector::F32(list)),
            Value::I32s(list) => Some(nearbox_vector::Vector::I32(list)),
            _ => None,
        }
    }

    /// Orders two values of one type, numbers exactly across types. `None` for null, NaN and unlike types.
    #[inline]
    pub(crate) fn compare(&self, other: &Value<'_>) -> Option<Ordering> {
        match (self, other) {
            (Value::Int(a), Value::Int(b)) => Some(a.cmp(b)),
            (Value::Float(a), Value::Float(b)) => a.partial_cmp(b),
            (Value::Text(a), Value::Text(b)) => Some((**a).cmp(b)),
            _ => self.compare_rarer(other),
        }
    }

    #[expect(clippy::cast_possible_truncation, reason = "it only matters where the float is whole and in range")]
    fn compare_rarer(&self, other: &Value<'_>) -> Option<Ordering> {
        match (self, other) {
            (Value::Bool(a), Value::Bool(b)) => Some(a.cmp(b)),
            (Value::Bytes(a), Value::Bytes(b)) => Some((**a).cmp(b)),
            (Value::Timestamp(a), Value::Timestamp(b)) => Some(a.cmp(b)),
            (Value::Duration(a), Value::Duration(b)) => Some(a.cmp(b)),
            (Value::UInt(a), Value::UInt(b)) => Some(a.cmp(b)),
            (&Value::Int(a), Value::UInt(b)) => Some(u128::try_from(a).map_or(Ordering::Less, |a| a.cmp(b))),
            // Rounding to a float keeps order, so only a tie needs the exact integers. A tie at the top of the
            // integer's range is with a float beyond it.
            (&Value::Int(a), &Value::Float(b)) => Some((a as f64).partial_cmp(&b)?.then(if b == i128::MAX as f64 {
                Ordering::Less
            } else {
                a.cmp(&(b as i128))
            })),
            (&Value::UInt(a), &Value::Float(b)) => Some((a as f64).partial_cmp(&b)?.then(if b == u128::MAX as f64 {
                Ordering::Less
            } else {
                a.cmp(&(b as u128))
            })),
            (Value::UInt(_) | Value::Float(_), Value::Int(_) | Value::UInt(_)) => {
                other.compare_rarer(self).map(Ordering::reverse)
            }
            _ => None,
        }
    }
}

thread_local!(static WHOLE_FLOATS_ARE_INTEGERS: Cell<bool> = const { Cell::new(false) });

/// While this lives, [`Value::as_i128`] on this thread accepts whole floats. It holds the setting to go back to.
pub(crate) struct WholeFloatsAsIntegers(bool);

impl WholeFloatsAsIntegers {
    pub fn enable() -> WholeFloatsAsIntegers {
        WholeFloatsAsIntegers(WHOLE_FLOATS_ARE_INTEGERS.replace(true))
    }
}

impl Drop for WholeFloatsAsIntegers {
    fn drop(&mut self) {
        WHOLE_FLOATS_ARE_INTEGERS.set(self.0);
    }
}

/// How many characters or elements a value shows in a message.
const SHOWN: usize = 40;

/// A short form for messages and plans: long text and lists are cut.
impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Null => f.write_str("null"),
            Value::Bool(value) => write!(f, "{value}"),
            Value::Int(value) => write!(f, "{value}"),
            Value::UInt(value) => write!(f, "{value}"),
            Value::Float(value) => write!(f, "{value:?}"),
            Value::Timestamp(value) => write!(f, "{value}"),
            Value::Duration(value) => write!(f, "{value:?}"),
            Value::Text(text) if text.chars().nth(SHOWN).is_some() => write!(f, "'{text:.SHOWN$}...'"),
            Value::Text(text) => write!(f, "'{text}'"),
            Value::Bytes(bytes) => write!(f, "{} bytes", bytes.len()),
            Value::Map(entries) => write!(f, "a map of {} entries", entries.len()),
            list => write!(f, "a list of {} values", list.list_len().unwrap_or(0)),
        }
    }
}

macro_rules! value_from {
    ($($source:ty => $variant:ident),* $(,)?) => {$(
        impl<'a> From<$source> for Value<'a> {
            #[inline]
            fn from(value: $source) -> Self {
                Value::$variant(value.into())
            }
        }
    )*};
}

value_from! {
    bool => Bool, f32 => Float, f64 => Float,
    i8 => Int, i16 => Int, i32 => Int, i64 => Int, i128 => Int, u8 => Int, u16 => Int, u32 => Int, u64 => Int,
    &'a str => Text, &'a String => Text, String => Text, &'a [u8] => Bytes, Vec<u8> => Bytes,
    Timestamp => Timestamp, SystemTime => Timestamp, Duration => Duration,
    &'a [i32] => I32s, Vec<i32> => I32s, &'a [f32] => F32s, Vec<f32> => F32s, Vec<Value<'a>> => List,
}

impl From<usize> for Value<'_> {
    fn from(number: usize) -> Self {
        Value::Int(number as i128)
    }
}

macro_rules! list_from {
    ($($element:ty),*) => {$(
        impl<'a> From<Vec<$element>> for Value<'a> {
            fn from(list: Vec<$element>) -> Self {
                Value::List(list.into_iter().map(Value::from).collect())
            }
        }
    )*};
}

list_from!(i64, u64, String, &'a str);

impl From<u128> for Value<'_> {
    fn from(number: u128) -> Self {
        i128::try_from(number).map_or(Value::UInt(number), Value::Int)
    }
}

impl<T> From<Id<T>> for Value<'_> {
    fn from(id: Id<T>) -> Self {
        id.get().into()
    }
}

impl<'a, T: Into<Value<'a>>> From<Option<T>> for Value<'a> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Value::Null, Into::into)
    }
}
