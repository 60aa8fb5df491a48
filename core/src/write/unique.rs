//! Unique indexes: no two objects have the same values, unless one is null or the objects are from before the field.

use super::Draft;
use crate::error::{Result, error};
use crate::index::Version;
use crate::model::conform::conform;
use crate::model::row::Row;
use crate::model::{EntitySchema, FieldPath, IndexSchema, Value, key, path};
use crate::state::State;

/// Nulls are exempt, as in SQL. So are objects from before a field, which all read as its default.
fn is_exempt(object: &Version<'_>, index: &IndexSchema) -> bool {
    index.columns.iter().any(|column| object.lacks(column.position) || object.value_at(column).is_null())
}

impl Draft {
    /// Refuses a staged change that gives its object a key that another holds. `own_id` is for an object that has its keys
    /// already.
    pub(super) fn check_unique(
        &mut self,
        entity: usize,
        schema: &EntitySchema,
        new: &Version<'_>,
        own_id: Option<u64>,
    ) -> Result<()> {
        for (at, index) in schema.indexes.iter().enumerate() {
            if !index.unique || is_exempt(new, index) || self.defers_index(index.number) {
                continue;
            }
            let mut holders = self.ordered_editor(entity, at).holders_of_staged()?;
            holders.retain(|&holder| Some(holder) != own_id);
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
        for index in schema.indexes().filter(|index| index.unique && !self.copies_objects()) {
            if self.migrating && index.number > committed {
                continue;
            }
            for at in index.positions() {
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
            if row.is_some_and(|row| !index.positions().any(|at| row.lacks(at))) {
                return Ok(Some(id));
            }
        }
        Ok(None)
    }

    /// The id of the object that has the same values in the fields of a unique index, if there is one.
    pub fn find_by_key(
        &mut self,
        (entity, schema): (usize, &EntitySchema),
        fields: &[String],
        values: &mut [Option<Value<'_>>],
    ) -> Result<Option<u64>> {
        let at = unique_index_over(schema, fields)?;
        let mut key = Vec::new();
        for column in &schema.indexes[at].columns {
            let field = &schema.fields[column.position];
            let Some(whole) = values[column.position].as_mut().filter(|value| !value.is_null()) else {
                return Ok(None);
            };
            conform(whole, &field.kind)
                .map_err(|misfit| error!(InvalidValue, "{}.{}{misfit}", schema.name, field.name))?;
            let value = path::follow(whole.borrowed(), &column.steps);
            if value.is_null() {
                return Ok(None);
            }
            key::push(&mut key, &value, column.kind(schema));
        }
        let holders = self.ordered_editor(entity, at).holders(&key)?;
        self.first_holder(entity, &schema.indexes[at], holders)
    }
}

/// The place of the unique index over exactly these single values, in any order.
fn unique_index_over(schema: &EntitySchema, fields: &[String]) -> Result<usize> {
    let columns: Result<Vec<FieldPath>, String> = fields.iter().map(|name| FieldPath::resolve(schema, name)).collect();
    let columns = columns.map_err(|reason| error!(Query, "{reason}"))?;
    let serves = |index: &IndexSchema| {
        let is_wanted = |column: &FieldPath| columns.contains(column) && column.kind(schema).is_ordered();
        index.unique && index.columns.len() == columns.len() && index.columns.iter().all(is_wanted)
    };
    schema.indexes.iter().position(serves).ok_or_else(|| match fields {
        [field] => {
            error!(Query, "put_by needs a single value with a unique index, and {}.{field} is not one", schema.name)
        }
        _ => error!(Query, "put_by needs a unique index over ({}), and {} has none", fields.join(", "), schema.name),
    })
}

/// Objects from before a unique field existed all read as its default, and can be put back as they are.
pub(super) fn keep_unique_defaults_absent(values: &mut [Option<Value<'_>>], old: &Row<'_>) {
    for at in old.entity.indexes.iter().filter(|index| index.unique).flat_map(IndexSchema::positions) {
        values[at].take_if(|value| old.lacks(at) && *value == old.value(at));
    }
}

fn describe(object: &Version<'_>, index: &IndexSchema) -> String {
    let describe = |column: &FieldPath| match object.value_at(column) {
        _ if column.kind(object.rest.entity).element().is_some() => "one of the elements".to_owned(),
        single => single.to_string(),
    };
    index.columns.iter().map(describe).collect::<Vec<_>>().join(", ")
}
