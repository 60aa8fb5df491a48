//! Maps as fields.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, Hash};

use super::bounds::Known;
use super::{Class, Container, Keyed, Property, Survey};
use crate::error::Result;
use crate::model::misfit::Misfit;
use crate::model::{Kind, Value};

/// What a map's keys can be: `String` or an integer. An integer is stored as its decimal digits.
#[diagnostic::on_unimplemented(
    message = "the keys of a stored map cannot be `{Self}`",
    note = "use `String` or integer keys, or a `Vec` of pairs"
)]
pub trait MapKey: Known + Ord + Hash + Sized + 'static {
    #[doc(hidden)]
    fn to_key(&self) -> Cow<'_, str>;

    #[doc(hidden)]
    fn from_key(key: &str) -> Option<Self>;
}

impl MapKey for String {
    fn to_key(&self) -> Cow<'_, str> {
        self.into()
    }

    fn from_key(key: &str) -> Option<String> {
        Some(key.to_owned())
    }
}

macro_rules! integer_keys {
    ($($type:ty),*) => {$(
        impl MapKey for $type {
            fn to_key(&self) -> Cow<'_, str> {
                self.to_string().into()
            }

            /// Were "07" read as 7, it could take the place of "7".
            fn from_key(key: &str) -> Option<$type> {
                key.parse().ok().filter(|number: &$type| number.to_string() == key)
            }
        }
    )*};
}

integer_keys!(i8, i16, i32, i64, i128, isize, u8, u16, u32, u64, u128, usize);

macro_rules! map {
    ($type:ty, $($generics:tt)*) => {
        impl<K: MapKey, T: Property, $($generics)*> Property for $type {
            type Plain = Self;
            const CLASS: Class = Class::OPAQUE;

            fn kind() -> Result<Kind> {
                Ok(Kind::Map(Box::new(T::kind()?)))
            }

            fn survey(survey: &mut Survey) {
                T::survey(survey);
            }

            fn to_value(&self) -> Value<'_> {
                Value::Map(self.iter().map(|(key, value)| (key.to_key(), value.to_value())).collect())
            }

            fn from_value(value: Value<'_>, kind: &Kind) -> Result<Self, Misfit> {
                entries_from_value(value, kind)
            }
        }

        impl<K, T, $($generics)*> Container for $type {
            type Item = K;
        }

        impl<K, T: Property, $($generics)*> Keyed for $type {
            type Entry = T::Plain;
        }
    };
}

map!(BTreeMap<K, T>,);
map!(HashMap<K, T, S>, S: BuildHasher + Default + 'static);

fn entries_from_value<K: MapKey, T: Property, M: FromIterator<(K, T)>>(
    value: Value<'_>,
    kind: &Kind,
) -> Result<M, Misfit> {
    let (Value::Map(entries), Kind::Map(inner)) = (value, kind.required()) else {
        return Err(Misfit::new(format!("expected a map, and {kind} is stored")));
    };
    let entry = |(key, value): (Cow<'_, str>, _)| {
        let unfit = || Misfit::new(format!("the key `{key:.40}` is no {}", std::any::type_name::<K>()));
        let value = T::from_value(value, inner).map_err(|misfit| misfit.within(format_args!(".{key}")))?;
        Ok((K::from_key(&key).ok_or_else(unfit)?, value))
    };
    entries.into_iter().map(entry).collect()
}
