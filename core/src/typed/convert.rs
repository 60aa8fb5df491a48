//! Storing a type as another.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::num::NonZero;
use std::time::SystemTime;

use super::{Class, Property, Survey};
use crate::error::{BoxError, Result};
use crate::model::misfit::Misfit;
use crate::model::{Kind, Timestamp, Value};

/// Stores a type of your own as one that Nearbox knows. Comparisons, sorting and indexes work on the stored form.
///
/// Implement it on your own type, and use that type in any field:
///
/// ```
/// struct Cents(i64);
///
/// impl nearbox::Convert for Cents {
///     type Stored = i64;
///     fn to_stored(value: &Cents) -> i64 { value.0 }
///     fn from_stored(stored: i64) -> Result<Cents, nearbox::BoxError> { Ok(Cents(stored)) }
/// }
/// ```
///
/// For another crate's type, such as a URL, implement it on a marker and name that in the field. It also applies inside
/// an `Option`, a list, a set or a map's values. The field's filters take the stored type.
///
/// ```
/// # use nearbox::{BoxError, Convert, Entity, Id};
/// use std::net::SocketAddrV4;
///
/// struct AsText;
///
/// impl Convert<SocketAddrV4> for AsText {
///     type Stored = String;
///     fn to_stored(value: &SocketAddrV4) -> String { value.to_string() }
///     fn from_stored(stored: String) -> Result<SocketAddrV4, BoxError> { Ok(stored.parse()?) }
/// }
///
/// #[derive(Entity)]
/// struct Cluster {
///     id: Id<Cluster>,
///     #[nearbox(with = AsText)]
///     peers: Vec<SocketAddrV4>,
/// }
/// ```
pub trait Convert<T = Self> {
    /// What is stored.
    type Stored: Property;

    /// The value to store.
    fn to_stored(value: &T) -> Self::Stored;

    /// The value back. An error fails the read, with the object and field named.
    fn from_stored(stored: Self::Stored) -> Result<T, BoxError>;
}

#[diagnostic::do_not_recommend]
impl<T: Convert + 'static> Property for T {
    type Plain = Self;
    const CLASS: Class = Class { vector_element: false, ..T::Stored::CLASS };

    fn kind() -> Result<Kind> {
        T::Stored::kind()
    }

    fn survey(survey: &mut Survey) {
        T::Stored::survey(survey);
    }

    fn to_value(&self) -> Value<'_> {
        T::to_stored(self).to_value().into_owned()
    }

    fn from_value(value: Value<'_>, kind: &Kind) -> Result<Self, Misfit> {
        T::from_stored(T::Stored::from_value(value, kind)?).map_err(Misfit::from)
    }
}

impl From<BoxError> for Misfit {
    fn from(cause: BoxError) -> Misfit {
        Misfit::new(cause.to_string())
    }
}

/// Stores a `T` as another type, for the derive macros. `adapter.rs` has the implementations.
#[diagnostic::on_unimplemented(
    message = "Nearbox cannot store a `{T}` in this way",
    note = "a converter `C` needs `impl nearbox::Convert<{T}> for C`, or the same for the type inside its Option or list"
)]
pub trait Adapter<T> {
    /// What is stored.
    type Stored: Property;

    /// The value to store.
    fn to_value(value: &T) -> Value<'_>;

    /// The field back.
    fn from_stored(stored: Self::Stored) -> Result<T, BoxError>;
}

macro_rules! convert {
    ($type:ty as $stored:ty, $to:expr, $from:expr) => {
        impl Convert for $type {
            type Stored = $stored;

            fn to_stored(value: &$type) -> $stored {
                ($to)(*value)
            }

            fn from_stored(stored: $stored) -> Result<$type, BoxError> {
                ($from)(stored.clone())
                    .ok_or_else(|| format!("{stored:?} does not fit in {}", stringify!($type)).into())
            }
        }
    };
}

convert!(usize as u64, |size| size as u64, |size| usize::try_from(size).ok());
convert!(isize as i64, |size| size as i64, |size| isize::try_from(size).ok());
convert!(char as String, String::from, |text: String| text.parse().ok());
convert!(SystemTime as Timestamp, Timestamp::from, Timestamp::to_system_time);

macro_rules! as_text {
    ($($type:ty),*) => {$(
        convert!($type as String, |value: $type| value.to_string(), |text: String| text.parse().ok());
    )*};
}

as_text!(IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr);
// Its text sorts as its bytes do, and reads the same in every language.
#[cfg(feature = "uuid")]
as_text!(uuid::Uuid);

macro_rules! non_zero {
    ($($type:ty),*) => {$(
        convert!(NonZero<$type> as $type, NonZero::get, NonZero::new);
    )*};
}

non_zero!(i8, i16, i32, i64, i128, isize, u8, u16, u32, u64, u128, usize);

#[cfg(feature = "jiff")]
convert!(
    jiff::Timestamp as Timestamp,
    |instant: jiff::Timestamp| Timestamp::from_unix_nanos(instant.as_nanosecond()),
    |instant: Timestamp| jiff::Timestamp::from_nanosecond(instant.unix_nanos()).ok()
);

#[cfg(feature = "chrono")]
convert!(
    chrono::DateTime<chrono::Utc> as Timestamp,
    |instant: chrono::DateTime<chrono::Utc>| {
        Timestamp::from_unix_nanos(i128::from(instant.timestamp()) * 1_000_000_000 + i128::from(instant.timestamp_subsec_nanos()))
    },
    |instant: Timestamp| {
        let seconds = instant.unix_nanos().div_euclid(1_000_000_000);
        let nanos = instant.unix_nanos().rem_euclid(1_000_000_000);
        chrono::DateTime::from_timestamp(seconds.try_into().ok()?, nanos.try_into().ok()?)
    }
);
