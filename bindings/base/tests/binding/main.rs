//! The binding layer as a language without a global lock would use it.

#[cfg(feature = "json")]
mod json;
#[cfg(feature = "sync")]
mod links;
mod model_text;
mod models;
mod queries;
mod scopes;

use std::path::Path;
use std::sync::Arc;

use nearbox::dynamic::{Kind, Object};
use nearbox_binding::{
    Defaults, EntityDescription, FieldDescription, Mode, Native, OpenOptions, Put, Result, Scope, Store, Type,
};

fn text(name: &str) -> FieldDescription {
    FieldDescription::new(name, Type::Exact(Kind::Text))
}

fn notes(fields: Vec<FieldDescription>) -> EntityDescription {
    EntityDescription { name: "Note".into(), fields, ..Default::default() }
}

/// Notes whose `key` is unique.
fn keyed_notes(fields: Vec<FieldDescription>) -> EntityDescription {
    EntityDescription { unique: vec![vec!["key".into()]], ..notes([vec![text("key")], fields].concat()) }
}

fn open(path: Option<&Path>, model: EntityDescription) -> Result<Store> {
    Store::open(OpenOptions { path: path.map(Path::to_owned), model: vec![Arc::new(model)], ..Default::default() })
}

/// Puts notes as a collection that is used by name does.
fn put(scope: &Scope, mode: Mode, objects: impl IntoIterator<Item = Object>) -> Result<Vec<u64>> {
    let schema = scope.schema(Native, "Note")?;
    let model = scope.model_of(&schema).unwrap_or_default();
    let put = Put { scope, collection: "Note", mode: &mode, defaults: &Defaults::new(&model, &schema) };
    put.many(Native, objects.into_iter().map(Ok))
}

fn all(scope: &Scope) -> Result<Vec<Object>> {
    scope.read(Native, "Note", |reading| Ok(reading.objects.query().find()?))
}

fn keyed(key: &str) -> Object {
    Object::new().with("key", key)
}
