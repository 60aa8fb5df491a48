//! Brings the stored schema up to a model, around the migration hooks that are due.
//!
//! A store that skips releases runs their hooks under the newest model, which they did not know. So for as long as
//! hooks run, fields answer to all their names, and one that clashes with a stored field waits until a hook has dropped
//! that. A hook that others follow has run in a release of its own, and is trusted further: it may use fields and
//! collections that the model no longer has.

use std::any::TypeId;
use std::sync::Arc;

use super::Draft;
use super::stranded::{check_missed_collection, check_missed_field};
use crate::error::{Error, Result, error};
use crate::model::binding::{Bindings, place_unchanged};
use crate::model::evolve::{Model, evolve, remember_former_names, without_clashes};
use crate::model::names::Named;
use crate::model::{EntitySchema, FieldSchema, MAX_NESTING, Schema, Value, WholeFloatsAsIntegers, infer};

pub(crate) struct Migration {
    declared: Vec<EntitySchema>,
    /// For each declared entity, its Rust type if it has one.
    types: Vec<Option<TypeId>>,
    version: u32,
    /// The schema that the store was found with.
    before: Arc<Schema>,
    /// The part of the model that the store has taken on so far.
    fitting: Vec<EntitySchema>,
    /// Why the store cannot take on the rest yet.
    clash: Option<Error>,
    /// The version of the running hook, if another is to follow it.
    earlier_hook: Option<u32>,
    /// The fields that the running hook has made by putting values, each as the positions of its entity and of itself.
    improvised_fields: Vec<(usize, usize)>,
    /// The collections that hooks have made by asking for them, and have put nothing into.
    empty_entities: Vec<usize>,
    /// Whether the running hook has put any object.
    has_written: bool,
    /// The fields that hooks have dropped without finding them, each with the position of its entity.
    missed_fields: Vec<(usize, String)>,
}

impl Migration {
    pub fn new(declared: Vec<EntitySchema>, types: Vec<Option<TypeId>>, version: u32, draft: &Draft) -> Migration {
        Migration {
            declared,
            types,
            version,
            before: draft.state.schema.clone(),
            fitting: Vec::new(),
            clash: None,
            earlier_hook: None,
            improvised_fields: Vec::new(),
            empty_entities: Vec::new(),
            has_written: false,
            missed_fields: Vec::new(),
        }
    }

    /// Takes on the whole model, where no hook is due.
    pub fn apply(&mut self, draft: &mut Draft) -> Result<()> {
        self.take_on(draft, Schema::clone(&draft.state.schema), false)
    }

    /// Takes on as much of the model as the store can before its hooks have run.
    pub fn prepare_for_hooks(&mut self, draft: &mut Draft) -> Result<Option<WholeFloatsAsIntegers>> {
        draft.migrating = true;
        self.take_on(draft, Schema::clone(&draft.state.schema), true)?;
        let mut turns_float = false;
        for (entity, (old, new)) in self.before.entities.iter().zip(&draft.state.schema.entities).enumerate() {
            let mut renames_members = false;
            compare_fields(&old.fields, &new.fields, 0, &mut |old, new, depth| {
                turns_float |=
                    new.kind.innermost().is_float() && old.is_none_or(|old| !old.kind.innermost().is_float());
                renames_members |= depth > 0 && old.is_some_and(|old| old.former_names != new.former_names);
            });
            draft.aliased_entities.extend(renames_members.then_some(entity));
        }
        draft.set_schema(Schema::clone(&draft.state.schema))?;
        Ok(turns_float.then(WholeFloatsAsIntegers::enable))
    }

    fn take_on(&mut self, draft: &mut Draft, stored: Schema, hooks_remain: bool) -> Result<()> {
        let model = |entities| Model { entities, version: self.version.cmp(&self.before.version), others: &[] };
        let mut fitting = self.declared.clone();
        let mut clash = None;
        let (mut schema, placements) = match evolve(&stored, model(&self.declared)) {
            Err(failure) if hooks_remain => {
                clash = Some(failure);
                fitting = without_clashes(&stored, &self.declared)?;
                evolve(&stored, model(&fitting))?
            }
            outcome => outcome?,
        };
        schema.version = self.version.max(stored.version);
        let mut bindings = Bindings { declared: fitting.clone(), types: Vec::new() };
        for (at, placement) in placements.into_iter().enumerate() {
            if hooks_remain {
                let entity = &mut schema.entities[placement.entity];
                entity.remember_names(&fitting[at].former_names);
                remember_former_names(&mut entity.fields, &fitting[at].fields);
            }
            let is_whole = fitting[at].fields().map(Named::name).eq(self.declared[at].fields().map(Named::name));
            bindings.types.push((self.types[at].filter(|_| is_whole), placement));
        }
        let earlier = std::mem::replace(&mut draft.state.bindings, Arc::new(bindings));
        draft.set_schema(schema).inspect_err(|_| draft.state.bindings = earlier)?;
        self.fitting = fitting;
        self.clash = clash;
        Ok(())
    }

    /// Why a struct of the model cannot be used yet, if one cannot.
    pub fn clash(&self) -> Option<&Error> {
        self.clash.as_ref()
    }

    pub fn start_hook(&mut self, draft: &mut Draft, version: u32) -> Result<()> {
        self.earlier_hook = (version < self.version).then_some(version);
        self.has_written = false;
        draft.defers_new_constraints = self.earlier_hook.is_some();
        Ok(())
    }

    /// The default of a field that only a skipped release declared is lost, so every object must have got a value.
    pub fn finish_hook(&mut self, draft: &mut Draft) -> Result<()> {
        let Some(version) = self.earlier_hook else { return Ok(()) };
        for (entity, position) in std::mem::take(&mut self.improvised_fields) {
            let state = draft.freeze()?;
            let schema = &state.schema.entities[entity];
            let Some(field) = schema.fields.get(position).filter(|field| !field.dropped) else { continue };
            state.tables[entity].ids.for_each(&mut |id, location| {
                if !state.visit_at(entity, id, location, |row| Ok(row.lacks(position)))? {
                    return Ok(());
                }
                Err(error!(
                    Schema,
                    "migration {version} fills {}.{}, which the model no longer has, and leaves out object {id}, whose \
                     value is then unknown; declare the field and its default at the start of that hook",
                    schema.name,
                    field.name
                ))
            })?;
        }
        Ok(())
    }

    /// Takes on what had to wait for the hooks.
    pub fn finish(&mut self, draft: &mut Draft) -> Result<()> {
        draft.defers_new_constraints = false;
        draft.aliased_entities.clear();
        let mut schema = Schema::clone(&draft.state.schema);
        self.empty_entities.iter().for_each(|&entity| schema.entities[entity].dropped = true);
        if self.clash.is_some() {
            self.take_on(draft, schema, false)?;
        } else {
            draft.set_schema(schema)?;
        }
        let state = draft.freeze()?;
        for &entity in &self.empty_entities {
            check_missed_collection(&state, &state.schema.entities[entity].name)?;
        }
        self.missed_fields.iter().try_for_each(|(entity, field)| check_missed_field(&state, *entity, field))
    }

    /// Takes note that a hook has dropped a field that is not there. If it has only dropped it, no harm is done.
    pub fn miss_field(&mut self, draft: &mut Draft, entity: &str, field: &str) -> Result<()> {
        if let Ok(entity) = draft.state.schema.position(entity)
            && self.has_written
            && draft.state.schema.entities[entity].field(field).is_none()
        {
            self.missed_fields.push((entity, field.to_owned()));
        }
        Ok(())
    }

    /// Switches to a schema from which a hook has dropped something. What the model declares is added again, empty: a
    /// later release than the hook's has brought the name back.
    pub fn drop(&mut self, draft: &mut Draft, reduced: Schema) -> Result<()> {
        let drops_declared = place_unchanged(&reduced, &self.fitting).is_err();
        // The hook may have put values into it under a former name, meaning another field.
        if drops_declared && self.declares_as_renamed(&reduced)? {
            return Err(error!(
                Schema,
                "a migration hook drops what the model declares as renamed, so the two cannot be told apart; give the new \
                 field or collection a name that the dropped one did not have"
            ));
        }
        if drops_declared || self.clash.is_some() {
            self.take_on(draft, reduced, true)
        } else {
            draft.set_schema(reduced)
        }
    }

    /// Whether the model gives a former name to anything that `schema` lacks.
    fn declares_as_renamed(&self, schema: &Schema) -> Result<bool> {
        let (restored, _) = evolve(schema, Model::of(&self.fitting))?;
        let mut renamed = restored.entities[schema.entities.len()..].iter().any(|new| !new.former_names.is_empty());
        for (old, new) in schema.entities.iter().zip(&restored.entities) {
            compare_fields(&old.fields, &new.fields, 0, &mut |old, new, _| {
                renamed |= old.is_none() && !new.former_names.is_empty();
            });
        }
        Ok(renamed)
    }

    /// Adds the collection, if only a skipped release had it.
    pub fn provide_collection(&mut self, draft: &mut Draft, name: &str) -> Result<()> {
        if self.earlier_hook.is_none() || draft.state.schema.entity(name).is_some() {
            return Ok(());
        }
        let (schema, placements) = evolve(&draft.state.schema, Model::of(&[EntitySchema::new(name)]))?;
        self.empty_entities.extend(placements.iter().map(|placement| placement.entity));
        draft.set_schema(schema)
    }

    /// Adds the fields of these values that only a skipped release had, with types that hold them.
    pub fn provide_fields(&mut self, draft: &mut Draft, entity: usize, values: &[(Arc<str>, Value<'_>)]) -> Result<()> {
        self.has_written = true;
        self.empty_entities.retain(|&empty| empty != entity);
        let Some(version) = self.earlier_hook else { return Ok(()) };
        for (name, value) in values.iter().filter(|(_, value)| !value.is_deeper_than(MAX_NESTING)) {
            let stored = draft.state.schema.live(entity)?;
            let (position, known) = match stored.position(name) {
                Ok(at) if self.improvised_fields.contains(&(entity, at)) => (at, stored.fields[at].kind.clone()),
                Ok(_) => continue,
                Err(_) => (stored.fields.len(), infer::undecided()),
            };
            let kind = infer::including(&known, value).ok_or_else(|| {
                error!(
                    Schema,
                    "migration {version} puts values of different types into {}.{name}, which the model no longer has; \
                     declare the field at the start of that hook",
                    stored.name
                )
            })?;
            if kind != known {
                let mut schema = Schema::clone(&draft.state.schema);
                let fields = &mut schema.entities[entity].fields;
                match fields.get_mut(position) {
                    Some(field) => *field = FieldSchema::new(name, kind),
                    None => fields.push(FieldSchema::new(name, kind)),
                }
                draft.set_schema(schema)?;
                if !self.improvised_fields.contains(&(entity, position)) {
                    self.improvised_fields.push((entity, position));
                }
            }
        }
        Ok(())
    }
}

/// Visits each live field of `new`, however deep, with the same field in `old` and the depth.
fn compare_fields(
    old: &[FieldSchema],
    new: &[FieldSchema],
    depth: usize,
    visit: &mut dyn FnMut(Option<&FieldSchema>, &FieldSchema, usize),
) {
    for (at, field) in new.iter().enumerate().filter(|(_, field)| !field.dropped) {
        visit(old.get(at), field, depth);
        if let Some(old) = old.get(at) {
            compare_fields(old.kind.innermost().members(), field.kind.innermost().members(), depth + 1, visit);
        }
    }
}
