//! Brings indexes up to date from the difference between two id tables, as after a replay of the log.

use std::time::Duration;

use super::snapshot::State;
use crate::error::Result;
use crate::index::{Change, Editor, Finishing, Occasion, OnProgress, Version, add_all, empty_indexes};
use crate::model::row::Row;
use crate::tuning::Tuning;

/// Gives `state` the indexes of its schema. Those that `before` has are updated, and others are built.
pub(crate) fn reindex(before: &State, state: &mut State, tuning: &Tuning, progress: OnProgress<'_>) -> Result<()> {
    let mut finishing = Finishing { occasion: Occasion::Replay, progress, pause: Duration::ZERO };
    for entity in 0..state.tables.len() {
        let records = state.records(entity);
        let wanted = empty_indexes(records.schema)?;
        if state.shares_table(before, entity) && wanted.len() == state.tables[entity].indexes.len() {
            continue;
        }
        let mut indexes = Vec::new();
        for empty in wanted {
            let editor = match before.tables.get(entity).and_then(|table| table.index(empty.number())) {
                Some(old) => {
                    let mut editor = old.edit(tuning);
                    apply_changes(&mut *editor, before, state, entity)?;
                    editor
                }
                None => {
                    let mut editor = empty.edit(tuning);
                    add_all(&mut *editor, records)?;
                    editor
                }
            };
            indexes.push(editor.finish(records, &mut finishing)?);
        }
        state.table_mut(entity).indexes = indexes;
    }
    Ok(())
}

fn apply_changes(editor: &mut dyn Editor, before: &State, state: &State, entity: usize) -> Result<()> {
    let schema = &state.schema.entities[entity];
    state.changes(Some(before), entity, &mut |change| {
        let mut apply = |old: Option<Row<'_>>| {
            let mut stage = |new: Option<Row<'_>>| {
                editor.stage(&Change { schema, old, new: new.map(Version::stored) });
                editor.apply(change.id)
            };
            match change.new {
                Some(new) => state.visit_at(entity, change.id, new, |row| stage(Some(row))),
                None => stage(None),
            }
        };
        match change.old {
            Some(old) => before.visit_at(entity, change.id, old, |row| apply(Some(row))),
            None => apply(None),
        }
    })
}
