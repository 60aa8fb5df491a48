//! Keeps the references that are put from dangling. `remove` does the same for the objects that go.

use super::Draft;
use crate::error::{Error, Result, error};
use crate::model::row::Row;
use crate::model::{EntitySchema, FieldSchema, Kind, Value, names};
use crate::state::State;

impl Draft {
    fn is_required(&self, field: &FieldSchema) -> bool {
        matches!(field.kind, Kind::Ref(_)) && !self.copies_objects()
    }

    /// A new reference that is not optional has no default. This waits for the commit, so that a hook can fill it.
    pub(super) fn check_new_references(&self, before: &State) -> Result<()> {
        for (entity, schema) in self.state.entities() {
            let known = before.schema.entities.get(entity).map_or(0, |old| old.fields.len());
            for (position, field) in schema.live_fields().filter(|(at, field)| *at >= known && self.is_required(field))
            {
                self.state.tables[entity].ids.for_each(&mut |id, location| {
                    if !self.state.visit_at(entity, id, location, |row| Ok(row.lacks(position)))? {
                        return Ok(());
                    }
                    Err(error!(
                        Relation,
                        "{} {id} has no value for the new reference `{}`; make it an Option, or fill it in a migration hook",
                        schema.name,
                        field.name
                    ))
                })?;
            }
        }
        Ok(())
    }

    pub(super) fn check_references(
        &mut self,
        entity: usize,
        schema: &EntitySchema,
        id: u64,
        values: &[Option<Value<'_>>],
        old: Option<&Row<'_>>,
    ) -> Result<()> {
        for (position, value) in values.iter().enumerate() {
            let Some(value) = value else {
                if old.is_none() && self.is_required(&schema.fields[position]) && !self.defers_field(entity, position) {
                    let entity = &schema.name;
                    let field = &schema.fields[position].name;
                    return Err(error!(
                        Relation,
                        "a new {entity} needs its reference `{field}`, which is not optional"
                    ));
                }
                continue;
            };
            match self.dangling(schema, id, position, value)? {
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
                && let Some((_, failure)) = self.dangling(row.entity, id, position, &row.value(position))?
            {
                return Err(failure);
            }
        }
        Ok(())
    }

    /// The first id in a reference field that no object has, with the error for it.
    #[inline]
    fn dangling(
        &self,
        schema: &EntitySchema,
        own_id: u64,
        position: usize,
        value: &Value<'_>,
    ) -> Result<Option<(u64, Error)>> {
        let field = &schema.fields[position];
        let Some(name) = field.kind.target() else { return Ok(None) };
        let Some(target) = names::position_of_current(&self.state.schema.entities, name) else { return Ok(None) };
        for id in value.references() {
            let is_itself = id == own_id && name == schema.name;
            if !is_itself && self.state.tables[target].ids.get(id)?.is_none() {
                let entity = &schema.name;
                let field = &field.name;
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
