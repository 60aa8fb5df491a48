//! What a collection holds: an entity's struct, or a dynamic object.

use std::any::TypeId;
use std::mem::ManuallyDrop;
use std::sync::Arc;

use super::lend::CellRef;
use super::{Adapter, Lend, Property, Survey};
use crate::error::{Error, Result, error};
use crate::model::binding::Bindings;
use crate::model::misfit::Misfit;
use crate::model::row::Row;
use crate::model::{EntitySchema, Id, Value};
use crate::state::State;

const FIELDS_ON_STACK: usize = 16;

/// What a collection holds: an [`Entity`] or a [`dynamic::Object`](crate::dynamic::Object).
///
/// Do not implement this trait by hand: its hidden items are not part of the stable API.
pub trait Record: Sized + 'static {
    /// The object read in place, borrowing from a snapshot.
    type View<'a>: Copy + Send + Sync;

    #[doc(hidden)]
    fn record_id(&self) -> u64;

    #[doc(hidden)]
    fn write_fields<'a>(&'a self, fields: &mut Fields<'a, '_>) -> Result<()>;

    /// Only a struct whose fields can all be lent has this.
    #[doc(hidden)]
    fn visit_plain(&self, _visitor: &mut impl Visitor) -> Option<()> {
        None
    }

    /// Only a dynamic object has these.
    #[doc(hidden)]
    fn named_values(&self) -> &[(Arc<str>, Value<'static>)] {
        &[]
    }

    #[doc(hidden)]
    fn read_row(row: RowRef<'_>) -> Result<Self>;

    #[doc(hidden)]
    fn view_row(row: RowRef<'_>) -> Self::View<'_>;
}

/// A struct that is stored in a collection of its own. [`#[derive(Entity)]`](derive@crate::Entity) implements it.
#[diagnostic::on_unimplemented(message = "`{Self}` is not an entity", note = "add `#[derive(nearbox::Entity)]` to it")]
pub trait Entity: Record {
    /// The name of its collection.
    const COLLECTION: &'static str;

    #[doc(hidden)]
    fn entity_schema() -> Result<EntitySchema>;

    #[doc(hidden)]
    fn survey(survey: &mut Survey);
}

/// Takes a struct's stored fields in turn.
pub trait Visitor {
    /// The value owns no memory, and is not dropped. `None` ends the visit.
    fn visit(&mut self, value: Value<'_>) -> Option<()>;
}

/// Where a record's values go: one place for each stored field.
pub struct Fields<'a, 'b> {
    pub(super) values: &'b mut [Option<Value<'a>>],
    pub(super) entity: &'b EntitySchema,
    positions: &'b [usize],
}

impl<'a> Fields<'a, '_> {
    /// The place of the struct's `field`th stored field. Finding it first lets the value be built there, not moved.
    #[inline(always)]
    pub fn place(&mut self, field: usize) -> Place<'a, '_> {
        Place(&mut self.values[self.positions[field]])
    }
}

/// An empty place for a value.
pub struct Place<'a, 'b>(&'b mut Option<Value<'a>>);

impl<'a> Place<'a, '_> {
    /// Puts the value there.
    #[inline(always)]
    pub fn fill(self, value: Value<'a>) {
        // There is nothing to drop.
        std::mem::forget(self.0.replace(value));
    }
}

/// A stored object, and where a struct's fields are in it.
#[derive(Clone, Copy)]
pub struct RowRef<'a> {
    pub(super) row: Row<'a>,
    positions: &'a [usize],
}

impl<'a> RowRef<'a> {
    /// The object's id.
    #[inline]
    pub fn id<T>(&self) -> Id<T> {
        Id::new(self.row.id)
    }

    /// Lends the struct's `field`th stored field.
    #[inline(always)]
    pub fn lend<P: Lend>(&self, field: usize) -> P::Lent<'a> {
        let position = self.positions[field];
        let direct = self.row.cells.get(position).and_then(|cell| P::lend_directly(CellRef(cell)));
        direct.unwrap_or_else(|| self.lend_decoded::<P>(position))
    }

    #[inline(never)]
    fn lend_decoded<P: Lend>(self, position: usize) -> P::Lent<'a> {
        P::lend(self.row.value(position))
    }

    /// Reads the struct's `field`th stored field.
    #[inline]
    pub fn get<P: Property>(&self, field: usize) -> Result<P> {
        let position = self.positions[field];
        P::from_value(self.row.value(position), &self.row.entity.fields[position].kind)
            .map_err(|misfit| self.unreadable(field, misfit))
    }

    /// Reads the struct's `field`th stored field through the adapter `A`.
    pub fn adapt<A: Adapter<T>, T>(&self, field: usize) -> Result<T> {
        A::from_stored(self.get(field)?).map_err(|cause| self.unreadable(field, cause.into()))
    }

    #[cold]
    fn unreadable(&self, field: usize, misfit: Misfit) -> Error {
        let Row { id, entity, .. } = self.row;
        let field = &entity.fields[self.positions[field]].name;
        let failure = error!(InvalidValue, "object {id} cannot be read: {}.{field}{misfit}", entity.name);
        match misfit.outdated() {
            Some(change) => failure.caused_by(change),
            None => failure,
        }
    }
}

/// Turns rows of one state into objects or views of one type.
#[derive(Clone, Copy)]
pub(crate) struct RowMapper<'a> {
    positions: &'a [usize],
}

impl<'a> RowMapper<'a> {
    /// A dynamic object has no binding, and goes by names.
    #[inline]
    pub fn of<T: Record>(state: &'a State) -> RowMapper<'a> {
        RowMapper::bound::<T>(&state.bindings)
    }

    #[inline]
    pub fn bound<T: Record>(bindings: &'a Bindings) -> RowMapper<'a> {
        RowMapper { positions: bindings.find(TypeId::of::<T>()).map_or(&[], |placement| &placement.fields) }
    }

    /// The position of an entity's collection.
    #[inline]
    pub fn entity<T: Entity>(state: &State) -> Result<usize> {
        state
            .bindings
            .find(TypeId::of::<T>())
            .map(|placement| placement.entity)
            .ok_or_else(|| undeclared(T::COLLECTION))
    }

    #[inline]
    pub fn object<T: Record>(self, row: Row<'_>) -> Result<T> {
        T::read_row(RowRef { row, positions: self.positions })
    }

    #[inline]
    pub fn view<T: Record>(self, row: Row<'a>) -> T::View<'a> {
        T::view_row(RowRef { row, positions: self.positions })
    }

    /// Whether the struct's stored fields are all of the entity's, in the same order.
    pub fn is_in_step(self, entity: &EntitySchema) -> bool {
        self.positions.iter().copied().eq(0..entity.fields.len())
    }

    /// Lends `work` the object's values, each at its field's position.
    #[inline(always)]
    pub fn with_values<T: Record, R>(
        self,
        object: &T,
        entity: &EntitySchema,
        work: impl FnOnce(&mut [Option<Value<'_>>]) -> Result<R>,
    ) -> Result<R> {
        let mut few = ManuallyDrop::new([const { None }; FIELDS_ON_STACK]);
        let mut many = Vec::new();
        let values = few.get_mut(..entity.fields.len()).unwrap_or_else(|| {
            many.resize_with(entity.fields.len(), || None);
            &mut many
        });
        let values = FreeOnDrop(values);
        object.write_fields(&mut Fields { values: values.0, entity, positions: self.positions })?;
        work(values.0)
    }
}

/// Frees the values that own memory, also when a converter panics. Most values borrow, so going through them here
/// costs less than a call to drop each place.
struct FreeOnDrop<'a, 'v>(&'a mut [Option<Value<'v>>]);

impl Drop for FreeOnDrop<'_, '_> {
    #[inline(always)]
    fn drop(&mut self) {
        for value in self.0.iter_mut().filter(|value| value.as_ref().is_some_and(Value::owns_memory)) {
            *value = None;
        }
    }
}

#[cold]
fn undeclared(name: &str) -> Error {
    error!(UnknownCollection, "the store was opened without this {name} type; add .entity::<{name}>() to its builder")
}
