//! Matches a device's model with the space's schema, by names and former names, and adds what is new.

use std::cmp::{Ordering, Reverse};
use std::collections::{BTreeMap, BTreeSet};

use nearbox_sync::protocol::{Class, Column, EntityModel, Model, Rule, Shape};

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
/// Something new may have taken over a former name. So what has been renamed chooses first, then what has only one choice, and a
/// name that is left with two goes to its earlier holder, as an old program means it.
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
    let holders = |name: &String| by_name.get(name.as_str()).map_or(&[][..], Vec::as_slice);
    let mut order = Vec::from_iter(0..given.len());
    order.sort_by_key(|&at| (given[at].len() == 1, holders(&given[at][0]).len()));
    for at in order {
        let (present, former) = (&given[at][0], &given[at][1..]);
        let likeness = |&place: &usize| {
            let shared_former = former.iter().filter(|name| known[place].contains(name)).count();
            let has_present = known[place].contains(present);
            (shared_former, has_present, (known[place][0] == *present) != former.is_empty(), Reverse(place))
        };
        let free = given[at].iter().flat_map(holders).copied().filter(|place| !taken.contains(place));
        places[at] = free.max_by_key(likeness);
        taken.extend(places[at]);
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
        for (number, field) in (0..).zip(&mut entity.fields) {
            if !fields.field_positions.contains_key(&number)
                && field.names.iter().any(|name| given.dropped.contains(name))
            {
                retire(field);
            }
        }
        mapping.by_number.insert(place as u32, fields);
    }
    for (number, entity) in (0..).zip(&mut schema.entities) {
        if mapping.outgoing(number).is_none() && entity.names.iter().any(|name| model.dropped.contains(name)) {
            entity.fields.iter_mut().for_each(retire);
        }
    }
    Ok(mapping)
}

/// A reference that a program has dropped must neither remove its objects nor hold on to its targets.
fn retire(field: &mut Field) {
    if let Some(reference) = &mut field.shape.reference {
        reference.on_remove = Rule::Clear;
    }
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
        merge_shape(&mut known.shape, &shape, version.cmp(&entity.version)).map_err(|difference| {
            format!("{name} {difference} on the other devices; keep it so, or give the field a new name")
        })?;
        mapping.field_numbers.insert(field.position, place as u32);
        mapping.field_positions.insert(place as u32, field.position);
    }
    Ok(mapping)
}

fn merge_shape(known: &mut Shape, given: &Shape, version: Ordering) -> Result<(), String> {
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
        (known, given) => *known = known.or(given.filter(|_| version.is_ge())),
    }
    if version.is_gt() {
        known.reference = given.reference;
        known.vector = given.vector;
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

#[cfg(test)]
mod tests {
    use super::{add_names, match_names};

    /// Matches each model in turn, and twice, with what the earlier ones have left. A field is its names with spaces between.
    fn places_of(models: &[&[&str]]) -> Vec<Vec<usize>> {
        let mut known: Vec<Vec<String>> = Vec::new();
        let mut merge = |model: &[&str]| {
            let given: Vec<Vec<String>> =
                model.iter().map(|names| names.split(' ').map(str::to_owned).collect()).collect();
            let [old, new] = [&known, &given].map(|lists| Vec::from_iter(lists.iter().map(Vec::as_slice)));
            let places = match_names(&old, &new).unwrap_or_default();
            for (names, &place) in given.iter().zip(&places) {
                known.resize(known.len().max(place + 1), Vec::new());
                add_names(&mut known[place], names);
            }
            places
        };
        let merge_twice = |model: &&[&str]| {
            let places = merge(model);
            assert_eq!(merge(model), places);
            places
        };
        models.iter().map(merge_twice).collect()
    }

    #[test]
    fn a_name_that_is_taken_over_never_swaps_two_fields() {
        let (old, new, fresh): (&[_], &[_], &[_]) = (&["title"], &["title", "heading title"], &["title", "heading"]);
        assert_eq!(places_of(&[old, new, fresh, old]), [vec![0], vec![1, 0], vec![1, 0], vec![0]]);
        assert_eq!(places_of(&[new, fresh, old]), [vec![0, 1], vec![0, 1], vec![1]]);
        assert_eq!(places_of(&[&["a", "b"], &["a b", "b a"], &["a", "b"]]), [[0, 1], [1, 0], [0, 1]]);
        assert_eq!(places_of(&[&["a", "b"], &["b a", "c b"], &["d a b", "c b"]]), [[0, 1]; 3]);
    }
}
