//! A typed name for a field, and the filters that start from one.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;

use super::bounds::Seal;
use super::{Container, Entity, Filter, Keyed, Operand, Ordered, Property, Reference, Text, Within, Wrapper};
use crate::model::filter::{Comparison, Expr, Path, Test};

/// The field of type `P` in the entity or embedded struct `E`.
///
/// The derive macros make a constant for each field, such as `Photo::LABEL`. On an `Option` field the tests take the
/// inner type. [`Filter`] says how null and NaN compare.
pub struct Field<E, P> {
    pub(crate) path: Path,
    pub(crate) ignore_case: bool,
    types: PhantomData<fn() -> (E, P)>,
}

impl<E, P> Field<E, P> {
    #[doc(hidden)]
    pub const fn named(name: &'static str) -> Field<E, P> {
        Field::at(Path::new(Cow::Borrowed(name)))
    }

    pub(super) const fn at(path: Path) -> Field<E, P> {
        Field { path, ignore_case: false, types: PhantomData }
    }

    fn test(self, test: Test) -> Filter<E> {
        Filter::new(Expr::Test { path: self.path, test, ignore_case: self.ignore_case }, 1)
    }
}

macro_rules! comparisons {
    ($($(#[$doc:meta])* $name:ident => $comparison:ident $(where $bound:ident)?;)*) => {$(
        $(#[$doc])*
        pub fn $name(self, value: impl Operand<P::Plain>) -> Filter<E> $(where P::Plain: $bound)? {
            self.test(Test::Compare(Comparison::$comparison, value.into_value(Seal)))
        }
    )*};
}

impl<E, P: Property> Field<E, P> {
    comparisons! {
        /// The field equals `value`.
        eq => Equal;
        /// The field has a value, and it is not `value`.
        ne => NotEqual;
        /// The field is less than `value`.
        lt => Less where Ordered;
        /// The field is at most `value`.
        le => LessOrEqual where Ordered;
        /// The field is greater than `value`.
        gt => Greater where Ordered;
        /// The field is at least `value`.
        ge => GreaterOrEqual where Ordered;
    }

    /// The field is from `low` to `high`, both included.
    pub fn between(self, low: impl Operand<P::Plain>, high: impl Operand<P::Plain>) -> Filter<E>
    where
        P::Plain: Ordered,
    {
        self.test(Test::Between(low.into_value(Seal), high.into_value(Seal)))
    }

    /// The field equals one of `values`.
    pub fn is_in(self, values: impl IntoIterator<Item: Operand<P::Plain>>) -> Filter<E>
    where
        P::Plain: Ordered,
    {
        self.test(Test::In(values.into_iter().map(|value| value.into_value(Seal)).collect()))
    }

    /// The field is `None`, or its path leads through a `None` or a missing key.
    pub fn is_null(self) -> Filter<E> {
        self.test(Test::IsNull)
    }

    /// The field has a value.
    pub fn is_not_null(self) -> Filter<E> {
        self.test(Test::IsNotNull)
    }

    /// The field is NaN, which no comparison matches.
    pub fn is_nan(self) -> Filter<E>
    where
        P::Plain: super::Number,
    {
        self.test(Test::IsNan)
    }

    /// The text has this part, the list or set this element, or the map this key.
    pub fn contains(self, item: impl Operand<<P::Plain as Container>::Item>) -> Filter<E>
    where
        P::Plain: Container,
    {
        self.test(Test::Contains(item.into_value(Seal)))
    }

    /// The text starts with `prefix`.
    pub fn starts_with(self, prefix: impl Into<String>) -> Filter<E>
    where
        P::Plain: Text,
    {
        self.test(Test::StartsWith(prefix.into()))
    }

    /// The text ends with `suffix`.
    pub fn ends_with(self, suffix: impl Into<String>) -> Filter<E>
    where
        P::Plain: Text,
    {
        self.test(Test::EndsWith(suffix.into()))
    }

    /// The text has all these words, or whatever [`Words`](crate::Words) asks for. A full-text index makes this fast.
    #[cfg(feature = "full_text")]
    pub fn has_words(self, words: impl Into<crate::model::Words>) -> Filter<E>
    where
        P::Plain: Text,
    {
        self.test(Test::Words(words.into()))
    }

    /// Makes the test, order or aggregate that uses the field ignore case, for all of Unicode. It then uses no index.
    pub fn ignore_case(self) -> Field<E, P>
    where
        P::Plain: Container<Item: Text>,
    {
        Field { ignore_case: true, ..self }
    }

    /// A field of this embedded struct, as in `Person::ADDRESS.then(Address::CITY)`. Through a list of structs, a
    /// test holds if it holds for any element.
    pub fn then<Q>(mut self, inner: Field<<P::Plain as Within>::Struct, Q>) -> Field<E, Q>
    where
        P::Plain: Within,
    {
        self.path.steps.push(inner.path.field);
        self.path.steps.extend(inner.path.steps);
        Field { ignore_case: inner.ignore_case, ..Field::at(self.path) }
    }

    /// The value in this newtype, as in `User::EMAIL.inner().ends_with("@example.com")`.
    pub fn inner(self) -> Field<E, <P::Plain as Wrapper>::Inner>
    where
        P::Plain: Wrapper,
    {
        Field { ignore_case: self.ignore_case, ..Field::at(self.path) }
    }

    /// The value under a key of this map or free-form value; null where the key is missing. An integer key, or a
    /// position in a free-form list, is given by its digits.
    pub fn key(mut self, key: impl Into<String>) -> Field<E, Option<<P::Plain as Keyed>::Entry>>
    where
        P::Plain: Keyed,
    {
        self.path.steps.push(key.into().into());
        Field::at(self.path)
    }
}

impl<E: Entity, P: Reference> Field<E, P> {
    /// Some object that the field refers to matches `filter`.
    pub fn matches(self, filter: Filter<P::Target>) -> Filter<E> {
        filter.wrap(|inner| Expr::Refers { path: self.path, target: None, inner })
    }

    /// The other direction: some `E` that matches `filter` refers to the object through this field.
    pub fn backlink(self, filter: Filter<E>) -> Filter<P::Target> {
        filter.wrap(|inner| Expr::ReferredBy { entity: E::COLLECTION.into(), path: self.path, inner })
    }
}

impl<E, P> Clone for Field<E, P> {
    fn clone(&self) -> Self {
        Field { ignore_case: self.ignore_case, ..Field::at(self.path.clone()) }
    }
}

impl<E, P> fmt::Debug for Field<E, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Field({})", self.path)
    }
}
