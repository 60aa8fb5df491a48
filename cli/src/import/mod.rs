//! `nearbox import`: survey the files, plan the schema, then store every row in one transaction.

mod destination;
mod interrupt;
mod options;
mod plan;
mod rows;
mod spelling;
mod survey;

use std::io::Write;
use std::ops::ControlFlow;

use anyhow::{Context, Result, bail, ensure};
use nearbox::dynamic::{Object, Value};
use nearbox::{CollectionMut, ErrorKind, Id, Store};

use crate::cells::{Cell, convert};
use crate::commands::info;
use crate::terminal::{self, counted, printable, progress};
use destination::Destination;
use interrupt::Interrupt;
pub use options::Options;
use plan::{Key, Plan, Role};
use rows::{Files, Row, Rows};
use survey::Survey;

pub fn run(options: &Options, out: &mut impl Write) -> Result<()> {
    let files = Files::open(options)?;
    let interrupt = Interrupt::catch()?;
    let destination = Destination::open(&options.place.store)?;
    let (store, name) = (destination.store(), &options.place.collection);

    let snapshot = store.read();
    let stored = snapshot.schema().entity(name).cloned();
    let vector_field = plan::vector_field(options, &snapshot)?;
    drop(snapshot);
    let survey = Survey::take(&files, vector_field.as_deref(), options, &interrupt)?;
    let plan = Plan::new(options, &files, &survey, stored.as_ref(), vector_field.as_deref())?;
    let added = load(store, &files, &plan, survey.rows, &interrupt)?;
    destination.finish()?;

    let notes = files.records.iter().flat_map(|file| &file.notes).chain(&plan.notes);
    notes.for_each(|note| terminal::tell("note", note));
    write!(out, "Imported {} into {}", counted(survey.rows, "row"), printable(name))?;
    if plan.key.is_some() {
        write!(out, ": {added} added, {} updated", survey.rows - added)?;
    }
    writeln!(out)?;
    if stored.is_none_or(|stored| stored.fields().count() < plan.schema.fields().count()) {
        writeln!(out)?;
        info::print_fields(&plan.schema, out)?;
    }
    Ok(())
}

/// Stores all rows or none, and returns how many objects are new.
fn load(store: &Store, files: &Files, plan: &Plan, expected: u64, interrupt: &Interrupt) -> Result<u64> {
    let mut tx = store.begin()?;
    tx.declare([&plan.schema])?;
    let mut objects = tx.dynamic(plan.schema.name())?;
    let (before, mut rows) = (objects.count()?, files.rows()?);
    let progress = progress::bar("Storing", expected);
    while let Some(row) = rows.next()? {
        interrupt.check()?;
        let object = object(row, plan, &rows)?;
        put(&mut objects, &object, plan).with_context(|| rows.place(None))?;
        progress.inc(1);
    }
    ensure!(rows.number == expected, "the files changed while they were read; import them again");
    progress.finish_and_clear();
    let added = objects.count()? - before;
    let committed = tx.commit_with(|_| interrupt.check().map_or(ControlFlow::Break(()), ControlFlow::Continue));
    committed.or_else(|failure| interrupt.check().and(Err(failure.into())))?;
    Ok(added)
}

fn object(row: Row, plan: &Plan, rows: &Rows<'_>) -> Result<Object> {
    let mut object = Object::new();
    for (at, (cell, role)) in row.cells.into_iter().zip(&plan.roles).enumerate() {
        let place = || rows.place(Some(at));
        match role {
            _ if cell == Cell::Absent => {}
            Role::Unused => {}
            Role::Id => object = object.with_id(survey::as_id(&cell).context("this is no id").with_context(place)?),
            Role::Field { name, kind, spelling } => {
                object.set(name.clone(), convert(cell, kind, *spelling).with_context(place)?);
            }
            Role::Vector => {
                plan.set_vector(&mut object, plan.read_vector(&cell).with_context(place)?).with_context(place)?
            }
        }
    }
    if let Some(vector) = row.vector {
        plan.set_vector(&mut object, vector).with_context(|| rows.vector_place())?;
    }
    Ok(object)
}

fn put(objects: &mut CollectionMut<'_, Object>, object: &Object, plan: &Plan) -> Result<()> {
    let id = object.id();
    let stored = match &plan.key {
        None => objects.insert(object),
        Some(Key::Id) => objects.put(object),
        Some(Key::Field(name)) => {
            let Some(key) = object.get(name).filter(|key| !key.is_null()) else { bail!("the key `{name}` is empty") };
            // The row's id must not replace an object that has another key.
            let holder = if id == Id::NEW { None } else { objects.get(id)? };
            let other_key =
                holder.and_then(|holder| holder.get(name).filter(|&held| held != key).map(Value::to_string));
            let stored = objects.put_by(Object::field(name), object);
            if let Some(other) = other_key.filter(|_| stored.as_ref().is_ok_and(|&stored| stored == id)) {
                bail!("object {id} exists with {name} = {other}; pass --new-ids to give new rows ids of their own");
            }
            stored
        }
    };
    match stored {
        Ok(_) => Ok(()),
        Err(failure) if failure.kind() == ErrorKind::AlreadyExists => {
            bail!(
                "object {id} exists already; pass --key id to update objects by their ids, or --new-ids to add the rows"
            )
        }
        Err(failure) if failure.kind() == ErrorKind::Unique => {
            let message = failure.to_string();
            bail!(
                "{}; pass --key to update by that field",
                message.rsplit_once("; ").map_or(&*message, |parts| parts.0)
            )
        }
        Err(failure) => Err(failure.into()),
    }
}
