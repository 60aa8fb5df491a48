//! Storing one object: its checks, its record and its index entries.

use std::sync::Arc;

use super::Draft;
use crate::error::{Error, Result, error};
use crate::index::keys::Keys;
use crate::log::frame::Action;
use crate::model::conform::conform;
use crate::model::record::{self, Archiver, Cell};
use crate::model::row::Row;
use crate::model::{EntitySchema, IndexSchema, MAX_RECORD_BYTES, Value, flat, names};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum PutMode {
    /// Insert or replace.
    Put,
    Insert,
    Update,
}

impl Draft {
    /// Stores an object; id 0 asks for a new one. `values` has a place for each field of the entity. An empty place
    /// keeps the stored value, or for a new object the default.
    pub fn put(&mut self, entity: usize, id: u64, mode: PutMode, values: &mut [Option<Value<'_>>]) -> Result<u64> {
        let whole_schema = self.state.schema.clone();
        let schema = whole_schema.live(entity)?;
        let table = &self.state.tables[entity];
        let location = if id == 0 || id > table.last_id { None } else { table.ids.get(id)? };
        let id = match (mode, location) {
            (PutMode::Insert, Some(_)) => {
                return Err(error!(
                    AlreadyExists,
                    "{} {id} exists already; use put or update to replace it", schema.name
                ));
            }
            (PutMode::Update, None) => {
                return Err(error!(
                    NotFound,
                    "there is no {} {id} to update; use put or insert to add it", schema.name
                ));
            }
            _ if id == 0 => table.last_id.checked_add(1).ok_or_else(|| {
                error!(
                    Limit,
                    "{} has held the highest possible id, so no new one can be issued; choose the id yourself",
                    schema.name
                )
            })?,
            _ => id,
        };
        let mut needs_old = !schema.indexes.is_empty();
        for (field, value) in schema.fields.iter().zip(&mut *values) {
            needs_old |= match value {
                Some(value) => {
                    conform(value, &field.kind)
                        .map_err(|misfit| error!(InvalidValue, "{}.{}{misfit}", schema.name, field.name))?;
                    field.vector.is_some() || matches!(value, Value::Map(_) | Value::List(_))
                }
                None => !field.dropped,
            };
        }
        let holder =
            location.filter(|_| needs_old).map(|at| self.segment_of(at).map(|segment| (segment, at))).transpose()?;
        let cells =
            holder.as_ref().map(|(segment, at)| segment.record(at.position().offset(), entity, id)).transpose()?;
        let old = cells.map(|cells| Row { id, cells, entity: schema });

        check_vectors(schema, values, old.as_ref())?;
        self.prepare(entity);
        if !schema.indexes.is_empty() {
            self.make_keys(entity, schema, id, values, old.as_ref())?;
            self.check_references(entity, schema, id, values)?;
        }
        let inherits = old.is_some() && values.iter().any(Option::is_none);
        let body = (!inherits).then(|| flat::archive(values, &mut self.flat_record)).flatten();
        let body = body.or_else(|| archive(&mut self.archiver, schema, values, old.as_ref()));
        let body = body.ok_or_else(|| {
            error!(
                Limit,
                "an object may take at most {} MiB; keep the large part of this {} in a file",
                MAX_RECORD_BYTES >> 20,
                schema.name
            )
        })?;

        let location = self.writer.appender.append(&mut self.state.segments, Action::Put, entity, id, body)?;
        let table = Arc::make_mut(&mut self.state.tables[entity]);
        table.ids.set(id, location)?;
        table.last_id = table.last_id.max(id);
        for ((index, edits), [old, new]) in table.ordered.iter_mut().zip(&mut self.edits[entity]).zip(&self.keys) {
            edits.replace(index, id, old, new)?;
        }
        Ok(id)
    }

    /// Fills in the old and new keys, and refuses a new one that another object holds in a unique index.
    fn make_keys(
        &mut self,
        entity: usize,
        schema: &EntitySchema,
        id: u64,
        values: &[Option<Value<'_>>],
        old: Option<&Row<'_>>,
    ) -> Result<()> {
        let unstored = Row { id, cells: &[], entity: schema };
        let old_or_default = old.unwrap_or(&unstored);
        let value = |at: usize| values[at].as_ref().map_or_else(|| old_or_default.value(at), Value::borrowed);
        for (at, index) in schema.indexes.iter().enumerate() {
            let [old_keys, new_keys] = &mut self.keys[at];
            old_keys.fill_from(old, index);
            new_keys.fill(schema, index, value);
            // Nulls are exempt, as in SQL. So are defaults: objects that never had the field all share one.
            let exempt = |&at: &usize| (values[at].is_none() && old_or_default.lacks(at)) || value(at).is_null();
            if !index.unique || index.positions.iter().any(exempt) {
                continue;
            }
            for key in new_keys.without(old_keys) {
                if let Some(holder) =
                    self.edits[entity][at].holders(&self.state.tables[entity].ordered[at], key)?.first()
                {
                    let (name, fields, values) = (&schema.name, index.fields.join(", "), describe(index, value));
                    return Err(error!(
                        Unique,
                        "{name} ({fields}) is unique, and object {holder} already has {values}; use put_by to replace that object"
                    ));
                }
            }
        }
        Ok(())
    }

    /// The id of the object that has the same value in a unique field, if there is one.
    pub fn find_by_key(&mut self, entity: usize, field: &str, values: &mut [Option<Value<'_>>]) -> Result<Option<u64>> {
        let whole_schema = self.state.schema.clone();
        let schema = whole_schema.live(entity)?;
        let position = schema.position(field).map_err(|reason| error!(Query, "{reason}"))?;
        let kind = &schema.fields[position].kind;
        let Some(at) = schema.index_over(position).filter(|&at| schema.indexes[at].unique && kind.is_ordered()) else {
            return Err(error!(
                Query,
                "put_by needs a single value with a unique index, and {}.{field} is not one", schema.name
            ));
        };
        let Some(value) = values[position].as_mut().filter(|value| !value.is_null()) else { return Ok(None) };
        conform(value, kind).map_err(|misfit| error!(InvalidValue, "{}.{field}{misfit}", schema.name))?;
        self.prepare(entity);
        let keys: &mut Keys = &mut self.keys[at][1];
        keys.fill(schema, &schema.indexes[at], |_| value.borrowed());
        let key = keys.iter().next().unwrap_or_default();
        Ok(self.edits[entity][at].holders(&self.state.tables[entity].ordered[at], key)?.first().copied())
    }

    fn check_references(
        &mut self,
        entity: usize,
        schema: &EntitySchema,
        id: u64,
        values: &[Option<Value<'_>>],
    ) -> Result<()> {
        for (position, value) in values.iter().enumerate() {
            let Some(value) = value else { continue };
            match self.dangling(schema, position, value)? {
                Some((_, failure)) if self.strict_references => return Err(failure),
                Some((0, failure)) => return Err(failure),
                Some(_) => self.forward_references.push((entity, id, position)),
                None => {}
            }
        }
        Ok(())
    }

    /// Objects may be put in any order within a transaction, so a missing target only counts at the commit.
    pub(super) fn check_forward_references(&mut self) -> Result<()> {
        for (entity, id, position) in std::mem::take(&mut self.forward_references) {
            if self.state.schema.entities[entity].dropped {
                continue;
            }
            self.state_with(entity, id)?;
            if let Some(row) = self.state.row(entity, id)?
                && let Some((_, failure)) = self.dangling(row.entity, position, &row.value(position))?
            {
                return Err(failure);
            }
        }
        Ok(())
    }

    /// The first id in a reference field that no object has, with the error for it.
    #[inline]
    fn dangling(&self, schema: &EntitySchema, position: usize, value: &Value<'_>) -> Result<Option<(u64, Error)>> {
        let field = &schema.fields[position];
        let Some(name) = field.kind.target() else { return Ok(None) };
        let Some(target) = names::position_of_current(&self.state.schema.entities, name) else { return Ok(None) };
        for id in value.references() {
            if self.state.tables[target].ids.get(id)?.is_none() {
                let (entity, field) = (&schema.name, &field.name);
                return Ok(Some((
                    id,
                    error!(
                        Relation,
                        "{entity}.{field} refers to {name} {id}, which does not exist; put it first and use its id"
                    ),
                )));
            }
        }
        Ok(None)
    }
}

/// The record of any values, with what they leave out taken from `old`; `None` if it is too large.
fn archive<'a>(
    archiver: &'a mut Archiver,
    schema: &EntitySchema,
    values: &[Option<Value<'_>>],
    old: Option<&Row<'_>>,
) -> Option<&'a [u8]> {
    let cell = |at: usize| values[at].as_ref().map_or(Cell::Absent, |value| Cell::new(value, &schema.fields[at].kind));
    let mut cells: Vec<Cell<'_>> = (0..schema.fields.len()).map(cell).collect();
    if let Some(old) = old {
        record::inherit_fields(&mut cells, old.cells, &schema.fields);
    }
    (record::size_bound(&cells) <= MAX_RECORD_BYTES).then(|| archiver.archive(&cells)).flatten()
}

#[inline]
fn check_vectors(schema: &EntitySchema, values: &mut [Option<Value<'_>>], old: Option<&Row<'_>>) -> Result<()> {
    for (at, field) in schema.fields.iter().enumerate() {
        let (Some(index), Some(value)) = (&field.vector, &values[at]) else { continue };
        // An object from before the field existed reads as having an empty vector, and can be put back as it is.
        if value.list_len() == Some(0) && old.is_some_and(|old| old.lacks(at)) {
            values[at] = None;
        } else if let Some(vector) = value.as_vector() {
            index.check(vector).map_err(|reason| error!(InvalidValue, "{}.{}: {reason}", schema.name, field.name))?;
        }
    }
    Ok(())
}

pub(super) fn describe<'v>(index: &IndexSchema, value: impl Fn(usize) -> Value<'v>) -> String {
    let describe = |&at: &usize| match value(at) {
        list if list.list_len().is_some() => "one of the elements".to_owned(),
        single => single.to_string(),
    };
    index.positions.iter().map(describe).collect::<Vec<_>>().join(", ")
}
