//! Works out the schema that results from opening a store with a model. Nothing here touches the store.

use super::names::{Named, advice, position_of, position_of_current};
use super::validate::{validate_entity, validate_schema};
use super::{EntitySchema, FieldSchema, IndexSchema, Kind, Schema, SearchEngine};
use crate::error::{Result, error};

/// The stored positions of a declared entity and of its fields.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Placement {
    pub entity: usize,
    pub fields: Vec<usize>,
}

/// Adds, renames and widens. What the model does not mention stays, except for indexes over fields that it has.
pub(crate) fn evolve(stored: &Schema, declared: &[EntitySchema]) -> Result<(Schema, Vec<Placement>)> {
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

    let mut placements = Vec::new();
    for (declared, at) in declared.iter().zip(places) {
        let entity = &mut schema.entities[at];
        let old = entity.fields.clone();
        let fields = merge_fields(&mut entity.fields, &declared.fields, &declared.name)
            .map_err(|reason| error!(Schema, "{reason}"))?;
        merge_vector_indexes(entity, &old, declared, &fields, &mut schema.last_index)?;
        merge_ordered_indexes(entity, &old, declared, &fields, &mut schema.last_index);
        validate_entity(entity)?;
        placements.push(Placement { entity: at, fields });
    }
    validate_schema(&schema)?;
    Ok((schema, placements))
}

/// Finds or makes the stored item for each declared one.
fn place<T: Named>(stored: &mut Vec<T>, declared: &[T], fresh: impl Fn(&T) -> T) -> Result<Vec<usize>, String> {
    let current = |stored: &[T], name: &str| position_of_current(stored, name);
    let source = |stored: &[T], item: &T| item.former_names().iter().find_map(|former| current(stored, former));
    // One rename can free the name that another wants. Each item is renamed at most once.
    let mut renamed = vec![false; stored.len()];
    // If the renamed item has since been dropped, whatever has its old name now is another item.
    let is_due = |stored: &[T], item: &T, from: &str| {
        let is_done = |old: &T| !old.is_dropped() || old.former_names().iter().any(|former| former == from);
        !stored.iter().any(|old| old.name() == item.name() && is_done(old))
    };
    while let Some((item, at)) = declared.iter().find_map(|item| {
        Some((item, source(stored, item).filter(|&at| !renamed[at] && is_due(stored, item, stored[at].name()))?))
    }) {
        stored[at].rename(item.name());
        renamed[at] = true;
    }
    let mut places: Vec<Option<usize>> = declared.iter().map(|item| current(stored, item.name())).collect();
    for (index, item) in declared.iter().enumerate() {
        if let (Some(at), Some(other)) = (places[index], source(stored, item))
            && at != other
            && !stored[at].former_names().iter().any(|former| former == stored[other].name())
        {
            return Err(format!(
                "`{}` cannot be renamed from `{}`, because the store has both; take out renamed_from, copy the data \
                 in a migration hook, and drop the old name there",
                item.name(),
                stored[other].name()
            ));
        }
        if places[index].is_none() {
            let known_as = position_of(stored, item.name()).filter(|&at| !places.contains(&Some(at)));
            places[index] = known_as.or_else(|| {
                stored.push(fresh(item));
                Some(stored.len() - 1)
            });
        }
    }
    Ok(places.into_iter().flatten().collect())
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

fn merge_fields(stored: &mut Vec<FieldSchema>, declared: &[FieldSchema], owner: &str) -> Result<Vec<usize>, String> {
    let declared: Vec<FieldSchema> = declared.iter().filter(|field| !field.dropped).cloned().collect();
    let places = place(stored, &declared, FieldSchema::clone).map_err(|reason| format!("in {owner}, {reason}"))?;
    for (declared, &at) in declared.iter().zip(&places) {
        let (field, path) = (&mut stored[at], format!("{owner}.{}", declared.name));
        let was = field.kind.clone();
        if !widen(&mut field.kind, &declared.kind, &path)? {
            return Err(format!(
                "{path} is stored as {was}, and the model declares {}, as which the stored values cannot be read; keep the \
                 stored type, or give the field a new name, fill it in a migration hook and drop the old field there",
                declared.kind
            ));
        }
        field.on_remove = declared.on_remove.or(field.on_remove);
    }
    Ok(places)
}

/// Changes `stored` to hold `declared` too. `false` if old records would not read as the declared type.
fn widen(stored: &mut Kind, declared: &Kind, path: &str) -> Result<bool, String> {
    if declared.is_optional() && !stored.is_optional() {
        *stored = stored.clone().optional();
    }
    match (&mut *stored, declared) {
        // A view lends `&[f32]`, which a list of integers cannot give.
        (Kind::List(old), Kind::List(new)) | (Kind::Set(old), Kind::Set(new)) if **new == Kind::F32 => Ok(old == new),
        (Kind::Optional(old), Kind::Optional(new))
        | (Kind::List(old), Kind::List(new))
        | (Kind::Set(old), Kind::Set(new))
        | (Kind::Map(old), Kind::Map(new)) => widen(old, new, path),
        (Kind::Struct(old), Kind::Struct(new)) | (Kind::Union(old), Kind::Union(new)) => {
            merge_fields(old, new, path).map(|_| true)
        }
        (Kind::Enum(old), Kind::Enum(new)) => {
            let added: Vec<String> = new.iter().filter(|variant| !old.contains(variant)).cloned().collect();
            old.extend(added);
            // Only a model that has every variant says what their order is.
            if old.len() == new.len() {
                old.clone_from(new);
            }
            Ok(true)
        }
        (old, new) if old.target().is_none() && new.target().is_none() && holds_all(new, old) => {
            *old = new.clone();
            Ok(true)
        }
        (old, new) => Ok(old == new),
    }
}

/// Whether every number of type `narrow` is exactly a number of type `wide`.
fn holds_all(wide: &Kind, narrow: &Kind) -> bool {
    let exact = match wide {
        Kind::F32 => Some((-(1 << 24), 1 << 24)),
        Kind::F64 => Some((-(1 << 53), 1 << 53)),
        integer => integer.integer_range(),
    };
    match (exact, narrow.integer_range()) {
        (Some(wide), Some(narrow)) => wide.0 <= narrow.0 && narrow.1 <= wide.1,
        _ => (wide, narrow) == (&Kind::F64, &Kind::F32),
    }
}

fn next_number(last_index: &mut u32) -> u32 {
    *last_index = last_index.wrapping_add(1);
    *last_index
}

fn merge_vector_indexes(
    entity: &mut EntitySchema,
    old: &[FieldSchema],
    declared: &EntitySchema,
    places: &[usize],
    last_index: &mut u32,
) -> Result<()> {
    for (field, &at) in declared.fields.iter().zip(places) {
        if old.get(at).is_some_and(|old| old.vector == field.vector) {
            continue;
        }
        if field.vector.is_some_and(|index| index.engine == SearchEngine::HnswRs) && !cfg!(feature = "hnsw_rs") {
            let (entity, field) = (&declared.name, &field.name);
            return Err(error!(
                Schema,
                "{entity}.{field} selects the engine hnsw_rs; enable nearbox's cargo feature `hnsw_rs`"
            ));
        }
        entity.fields[at].vector = field.vector;
        entity.fields[at].vector_number = field.vector.map_or(0, |_| next_number(last_index));
    }
    Ok(())
}

fn merge_ordered_indexes(
    entity: &mut EntitySchema,
    old: &[FieldSchema],
    declared: &EntitySchema,
    places: &[usize],
    last_index: &mut u32,
) {
    let mut wanted: Vec<(Vec<usize>, bool)> = Vec::new();
    for index in &declared.indexes {
        let positions = index.fields.iter().filter_map(|name| position_of(&declared.fields, name)).map(|at| places[at]);
        wanted.push((positions.collect(), index.unique));
    }
    let unknown = entity.indexes.iter().filter(|index| !index.positions.iter().all(|at| places.contains(at)));
    wanted.extend(unknown.map(|index| (index.positions.clone(), index.unique)));
    // A reference is always indexed: backlinks and removals go through it.
    wanted.extend(
        entity.live_fields().filter(|(_, field)| field.kind.target().is_some()).map(|(at, _)| (vec![at], false)),
    );

    let is_float = |field: &FieldSchema| field.kind.element().unwrap_or(&field.kind).required().is_float();
    let same_keys = |at: &usize| old.get(*at).is_some_and(|old| is_float(old) == is_float(&entity.fields[*at]));
    let mut indexes: Vec<IndexSchema> = Vec::new();
    for (positions, unique) in wanted {
        if indexes.iter().all(|index| index.positions != positions) {
            let kept = entity.indexes.iter().find(|index| index.positions == positions && (index.unique || !unique));
            let number = match kept.filter(|_| positions.iter().all(same_keys)) {
                Some(kept) => kept.number,
                None => next_number(last_index),
            };
            let fields = positions.iter().map(|&at| entity.fields[at].name.to_string()).collect();
            let at = indexes.partition_point(|index| index.number < number);
            indexes.insert(at, IndexSchema { fields, unique, number, positions });
        }
    }
    entity.indexes = indexes;
}

/// Drops a field, or with a dotted path a field of an embedded struct, and the indexes over it.
pub(crate) fn drop_field(entity: &mut EntitySchema, path: &str) -> Result<()> {
    drop_member(&mut entity.fields, path).map_err(|reason| error!(Schema, "{} {reason}", entity.name))?;
    let fields = &entity.fields;
    entity.indexes.retain(|index| index.positions.iter().all(|&at| !fields[at].dropped));
    Ok(())
}

fn drop_member(fields: &mut [FieldSchema], path: &str) -> Result<(), String> {
    if let Some(at) = position_of_current(fields, path) {
        let former_names = std::mem::take(&mut fields[at].former_names);
        fields[at] = FieldSchema { dropped: true, former_names, ..FieldSchema::new(path, Kind::Bool) };
        return Ok(());
    }
    let (name, rest) = path.split_once('.').unwrap_or((path, ""));
    let at =
        position_of_current(fields, name).ok_or_else(|| format!("has no field `{name}`; {}", advice(fields, name)))?;
    let mut kind = &mut fields[at].kind;
    while let Kind::Optional(inner) | Kind::List(inner) | Kind::Map(inner) = kind {
        kind = inner;
    }
    match kind {
        Kind::Struct(members) => drop_member(members, rest),
        _ => Err(format!("has no embedded struct `{name}`")),
    }
}

pub(crate) fn drop_collection(schema: &mut Schema, at: usize) -> Result<()> {
    if let Some(&(entity, field)) = schema.referrers(at).iter().find(|(entity, _)| *entity != at) {
        let (target, entity) = (&schema.entities[at].name, &schema.entities[entity]);
        let (entity, field) = (&entity.name, &entity.fields[field].name);
        return Err(error!(
            Schema,
            "{target} cannot be dropped while {entity}.{field} refers to it; drop that field first"
        ));
    }
    let former_names = std::mem::take(&mut schema.entities[at].former_names);
    schema.entities[at] = EntitySchema { dropped: true, former_names, ..EntitySchema::new(schema.entities[at].name()) };
    Ok(())
}
