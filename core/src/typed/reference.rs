//! An id as a field: a reference to an object of another entity.

use super::survey::{EntityType, Survey};
use super::{Class, Entity, Lend, Property};
use crate::error::Result;
use crate::model::misfit::Misfit;
use crate::model::{Id, Kind, Value};

impl<T: Entity> Property for Id<T> {
    type Plain = Self;
    const CLASS: Class = Class { refers: true, ..Class::ORDERED };

    fn kind() -> Result<Kind> {
        Ok(Kind::Ref(T::COLLECTION.to_owned()))
    }

    fn survey(survey: &mut Survey) {
        survey.targets.push(EntityType::of::<T>(T::COLLECTION));
    }

    #[inline]
    fn to_value(&self) -> Value<'_> {
        (*self).into()
    }

    #[inline]
    fn from_value(value: Value<'_>, kind: &Kind) -> Result<Self, Misfit> {
        u64::from_value(value, kind).map(Id::new)
    }
}

impl<T: Entity> Lend for Id<T> {
    type Lent<'a> = Id<T>;

    #[inline]
    fn lend(value: Value<'_>) -> Id<T> {
        Id::new(u64::lend(value))
    }
}
