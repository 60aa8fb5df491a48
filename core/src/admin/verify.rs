//! Checks every checksum, and every index against the log.

use crate::error::{Result, error};
use crate::index::disagrees;
use crate::log::{Scanner, Scratch};
use crate::model::row::Row;
use crate::recovery::replay;
use crate::state::State;
use crate::tuning::Tuning;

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
            Err(disagrees(format_args!("the id table of {}, at id {},", schema.name, change.id)))
        })?;
        if logged
            .tables
            .get(entity)
            .is_none_or(|logged| (logged.ids.count(), logged.last_id) != (table.ids.count(), table.last_id))
        {
            return Err(disagrees(format_args!("the count of {}", schema.name)));
        }
        let mut scratch = Scratch::new();
        table.ids.for_each(&mut |id, location| {
            let at = location.position();
            let cells = state.segments.get(at.segment())?.checked_record(at.offset(), entity, id, &mut scratch)?;
            check_references(state, Row { id, cells, entity: schema })
        })?;
        for index in &table.indexes {
            index.verify(state.records(entity), &Tuning::default())?;
        }
        if !schema.is_internal() {
            verified.objects += table.ids.count();
            verified.indexes += table.indexes.len();
        }
    }
    Ok(verified)
}

fn check_references(state: &State, row: Row<'_>) -> Result<()> {
    let Row { id, entity: schema, .. } = row;
    for (position, field) in schema.live_fields().filter(|&(position, _)| !row.lacks(position)) {
        let Some(target) = field.kind.target() else { continue };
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
