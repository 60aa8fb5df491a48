//! Finds out at open whether the stored objects can be read as their structs, where the schema cannot tell.

use super::Snapshot;
use crate::error::{Error, ErrorKind, Result, error};
use crate::model::evolve::predates;
use crate::model::misfit::Outdated;
use crate::model::names::position_of;
use crate::model::row::Row;
use crate::model::{FieldSchema, Kind, Schema, conform};
use crate::state::State;
use crate::typed::survey::{EntityType, Survey};
use crate::typed::{Entity, RowMapper};

/// How many of the oldest and of the newest objects are read to see whether their lists fit the struct's arrays. A
/// changed length shows in any object that has the list, and opening must not read them all.
const SAMPLED_OBJECTS: usize = 8;

/// A struct of the model.
pub(super) struct Trial {
    pub of: EntityType,
    survey: Survey,
    /// Reads a row as the struct.
    read: fn(&State, Row<'_>) -> Result<()>,
}

impl Trial {
    pub fn of<T: Entity>() -> Trial {
        let mut survey = Survey::default();
        T::survey(&mut survey);
        let read = |state: &State, row: Row<'_>| RowMapper::of::<T>(state).object::<T>(row).map(drop);
        Trial { of: EntityType::of::<T>(T::COLLECTION), survey, read }
    }

    /// The schema knows a reference's target by its name alone, which another struct may have.
    pub fn check_targets(&self, model: &[Trial]) -> Result<()> {
        for target in &self.survey.targets {
            let declared = model.iter().map(|trial| trial.of).filter(|of| of.collection == target.collection);
            if let [namesake] = declared.collect::<Vec<_>>()[..]
                && namesake.id != target.id
            {
                return Err(error!(
                    Schema,
                    "{} refers to {}, and the model declares {} under the same name, {}; give one of them its own with \
                     #[nearbox(name = \"...\")], and declare both",
                    self.of.path,
                    target.path,
                    namesake.path,
                    target.collection
                ));
            }
        }
        Ok(())
    }

    /// Tries the store as its hooks have left it. `before` is the schema that it was found with, and `version` the
    /// model's. Takes the variants that neither the struct nor any object has out of `schema`, so that the next open
    /// need not look for them again.
    pub fn run(&self, migrated: &Snapshot, before: &Schema, version: u32, schema: &mut Schema) -> Result<()> {
        let state = migrated.state();
        let Some(at) = state.bindings.types.iter().position(|(of, _)| *of == Some(self.of.id)) else { return Ok(()) };
        let entity = state.bindings.types[at].1.entity;
        let declared = &state.bindings.declared[at];
        let stored = &state.schema.entities[entity];
        let has_changed = before.entities.get(entity).is_none_or(|old| old != stored);
        if has_changed {
            self.try_oldest(state, entity)?;
        }
        // An older program goes on with the objects that it can read.
        let looks_older =
            predates(declared, stored) || (!has_changed && lacks_later_variant(&stored.fields, &declared.fields));
        if version < before.version || (version == before.version && looks_older) {
            return Ok(());
        }
        if self.survey.has_arrays {
            self.try_array_lengths(state, entity)?;
        }
        let mut fields = stored.fields.clone();
        if remove_variants(&mut fields, &declared.fields) && self.try_variants(state, entity)? {
            schema.entities[entity].fields = fields;
        }
        Ok(())
    }

    /// Why an object does not fit the struct, if that is why it cannot be read. Damage is left for whoever needs it.
    fn misfit(&self, state: &State, entity: usize, id: u64) -> Option<Error> {
        let row = state.row(entity, id).ok()??;
        (self.read)(state, row).err().filter(|failure| failure.kind() == ErrorKind::InvalidValue)
    }

    /// A new field's implied default may be no value of its Rust type, as the empty text is no `char` and no URL.
    fn try_oldest(&self, state: &State, entity: usize) -> Result<()> {
        let oldest = outermost_ids(state, entity, false, 1);
        match oldest.into_iter().find_map(|id| self.misfit(state, entity, id)) {
            Some(failure) if failure.downcast_ref() == Some(&Outdated::Variant) => Err(refusal(&failure, "")),
            Some(failure) => {
                Err(refusal(&failure, "; give the field a default, make it an Option, or fill it in a migration hook"))
            }
            None => Ok(()),
        }
    }

    fn try_array_lengths(&self, state: &State, entity: usize) -> Result<()> {
        let sample = [false, true].map(|newest| outermost_ids(state, entity, newest, SAMPLED_OBJECTS)).concat();
        let mut misfits = sample.into_iter().filter_map(|id| self.misfit(state, entity, id));
        match misfits.find(|failure| failure.downcast_ref() == Some(&Outdated::ArrayLength)) {
            Some(failure) => Err(refusal(&failure, "; use a Vec, or change the lists in a migration hook")),
            None => Ok(()),
        }
    }

    /// Whether every object was read, which shows that none has a variant that the struct lacks.
    fn try_variants(&self, state: &State, entity: usize) -> Result<bool> {
        let mut all_read = true;
        let walked = state.tables[entity].ids.for_each(&mut |id, location| {
            match state.visit_at(entity, id, location, |row| (self.read)(state, row)) {
                Err(failure) if failure.downcast_ref() == Some(&Outdated::Variant) => {
                    return Err(refusal(&failure, ""));
                }
                outcome => all_read &= outcome.is_ok(),
            }
            Ok(())
        });
        match walked {
            Err(failure) if failure.is_storage_fault() => Ok(false),
            outcome => outcome.map(|()| all_read),
        }
    }
}

fn refusal(failure: &Error, advice: &str) -> Error {
    error!(Schema, "with the new model, {failure}{advice}")
}

/// Up to `count` of the lowest ids, or of the highest.
fn outermost_ids(state: &State, entity: usize, highest: bool, count: usize) -> Vec<u64> {
    let mut entries = Vec::new();
    let mut cursor = state.tables[entity].ids.cursor(if highest { u64::MAX } else { 0 }, highest);
    // A damaged id table has raised the alarm, and is rebuilt at its next use.
    let _ = cursor.next_leaf(&mut entries);
    entries.into_iter().take(count).map(|(id, _)| id).collect()
}

/// Whether `declared` lacks a variant that an upgrade has added.
fn lacks_later_variant(stored: &[FieldSchema], declared: &[FieldSchema]) -> bool {
    declared.iter().any(|own| {
        let Some(field) = position_of(stored, &own.name).map(|at| &stored[at]) else { return false };
        let known = own.kind.variants();
        field.later_variants.iter().any(|later| !known.contains(&later.as_str()))
            || lacks_later_variant(field.kind.innermost().members(), own.kind.innermost().members())
    })
}

/// Takes out the variants that `declared` lacks, and says whether there were any. No object may have one.
fn remove_variants(stored: &mut [FieldSchema], declared: &[FieldSchema]) -> bool {
    let mut removed = false;
    for own in declared {
        let Some(at) = position_of(stored, &own.name) else { continue };
        let field = &mut stored[at];
        match (field.kind.innermost_mut(), own.kind.innermost()) {
            (Kind::Enum(variants), Kind::Enum(kept)) => {
                removed |= variants.len() > kept.len();
                variants.clone_from(kept);
            }
            (Kind::Union(variants), Kind::Union(kept)) => {
                for variant in variants.iter_mut().filter(|variant| position_of(kept, &variant.name).is_none()) {
                    removed |= !variant.dropped;
                    variant.dropped = true;
                }
                removed |= remove_variants(variants, kept);
            }
            (Kind::Struct(members), Kind::Struct(kept)) => removed |= remove_variants(members, kept),
            _ => {}
        }
        let kept = own.kind.variants();
        field.later_variants.retain(|later| kept.contains(&later.as_str()));
        // No object reads as this default, if it is one of those variants.
        if conform::conform(&mut field.default.clone(), &field.kind).is_err() {
            field.default = own.default.clone();
        }
    }
    removed
}
