//! The typed id of an object.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;

use crate::error::{Error, error};

/// The id of an object of type `T`, and, as the type of a field, a reference to one.
///
/// A new object has [`Id::NEW`], and the store gives it the next number, starting at 1. You may also choose any other
/// number with [`Id::new`]. The store never issues a number that a committed object has had.
pub struct Id<T>(u64, PhantomData<fn() -> T>);

impl<T> Id<T> {
    /// The id of an object that has not been stored: number 0.
    pub const NEW: Id<T> = Id::new(0);

    /// The id with this number.
    pub const fn new(number: u64) -> Id<T> {
        Id(number, PhantomData)
    }

    /// The number.
    pub const fn get(self) -> u64 {
        self.0
    }

    /// Whether this is [`Id::NEW`].
    pub const fn is_new(self) -> bool {
        self.0 == 0
    }
}

// Deriving these would ask the same of `T`.
impl<T> Clone for Id<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Id<T> {}

impl<T> Default for Id<T> {
    fn default() -> Self {
        Id::NEW
    }
}

impl<T> PartialEq for Id<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> Eq for Id<T> {}

impl<T> PartialOrd for Id<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> Ord for Id<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.cmp(&other.0)
    }
}

impl<T> Hash for Id<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

impl<T> fmt::Debug for Id<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Id({})", self.0)
    }
}

impl<T> fmt::Display for Id<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Reads the number that `Display` writes.
impl<T> std::str::FromStr for Id<T> {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let invalid =
            |_| error!(InvalidValue, "`{text:.40}` is not an id, which is a whole number from 0 to {}", u64::MAX);
        text.parse().map(Id::new).map_err(invalid)
    }
}

impl<T> From<u64> for Id<T> {
    fn from(number: u64) -> Self {
        Id::new(number)
    }
}

impl<T> From<Id<T>> for u64 {
    fn from(id: Id<T>) -> u64 {
        id.0
    }
}
