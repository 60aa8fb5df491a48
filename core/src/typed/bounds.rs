//! Which operations each field type allows.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use super::{Convert, Entity, Property};
use crate::model::{Id, Timestamp, Value};

/// The types that Nearbox itself knows. Other crates cannot name this trait, and so cannot implement those that need it.
pub trait Known {}

macro_rules! known {
    ($([$($generics:tt)*] $type:ty),*) => {$(
        impl<$($generics)*> Known for $type {}
    )*};
}

known! {
    [] String, [] Value<'static>, [T] Id<T>, [T] Option<T>, [T] Vec<T>, [T, const N: usize] [T; N],
    [T] BTreeSet<T>, [T, S] HashSet<T, S>, [K, T] BTreeMap<K, T>, [K, T, S] HashMap<K, T, S>,
    [T] VecDeque<T>, [T] Box<[T]>, [T] Arc<[T]>
}

/// An argument that other crates cannot name, which closes a trait in the same way.
pub struct Seal;

/// A value that a field of type `P` can be compared with: a `P`, a reference to one, or `&str` for a `String`. A
/// dynamic field also takes plain numbers, text and timestamps.
#[diagnostic::on_unimplemented(message = "a field of type `{P}` cannot be compared with `{Self}`")]
pub trait Operand<P> {
    #[doc(hidden)]
    fn into_value(self, _: Seal) -> Value<'static>;
}

impl<P: Property> Operand<P> for P {
    fn into_value(self, _: Seal) -> Value<'static> {
        self.to_value().into_owned()
    }
}

impl<P: Property> Operand<P> for &P {
    fn into_value(self, _: Seal) -> Value<'static> {
        self.to_value().into_owned()
    }
}

impl Operand<String> for &str {
    fn into_value(self, _: Seal) -> Value<'static> {
        self.to_owned().into()
    }
}

macro_rules! dynamic_operands {
    ($($type:ty),*) => {$(
        impl Operand<Value<'static>> for $type {
            fn into_value(self, _: Seal) -> Value<'static> {
                Value::from(self).into_owned()
            }
        }
    )*};
}

dynamic_operands!(bool, i32, i64, u32, u64, f64, &str, String, Timestamp);

/// A field type whose values have an order: it can be compared with `<`, sorted by and indexed.
#[diagnostic::on_unimplemented(
    message = "values of `{Self}` have no order",
    note = "a newtype has the order of its value if it derives Embedded with `#[nearbox(transparent)]`"
)]
pub trait Ordered {}

macro_rules! ordered {
    ($($type:ty),*) => {$(
        impl Ordered for $type {}
    )*};
}

ordered!(bool, i8, i16, i32, i64, i128, u8, u16, u32, u64, u128, f32, f64, String, Timestamp, Duration);

#[diagnostic::do_not_recommend]
impl<T: Convert<Stored: Ordered>> Ordered for T {}
impl Ordered for Vec<u8> {}
impl<const N: usize> Ordered for [u8; N] {}
impl Ordered for Value<'static> {}
impl<T> Ordered for Id<T> {}

/// A field type that is text.
#[diagnostic::on_unimplemented(message = "`{Self}` is not text")]
pub trait Text: Known {}

impl Text for String {}
impl Text for Value<'static> {}

/// A field type that contains things: text its parts, a list or set its elements, a map its keys.
#[diagnostic::on_unimplemented(message = "`{Self}` is not text, a list, a set or a map")]
pub trait Container: Known {
    /// What it contains.
    type Item;
}

impl Container for String {
    type Item = String;
}

impl Container for Value<'static> {
    type Item = Value<'static>;
}

/// A field type that is a map, or a free-form value.
pub trait Keyed: Known {
    /// The type of its values.
    type Entry: Property;
}

impl Keyed for Value<'static> {
    type Entry = Value<'static>;
}

/// A field type that can be summed.
#[diagnostic::on_unimplemented(message = "`{Self}` is not a number")]
pub trait Number: Known {
    /// The type of a sum: `f64` for floats, `u128` for `u128`, and `i128` for other integers.
    type Sum: Property;
}

macro_rules! numbers {
    ($sum:ty: $($type:ty),*) => {$(
        impl Known for $type {}

        impl Number for $type {
            type Sum = $sum;
        }
    )*};
}

numbers!(i128: i8, i16, i32, i64, i128, isize, u8, u16, u32, u64, usize);
numbers!(u128: u128);
numbers!(f64: f32, f64);

impl Number for Value<'static> {
    type Sum = Value<'static>;
}

/// An embedded struct, or a list of them.
pub trait Within {
    /// The struct.
    type Struct;
}

/// A newtype that is stored as the one value in it, through `#[nearbox(transparent)]`.
#[diagnostic::on_unimplemented(message = "`{Self}` is not a newtype with `#[nearbox(transparent)]`")]
pub trait Wrapper {
    /// The type of the value.
    type Inner: Property;
}

/// A field type that refers to objects.
#[diagnostic::on_unimplemented(message = "`{Self}` is not a reference")]
pub trait Reference: Property + Known {
    /// The entity referred to.
    type Target: Entity;
    /// What loading gives: a `Target`, an `Option` of it, or a `Vec` of it.
    type Loaded;

    #[doc(hidden)]
    fn gather(targets: Vec<Self::Target>) -> Option<Self::Loaded>;
}

impl<T: Entity> Reference for Id<T> {
    type Target = T;
    type Loaded = T;

    fn gather(mut targets: Vec<T>) -> Option<T> {
        targets.pop()
    }
}

impl<T: Entity> Reference for Option<Id<T>> {
    type Target = T;
    type Loaded = Option<T>;

    fn gather(mut targets: Vec<T>) -> Option<Option<T>> {
        Some(targets.pop())
    }
}

/// What vectors are made of: `f32` or `i32`.
pub trait VectorElement: Known + Copy + 'static {
    #[doc(hidden)]
    fn vector(elements: Vec<Self>) -> Value<'static>;
}

impl VectorElement for f32 {
    fn vector(elements: Vec<f32>) -> Value<'static> {
        elements.into()
    }
}

impl VectorElement for i32 {
    fn vector(elements: Vec<i32>) -> Value<'static> {
        elements.into()
    }
}

/// A field type that can have a vector index.
#[diagnostic::on_unimplemented(message = "a field of type `{Self}` is not a vector")]
pub trait Vector: Known {}

impl<E: VectorElement> Vector for Vec<E> {}
impl<E: VectorElement, const N: usize> Vector for [E; N] {}
impl<E: VectorElement> Vector for Box<[E]> {}
impl<E: VectorElement> Vector for Arc<[E]> {}
impl Vector for Value<'static> {}

/// A field type that can be searched with a vector of `E`.
#[diagnostic::on_unimplemented(message = "a field of type `{Self}` cannot be searched with a vector of `{E}`")]
pub trait VectorOf<E: VectorElement>: Vector {}

impl<E: VectorElement> VectorOf<E> for Vec<E> {}
impl<E: VectorElement, const N: usize> VectorOf<E> for [E; N] {}
impl<E: VectorElement> VectorOf<E> for Box<[E]> {}
impl<E: VectorElement> VectorOf<E> for Arc<[E]> {}
impl<E: VectorElement> VectorOf<E> for Value<'static> {}
