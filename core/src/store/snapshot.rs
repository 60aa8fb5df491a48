//! A fixed state of the store, and the reads that need one.

use std::fmt;
use std::sync::Arc;

use super::{Collection, Query};
use crate::error::{Result, error};
use crate::model::filter::Path;
use crate::model::row::Row;
use crate::model::{Id, Schema, Value};
use crate::query::{self, Matches};
use crate::state::State;
use crate::typed::{Entity, Field, Object, Record, Reference, RowMapper};

/// The whole store at one moment: objects, indexes and vector search, unchanged by later commits.
///
/// A snapshot is cheap to take and to clone, and stays readable after the store compacts or closes. While it lives,
/// the files and index slots that it uses are not freed, so do not keep one for ever.
#[derive(Clone)]
pub struct Snapshot(Arc<State>);

impl Snapshot {
    #[inline]
    pub(super) fn new(state: Arc<State>) -> Snapshot {
        Snapshot(state)
    }

    #[inline]
    pub(super) fn state(&self) -> &State {
        &self.0
    }

    /// The stored schema.
    pub fn schema(&self) -> &Schema {
        &self.0.schema
    }

    /// The collection of a declared entity.
    #[inline]
    pub fn collection<T: Entity>(&self) -> Result<Collection<T, &Snapshot>> {
        Ok(Collection::new(self, RowMapper::entity::<T>(&self.0)?))
    }

    /// Any stored collection, by name.
    pub fn dynamic(&self, name: &str) -> Result<Collection<Object, &Snapshot>> {
        Ok(Collection::new(self, self.0.schema.position(name)?))
    }

    /// A copy of an object.
    #[inline]
    pub fn get<T: Entity>(&self, id: Id<T>) -> Result<Option<T>> {
        self.collection()?.get(id)
    }

    /// An object read in place: its `&str`, `&[u8]`, `&[i32]` and `&[f32]` come straight from the mapped log.
    #[inline]
    pub fn view<T: Entity>(&self, id: Id<T>) -> Result<Option<T::View<'_>>> {
        self.collection()?.view(id)
    }

    /// Starts a query.
    pub fn query<T: Entity>(&self) -> Result<Query<T, &Snapshot>> {
        Ok(self.collection()?.query())
    }

    /// The objects that a reference field points at, as in `snapshot.load(&photo.album)`.
    pub fn load<R: Reference>(&self, reference: &R) -> Result<R::Loaded> {
        load::<R>(&self.0, &reference.to_value())
    }

    /// The objects whose `field` refers to `target`, in the order of their ids.
    pub fn backlinks<E: Entity, R: Reference>(&self, field: Field<E, R>, target: Id<R::Target>) -> Result<Vec<E>> {
        backlinks(&self.0, &field.path, target.get())
    }
}

pub(super) fn objects<'s, T: Record>(state: &State, rows: impl Iterator<Item = Result<Row<'s>>>) -> Result<Vec<T>> {
    let reader = RowMapper::of::<T>(state);
    rows.map(|row| reader.object(row?)).collect()
}

pub(super) fn load<R: Reference>(state: &State, ids: &Value<'_>) -> Result<R::Loaded> {
    let targets = Matches::of_ids(state, RowMapper::entity::<R::Target>(state)?, ids.references().collect());
    R::gather(objects(state, targets)?).ok_or_else(|| error!(NotFound, "there is no {} {ids}", R::Target::COLLECTION))
}

pub(super) fn backlinks<E: Entity>(state: &State, field: &Path, target: u64) -> Result<Vec<E>> {
    let entity = RowMapper::entity::<E>(state)?;
    let (position, _) = query::reference(&state.schema, entity, field)?;
    objects(state, Matches::of_ids(state, entity, query::referrers(state, entity, position, target)?))
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").finish_non_exhaustive()
    }
}
