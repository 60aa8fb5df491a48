//! Lists, arrays, sets and maps as fields.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::hash::{BuildHasher, Hash};

use super::{Class, Container, Entity, Property, Reference, Survey, Within};
use crate::error::Result;
use crate::model::conform::{Misfit, Outdated};
use crate::model::{Id, Kind, Value};

macro_rules! list {
    ([$($generics:tt)*] $type:ty, $class:expr, $kind:expr, $to_value:expr, is_array: $is_array:expr, $collect:expr) => {
        impl<T: Property, $($generics)*> Property for $type {
            type Plain = Self;
            const CLASS: Class = $class;

            fn kind() -> Result<Kind> {
                $kind
            }

            fn survey(survey: &mut Survey) {
                survey.has_arrays |= $is_array;
                T::survey(survey);
            }

            #[inline]
            fn to_value(&self) -> Value<'_> {
                $to_value(self)
            }

            #[inline]
            fn from_value(value: Value<'_>, kind: &Kind) -> Result<Self, Misfit> {
                T::list_from_value(value, kind).and_then($collect)
            }
        }

        impl<T: Property, $($generics)*> Container for $type {
            type Item = T::Plain;
        }
    };
}

list!([] Vec<T>, T::CLASS.list(), T::list_kind(), T::list_to_value, is_array: false, Ok);
list!([const N: usize] [T; N], T::CLASS.list(), T::list_kind(), T::list_to_value, is_array: true, |items: Vec<T>| {
    items.try_into().map_err(|items: Vec<T>| {
        Misfit::new(format!("expected {N} elements, got {}", items.len())).caused_by(Outdated::ArrayLength)
    })
});

macro_rules! set {
    ($type:ty, [$($generics:tt)*], $($bounds:tt)*) => {
        impl<T: Property + $($bounds)*, $($generics)*> Property for $type {
            type Plain = Self;
            const CLASS: Class = Class { vector: false, ..T::CLASS.list() };

            fn kind() -> Result<Kind> {
                Ok(Kind::Set(Box::new(T::kind()?)))
            }

            fn survey(survey: &mut Survey) {
                T::survey(survey);
            }

            fn to_value(&self) -> Value<'_> {
                Value::List(self.iter().map(T::to_value).collect())
            }

            fn from_value(value: Value<'_>, kind: &Kind) -> Result<Self, Misfit> {
                Ok(T::list_from_value(value, kind)?.into_iter().collect())
            }
        }

        impl<T: Property, $($generics)*> Container for $type {
            type Item = T::Plain;
        }
    };
}

set!(BTreeSet<T>, [], Ord);
set!(HashSet<T, S>, [S: BuildHasher + Default + 'static], Eq + Hash);

macro_rules! map {
    ($type:ty, $($generics:tt)*) => {
        impl<T: Property, $($generics)*> Property for $type {
            type Plain = Self;
            const CLASS: Class = Class::OPAQUE;

            fn kind() -> Result<Kind> {
                Ok(Kind::Map(Box::new(T::kind()?)))
            }

            fn survey(survey: &mut Survey) {
                T::survey(survey);
            }

            fn to_value(&self) -> Value<'_> {
                Value::Map(self.iter().map(|(key, value)| (Cow::Borrowed(key.as_str()), value.to_value())).collect())
            }

            fn from_value(value: Value<'_>, kind: &Kind) -> Result<Self, Misfit> {
                entries_from_value(value, kind)
            }
        }

        impl<T, $($generics)*> Container for $type {
            type Item = String;
        }

        impl<T: Property, $($generics)*> super::bounds::Keyed for $type {
            type Entry = T::Plain;
        }
    };
}

map!(BTreeMap<String, T>,);
map!(HashMap<String, T, S>, S: BuildHasher + Default + 'static);

fn entries_from_value<T: Property, M: FromIterator<(String, T)>>(value: Value<'_>, kind: &Kind) -> Result<M, Misfit> {
    let (Value::Map(entries), Kind::Map(inner)) = (value, kind.required()) else {
        return Err(Misfit::new(format!("expected a map, and {kind} is stored")));
    };
    let entry = |(key, value): (Cow<'_, str>, _)| match T::from_value(value, inner) {
        Ok(value) => Ok((key.into_owned(), value)),
        Err(misfit) => Err(misfit.within(format_args!(".{key}"))),
    };
    entries.into_iter().map(entry).collect()
}

macro_rules! to_many {
    ($($type:ty),*) => {$(
        impl<T: Entity> Reference for $type {
            type Target = T;
            type Loaded = Vec<T>;

            fn gather(targets: Vec<T>) -> Option<Vec<T>> {
                Some(targets)
            }
        }
    )*};
}

to_many!(Vec<Id<T>>, BTreeSet<Id<T>>, HashSet<Id<T>>);

impl<T: Within> Within for Vec<T> {
    type Struct = T::Struct;
}
