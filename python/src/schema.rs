//! Reads the descriptions that `nearbox/_model.py` makes of classes, and describes stored schemas in return.

use std::iter::once;

use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, OnRemove, Schema, VectorIndex};
use pyo3::prelude::*;

use crate::error::{Failure, Result, SchemaError};
use crate::from_python;

/// The engine's limit on nesting, applied before this recursion could exhaust the stack.
const MOST_LEVELS: usize = 32;

#[derive(FromPyObject)]
pub struct EntitySpec<'py> {
    name: String,
    renamed_from: Vec<String>,
    fields: Vec<FieldSpec<'py>>,
    indexes: Vec<Vec<String>>,
    unique: Vec<Vec<String>>,
}

#[derive(FromPyObject)]
struct FieldSpec<'py> {
    name: String,
    renamed_from: Vec<String>,
    kind: (String, Bound<'py, PyAny>),
    /// Empty, or the one default.
    default: Vec<Bound<'py, PyAny>>,
    on_remove: Option<String>,
    vector: Option<(usize, String, Option<usize>, Option<usize>)>,
}

/// A plain `int` or `float` names no width, so it takes the one in `stored`. Widening the field would lock out a Rust
/// program that shares the store.
pub fn entities(specs: &[EntitySpec<'_>], stored: Option<&Schema>) -> Result<Vec<EntitySchema>> {
    let find = |spec: &EntitySpec<'_>| once(&spec.name).chain(&spec.renamed_from).find_map(|name| stored?.entity(name));
    specs.iter().map(|spec| entity(spec, find(spec))).collect()
}

impl FieldSpec<'_> {
    /// The stored type of this field, under its present name or an earlier one.
    fn stored_kind<'s>(&self, named: impl Fn(&str) -> Option<&'s FieldSchema>) -> Option<&'s Kind> {
        once(&self.name).chain(&self.renamed_from).find_map(|name| named(name)).map(FieldSchema::kind)
    }
}

fn entity(spec: &EntitySpec<'_>, stored: Option<&EntitySchema>) -> Result<EntitySchema> {
    let mut entity = spec.renamed_from.iter().fold(EntitySchema::new(&spec.name), EntitySchema::renamed_from);
    for member in &spec.fields {
        let noting =
            |failure: Failure| failure.noting(member.kind.1.py(), &format!("in {}.{}", spec.name, member.name));
        let stored = member.stored_kind(|name| stored?.field(name));
        entity = entity.with_field(field(member, stored, 0).map_err(noting)?);
    }
    for fields in &spec.indexes {
        entity = entity.with_index(&Vec::from_iter(fields.iter().map(String::as_str)));
    }
    for fields in &spec.unique {
        entity = entity.with_unique(&Vec::from_iter(fields.iter().map(String::as_str)));
    }
    Ok(entity)
}

fn field(spec: &FieldSpec<'_>, stored: Option<&Kind>, level: usize) -> Result<FieldSchema> {
    let field = FieldSchema::new(spec.name.as_str(), kind(&spec.kind, stored, level)?);
    let mut field = spec.renamed_from.iter().fold(field, FieldSchema::renamed_from);
    if let Some(default) = spec.default.first() {
        let default = from_python::value(default, Some(field.kind()))?;
        field = field.with_default(default);
    }
    if let Some(action) = &spec.on_remove {
        field = field.with_on_remove(match action.as_str() {
            "clear" => OnRemove::Clear,
            "cascade" => OnRemove::Cascade,
            "refuse" => OnRemove::Refuse,
            _ => return Err(invalid(format!("on_remove is clear, cascade or refuse, not `{action}`"))),
        });
    }
    if let Some((dims, metric, m, ef_construction)) = &spec.vector {
        let index = m.iter().copied().fold(VectorIndex::new(*dims, metric.parse()?), VectorIndex::with_m);
        field = field.with_vector_index(ef_construction.iter().copied().fold(index, VectorIndex::with_ef_construction));
    }
    Ok(field)
}

fn kind((name, detail): &(String, Bound<'_, PyAny>), stored: Option<&Kind>, level: usize) -> Result<Kind> {
    if level > MOST_LEVELS {
        return Err(invalid(format!("a type nests at most {MOST_LEVELS} deep")));
    }
    let stored = stored.map(Kind::required);
    let stored_inner = match stored {
        Some(Kind::List(inner) | Kind::Set(inner) | Kind::Map(inner)) if name != "optional" => Some(&**inner),
        other => other,
    };
    let inner = || kind(&detail.extract()?, stored_inner, level + 1).map(Box::new);
    Ok(match name.as_str() {
        "int" => stored.filter(|kind| is_integer(kind)).cloned().unwrap_or(Kind::I64),
        "float" if stored == Some(&Kind::F32) => Kind::F32,
        "bool" => Kind::Bool,
        "int8" => Kind::I8,
        "int16" => Kind::I16,
        "int32" => Kind::I32,
        "int64" => Kind::I64,
        "uint8" => Kind::U8,
        "uint16" => Kind::U16,
        "uint32" => Kind::U32,
        "uint64" => Kind::U64,
        "float32" => Kind::F32,
        "float" | "float64" => Kind::F64,
        "text" => Kind::Text,
        "bytes" => Kind::Bytes,
        "timestamp" => Kind::Timestamp,
        "duration" => Kind::Duration,
        "enum" => Kind::Enum(detail.extract()?),
        "ref" => Kind::Ref(detail.extract()?),
        "optional" => Kind::Optional(inner()?),
        "list" => Kind::List(inner()?),
        "set" => Kind::Set(inner()?),
        "map" => Kind::Map(inner()?),
        "struct" => {
            let members: Vec<FieldSpec<'_>> = detail.extract()?;
            let named = |name: &str| match stored {
                Some(Kind::Struct(fields)) => fields.iter().find(|field| !field.is_dropped() && field.name() == name),
                _ => None,
            };
            let fields = members.iter().map(|member| field(member, member.stored_kind(named), level + 1));
            Kind::Struct(fields.collect::<Result<_>>()?)
        }
        _ => return Err(invalid(format!("Nearbox cannot store a {name}"))),
    })
}

fn is_integer(kind: &Kind) -> bool {
    use Kind::{I8, I16, I32, I64, I128, U8, U16, U32, U64, U128};
    matches!(kind, I8 | I16 | I32 | I64 | I128 | U8 | U16 | U32 | U64 | U128)
}

fn invalid(message: String) -> Failure {
    SchemaError::new_err(message).into()
}

/// The parts of a `nearbox.FieldInfo`.
pub type FieldInfo = (String, String, bool, bool, Option<usize>, Option<String>);

pub fn describe(entity: &EntitySchema) -> Vec<FieldInfo> {
    let describe = |field: &FieldSchema| {
        let index = entity.indexes().find(|index| index.fields() == [field.name()]);
        (
            field.name().to_owned(),
            field.kind().to_string(),
            index.is_some(),
            index.is_some_and(|index| index.is_unique()),
            field.vector_index().map(VectorIndex::dims),
            field.vector_index().map(|vector| vector.metric().to_string()),
        )
    };
    entity.fields().map(describe).collect()
}
