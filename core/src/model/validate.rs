//! The rules and limits that every schema obeys, whether declared or read from the log.

use std::collections::HashSet;

use super::conform::conform;
use super::role::validate_roles;
use super::{EntitySchema, FieldPath, FieldSchema, Kind, MAX_NESTING, OnRemove, Schema};
use crate::error::{Result, error};

/// An entry's header has 16 bits for the entity.
pub(crate) const MAX_ENTITIES: usize = 1 << 16;
const MAX_FIELDS: usize = 4096;
const MAX_NAME_BYTES: usize = 255;

/// Checks a declared entity on its own, and brings its defaults into their stored form.
pub(crate) fn validate_entity(entity: &mut EntitySchema) -> Result<()> {
    let name = entity.name.clone();
    let invalid = |reason: String| error!(Schema, "{name:.300}{reason}");
    check_name(&name).map_err(|reason| invalid(format!(": {reason}")))?;
    check_fields(&mut entity.fields, 0).map_err(invalid)?;
    for field in entity.fields() {
        check_field(field).map_err(|reason| invalid(format!(".{}: {reason}", field.name)))?;
    }
    for index in &entity.indexes {
        let checked = check_index(entity, &index.fields);
        checked.map_err(|reason| invalid(format!(": the index over ({}) {reason}", index.fields.join(", "))))?;
    }
    Ok(())
}

/// Checks what only the whole schema can show.
pub(crate) fn validate_schema(schema: &Schema) -> Result<()> {
    if schema.entities.len() > MAX_ENTITIES {
        return Err(error!(Limit, "a store holds at most {MAX_ENTITIES} entities, dropped ones included"));
    }
    for entity in schema.entities() {
        let vectors = entity.fields().filter(|field| field.vector.is_some()).map(|field| field.vector_number);
        let texts = entity.fields().filter(|field| field.text.is_some()).map(|field| field.text_number);
        let numbers: Vec<u32> = entity.indexes().map(|index| index.number).chain(vectors).chain(texts).collect();
        if (1..numbers.len()).any(|at| numbers[..at].contains(&numbers[at])) {
            return Err(error!(Schema, "two indexes of {} have the same number", entity.name));
        }
        if entity.fields.len() > MAX_FIELDS {
            return Err(error!(Limit, "{} has more than {MAX_FIELDS} fields, dropped ones included", entity.name));
        }
        for (position, field) in entity.live_fields() {
            let Some(target) = field.kind.target() else { continue };
            if schema.entity(target).is_none_or(|found| found.name != target) || entity.index_over(position).is_none() {
                let entity = &entity.name;
                let field = &field.name;
                return Err(error!(
                    Schema,
                    "{entity}.{field} refers to {target}, which the store lacks; declare {target} too"
                ));
            }
        }
    }
    validate_roles(schema)
}

pub(crate) fn check_name(name: &str) -> Result<(), String> {
    if name.is_empty() || name.len() > MAX_NAME_BYTES {
        return Err(format!("a name must have 1 to {MAX_NAME_BYTES} bytes"));
    }
    Ok(())
}

/// The message starts with the path to the fault.
fn check_fields(fields: &mut [FieldSchema], depth: usize) -> Result<(), String> {
    if fields.len() > MAX_FIELDS {
        return Err(format!(": more than {MAX_FIELDS} fields"));
    }
    let mut seen = HashSet::new();
    for field in fields.iter_mut().filter(|field| !field.dropped) {
        let name = field.name.clone();
        let within = |reason: String| format!(".{name:.300}{reason}");
        check_name(&name).map_err(|reason| within(format!(": {reason}")))?;
        if !seen.insert(name.clone()) {
            return Err(within(": two fields have this name".to_owned()));
        }
        if depth > 0 && (field.vector.is_some() || field.text.is_some()) {
            return Err(within(
                ": only a field of the entity itself can have a vector index or a full-text one".to_owned(),
            ));
        }
        let may_refer = depth == 0 && field.kind.target().is_some();
        check_kind(&mut field.kind, depth, may_refer).map_err(within)?;
        conform(&mut field.default, &field.kind).map_err(|misfit| within(format!(" (its default){misfit}")))?;
    }
    Ok(())
}

fn check_kind(kind: &mut Kind, depth: usize, may_refer: bool) -> Result<(), String> {
    let refuse = |reason: &str| Err(format!(": {reason}"));
    if depth > MAX_NESTING {
        return refuse(&format!("types nest at most {MAX_NESTING} deep"));
    }
    match kind {
        Kind::Optional(inner) if inner.is_optional() => refuse("an Option of an Option cannot be stored; use an enum"),
        Kind::Set(element) if !element.is_ordered() => refuse("a set's elements must have an order; use a Vec"),
        Kind::Enum(variants) if variants.is_empty() => refuse("an enum needs a variant"),
        Kind::Union(variants) if variants.is_empty() || !variants.iter().all(|variant| variant.kind.is_optional()) => {
            refuse("a union needs variants, each of an optional type")
        }
        Kind::Ref(_) if !may_refer => refuse(
            "a reference must be a field of the entity itself: an Id, an Option of one, or a list or set of them",
        ),
        Kind::Optional(inner) | Kind::List(inner) | Kind::Set(inner) | Kind::Map(inner) => {
            check_kind(inner, depth + 1, may_refer)
        }
        Kind::Struct(fields) | Kind::Union(fields) => check_fields(fields, depth + 1),
        _ => Ok(()),
    }
}

fn check_field(field: &FieldSchema) -> Result<(), String> {
    let kind = &field.kind;
    let has_default =
        field.default.references().any(|id| id != 0) || field.default.list_len().is_some_and(|len| len > 0);
    let fault = match &field.vector {
        _ if field.name() == "id" => "the name is taken by the object's own id".to_owned(),
        _ if field.on_remove.is_some() && kind.target().is_none() => format!("on_remove needs a reference, not {kind}"),
        _ if field.owns && kind.target().is_none() => format!("only a reference can own objects, not {kind}"),
        _ if field.text.is_some() && *kind.required() != Kind::Text => {
            format!("a full-text index needs text, not {kind}")
        }
        _ if field.text.as_ref().is_some_and(|index| index.stemming() == Some("")) => {
            "the language for stemming has no name".to_owned()
        }
        _ if field.on_remove == Some(OnRemove::Clear) && matches!(kind, Kind::Ref(_)) => {
            "a reference that is cleared must be an Option".to_owned()
        }
        _ if has_default && (kind.target().is_some() || field.vector.is_some()) => {
            "a reference or an indexed vector cannot have a default".to_owned()
        }
        Some(_) if !matches!(kind.required(), Kind::List(element) if matches!(**element, Kind::F32 | Kind::I32)) => {
            format!("a vector index needs Vec<f32> or Vec<i32>, not {kind}")
        }
        Some(index) if !(1..=nearbox_vector::MAX_DIMS).contains(&index.dims) => {
            format!("a vector has 1 to {} dimensions, not {}", nearbox_vector::MAX_DIMS, index.dims)
        }
        Some(index) if index.m.is_some_and(|m| !(2..=128).contains(&m)) => "m must be from 2 to 128".to_owned(),
        Some(index) if index.ef_construction.is_some_and(|ef| !(1..=4096).contains(&ef)) => {
            "ef_construction must be from 1 to 4096".to_owned()
        }
        _ => return Ok(()),
    };
    Err(fault)
}

fn check_index(entity: &EntitySchema, names: &[String]) -> Result<(), String> {
    if names.is_empty() {
        return Err("needs a field".to_owned());
    }
    for (at, name) in names.iter().enumerate() {
        let column = FieldPath::resolve(entity, name).map_err(|reason| format!("is invalid: {reason}"))?;
        let Some(kind) = column.find_kind(entity).filter(|_| column.steps.len() <= MAX_NESTING) else {
            return Err(format!("needs a field or a path through maps and free-form values, and `{name}` is neither"));
        };
        if names[..at].contains(name) {
            return Err(format!("names `{name}` twice"));
        }
        if kind.element().is_some() && (names.len() > 1 || !column.steps.is_empty()) {
            return Err(format!("includes the list `{name}`, which can only be indexed by itself, as a field"));
        }
        if !kind.element().unwrap_or(kind).is_ordered() {
            return Err(format!("needs values with an order, and `{name}` is {kind}"));
        }
    }
    Ok(())
}
