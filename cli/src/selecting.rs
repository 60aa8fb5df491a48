//! From what a user names to the library's stores, queries and fields. The commands and the inspector share it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use nearbox::dynamic::{EntitySchema, FieldSchema, Object, ObjectView};
use nearbox::{Builder, Filter, Id, Query, Secret, Snapshot, Store};
use nearbox_binding::{NoSuchField, only_text_field, only_vector_field};

use crate::secrets;
use crate::terminal::{progress, shell_word};

/// The name of the vector field where none is given.
pub const EMBEDDING: &str = "embedding";

#[derive(clap::Args)]
pub struct Place {
    /// The store's folder
    pub store: PathBuf,
    /// The collection's name
    pub collection: String,
}

impl Place {
    /// The command that converts a field of this collection, for a message.
    pub fn conversion(&self, options: &str) -> String {
        let store = self.store.to_string_lossy();
        format!("`nearbox convert {} {} {options}`", shell_word(&store), shell_word(&self.collection))
    }
}

/// Opens a store beside any writer, and never creates one.
pub fn open_to_read(path: &Path) -> Result<Store> {
    open(Store::builder().read_only(), path)
}

pub fn open_to_write(path: &Path) -> Result<Store> {
    open(Store::builder().must_exist(), path)
}

pub fn open(builder: Builder, path: &Path) -> Result<Store> {
    open_with(builder, path, secrets::for_store(path)?)
}

pub fn open_with(mut builder: Builder, path: &Path, secret: Option<&Secret>) -> Result<Store> {
    if let Some(secret) = secret {
        builder = builder.secret(secret);
    }
    let store = builder.on_progress(progress::of_linking()).open(path).map_err(|failure| explain(failure, path))?;
    if store.stats().on_network_file_system {
        let advice = "where locks and syncs may not hold; keep the store on a local disk";
        crate::terminal::tell("warning", &format!("{} is on a network file system, {advice}", path.display()));
    }
    if store.stats().is_converting {
        let advice = "so some files may be plain; `nearbox encrypt` finishes that";
        crate::terminal::tell(
            "warning",
            &format!("a change of {}'s encryption has not ended, {advice}", path.display()),
        );
    }
    Ok(store)
}

/// The library's advice for these failures is meant for programs.
pub fn explain(failure: nearbox::Error, path: &Path) -> anyhow::Error {
    match failure.kind() {
        nearbox::ErrorKind::Locked => anyhow::anyhow!(
            "{} is locked: another process has it open for writing; close it there, and try again",
            path.display()
        ),
        nearbox::ErrorKind::NotEncrypted => anyhow::anyhow!(
            "{} is not encrypted; unset NEARBOX_PASSWORD and give no key file, or run `nearbox encrypt` on it first",
            path.display()
        ),
        _ => failure.into(),
    }
}

pub fn schema<'s>(snapshot: &'s Snapshot, collection: &str) -> Result<&'s EntitySchema> {
    // The library's error suggests the nearest name.
    snapshot.dynamic(collection)?;
    snapshot.schema().entity(collection).context("the collection has been dropped")
}

pub fn matching<'s>(
    snapshot: &'s Snapshot,
    collection: &str,
    filter: Option<&str>,
) -> Result<Query<Object, &'s Snapshot>> {
    let query = snapshot.dynamic(collection)?.query();
    Ok(match filter {
        Some(text) => query.filter(Filter::parse(text)?),
        None => query,
    })
}

pub fn object<'s>(snapshot: &'s Snapshot, collection: &str, id: u64) -> Result<ObjectView<'s>> {
    snapshot.dynamic(collection)?.view(Id::new(id))?.with_context(|| format!("{collection} has no object {id}"))
}

/// Whether some object has a value other than null in the field.
pub fn has_values(snapshot: &Snapshot, collection: &str, field: &str) -> Result<bool> {
    let filled = snapshot.dynamic(collection)?.query().filter(Object::field(field).is_not_null());
    Ok(filled.limit(1).count()? > 0)
}

pub fn field<'s>(schema: &'s EntitySchema, name: &str) -> Result<&'s FieldSchema> {
    schema.field(name).with_context(|| {
        let names: Vec<&str> = schema.fields().map(FieldSchema::name).collect();
        format!("{} has no field `{name}`; its fields are {}", schema.name(), names.join(", "))
    })
}

/// The field that an index's field or path starts at.
pub fn field_of<'p>(path: &'p str, schema: &EntitySchema) -> &'p str {
    match path.split_once('.') {
        Some((field, _)) if schema.field(path).is_none() => field,
        _ => path,
    }
}

/// The field that is named, or else the only one with a full-text index.
pub fn text_field<'s>(schema: &'s EntitySchema, name: Option<&str>) -> Result<&'s FieldSchema> {
    let advice =
        |name: &str| format!("add one with `nearbox convert STORE COLLECTION --full-text {}`", shell_word(name));
    if let Some(name) = name {
        let field = field(schema, name)?;
        ensure!(field.text_index().is_some(), "`{name}` has no full-text index; {}", advice(name));
        return Ok(field);
    }
    match only_text_field(schema) {
        Ok(field) => Ok(field),
        Err(NoSuchField::Missing) => bail!("{} has no full-text index; {}", schema.name(), advice("FIELD")),
        Err(NoSuchField::Several(names)) => {
            bail!("{} has full-text indexes on {}; choose one with --text-field", schema.name(), names.join(", "))
        }
    }
}

/// The field that is named, or else the only one with a vector index, or else `embedding`.
pub fn vector_field<'s>(schema: &'s EntitySchema, name: Option<&str>) -> Result<&'s FieldSchema> {
    if let Some(name) = name {
        return field(schema, name);
    }
    match only_vector_field(schema).or_else(|doubt| schema.field(EMBEDDING).ok_or(doubt)) {
        Ok(field) => Ok(field),
        Err(NoSuchField::Missing) => bail!(
            "{} has no vector field; import one with --vectors, or make a field of lists one with \
             `nearbox convert STORE COLLECTION --field NAME`",
            schema.name()
        ),
        Err(NoSuchField::Several(names)) => {
            bail!("{} has the vector fields {}; choose one with --field", schema.name(), names.join(", "))
        }
    }
}
