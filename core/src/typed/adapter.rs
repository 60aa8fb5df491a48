//! How the derive macros reach the stored form of a field that has a converter or a `Box` somewhere inside.
//!
//! `Box<T>` cannot simply be a [`Property`]: a program may have implemented [`Convert`] for a box of its own type. So
//! the macros spell out a chain of adapters, and let a [`Probe`] say where the type needs no further one.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::hash::Hash;
use std::marker::PhantomData;

use super::{Adapter, Convert, MapKey, Property};
use crate::error::BoxError;
use crate::model::Value;

/// Stores a type as it is.
pub struct AsItIs;

impl<T: Property> Adapter<T> for AsItIs {
    type Stored = T;

    fn to_value(value: &T) -> Value<'_> {
        value.to_value()
    }

    fn from_stored(stored: T) -> Result<T, BoxError> {
        Ok(stored)
    }
}

/// Stores a type through the converter `C`.
pub struct With<C>(PhantomData<C>);

impl<T, C: Convert<T>> Adapter<T> for With<C> {
    type Stored = C::Stored;

    fn to_value(value: &T) -> Value<'_> {
        C::to_stored(value).to_value().into_owned()
    }

    fn from_stored(stored: C::Stored) -> Result<T, BoxError> {
        C::from_stored(stored)
    }
}

/// Applies the adapter `A` to what a box, an option, a list, a set or a map holds.
pub struct Inside<A>(PhantomData<A>);

impl<T, A: Adapter<T>> Adapter<Box<T>> for Inside<A> {
    type Stored = A::Stored;

    fn to_value(value: &Box<T>) -> Value<'_> {
        A::to_value(value)
    }

    fn from_stored(stored: A::Stored) -> Result<Box<T>, BoxError> {
        A::from_stored(stored).map(Box::new)
    }
}

impl<T, A: Adapter<T>> Adapter<Option<T>> for Inside<A> {
    type Stored = Option<A::Stored>;

    fn to_value(value: &Option<T>) -> Value<'_> {
        value.as_ref().map_or(Value::Null, A::to_value)
    }

    fn from_stored(stored: Self::Stored) -> Result<Option<T>, BoxError> {
        stored.map(A::from_stored).transpose()
    }
}

macro_rules! inside_lists {
    ($([$($bounds:tt)*] $type:ty),*) => {$(
        impl<T: $($bounds)*, A: Adapter<T>> Adapter<$type> for Inside<A> {
            type Stored = Vec<A::Stored>;

            fn to_value(items: &$type) -> Value<'_> {
                A::Stored::list_of_values(items.iter().map(A::to_value).collect())
            }

            fn from_stored(stored: Self::Stored) -> Result<$type, BoxError> {
                stored.into_iter().map(A::from_stored).collect()
            }
        }
    )*};
}

inside_lists!([Sized] Vec<T>, [Sized] VecDeque<T>);

macro_rules! inside_sets {
    ($([$($bounds:tt)*] $type:ty),*) => {$(
        impl<T: $($bounds)*, A: Adapter<T, Stored: Ord>> Adapter<$type> for Inside<A> {
            type Stored = BTreeSet<A::Stored>;

            fn to_value(items: &$type) -> Value<'_> {
                Value::List(items.iter().map(A::to_value).collect())
            }

            fn from_stored(stored: Self::Stored) -> Result<$type, BoxError> {
                stored.into_iter().map(A::from_stored).collect()
            }
        }
    )*};
}

inside_sets!([Ord] BTreeSet<T>, [Eq + Hash] HashSet<T>);

macro_rules! inside_maps {
    ($($type:ty),*) => {$(
        impl<K: MapKey, T, A: Adapter<T>> Adapter<$type> for Inside<A> {
            type Stored = BTreeMap<K, A::Stored>;

            fn to_value(map: &$type) -> Value<'_> {
                Value::Map(map.iter().map(|(key, value)| (key.to_key(), A::to_value(value))).collect())
            }

            fn from_stored(stored: Self::Stored) -> Result<$type, BoxError> {
                stored.into_iter().map(|(key, value)| Ok((key, A::from_stored(value)?))).collect()
            }
        }
    )*};
}

inside_maps!(BTreeMap<K, T>, HashMap<K, T>);

/// `FITS` says whether the adapter `A` takes a `T`. The inherent constant only exists if it does, and then hides that of
/// the trait [`Unfit`].
pub struct Probe<A, T>(PhantomData<(A, T)>);

impl<T, A: Adapter<T>> Probe<A, T> {
    /// It does.
    pub const FITS: bool = true;
}

/// Answers for a [`Probe`] that has no answer of its own.
pub trait Unfit {
    /// It does not.
    const FITS: bool = false;
}

impl<A, T> Unfit for Probe<A, T> {}

/// The adapter `A` if `FIRST`, and otherwise `B`.
pub struct Either<const FIRST: bool, A, B>(PhantomData<(A, B)>);

macro_rules! either {
    ($($first:literal => $chosen:ident),*) => {$(
        impl<T, A, B> Adapter<T> for Either<$first, A, B>
        where
            $chosen: Adapter<T>,
        {
            type Stored = $chosen::Stored;

            fn to_value(value: &T) -> Value<'_> {
                $chosen::to_value(value)
            }

            fn from_stored(stored: Self::Stored) -> Result<T, BoxError> {
                $chosen::from_stored(stored)
            }
        }
    )*};
}

either!(true => A, false => B);
