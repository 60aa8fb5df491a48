//! Matches a device's model with the space's schema, by names and former names, and adds what is new.

use std::collections::{BTreeMap, BTreeSet};

use nearbox_sync::protocol::{Class, Column, EntityModel, Model, Shape};

use super::schema::{Constraint, Entity, Field, Schema, merges_by_element};

/// As in a store.
const MOST_FIELDS: usize = 4096;
const MOST_ENTITIES: usize = 4096;
const MOST_NAME_BYTES: usize = 255;
const MOST_NAMES: usize = 64;

/// Between the positions of one device and the numbers of the space.
#[derive(Default)]
pub(super) struct Mapping {
    by_position: BTreeMap<u32, u32>,
    by_number: BTreeMap<u32, EntityMapping>,
}

#[derive(Default)]
pub(super) struct EntityMapping {
    pub position: u32,
    pub field_numbers: BTreeMap<u32, u32>,
    pub field_positions: BTreeMap<u32, u32>,
}

impl Mapping {
    /// The entity's number, for a position of the device.
    pub fn incoming(&self, position: u32) -> Option<(u32, &EntityMapping)> {
        let number = *self.by_position.get(&position)?;
        Some((number, self.by_number.get(&number)?))
    }

    pub fn outgoing(&self, number: u32) -> Option<&EntityMapping> {
        self.by_number.get(&number)
    }
}

/// For each list of names that a device gives, the place of the known one that it continues; past the end for a new one.
///
/// What has been renamed goes first, by its oldest name that is known, since something new may have taken that name over.
fn match_names(known: &[&[String]], given: &[&[String]]) -> Result<Vec<usize>, String> {
    let is_sound = |names: &&[String]| {
        (1..=MOST_NAMES).contains(&names.len()) && names.iter().all(|name| (1..=MOST_NAME_BYTES).contains(&name.len()))
    };
    if !given.iter().all(is_sound) {
        return Err(format!("an entity or a field must have 1 to {MOST_NAMES} names, of 1 to {MOST_NAME_BYTES} bytes"));
    }
    let mut by_name: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
    for (at, names) in known.iter().enumerate() {
        names.iter().for_each(|name| by_name.entry(name).or_default().push(at));
    }
    let mut places = vec![None; given.len()];
    let mut taken = BTreeSet::new();
    for is_renamed in [true, false] {
        for (names, place) in given.iter().zip(&mut places).filter(|(names, _)| (names.len() > 1) == is_renamed) {
            let candidates = names[1..].iter().chain(&names[..1]).filter_map(|name| by_name.get(name.as_str()));
            *place = candidates.flatten().copied().find(|&at| taken.insert(at));
        }
    }
    let mut new_places = known.len()..;
    Ok(places.into_iter().filter_map(|place| place.or_else(|| new_places.next())).collect())
}

fn add_names(known: &mut Vec<String>, given: &[String]) {
    for (at, name) in given.iter().enumerate() {
        if !known.contains(name) {
            known.insert(if at == 0 { 0 } else { known.len() }, name.clone());
        }
    }
}

/// Adds a model to the schema. The error says what does not fit, and the schema is then useless.
pub(super) fn merge(schema: &mut Schema, model: &Model) -> Result<Mapping, String> {
    let known: Vec<&[String]> = schema.entities.iter().map(|entity| &entity.names[..]).collect();
    let places = match_names(&known, &Vec::from_iter(model.entities.iter().map(|entity| &entity.names[..])))?;
    if places.iter().any(|&place| place >= MOST_ENTITIES) {
        return Err(format!("a space has at most {MOST_ENTITIES} entities"));
    }
    let mut mapping = Mapping::default();
    mapping
        .by_position
        .extend(model.entities.iter().zip(&places).map(|(entity, &place)| (entity.position, place as u32)));
    for (given, &place) in model.entities.iter().zip(&places) {
        let is_new = place == schema.entities.len();
        if is_new {
            let names = Vec::new();
            schema.entities.push(Entity {
                names,
                version: model.version,
                identity: None,
                fields: Vec::new(),
                unique: Vec::new(),
            });
        }
        let entity = &mut schema.entities[place];
        add_names(&mut entity.names, &given.names);
        let fields = merge_fields(entity, given, model.version, &mapping)?;
        let identity = given.identity.and_then(|position| fields.field_numbers.get(&position).copied());
        if !is_new && identity != entity.identity {
            return Err(format!("{} has another identity on the other devices; declare the same one", entity.name()));
        }
        entity.identity = identity;
        merge_constraints(entity, given, model.version, &fields, &mut schema.last_constraint)?;
        mapping.by_number.insert(place as u32, fields);
    }
    Ok(mapping)
}

fn merge_fields(
    entity: &mut Entity,
    given: &EntityModel,
    version: u32,
    entities: &Mapping,
) -> Result<EntityMapping, String> {
    let known: Vec<&[String]> = entity.fields.iter().map(|field| &field.names[..]).collect();
    let places = match_names(&known, &Vec::from_iter(given.fields.iter().map(|field| &field.names[..])))?;
    let mut mapping = EntityMapping { position: given.position, ..EntityMapping::default() };
    for (field, place) in given.fields.iter().zip(places) {
        let name = format!("{}.{}", entity.name(), field.names[0]);
        let mut shape = field.shape.clone();
        if let Some(reference) = &mut shape.reference {
            let target = entities.by_position.get(&reference.target);
            reference.target = *target.ok_or_else(|| format!("{name} refers to an entity that is not synced"))?;
        }
        if shape.classes.is_empty() || shape.classes.contains(&Class::Reference) != shape.reference.is_some() {
            return Err(format!("{name} has no sound type"));
        }
        if place >= MOST_FIELDS {
            return Err(format!("{} has more than {MOST_FIELDS} fields in this space", entity.name()));
        }
        if place == entity.fields.len() {
            entity.fields.push(Field { names: Vec::new(), shape: shape.clone() });
        }
        let known = &mut entity.fields[place];
        add_names(&mut known.names, &field.names);
        merge_shape(&mut known.shape, &shape, version > entity.version).map_err(|difference| {
            format!("{name} {difference} on the other devices; keep it so, or give the field a new name")
        })?;
        mapping.field_numbers.insert(field.position, place as u32);
        mapping.field_positions.insert(place as u32, field.position);
    }
    Ok(mapping)
}

fn merge_shape(known: &mut Shape, given: &Shape, is_newer: bool) -> Result<(), String> {
    let is_free = |shape: &Shape| shape.classes.last() == Some(&Class::Any);
    let shared = known.classes.iter().zip(&given.classes).take_while(|(known, given)| known == given).count();
    // A type can become free-form, as long as the field goes on merging in the same way.
    let frees = |free: &Shape, other: &Shape| {
        is_free(free) && free.classes.len() == shared + 1 && (shared > 0 || !merges_by_element(other.classes[0]))
    };
    let targets = [&*known, given].map(|shape| shape.reference.map(|reference| reference.target));
    if targets[0] != targets[1] || !(known.classes == given.classes || frees(known, given) || frees(given, known)) {
        return Err(format!("has another type ({:?})", known.classes));
    }
    if frees(given, known) {
        known.classes.clone_from(&given.classes);
    }
    known.is_optional |= given.is_optional;
    match (&mut known.vector, given.vector) {
        (Some(known), Some(given)) if known.dims != given.dims => return Err(format!("has {} dimensions", known.dims)),
        (Some(known), Some(given)) => known.needs_length |= given.needs_length,
        (known, given) => *known = known.or(given),
    }
    if is_newer {
        known.reference = given.reference;
    }
    Ok(())
}

/// A device can only hold the space's objects if the hub keeps all its unique keys. So those of one version add up, and only
/// a higher version takes one away.
fn merge_constraints(
    entity: &mut Entity,
    given: &EntityModel,
    version: u32,
    fields: &EntityMapping,
    last_number: &mut u32,
) -> Result<(), String> {
    let column = |(position, steps): &Column| Some((*fields.field_numbers.get(position)?, steps.clone()));
    let wanted: Option<Vec<Vec<Column>>> =
        given.unique.iter().map(|columns| columns.iter().map(column).collect()).collect();
    let wanted =
        wanted.filter(|wanted| wanted.len() <= MOST_FIELDS && wanted.iter().all(|columns| !columns.is_empty()));
    let wanted = wanted.ok_or_else(|| format!("a unique index of {} is malformed", entity.name()))?;
    if version > entity.version {
        entity.unique.retain(|constraint| wanted.contains(&constraint.columns));
        entity.version = version;
    }
    for columns in wanted {
        if entity.unique.iter().all(|constraint| constraint.columns != columns) {
            *last_number += 1;
            let constraint = Constraint { number: *last_number, columns };
            if version < entity.version {
                return Err(format!(
                    "{} is no longer unique in later versions of the program; update it",
                    entity.describe(&constraint)
                ));
            }
            entity.unique.push(constraint);
        }
    }
    Ok(())
}
