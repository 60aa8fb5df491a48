//! `nearbox info`

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use nearbox::Snapshot;
use nearbox::dynamic::{EntitySchema, FieldSchema, TextIndex};
use nearbox_binding::json;
use serde_json::json;

use crate::selecting;
use crate::terminal::table::{self, Heading};
use crate::terminal::{counted, printable, size};

#[derive(clap::Args)]
pub struct Options {
    /// The store's folder
    store: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(options: &Options, out: &mut impl Write) -> Result<()> {
    let store = selecting::open_to_read(&options.store)?;
    let backlog = Backlog::of(&store.read())?;
    if options.json {
        let mut description = json::describe(&store, |_, _, _| {});
        description["sync"] = backlog.as_ref().map(Backlog::as_json).into();
        return Ok(writeln!(out, "{description}")?);
    }
    let (stats, snapshot) = (store.stats(), store.read());
    let (path, log, indexes) = (options.store.display(), size(stats.log_bytes), size(stats.index_file_bytes));
    let collections = counted(stats.collections.len() as u64, "collection");
    write!(out, "{path}: {collections}, {log} of log, {indexes} of index files, format {}", stats.format_version)?;
    writeln!(out, "{}", if stats.is_encrypted { ", encrypted" } else { "" })?;
    if let Some(Backlog { pending, pending_bytes, rejected }) = backlog {
        writeln!(
            out,
            "Sync: {} pending ({}), {rejected} rejected",
            counted(pending, "transaction"),
            size(pending_bytes)
        )?;
    }
    for collection in &stats.collections {
        let (name, objects) = (printable(&collection.name), counted(collection.objects, "object"));
        let [data, ordered, vector] =
            [collection.object_bytes, collection.index_bytes, collection.vector_index_bytes].map(size);
        let schema = selecting::schema(&snapshot, &collection.name)?;
        write!(out, "\n{name}: {objects}, {data} of data, {ordered} of indexes, {vector} of vector indexes")?;
        if schema.fields().any(|field| field.text_index().is_some()) {
            write!(out, ", {} of full-text indexes", size(collection.text_index_bytes))?;
        }
        writeln!(out)?;
        match schema.identity() {
            Some(identity) => writeln!(out, "Synced, with the identity {}", printable(identity))?,
            None if schema.is_synced() => writeln!(out, "Synced")?,
            None => {}
        }
        for index in &collection.vector_indexes {
            if let Some(recall) = index.measured_recall {
                writeln!(out, "Default searches by {} have a measured recall of {recall:.3}", printable(&index.field))?;
            }
        }
        print_fields(schema, out)?;
    }
    Ok(())
}

/// The transactions of a synced store that wait for the hub, or for the user.
struct Backlog {
    pending: u64,
    pending_bytes: u64,
    rejected: u64,
}

impl Backlog {
    /// `None` if no collection is synced.
    fn of(snapshot: &Snapshot) -> Result<Option<Backlog>> {
        if !snapshot.schema().entities().any(EntitySchema::is_synced) {
            return Ok(None);
        }
        let pending = nearbox_sync::pending(snapshot, 0)?;
        let rejected = nearbox_sync::rejections(snapshot)?.len() as u64;
        Ok(Some(Backlog { pending: pending.transactions, pending_bytes: pending.bytes, rejected }))
    }

    fn as_json(&self) -> serde_json::Value {
        json!({
            "pending_transactions": self.pending,
            "pending_bytes": self.pending_bytes,
            "rejected_transactions": self.rejected,
        })
    }
}

pub fn print_fields(schema: &EntitySchema, out: &mut impl Write) -> Result<()> {
    let row =
        |field: &FieldSchema| Ok(vec![field.name().to_owned(), field.kind().to_string(), indexes_over(schema, field)]);
    table::print(out, &["field", "type", "index"].map(Heading::text), schema.fields().map(row))
}

/// The indexes that a field is in, in words.
pub fn indexes_over(schema: &EntitySchema, field: &FieldSchema) -> String {
    let mut indexes = Vec::new();
    for index in schema.indexes() {
        let kind = if index.is_unique() { "unique" } else { "index" };
        if index.fields() == [field.name()] {
            indexes.push(kind.to_owned());
        } else if index.fields().iter().any(|path| selecting::field_of(path, schema) == field.name()) {
            indexes.push(format!("{kind} ({})", index.fields().join(", ")));
        }
    }
    if let Some(index) = field.vector_index() {
        indexes.push(format!("vector, {}, {}", counted(index.dims() as u64, "dimension"), index.metric()));
    }
    match field.text_index().map(TextIndex::stemming) {
        Some(Some(language)) => indexes.push(format!("full text, {language} stems")),
        Some(None) => indexes.push("full text".to_owned()),
        None => {}
    }
    indexes.join("; ")
}
