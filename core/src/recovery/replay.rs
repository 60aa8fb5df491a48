//! Applies the commits of the log to the id tables and the schema.

use std::sync::Arc;

use crate::error::Result;
use crate::index::ids::IdTable;
use crate::log::frame::Action;
use crate::log::{Position, Scanner};
use crate::model::catalog::Catalog;
use crate::model::{EntitySchema, FieldSchema, IndexSchema};
use crate::state::{State, Table};

/// Reads to the end of the log, or to `until`. The indexes are left as they were.
pub(crate) fn replay(state: &mut State, scanner: &mut Scanner, until: Option<Position>) -> Result<()> {
    let before = state.clone();
    let segments = state.segments.clone();
    let mut catalog = None;
    let mut last_entry = state.end;
    scanner.run(&segments, until, &mut |entry| {
        last_entry = entry.location.position();
        if entry.action == Action::Catalog {
            catalog = Some((last_entry, entry.body.to_vec()));
            return Ok(());
        }
        // Compaction may have removed the catalog that introduced the entity. A later one describes it.
        if state.tables.len() <= entry.entity {
            state.tables.resize_with(entry.entity + 1, Arc::default);
        }
        let table: &mut Table = state.table_mut(entry.entity);
        table.last_id = table.last_id.max(entry.id);
        match entry.action {
            Action::Put => table.ids.set(entry.id, entry.location),
            Action::Remove => table.ids.remove(entry.id),
            _ => {
                table.ids = IdTable::default();
                Ok(())
            }
        }
    })?;
    state.end = scanner.position();
    let damaged = |at: Position, what| {
        segments.get(at.segment()).map_or_else(|missing| missing, |file| file.damaged(at.offset(), what))
    };
    let first = segments.first().number;
    let (catalog, is_new) = match catalog {
        Some((at, bytes)) => {
            (Catalog::from_bytes(&bytes).ok_or_else(|| damaged(at, "the catalog is malformed"))?, true)
        }
        None if before.end == segments.start() && first > 1 => return Err(segments.missing(first - 1)),
        None => (before.catalog(), false),
    };
    if catalog.first_segment < first {
        return Err(segments.missing(first - 1));
    }
    if state.tables.len() > catalog.schema.entities.len() || !extends(&catalog, &before) {
        return Err(damaged(last_entry, "the entries and the catalog disagree"));
    }
    if is_new && *catalog.schema != *state.schema {
        state.set_schema(catalog.schema);
    }
    state.segments.drop_before(catalog.first_segment);
    for (entity, last_id) in catalog.last_ids.into_iter().enumerate() {
        if !state.shares_table(&before, entity) || state.tables[entity].last_id < last_id {
            let table = state.table_mut(entity);
            table.last_id = table.last_id.max(last_id);
            table.renew_version();
        }
    }
    Ok(())
}

/// Whether a catalog keeps the positions of an earlier state's entities and fields, and the meaning of its indexes.
fn extends(catalog: &Catalog, before: &State) -> bool {
    let old = &before.schema.entities;
    let new = &catalog.schema.entities;
    let keeps = |(old, new): (&EntitySchema, &EntitySchema)| {
        let same_fields =
            |index: &IndexSchema| old.indexes().all(|old| old.number != index.number || old.columns == index.columns);
        let same_vectors = |(at, field): (usize, &FieldSchema)| {
            let is_same = |(old_at, old): (usize, &FieldSchema)| {
                old.vector_number != field.vector_number || (old_at, old.vector) == (at, field.vector)
            };
            field.vector.is_none() || old.live_fields().filter(|(_, old)| old.vector.is_some()).all(is_same)
        };
        let same_words = |(at, field): (usize, &FieldSchema)| {
            let is_same = |(old_at, old): (usize, &FieldSchema)| {
                old.text_number != field.text_number || (old_at, &old.text) == (at, &field.text)
            };
            field.text.is_none() || old.live_fields().filter(|(_, old)| old.text.is_some()).all(is_same)
        };
        new.dropped
            || (old.fields.len() <= new.fields.len()
                && new.indexes().all(same_fields)
                && new.live_fields().all(same_vectors)
                && new.live_fields().all(same_words))
    };
    old.len() <= new.len() && old.iter().zip(new).all(keeps)
}
