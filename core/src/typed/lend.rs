//! The field types that a view lends straight from the map.

use std::borrow::Cow;
use std::convert::identity;
use std::time::Duration;

use bytemuck::cast_slice;

use super::Property;
use crate::model::record::Stored;
use crate::model::{Kind, Timestamp, Value};

/// A type whose stored values are read without a copy and without failing.
///
/// Opening the store has matched the type with the schema, and the record has passed its checksums, so the value
/// has the expected form. The fallbacks below only make the functions total.
pub trait Lend {
    /// What a view returns.
    type Lent<'a>;

    /// Lends a value that was read from a record.
    fn lend(value: Value<'_>) -> Self::Lent<'_>;

    /// A short cut for a cell that holds just this type: not a default, and not a number that has since widened.
    #[inline(always)]
    fn lend_directly(_cell: CellRef<'_>) -> Option<Self::Lent<'_>> {
        None
    }
}

/// Keeps the stored form of a cell out of the public API.
pub struct CellRef<'a>(pub(super) &'a Stored);

macro_rules! copied {
    ($cell:pat => $direct:expr; $($type:ty),*) => {$(
        impl Lend for $type {
            type Lent<'a> = $type;

            #[inline]
            fn lend(value: Value<'_>) -> $type {
                Self::from_value(value, &Kind::Bool).unwrap_or_default()
            }

            #[inline(always)]
            #[allow(clippy::cast_possible_truncation, reason = "a put has checked that the number fits its field")]
            fn lend_directly(cell: CellRef<'_>) -> Option<$type> {
                if let $cell = cell.0 { Some($direct) } else { None }
            }
        }
    )*};
}

copied!(Stored::Int(bytes) => i64::from_le_bytes(*bytes) as _; i8, i16, i32, i64, i128, u8, u16, u32, u64, u128);
copied!(Stored::Int(bytes) => Timestamp::from_unix_nanos(i64::from_le_bytes(*bytes).into()); Timestamp);
copied!(Stored::Int(bytes) => Duration::from_nanos(u64::from_le_bytes(*bytes)); Duration);
copied!(Stored::Float(bytes) => f64::from_le_bytes(*bytes) as _; f32, f64);
copied!(Stored::Bool(flag) => *flag; bool);

macro_rules! borrowed {
    ($($type:ty => $variant:ident($lent:ty) by $cast:expr),*) => {$(
        impl Lend for $type {
            type Lent<'a> = &'a $lent;

            #[inline]
            fn lend(value: Value<'_>) -> &$lent {
                match value {
                    Value::$variant(Cow::Borrowed(lent)) => lent,
                    _ => Default::default(),
                }
            }

            #[inline(always)]
            fn lend_directly(cell: CellRef<'_>) -> Option<&$lent> {
                if let Stored::$variant(stored) = cell.0 { Some($cast(&**stored)) } else { None }
            }
        }
    )*};
}

borrowed! {
    String => Text(str) by identity, Vec<u8> => Bytes([u8]) by identity,
    Vec<i32> => I32s([i32]) by cast_slice, Vec<f32> => F32s([f32]) by cast_slice
}

impl<T: Lend> Lend for Option<T> {
    type Lent<'a> = Option<T::Lent<'a>>;

    #[inline]
    fn lend(value: Value<'_>) -> Self::Lent<'_> {
        (!value.is_null()).then(|| T::lend(value))
    }

    #[inline(always)]
    fn lend_directly(cell: CellRef<'_>) -> Option<Self::Lent<'_>> {
        if let Stored::Null = cell.0 { Some(None) } else { T::lend_directly(cell).map(Some) }
    }
}
