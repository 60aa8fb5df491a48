//! Works out the schema that results from opening a store with a model. Nothing here touches the store.

pub(crate) mod drops;
mod fields;
mod indexes;

use std::cmp::Ordering;

use self::fields::{merge_fields, place};
use self::indexes::Merge;
use super::names::{Named, position_of, position_of_current};
use super::validate::{validate_entity, validate_schema};
use super::{EntitySchema, FieldPath, FieldSchema, IndexSchema, Kind, Schema};
use crate::error::{Result, error};

/// The stored positions of a declared entity and of its fields.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Placement {
    pub entity: usize,
    pub fields: Vec<usize>,
}

/// What a program declares, and what is known of its age.
#[derive(Clone, Copy)]
pub(crate) struct Model<'a> {
    pub entities: &'a [EntitySchema],
    /// How the version of its last migration hook compares with the store's.
    pub version: Ordering,
    /// The entities of other handles to the store, whose unique indexes stay.
    pub others: &'a [EntitySchema],
}

impl<'a> Model<'a> {
    pub fn of(entities: &'a [EntitySchema]) -> Model<'a> {
        Model { entities, version: Ordering::Equal, others: &[] }
    }
}

/// Adds, renames and widens. What the model does not mention stays, except for indexes over fields that it has.
pub(crate) fn evolve(stored: &Schema, model: Model<'_>) -> Result<(Schema, Vec<Placement>)> {
    let Matched { mut schema, declared, places } = match_entities(stored, model.entities)?;
    let mut placements = Vec::new();
    for (declared, at) in declared.iter().zip(places) {
        let entity = &mut schema.entities[at];
        let old = entity.clone();
        let fields = merge_fields(&mut entity.fields, &declared.fields, &declared.name)
            .map_err(|reason| error!(Schema, "{reason}"))?;
        let merge = Merge { old: &old, declared, places: &fields };
        let may_be_older = model.version.is_eq() && !merge.adds_constraint() && same_names(&old.fields, &entity.fields);
        let is_older = model.version.is_lt() || (may_be_older && predates(declared, &old));
        let outlasts = |index: &IndexSchema| {
            is_older
                || old.identity_position().is_some_and(|position| index.positions().eq([position]))
                || (may_be_older && index.unique_since_upgrade)
                || declares(model.others, &old, index).is_some_and(|held| held.unique)
        };
        merge.vector_indexes(entity, &mut schema.last_index)?;
        merge.text_indexes(entity, &mut schema.last_index);
        merge.ordered_indexes(entity, &mut schema.last_index, &outlasts);
        entity.merge_role(declared)?;
        validate_entity(entity)?;
        placements.push(Placement { entity: at, fields });
    }
    validate_schema(&schema)?;
    Ok((schema, placements))
}

/// A schema that has every declared entity, though not yet its fields.
struct Matched {
    schema: Schema,
    declared: Vec<EntitySchema>,
    /// The stored position of each declared entity.
    places: Vec<usize>,
}

fn match_entities(stored: &Schema, declared: &[EntitySchema]) -> Result<Matched> {
    let mut declared = declared.to_vec();
    for at in 0..declared.len() {
        validate_entity(&mut declared[at])?;
        declared[at].fields.retain(|field| !field.dropped);
        if position_of_current(&declared, &declared[at].name) != Some(at) {
            return Err(error!(Schema, "the model declares two entities named {}", declared[at].name));
        }
    }
    let mut schema = stored.clone();
    let fresh = |entity: &EntitySchema| EntitySchema { fields: Vec::new(), indexes: Vec::new(), ..entity.clone() };
    let places = place(&mut schema.entities, &declared, fresh).map_err(|reason| error!(Schema, "{reason}"))?;
    follow_renames(stored, &mut schema, &mut declared);
    Ok(Matched { schema, declared, places })
}

/// Points every reference at its target's present name.
fn follow_renames(before: &Schema, schema: &mut Schema, declared: &mut [EntitySchema]) {
    let now = schema.entities.clone();
    for (entities, names) in [(&mut schema.entities[..], &before.entities), (declared, &now)] {
        for field in entities.iter_mut().flat_map(|entity| &mut entity.fields) {
            let mut kind = &mut field.kind;
            while let Kind::Optional(inner) | Kind::List(inner) | Kind::Set(inner) = kind {
                kind = inner;
            }
            if let Kind::Ref(target) = kind
                && let Some(at) = position_of(names, target)
            {
                target.clone_from(&now[at].name);
            }
        }
    }
}

/// Whether a model shows that it was written before the stored entity took its shape: it lacks the newest field, or
/// uses a name that has since changed.
pub(crate) fn predates(declared: &EntitySchema, stored: &EntitySchema) -> bool {
    let is_declared = |field: &FieldSchema| {
        declared.fields().any(|own| own.name == field.name || own.former_names.iter().any(|name| name == field.name()))
    };
    let is_outdated = |field: &FieldSchema| stored.field(&field.name).is_some_and(|now| !is_declared(now));
    stored.former_names.contains(&declared.name) && !declared.former_names.contains(&stored.name)
        || declared.fields().any(is_outdated)
        || stored.fields().last().is_some_and(|newest| !is_declared(newest))
}

/// How one of `entities` declares this index of a stored entity, if any does.
pub(crate) fn declares<'a>(
    entities: &'a [EntitySchema],
    stored: &EntitySchema,
    index: &IndexSchema,
) -> Option<&'a IndexSchema> {
    let is_same = |entity: &&EntitySchema| entity.name == stored.name || stored.former_names.contains(&entity.name);
    let covers = |own: &&IndexSchema| {
        own.fields.iter().map(|name| FieldPath::resolve(stored, name).ok()).eq(index.columns.iter().cloned().map(Some))
    };
    entities.iter().filter(is_same).flat_map(EntitySchema::indexes).find(covers)
}

/// Equality that ignores defaults, which may be NaN.
pub(crate) fn same_shape(a: &Kind, b: &Kind) -> bool {
    use Kind::{List, Map, Optional, Set, Struct, Union};
    match (a, b) {
        (Optional(a), Optional(b)) | (List(a), List(b)) | (Set(a), Set(b)) | (Map(a), Map(b)) => same_shape(a, b),
        (Struct(a), Struct(b)) | (Union(a), Union(b)) => same_shapes(a, b),
        _ => a == b,
    }
}

/// Whether no field has been added or renamed, however deep.
fn same_names(old: &[FieldSchema], new: &[FieldSchema]) -> bool {
    let is_same = |(old, new): (&FieldSchema, &FieldSchema)| {
        old.name == new.name && same_names(old.kind.innermost().members(), new.kind.innermost().members())
    };
    old.len() == new.len() && old.iter().zip(new).all(is_same)
}

fn same_shapes(a: &[FieldSchema], b: &[FieldSchema]) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a.name == b.name && same_shape(&a.kind, &b.kind))
}

/// The model without the fields that clash with stored ones, which a migration hook has yet to drop.
///
/// A field that takes the name of such a one goes by its former name until then: the hook that fills it knew no other.
pub(crate) fn without_clashes(stored: &Schema, declared: &[EntitySchema]) -> Result<Vec<EntitySchema>> {
    let Matched { schema, mut declared, places } = match_entities(stored, declared)?;
    for (entity, at) in declared.iter_mut().zip(places) {
        let fit = |fields: &[FieldSchema]| merge_fields(&mut schema.entities[at].fields.clone(), fields, "").is_ok();
        if fit(&entity.fields) {
            continue;
        }
        let mut kept: Vec<FieldSchema> = Vec::new();
        for field in &entity.fields {
            let mut candidates = vec![field.clone()];
            if let [earlier @ .., last] = &field.former_names[..]
                && position_of_current(&entity.fields, last).is_none()
            {
                let former_names = earlier.iter().filter(|name| *name != field.name()).cloned().collect();
                candidates.push(FieldSchema { name: last.as_str().into(), former_names, ..field.clone() });
            }
            kept.extend(candidates.into_iter().find(|candidate| fit(std::slice::from_ref(candidate))));
        }
        let is_kept = |name: &String| {
            let column = FieldPath::resolve(entity, name);
            column.is_ok_and(|column| position_of_current(&kept, &entity.fields[column.position].name).is_some())
        };
        entity.indexes = entity.indexes().filter(|index| index.fields.iter().all(is_kept)).cloned().collect();
        entity.fields = kept;
    }
    Ok(declared)
}

/// Lets stored fields answer to every name that the model says they have had.
pub(crate) fn remember_former_names(stored: &mut [FieldSchema], declared: &[FieldSchema]) {
    for field in declared {
        if let Some(at) = position_of(stored, &field.name) {
            stored[at].remember_names(&field.former_names);
            if let Kind::Struct(members) | Kind::Union(members) = stored[at].kind.innermost_mut() {
                remember_former_names(members, field.kind.innermost().members());
            }
        }
    }
}
