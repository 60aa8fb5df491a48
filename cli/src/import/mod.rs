//! `nearbox import`: survey the files, plan the schema, then store every row in one transaction.

mod advice;
mod clues;
mod column;
mod destination;
mod indexes;
mod interrupt;
mod key;
mod load;
mod naming;
mod options;
mod plan;
pub mod retype;
mod rows;
mod spelling;
mod survey;
mod syncing;
mod vector_field;

use std::io::Write;

use anyhow::Result;
use nearbox::Store;
use nearbox::dynamic::EntitySchema;

use crate::commands::info;
use crate::terminal::{self, counted, printable};
use destination::Destination;
pub(crate) use interrupt::Interrupt;
pub use options::Options;
use plan::{Facts, Plan};
pub(crate) use rows::Files;
use survey::Survey;

/// What an import has done.
pub(crate) struct Summary {
    pub rows: u64,
    pub added: u64,
    notes: Vec<String>,
    /// The collection's schema, if it has new fields.
    grown: Option<EntitySchema>,
}

pub fn run(options: &Options, out: &mut impl Write) -> Result<()> {
    // The secret comes first, because the copy of a pipe depends on it.
    if crate::secrets::for_store(&options.place.store)?.is_none() && options.encrypt {
        crate::secrets::for_new_store()?;
    }
    let files = Files::open(options)?;
    let interrupt = Interrupt::catch()?;
    let destination = Destination::open(&options.place.store)?;
    let summary = import(destination.store(), &files, options, &interrupt)?;
    destination.finish()?;

    summary.notes.iter().for_each(|note| terminal::tell("note", note));
    write!(out, "Imported {} into {}", counted(summary.rows, "row"), printable(&options.place.collection))?;
    if options.key.is_some() {
        write!(out, ": {} added, {} updated", summary.added, summary.rows - summary.added)?;
    }
    writeln!(out)?;
    if let Some(schema) = &summary.grown {
        writeln!(out)?;
        info::print_fields(schema, out)?;
    }
    Ok(())
}

pub(crate) fn import(store: &Store, files: &Files, options: &Options, interrupt: &Interrupt) -> Result<Summary> {
    let snapshot = store.read();
    let vector_field = vector_field::name(options, &snapshot)?;
    let vector_field = vector_field.as_deref();
    let survey = Survey::take(files, vector_field, options, interrupt)?;
    let plan = Plan::new(Facts { options, files, survey: &survey, snapshot: &snapshot, vector_field })?;
    let stored = snapshot.schema().entity(&options.place.collection);
    let has_grown = stored.is_none_or(|stored| stored.fields().count() < plan.schema.fields().count());
    // A snapshot that lived on would keep the old indexes in memory beside the new.
    drop(snapshot);
    let loaded = load::load(store, files, &plan, survey.rows, interrupt)?;
    Ok(Summary {
        rows: survey.rows,
        added: loaded.added,
        notes: [files.notes(), survey.notes, plan.notes, loaded.notes].concat(),
        grown: has_grown.then_some(plan.schema),
    })
}
