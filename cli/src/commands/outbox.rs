//! `nearbox pending`, `rejections` and `dismiss`

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use nearbox::dynamic::{Object, Schema};
use nearbox_binding::json::Json;
use nearbox_binding::{fields_of_edit, id_of_edit, labelled_fields_of_edit, name_of_edit};
use nearbox_sync::Edit;
use serde_json::json;

use crate::selecting::{open_to_read, open_to_write};
use crate::terminal::table::{self, Heading};
use crate::terminal::{brief, counted, printable, size};

#[derive(clap::Args)]
pub struct PendingOptions {
    /// The store's folder
    store: PathBuf,
    /// List at most this many edits
    #[arg(long, value_name = "N", default_value_t = 100)]
    limit: usize,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub struct RejectionsOptions {
    /// The store's folder
    store: PathBuf,
    /// Print one JSON object for each rejection
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("which").required(true))]
pub struct DismissOptions {
    /// The store's folder
    store: PathBuf,
    /// The ids that `nearbox rejections` shows
    #[arg(value_name = "ID", group = "which")]
    ids: Vec<u64>,
    /// Every rejection
    #[arg(long, group = "which")]
    all: bool,
}

pub fn pending(options: &PendingOptions, out: &mut impl Write) -> Result<()> {
    let snapshot = open_to_read(&options.store)?.read();
    let mut pending = nearbox_sync::pending(&snapshot, options.limit.saturating_add(1))?;
    let has_more = pending.edits.len() > options.limit;
    pending.edits.truncate(options.limit);
    if options.json {
        let edits = edits_as_json(&pending.edits, snapshot.schema());
        return Ok(writeln!(
            out,
            r#"{{"transactions":{},"bytes":{},"edits":{edits}}}"#,
            pending.transactions, pending.bytes
        )?);
    }
    writeln!(out, "{} pending, {}", counted(pending.transactions, "transaction"), size(pending.bytes))?;
    if !pending.edits.is_empty() {
        writeln!(out)?;
        print_edits(&pending.edits, snapshot.schema(), out)?;
        if has_more {
            writeln!(out, "These are the first {}; --limit shows more", options.limit)?;
        }
    }
    Ok(())
}

pub fn rejections(options: &RejectionsOptions, out: &mut impl Write) -> Result<()> {
    let snapshot = open_to_read(&options.store)?.read();
    let rejections = nearbox_sync::rejections(&snapshot)?;
    if !options.json {
        writeln!(out, "{} rejected", counted(rejections.len() as u64, "transaction"))?;
    }
    for rejection in &rejections {
        if options.json {
            let edits = edits_as_json(&rejection.edits, snapshot.schema());
            writeln!(out, r#"{{"id":{},"reason":{},"edits":{edits}}}"#, rejection.id, json!(rejection.reason))?;
        } else {
            writeln!(out, "\nRejection {}: {}", rejection.id, printable(&rejection.reason))?;
            print_edits(&rejection.edits, snapshot.schema(), out)?;
        }
    }
    Ok(())
}

pub fn dismiss(options: &DismissOptions, out: &mut impl Write) -> Result<()> {
    let store = open_to_write(&options.store)?;
    let stored = Vec::from_iter(nearbox_sync::rejections(&store.read())?.iter().map(|rejection| rejection.id));
    for id in &options.ids {
        ensure!(stored.contains(id), "there is no rejection {id}; `nearbox rejections` shows their ids");
    }
    let mut dismissed = 0;
    for &id in if options.all { &stored } else { &options.ids } {
        dismissed += u64::from(nearbox_sync::dismiss(&store, id)?);
    }
    store.close()?;
    Ok(writeln!(out, "Dismissed {}", counted(dismissed, "rejection"))?)
}

fn print_edits(edits: &[Edit], schema: &Schema, out: &mut impl Write) -> Result<()> {
    let row = |edit: &Edit| {
        let fields = labelled_fields_of_edit(edit, schema).map(|(label, kind, value)| {
            format!("{label}: {}", if value.is_null() { "null".to_owned() } else { brief(value, kind) })
        });
        let id = id_of_edit(edit).map_or_else(String::new, |id| id.to_string());
        Ok(vec![name_of_edit(edit.kind).to_owned(), edit.collection.clone(), id, Vec::from_iter(fields).join(", ")])
    };
    let headings = [Heading::text("edit"), Heading::text("collection"), Heading::number("id"), Heading::text("fields")];
    table::print(out, &headings, edits.iter().map(row))
}

/// This is text, because `serde_json` has no room for every integer that a field can hold.
fn edits_as_json(edits: &[Edit], schema: &Schema) -> String {
    let as_json = |edit: &Edit| {
        let members = |fields: &Object| {
            let members = fields_of_edit(edit, fields, schema).map(|(field, value)| {
                let mut written = Json::default();
                written.value(value, field.kind());
                format!("{}:{}", json!(field.name()), written.text)
            });
            Vec::from_iter(members).join(",")
        };
        format!(
            r#"{{"collection":{},"kind":"{}","id":{},"fields":{{{}}},"taken_out":{{{}}}}}"#,
            json!(edit.collection),
            name_of_edit(edit.kind),
            json!(id_of_edit(edit)),
            members(&edit.object),
            members(&edit.taken_out)
        )
    };
    format!("[{}]", Vec::from_iter(edits.iter().map(as_json)).join(","))
}
