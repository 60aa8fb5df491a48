//! Takes fields, indexes and entities out of a schema. A dropped field or entity keeps its place.

use crate::error::{Result, error};
use crate::model::names::{advice, position_of, position_of_current};
use crate::model::{EntitySchema, FieldPath, FieldSchema, Kind, Schema};

/// Drops a field, or with a dotted path a field of an embedded struct, and the indexes over it.
pub(crate) fn drop_field(entity: &mut EntitySchema, path: &str) -> Result<()> {
    drop_member(&mut entity.fields, path).map_err(|reason| error!(Schema, "{} {reason}", entity.name))?;
    let fields = &entity.fields;
    entity.indexes.retain(|index| index.positions().all(|at| !fields[at].dropped));
    Ok(())
}

fn drop_member(fields: &mut [FieldSchema], path: &str) -> Result<(), String> {
    if let Some(at) = position_of_current(fields, path) {
        let former_names = fields[at].former_names.clone();
        fields[at] = FieldSchema { dropped: true, former_names, ..FieldSchema::new(path, Kind::Bool) };
        return Ok(());
    }
    let (name, rest) = path.split_once('.').unwrap_or((path, ""));
    let at = position_of(fields, name).filter(|_| !rest.is_empty());
    let at = at.ok_or_else(|| format!("has no field `{name}`; {}", advice(fields, name)))?;
    match fields[at].kind.innermost_mut() {
        Kind::Struct(members) => drop_member(members, rest),
        // A variant is a struct of its fields. The variant itself goes when no model or object has it.
        Kind::Union(variants) if rest.contains('.') => drop_member(variants, rest),
        _ => Err(format!("has no embedded struct `{name}`")),
    }
}

pub(crate) fn drop_collection(schema: &mut Schema, at: usize) -> Result<()> {
    if let Some(&(entity, field)) = schema.referrers(at).iter().find(|(entity, _)| *entity != at) {
        let target = &schema.entities[at].name;
        let entity = &schema.entities[entity];
        let (entity, field) = (&entity.name, &entity.fields[field].name);
        return Err(error!(
            Schema,
            "{target} cannot be dropped while {entity}.{field} refers to it; drop that field first"
        ));
    }
    let former_names = schema.entities[at].former_names.clone();
    schema.entities[at] = EntitySchema { dropped: true, former_names, ..EntitySchema::new(schema.entities[at].name()) };
    Ok(())
}

/// Drops the ordered index over these fields. That of a reference stays, and is no longer unique.
pub(crate) fn drop_index(entity: &mut EntitySchema, fields: &[&str]) -> Result<()> {
    let columns: Result<Vec<FieldPath>, String> = fields.iter().map(|name| FieldPath::resolve(entity, name)).collect();
    let columns = columns.map_err(|reason| error!(Schema, "{reason}"))?;
    let Some(at) = entity.indexes.iter().position(|index| index.columns == columns) else {
        return Err(error!(Schema, "{} has no index over ({})", entity.name, fields.join(", ")));
    };
    if matches!(&columns[..], [only] if only.kind(entity).target().is_some()) {
        entity.indexes[at].unique = false;
        entity.indexes[at].unique_since_upgrade = false;
    } else {
        entity.indexes.remove(at);
    }
    Ok(())
}
