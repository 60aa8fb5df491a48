//! Storing one object: its checks, its record and its index entries.

use super::Draft;
use crate::error::{Result, error};
use crate::index::keys::Keys;
use crate::log::Location;
use crate::log::frame::Action;
use crate::model::conform::conform;
use crate::model::inherit::inherit_fields;
use crate::model::record::{self, Archiver, Cell};
use crate::model::row::Row;
use crate::model::{EntitySchema, IndexSchema, MAX_RECORD_BYTES, Value, aliases, flat};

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
    pub fn put(
        &mut self,
        (entity, schema): (usize, &EntitySchema),
        id: u64,
        mode: PutMode,
        values: &mut [Option<Value<'_>>],
    ) -> Result<u64> {
        let (id, location) = self.choose_id((entity, schema), id, mode)?;
        if schema.shows_aliases {
            self.fold_aliases(entity, id, values)?;
        }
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

        self.check_vectors(schema, values, old.as_ref())?;
        self.prepare(entity);
        if !schema.indexes.is_empty() {
            match &old {
                Some(old) => keep_unique_defaults_absent(values, old),
                None => self.give_unique_defaults(schema, values),
            }
            self.make_keys(entity, schema, id, values, old.as_ref())?;
            self.check_references(entity, schema, id, values, old.as_ref())?;
        }
        let inherits = old.is_some() && values.iter().any(Option::is_none);
        let (appender, segments) = (&mut self.writer.appender, &mut self.state.segments);
        let location = match (!inherits).then(|| flat::size(values)).flatten() {
            Some(bytes) => {
                let (location, body) = appender.reserve(segments, Action::Put, entity, id, bytes)?;
                flat::write(values, body);
                location
            }
            None => {
                let body = archive(&mut self.archiver, schema, values, old.as_ref())?;
                appender.append(segments, Action::Put, entity, id, body)?
            }
        };
        let table = self.state.table_mut(entity);
        table.place(id, location)?;
        for ((index, edits), [old, new]) in table.ordered.iter_mut().zip(&mut self.edits[entity]).zip(&self.keys) {
            edits.replace(index, id, old, new)?;
        }
        Ok(id)
    }

    /// Stores a whole record that has been checked, given by its length and a way to write it. The entity has no index.
    #[inline(always)]
    pub fn put_record(
        &mut self,
        (entity, schema): (usize, &EntitySchema),
        id: u64,
        mode: PutMode,
        (bytes, write): (usize, impl FnOnce(&mut [u8])),
    ) -> Result<u64> {
        let (id, _) = self.choose_id((entity, schema), id, mode)?;
        let (location, body) =
            self.writer.appender.reserve(&mut self.state.segments, Action::Put, entity, id, bytes)?;
        write(body);
        self.state.table_mut(entity).place(id, location).map(|()| id)
    }

    #[cold]
    fn fold_aliases(&mut self, entity: usize, id: u64, values: &mut [Option<Value<'_>>]) -> Result<()> {
        let state = self.state_with(entity, id)?;
        let old = state.row(entity, id)?;
        for (position, field) in state.schema.entities[entity].live_fields() {
            if let Some(value) = &mut values[position] {
                aliases::fold(value, &old.map_or(Value::Null, |old| old.value(position)), &field.kind);
            }
        }
        Ok(())
    }

    #[inline]
    fn check_vectors(
        &self,
        schema: &EntitySchema,
        values: &mut [Option<Value<'_>>],
        old: Option<&Row<'_>>,
    ) -> Result<()> {
        for (at, field) in schema.fields.iter().enumerate() {
            let (Some(index), Some(value)) = (&field.vector, &values[at]) else { continue };
            // An object from before the field existed reads as having an empty vector, and can be put back as it is.
            if value.list_len() == Some(0) && old.is_some_and(|old| old.lacks(at)) {
                values[at] = None;
            } else if let Some(vector) = value.as_vector().filter(|_| !self.defers_index(field.vector_number)) {
                index
                    .check(vector)
                    .map_err(|reason| error!(InvalidValue, "{}.{}: {reason}", schema.name, field.name))?;
            }
        }
        Ok(())
    }

    /// A new object that leaves out a unique field takes its default as its own value, which no other may then have.
    /// One that a salvage copies, or that the hook of a release before the field adds, is from before the field.
    fn give_unique_defaults(&self, schema: &EntitySchema, values: &mut [Option<Value<'_>>]) {
        let committed = self.writer.state.schema.last_index;
        for index in schema.indexes().filter(|index| index.unique && !self.salvaging) {
            if self.migrating && index.number > committed {
                continue;
            }
            for &at in &index.positions {
                let field = &schema.fields[at];
                if values[at].is_none() && field.kind.target().is_none() {
                    values[at] = Some(field.default.clone());
                }
            }
        }
    }

    /// The id that a put stores under, and the record that it replaces.
    #[inline]
    fn choose_id(
        &self,
        (entity, schema): (usize, &EntitySchema),
        id: u64,
        mode: PutMode,
    ) -> Result<(u64, Option<Location>)> {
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
        Ok((id, location))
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
            // Nulls are exempt, as in SQL. So are objects from before the field, which all read as its default.
            let exempt = |&at: &usize| (values[at].is_none() && old_or_default.lacks(at)) || value(at).is_null();
            if !index.unique || index.positions.iter().any(exempt) || self.defers_index(index.number) {
                continue;
            }
            let [old_keys, new_keys] = &self.keys[at];
            let mut holders = Vec::new();
            for key in new_keys.without(old_keys) {
                holders.extend(self.edits[entity][at].holders(&self.state.tables[entity].ordered[at], key)?);
            }
            if let Some(holder) = self.first_holder(entity, index, holders)? {
                let (name, fields, values) = (&schema.name, index.fields.join(", "), describe(index, value));
                return Err(error!(
                    Unique,
                    "{name} ({fields}) is unique, and object {holder} already has {values}; use put_by to replace that object"
                ));
            }
        }
        Ok(())
    }

    /// The first of `ids` that has the index's fields stored, and does not just read as their defaults.
    fn first_holder(&mut self, entity: usize, index: &IndexSchema, ids: Vec<u64>) -> Result<Option<u64>> {
        for id in ids {
            let row = self.state_with(entity, id)?.row(entity, id)?;
            if row.is_some_and(|row| !index.positions.iter().any(|&at| row.lacks(at))) {
                return Ok(Some(id));
            }
        }
        Ok(None)
    }

    /// The id of the object that has the same value in a unique field, if there is one.
    pub fn find_by_key(
        &mut self,
        (entity, schema): (usize, &EntitySchema),
        field: &str,
        values: &mut [Option<Value<'_>>],
    ) -> Result<Option<u64>> {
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
        let holders = self.edits[entity][at].holders(&self.state.tables[entity].ordered[at], key)?;
        self.first_holder(entity, &schema.indexes[at], holders)
    }
}

/// Objects from before a unique field existed all read as its default, and can be put back as they are.
fn keep_unique_defaults_absent(values: &mut [Option<Value<'_>>], old: &Row<'_>) {
    for &at in old.entity.indexes.iter().filter(|index| index.unique).flat_map(|index| &index.positions) {
        values[at].take_if(|value| old.lacks(at) && *value == old.value(at));
    }
}

/// The record of any values, with what they leave out taken from `old`.
fn archive<'a>(
    archiver: &'a mut Archiver,
    schema: &EntitySchema,
    values: &[Option<Value<'_>>],
    old: Option<&Row<'_>>,
) -> Result<&'a [u8]> {
    let cell = |at: usize| values[at].as_ref().map_or(Cell::Absent, |value| Cell::new(value, &schema.fields[at].kind));
    let mut cells: Vec<Cell<'_>> = (0..schema.fields.len()).map(cell).collect();
    if let Some(old) = old {
        inherit_fields(&mut cells, old.cells, &schema.fields).map_err(|position| {
            error!(
                InvalidValue,
                "a list in {}.{} loses one element and gains another, and the old one has fields that this put leaves \
                 out; give every field, or remove and add in separate puts",
                schema.name,
                schema.fields[position].name
            )
        })?;
    }
    let body = (record::size_bound(&cells) <= MAX_RECORD_BYTES).then(|| archiver.archive(&cells)).flatten();
    body.ok_or_else(|| {
        let (most, name) = (MAX_RECORD_BYTES >> 20, &schema.name);
        error!(Limit, "an object may take at most {most} MiB; keep the large part of this {name} in a file")
    })
}

pub(super) fn describe<'v>(index: &IndexSchema, value: impl Fn(usize) -> Value<'v>) -> String {
    let describe = |&at: &usize| match value(at) {
        list if list.list_len().is_some() => "one of the elements".to_owned(),
        single => single.to_string(),
    };
    index.positions.iter().map(describe).collect::<Vec<_>>().join(", ")
}
