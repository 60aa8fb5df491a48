//! Checks every checksum, and every index against the log.

use super::State;
use super::derive::{ordered_index, vector_indexes};
use super::recovery::replay;
use crate::error::{Error, Result, error};
use crate::index::ordered::OrderedIndex;
use crate::index::vector::own_error;
use crate::log::Scanner;

/// What [`Store::verify`](crate::Store::verify) checked and found sound.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verified {
    /// The live objects.
    pub objects: u64,
    /// The ordered and vector indexes.
    pub indexes: usize,
    /// The bytes of the log and the index files.
    pub bytes: u64,
}

pub(crate) fn verify(state: &State) -> Result<Verified> {
    state.segments.all().iter().try_for_each(|segment| segment.check_header())?;
    let mut logged = State::empty(state.segments.clone());
    replay(&mut logged, &mut Scanner::new(state.segments.start()), Some(state.end))?;
    let mut verified = Verified { objects: 0, indexes: 0, bytes: state.log_bytes() };
    for file in state.index_files.iter() {
        verified.bytes += file.checked_bytes()?.len() as u64;
    }
    for (entity, schema) in state.entities() {
        let table = &state.tables[entity];
        state.changes(Some(&logged), entity, &mut |change| {
            Err(disagrees(&format!("the id table of {}, at id {},", schema.name, change.id)))
        })?;
        if logged
            .tables
            .get(entity)
            .is_none_or(|logged| (logged.ids.count(), logged.last_id) != (table.ids.count(), table.last_id))
        {
            return Err(disagrees(&format!("the count of {}", schema.name)));
        }
        table.ids.for_each(&mut |id, location| {
            let at = location.position();
            state.segments.get(at.segment())?.checked_record(at.offset(), entity, id)?;
            check_references(state, entity, id)
        })?;
        for (index, stored) in schema.indexes.iter().zip(&table.ordered) {
            if !same_entries(stored, &ordered_index(None, state, entity, index)?)? {
                return Err(disagrees(&format!("the index over {} ({})", schema.name, index.fields.join(", "))));
            }
        }
        verified.objects += table.ids.count();
        verified.indexes += schema.indexes.len();
    }
    for (entity, position, number, _) in vector_indexes(state) {
        check_vectors(state, entity, position, number)?;
        verified.indexes += 1;
    }
    Ok(verified)
}

fn disagrees(what: &str) -> Error {
    error!(
        DamagedIndex,
        "{what} disagrees with the log; no data is lost, and the index is rebuilt at the next write, refresh or open"
    )
}

fn check_references(state: &State, entity: usize, id: u64) -> Result<()> {
    let schema = &state.schema.entities[entity];
    for (position, field) in schema.live_fields() {
        let Some(target) = field.kind.target() else { continue };
        let Some(row) = state.row(entity, id)?.filter(|row| !row.lacks(position)) else { continue };
        let targets = &state.tables[state.schema.position(target)?].ids;
        for referred in row.value(position).references() {
            if targets.get(referred)?.is_none() {
                return Err(error!(
                    Damaged,
                    "{} {id} refers to {target} {referred}, which does not exist; use salvage", schema.name
                ));
            }
        }
    }
    Ok(())
}

fn same_entries(a: &OrderedIndex, b: &OrderedIndex) -> Result<bool> {
    let (mut a, mut b) = (a.everything(), b.everything());
    loop {
        let (mut a_ids, mut b_ids) = (Vec::new(), Vec::new());
        let keys = (a.next_group(false, &mut a_ids)?, b.next_group(false, &mut b_ids)?);
        if keys.0 != keys.1 || a_ids != b_ids || keys.0.is_none() {
            return Ok(keys.0.is_none() && keys.1.is_none());
        }
    }
}

fn check_vectors(state: &State, entity: usize, position: usize, number: u32) -> Result<()> {
    let (schema, source) = (&state.schema.entities[entity], state.vectors(entity, position));
    let wrong = || disagrees(&format!("the vector index of {}.{}", schema.name, schema.fields[position].name));
    let reader = &state.tables[entity].searcher(number).ok_or_else(wrong)?.reader;
    let (mut indexed, mut stored) = (reader.ids().map_err(own_error)?, Vec::new());
    source.ids.for_each(&mut |id, location| source.at(id, location).map(|vector| stored.extend(vector.map(|_| id))))?;
    indexed.sort_unstable();
    if indexed != stored {
        return Err(wrong());
    }
    reader.verify(&source).map_err(own_error)
}
