//! Unique indexes: no two objects have the same values, unless one is null or the objects are from before the field.

use super::Draft;
use crate::error::{Result, error};
use crate::index::Version;
use crate::model::conform::conform;
use crate::model::row::Row;
use crate::model::{EntitySchema, IndexSchema, Value, key};
use crate::state::State;

/// Nulls are exempt, as in SQL. So are objects from before a field, which all read as its default.
fn is_exempt(object: &Version<'_>, index: &IndexSchema) -> bool {
    index.positions.iter().any(|&at| object.lacks(at) || object.value(at).is_null())
}

impl Draft {
    /// Refuses a staged change that gives its object a key that another holds.
    pub(super) fn check_unique(&mut self, entity: usize, schema: &EntitySchema, new: &Version<'_>) -> Result<()> {
        for (at, index) in schema.indexes.iter().enumerate() {
            if !index.unique || is_exempt(new, index) || self.defers_index(index.number) {
                continue;
            }
            let holders = self.ordered_editor(entity, at).holders_of_staged()?;
            if let Some(holder) = self.first_holder(entity, index, holders)? {
                return Err(error!(
                    Unique,
                    "{} ({}) is unique, and object {holder} already has {}; use put_by to replace that object",
                    schema.name,
                    index.fields.join(", "),
                    describe(new, index)
                ));
            }
        }
        Ok(())
    }

    /// This waits for the commit, so that a migration hook can first resolve the duplicates.
    pub(super) fn check_new_unique_indexes(&self, before: &State) -> Result<()> {
        for (entity, schema) in self.state.entities() {
            for (at, index) in schema.indexes.iter().enumerate() {
                if !index.unique || index.number <= before.schema.last_index {
                    continue;
                }
                let mut span = self.state.tables[entity].ordered(at).everything();
                let mut ids = Vec::new();
                while span.next_group(false, &mut ids)?.is_some() {
                    if ids.len() > 1 {
                        self.check_one_holder(entity, index, &ids)?;
                    }
                    ids.clear();
                }
            }
        }
        Ok(())
    }

    /// Refuses objects that share a key, unless all but one are exempt.
    fn check_one_holder(&self, entity: usize, index: &IndexSchema, ids: &[u64]) -> Result<()> {
        let mut first = None;
        for &id in ids {
            let Some(object) = self.state.row(entity, id)?.map(Version::stored) else { continue };
            if is_exempt(&object, index) {
                continue;
            }
            if let Some(holder) = first.replace(id) {
                return Err(error!(
                    Unique,
                    "{} ({}) cannot be made unique: objects {holder} and {id} both have {}; change or remove one, for \
                     example in a migration hook",
                    self.state.schema.entities[entity].name,
                    index.fields.join(", "),
                    describe(&object, index)
                ));
            }
        }
        Ok(())
    }

    /// A new object that leaves out a unique field takes its default as its own value, which no other may then have.
    /// One that a salvage copies, or that the hook of a release before the field adds, is from before the field.
    pub(super) fn give_unique_defaults(&self, schema: &EntitySchema, values: &mut [Option<Value<'_>>]) {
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
        let holders = self.ordered_editor(entity, at).holders(&key::of(value, kind))?;
        self.first_holder(entity, &schema.indexes[at], holders)
    }
}

/// Objects from before a unique field existed all read as its default, and can be put back as they are.
pub(super) fn keep_unique_defaults_absent(values: &mut [Option<Value<'_>>], old: &Row<'_>) {
    for &at in old.entity.indexes.iter().filter(|index| index.unique).flat_map(|index| &index.positions) {
        values[at].take_if(|value| old.lacks(at) && *value == old.value(at));
    }
}

fn describe(object: &Version<'_>, index: &IndexSchema) -> String {
    let describe = |&at: &usize| match object.value(at) {
        list if list.list_len().is_some() => "one of the elements".to_owned(),
        single => single.to_string(),
    };
    index.positions.iter().map(describe).collect::<Vec<_>>().join(", ")
}
