//! What a collection holds: an entity's struct, or a dynamic object.

use std::any::TypeId;

use super::lend::CellRef;
use super::{Convert, Lend, Property};
use crate::error::{Error, Result, error};
use crate::model::conform::Misfit;
use crate::model::row::Row;
use crate::model::{EntitySchema, Id, Value};
use crate::transaction::State;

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
}

/// Where a record's values go: one place for each stored field.
pub struct Fields<'a, 'b> {
    pub(super) values: &'b mut [Option<Value<'a>>],
    pub(super) entity: &'b EntitySchema,
    positions: &'b [usize],
}

impl<'a> Fields<'a, '_> {
    /// Sets the struct's `field`th stored field.
    #[inline(always)]
    pub fn set(&mut self, field: usize, value: Value<'a>) {
        // The place is empty, so there is nothing to drop.
        std::mem::forget(self.values[self.positions[field]].replace(value));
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

    /// Reads the struct's `field`th stored field through the converter `C`.
    pub fn convert<C: Convert<T>, T>(&self, field: usize) -> Result<T> {
        C::from_stored(self.get(field)?).map_err(|cause| self.unreadable(field, cause.into()))
    }

    #[cold]
    fn unreadable(&self, field: usize, misfit: Misfit) -> Error {
        let Row { id, entity, .. } = self.row;
        error!(
            InvalidValue,
            "object {id} cannot be read: {}.{}{misfit}", entity.name, entity.fields[self.positions[field]].name
        )
    }
}

/// Turns rows of one state into objects or views of one type.
#[derive(Clone, Copy)]
pub(crate) struct Reader<'a> {
    positions: &'a [usize],
}

impl<'a> Reader<'a> {
    /// A dynamic object has no binding, and goes by names.
    #[inline]
    pub fn of<T: Record>(state: &'a State) -> Reader<'a> {
        Reader { positions: state.bindings.find(TypeId::of::<T>()).map_or(&[], |placement| &placement.fields) }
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

    /// Fills the empty `values` with those of the object, each at its field's position.
    #[inline]
    pub fn values<'v, T: Record>(
        self,
        object: &'v T,
        entity: &EntitySchema,
        values: &mut Vec<Option<Value<'v>>>,
    ) -> Result<()> {
        values.resize_with(entity.fields.len(), || None);
        object.write_fields(&mut Fields { values, entity, positions: self.positions })
    }
}

#[cold]
fn undeclared(name: &str) -> Error {
    error!(UnknownCollection, "the store was opened without this {name} type; add .entity::<{name}>() to its builder")
}
