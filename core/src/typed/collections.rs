//! Lists, arrays and sets as fields.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashSet, VecDeque};
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use super::{Class, Container, Entity, Property, Reference, Survey, Within};
use crate::error::Result;
use crate::model::misfit::{Misfit, Outdated};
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

list!([] Box<[T]>, T::CLASS.list(), T::list_kind(), T::list_to_value, is_array: false, |items| Ok(Box::from(items)));
list!([] Arc<[T]>, T::CLASS.list(), T::list_kind(), T::list_to_value, is_array: false, |items| Ok(Arc::from(items)));
list!([] VecDeque<T>, T::CLASS.list(), T::list_kind(), queue_to_value, is_array: false, |items| Ok(VecDeque::from(items)));

fn queue_to_value<T: Property>(queue: &VecDeque<T>) -> Value<'_> {
    T::list_of_values(queue.iter().map(T::to_value).collect())
}

impl<T: Property + Clone> Property for Cow<'static, [T]> {
    type Plain = Vec<T>;
    const CLASS: Class = Vec::<T>::CLASS;

    fn kind() -> Result<Kind> {
        T::list_kind()
    }

    fn survey(survey: &mut Survey) {
        T::survey(survey);
    }

    fn to_value(&self) -> Value<'_> {
        T::list_to_value(self)
    }

    fn from_value(value: Value<'_>, kind: &Kind) -> Result<Self, Misfit> {
        T::list_from_value(value, kind).map(Cow::Owned)
    }
}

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

to_many!(Vec<Id<T>>, VecDeque<Id<T>>, BTreeSet<Id<T>>, HashSet<Id<T>>);

impl<T: Within> Within for Vec<T> {
    type Struct = T::Struct;
}

impl<T: Within> Within for VecDeque<T> {
    type Struct = T::Struct;
}
