//! From ids and rows to the program's objects.

use std::borrow::Borrow;

use crate::error::{Result, error};
use crate::model::filter::Path;
use crate::model::{Id, Value};
use crate::query::{self, Matches};
use crate::state::State;
use crate::typed::{Entity, Record, Reference, RowMapper};

pub(super) fn numbers<T>(ids: impl IntoIterator<Item: Borrow<Id<T>>>) -> Vec<u64> {
    ids.into_iter().map(|id| id.borrow().get()).collect()
}

#[inline]
pub(super) fn get<T: Record>(state: &State, entity: usize, id: Id<T>) -> Result<Option<T>> {
    state.schema.live(entity)?;
    state.visit(entity, id.get(), |row| RowMapper::of::<T>(state).object(row))
}

pub(super) fn objects<T: Record>(state: &State, matches: Matches<'_>) -> Result<Vec<T>> {
    let mapper = RowMapper::of::<T>(state);
    matches.read_all(|row| mapper.object(row))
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
