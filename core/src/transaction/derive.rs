//! Brings ordered and vector indexes up to date from the difference between two id tables.
//!
//! Replaying the log, building a new index and linking a commit's vectors are all this one step.

use std::sync::Arc;

use nearbox_vector::Vector;

use super::State;
use crate::error::{Result, error};
use crate::index::edits::Edits;
use crate::index::keys::Keys;
use crate::index::ordered::OrderedIndex;
use crate::index::searcher::Searcher;
use crate::index::vector::{Graph, own_error};
use crate::model::{IndexSchema, VectorIndex};

/// How far the linking of one vector index has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// The name of the collection.
    pub collection: &'a str,
    /// The name of the vector field.
    pub field: &'a str,
    /// How many vectors are linked.
    pub done: usize,
    /// How many there are to link.
    pub total: usize,
}

/// Returns whether to go on.
pub(crate) type OnProgress<'a> = &'a mut dyn FnMut(Progress<'_>) -> bool;

pub(crate) fn quietly(_: Progress<'_>) -> bool {
    true
}

/// Gives `state` the ordered indexes of its schema. Those that `before` has are updated, and others are built.
pub(super) fn update_ordered(before: &State, state: &mut State) -> Result<()> {
    for entity in 0..state.tables.len() {
        if state.shares_table(before, entity) {
            continue;
        }
        let mut indexes = Vec::new();
        for schema in &state.schema.entities[entity].indexes {
            let old = before
                .tables
                .get(entity)
                .and_then(|table| table.ordered.iter().find(|old| old.number == schema.number));
            indexes.push(ordered_index(old.map(|old| (before, old)), state, entity, schema)?);
        }
        state.table_mut(entity).ordered = indexes;
    }
    Ok(())
}

pub(super) fn ordered_index(
    start: Option<(&State, &OrderedIndex)>,
    state: &State,
    entity: usize,
    schema: &IndexSchema,
) -> Result<OrderedIndex> {
    let before = start.map(|(before, _)| before);
    let mut index = start.map_or_else(|| OrderedIndex::new(schema.number), |(_, index)| index.clone());
    let (mut edits, mut old_keys, mut new_keys) = (Edits::default(), Keys::default(), Keys::default());
    state.changes(before, entity, &mut |change| {
        let old = before.zip(change.old).map(|(before, old)| before.row_at(entity, change.id, old)).transpose()?;
        let new = change.new.map(|new| state.row_at(entity, change.id, new)).transpose()?;
        old_keys.fill_from(old.as_ref(), schema);
        new_keys.fill_from(new.as_ref(), schema);
        edits.replace(&mut index, change.id, &old_keys, &new_keys)
    })?;
    edits.flush(&mut index)?;
    Ok(index)
}

/// The vector indexes of a schema: entity, field, number and settings.
pub(super) fn vector_indexes(state: &State) -> Vec<(usize, usize, u32, VectorIndex)> {
    let mut found = Vec::new();
    for (at, entity) in state.entities() {
        found.extend(
            entity
                .live_fields()
                .filter_map(|(position, field)| Some((at, position, field.vector_number, field.vector?))),
        );
    }
    found
}

/// Makes `graphs`, which reflect `before`, reflect `state`, and gives `state` its searchers.
///
/// A graph cannot roll back. `touched` is set before the first change, and from then on a failure means that
/// `graphs` must be loaded again.
pub(super) fn update_graphs(
    before: &State,
    state: &mut State,
    graphs: &mut Vec<Graph>,
    touched: &mut bool,
    progress: OnProgress<'_>,
) -> Result<()> {
    let indexes = vector_indexes(state);
    for &(entity, position, number, settings) in &indexes {
        let known = graphs.iter().position(|graph| graph.number == number);
        let has_searcher = state.tables[entity].searcher(number).is_some();
        if known.is_some() && has_searcher && state.shares_table(before, entity) {
            continue;
        }
        let (removed, added) = vector_changes(known.map(|_| before), state, entity, position, &settings)?;
        let changes = removed.len() + added.len();
        if known.is_some() && has_searcher && changes == 0 {
            continue;
        }
        *touched = true;
        if known.is_none() {
            graphs.push(Graph::new(number, &settings)?);
        }
        let at = known.unwrap_or(graphs.len() - 1);
        let graph = &mut graphs[at];
        if changes > 0 {
            let schema = &state.schema.entities[entity];
            let (collection, field) = (schema.name(), schema.fields[position].name());
            let mut report = |done, total| progress(Progress { collection, field, done, total });
            graph.index.apply(&removed, &added, &state.vectors(entity, position), &mut report).map_err(own_error)?;
            graph.unsaved += removed.len().max(added.len());
        }
        let searchers = &mut state.table_mut(entity).searchers;
        searchers.retain(|searcher| searcher.number != number);
        searchers.push(Arc::new(Searcher::new(number, graph.index.reader())));
    }
    if graphs.len() > indexes.len() {
        *touched = true;
        let is_live = |number: u32| indexes.iter().any(|index| index.2 == number);
        graphs.retain(|graph| is_live(graph.number));
        (0..state.tables.len())
            .for_each(|entity| state.table_mut(entity).searchers.retain(|searcher| is_live(searcher.number)));
    }
    Ok(())
}

/// The ids whose vectors have gone, and those whose vectors are new. A put that keeps its vector is in neither.
fn vector_changes(
    before: Option<&State>,
    state: &State,
    entity: usize,
    position: usize,
    settings: &VectorIndex,
) -> Result<(Vec<u64>, Vec<u64>)> {
    let (mut removed, mut added) = (Vec::new(), Vec::new());
    state.changes(before, entity, &mut |change| {
        let old = before.zip(change.old).map_or(Ok(None), |(before, old)| before.vectors(entity, position).at(change.id, old))?;
        let new = change.new.map_or(Ok(None), |new| state.vectors(entity, position).at(change.id, new))?;
        if old.map(bits) == new.map(bits) {
            return Ok(());
        }
        removed.extend(old.map(|_| change.id));
        if let Some(vector) = new {
            // A put checks its own vector, but these may be older than the index.
            settings.check(vector).map_err(|reason| {
                let entity = &state.schema.entities[entity];
                let (entity, field, id) = (&entity.name, &entity.fields[position].name, change.id);
                error!(InvalidValue, "{entity}.{field} of object {id} cannot be indexed: {reason}; correct the object first, or use a migration hook")
            })?;
            added.push(change.id);
        }
        Ok(())
    })?;
    Ok((removed, added))
}

fn bits(vector: Vector<'_>) -> &[u8] {
    match vector {
        Vector::F32(floats) => bytemuck::cast_slice(floats),
        Vector::I32(integers) => bytemuck::cast_slice(integers),
    }
}
