//! Storing one object: its checks, its record and its index entries.

use super::Draft;
use super::unique::keep_unique_defaults_absent;
use crate::error::{Result, error};
use crate::index::{Change, Version};
use crate::log::frame::Action;
use crate::log::{Location, Purpose};
use crate::model::conform::conform;
use crate::model::inherit::inherit_fields;
use crate::model::record::{self, Archiver, Cell};
use crate::model::row::Row;
use crate::model::{EntitySchema, MAX_RECORD_BYTES, Value, aliases, flat};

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
    #[inline]
    pub fn put(
        &mut self,
        target: (usize, &EntitySchema),
        id: u64,
        mode: PutMode,
        values: &mut [Option<Value<'_>>],
    ) -> Result<u64> {
        self.writer.appender.purpose = Purpose::Adding;
        self.store(target, id, mode, values)
    }

    /// Like [`Draft::put`], also as part of a removal.
    pub(super) fn store(
        &mut self,
        (entity, schema): (usize, &EntitySchema),
        id: u64,
        mode: PutMode,
        values: &mut [Option<Value<'_>>],
    ) -> Result<u64> {
        let (id, location) = self.choose_id((entity, schema), id, mode)?;
        if schema.shows_aliases {
            fold_aliases(schema, values);
        }
        let is_indexed = !self.state.tables[entity].indexes.is_empty();
        let mut needs_old = is_indexed;
        for (field, value) in schema.fields.iter().zip(&mut *values) {
            needs_old |= match value {
                Some(value) => {
                    conform(value, &field.kind)
                        .map_err(|misfit| error!(InvalidValue, "{}.{}{misfit}", schema.name, field.name))?;
                    matches!(value, Value::Map(_) | Value::List(_))
                }
                None => !field.dropped,
            };
        }
        let holder = location
            .filter(|_| needs_old)
            .map(|at| self.segments_with(at).map(|segments| (segments, at)))
            .transpose()?;
        let cells = holder.as_ref().map(|(segments, at)| segments.record(*at, entity, id)).transpose()?;
        let old = cells.map(|cells| Row { id, cells, entity: schema });

        if is_indexed {
            self.check_vectors(schema, values, old.as_ref())?;
            match &old {
                Some(old) => keep_unique_defaults_absent(values, old),
                None => self.give_unique_defaults(schema, values),
            }
            let new = Version { values, rest: old.unwrap_or(Row { id, cells: &[], entity: schema }) };
            let change = Change { schema, old, new: Some(new) };
            self.editors(entity).iter_mut().for_each(|editor| editor.stage(&change));
            if !self.is_replica {
                self.check_unique(entity, schema, &new, None)?;
            }
            self.check_references(entity, schema, id, values, old.as_ref())?;
        }
        let inherits = old.is_some() && values.iter().any(Option::is_none);
        let appender = &mut self.writer.appender;
        let segments = &mut self.state.segments;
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
        self.state.table_mut(entity).place(id, location)?;
        if is_indexed {
            self.editors(entity).iter_mut().try_for_each(|editor| editor.apply(id))?;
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
        self.writer.appender.purpose = Purpose::Adding;
        let (location, body) =
            self.writer.appender.reserve(&mut self.state.segments, Action::Put, entity, id, bytes)?;
        write(body);
        self.state.table_mut(entity).place(id, location).map(|()| id)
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
        let most = MAX_RECORD_BYTES >> 20;
        let name = &schema.name;
        error!(Limit, "an object may take at most {most} MiB; keep the large part of this {name} in a file")
    })
}

#[cold]
fn fold_aliases(schema: &EntitySchema, values: &mut [Option<Value<'_>>]) {
    for (field, value) in schema.fields.iter().zip(values) {
        if let Some(value) = value {
            aliases::fold(value, &field.kind);
        }
    }
}
