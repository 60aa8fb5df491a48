//! Reads the descriptions that `nearbox/_model.py` makes of classes.

use std::sync::Arc;

use nearbox::dynamic::{Kind, TextIndex, Value};
use nearbox_binding::{
    DefaultValue, EntityDescription, Error, FieldDescription, SyncMode, Type, VectorDescription, on_remove_named,
};
use pyo3::prelude::*;

use crate::error::{Failure, Result, SchemaError};
use crate::from_python;
use crate::layout::Binding;

/// The engine's limit on nesting, applied before this recursion could exhaust the stack.
const MOST_LEVELS: usize = 32;

#[derive(FromPyObject)]
pub struct EntitySpec<'py> {
    name: String,
    renamed_from: Vec<String>,
    fields: Vec<FieldSpec<'py>>,
    indexes: Vec<Vec<String>>,
    unique: Vec<Vec<String>>,
    sync: bool,
    identity: Option<String>,
    pub binding: Binding<'py>,
}

#[derive(FromPyObject)]
struct FieldSpec<'py> {
    name: String,
    renamed_from: Vec<String>,
    kind: TypeSpec<'py>,
    /// Empty, or the one default.
    default: Vec<Bound<'py, PyAny>>,
    factory: Option<Bound<'py, PyAny>>,
    on_remove: Option<String>,
    owns: bool,
    full_text: Option<FullTextSpec>,
    vector: Option<VectorSpec>,
}

/// A type's name, and what it holds or refers to.
type TypeSpec<'py> = (String, Bound<'py, PyAny>);

#[derive(FromPyObject)]
struct VectorSpec {
    dims: usize,
    metric: String,
    m: Option<usize>,
    ef_construction: Option<usize>,
}

#[derive(FromPyObject)]
struct FullTextSpec {
    stemming: Option<String>,
}

pub fn model(specs: &[EntitySpec<'_>]) -> Result<Vec<Arc<EntityDescription>>> {
    specs.iter().map(|spec| entity(spec).map(Arc::new)).collect()
}

fn entity(spec: &EntitySpec<'_>) -> Result<EntityDescription> {
    let py = spec.binding.class.py();
    let field = |member: &FieldSpec<'_>| {
        field(member, 0).map_err(|failure| failure.noting(py, &format!("in {}.{}", spec.name, member.name)))
    };
    Ok(EntityDescription {
        name: spec.name.clone(),
        renamed_from: spec.renamed_from.clone(),
        fields: spec.fields.iter().map(field).collect::<Result<_>>()?,
        indexes: spec.indexes.clone(),
        unique: spec.unique.clone(),
        sync: match &spec.identity {
            Some(identity) => SyncMode::SyncedBy(identity.clone()),
            None if spec.sync => SyncMode::Synced,
            None => SyncMode::Local,
        },
    })
}

fn field(spec: &FieldSpec<'_>, level: usize) -> Result<FieldDescription> {
    let of = field_type(&spec.kind, level)?;
    let default = match (spec.default.first(), &spec.factory) {
        (Some(fixed), _) => Some(DefaultValue::Fixed(default_value(fixed, &of.resolve(None), &of)?)),
        (None, Some(factory)) => Some(computed(factory.clone().unbind(), of.clone())),
        (None, None) => None,
    };
    Ok(FieldDescription {
        name: spec.name.clone(),
        renamed_from: spec.renamed_from.clone(),
        of,
        default,
        on_remove: spec.on_remove.as_deref().map(on_remove_named).transpose()?,
        vector: spec.vector.as_ref().map(vector).transpose()?,
        full_text: spec.full_text.as_ref().map(text_index),
        owns: spec.owns,
    })
}

fn default_value(source: &Bound<'_, PyAny>, kind: &Kind, of: &Type) -> PyResult<Value<'static>> {
    from_python::value(source, Some(kind), Some(of)).map_err(|misfit| misfit.error)
}

fn computed(factory: Py<PyAny>, of: Type) -> DefaultValue {
    DefaultValue::Computed(Arc::new(move |kind| {
        Python::attach(|py| default_value(&factory.bind(py).call0()?, kind, &of)).map_err(Error::host)
    }))
}

fn vector(spec: &VectorSpec) -> Result<VectorDescription> {
    let metric = Some(spec.metric.parse()?);
    Ok(VectorDescription { dims: spec.dims, metric, m: spec.m, ef_construction: spec.ef_construction })
}

fn text_index(spec: &FullTextSpec) -> TextIndex {
    match &spec.stemming {
        Some(language) => TextIndex::new().with_stemming(language),
        None => TextIndex::new(),
    }
}

fn field_type((name, detail): &TypeSpec<'_>, level: usize) -> Result<Type> {
    if level > MOST_LEVELS {
        return Err(Failure::from(SchemaError::new_err(format!("a type nests at most {MOST_LEVELS} deep"))));
    }
    let inner = || field_type(&detail.extract()?, level + 1).map(Box::new);
    Ok(match name.as_str() {
        "enum" => Type::Exact(Kind::Enum(detail.extract()?)),
        "ref" => Type::Exact(Kind::Ref(detail.extract()?)),
        "optional" => Type::Optional(inner()?),
        "list" => Type::List(inner()?),
        "set" => Type::Set(inner()?),
        "map" => Type::Map(inner()?),
        "integer map" => Type::IntegerMap(inner()?),
        "struct" => {
            let members: Vec<FieldSpec<'_>> = detail.extract()?;
            Type::Struct(members.iter().map(|member| field(member, level + 1)).collect::<Result<_>>()?)
        }
        single => Type::named(single)?,
    })
}
