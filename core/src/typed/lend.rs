//! The field types that a view lends straight from the map.

use std::borrow::Cow;
use std::time::Duration;

use super::{Entity, Property};
use crate::model::{Id, Kind, Timestamp, Value};

/// A type whose stored values are read without a copy and without failing.
///
/// Opening the store has matched the type with the schema, and the record has passed its checksums, so the value
/// has the expected form. The fallbacks below only make the functions total.
pub trait Lend {
    /// What a view returns.
    type Lent<'a>;

    /// Lends a value that was read from a record.
    fn lend(value: Value<'_>) -> Self::Lent<'_>;
}

macro_rules! copied {
    ($($type:ty),*) => {$(
        impl Lend for $type {
            type Lent<'a> = $type;

            #[inline]
            fn lend(value: Value<'_>) -> $type {
                Self::from_value(value, &Kind::Bool).unwrap_or_default()
            }
        }
    )*};
}

copied!(bool, i8, i16, i32, i64, i128, u8, u16, u32, u64, u128, f32, f64, Timestamp, Duration);

macro_rules! borrowed {
    ($($type:ty => $variant:ident($lent:ty)),*) => {$(
        impl Lend for $type {
            type Lent<'a> = &'a $lent;

            #[inline]
            fn lend(value: Value<'_>) -> &$lent {
                match value {
                    Value::$variant(Cow::Borrowed(lent)) => lent,
                    _ => Default::default(),
                }
            }
        }
    )*};
}

borrowed!(String => Text(str), Vec<u8> => Bytes([u8]), Vec<i32> => I32s([i32]), Vec<f32> => F32s([f32]));

impl<T: Entity> Lend for Id<T> {
    type Lent<'a> = Id<T>;

    #[inline]
    fn lend(value: Value<'_>) -> Id<T> {
        Id::new(u64::lend(value))
    }
}

impl<T: Lend> Lend for Option<T> {
    type Lent<'a> = Option<T::Lent<'a>>;

    #[inline]
    fn lend(value: Value<'_>) -> Self::Lent<'_> {
        (!value.is_null()).then(|| T::lend(value))
    }
}
