//! `nearbox convert`: reads a stored field again as another type, as if its values were the cells of a file, and adds
//! indexes.
//!
//! The field is dropped and declared anew with the indexes that it had, and is filled from a snapshot, all in one
//! transaction.

use std::io::Write;

use anyhow::{Context, Result, ensure};
use nearbox::dynamic::{EntitySchema, FieldSchema, IndexSchema, Kind, Metric, Object, ObjectView, Value};
use nearbox::{Snapshot, Transaction};
use nearbox_binding::json;

use super::column::Column;
use super::indexes::{Indexes, Names};
use super::spelling::{Habits, Marks};
use super::vector_field::{self, VectorTraits};
use crate::cells::vector::Vector;
use crate::cells::{Cell, DateOrder, Decimal, GivenType, convert_typed};
use crate::commands::info;
use crate::selecting::{self, Place};
use crate::terminal::{self, counted, printable, progress};
use crate::write::value;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("change").args(["index", "full_text"]).required(true).multiple(true))]
pub struct Options {
    #[command(flatten)]
    place: Place,
    /// A field's new type, as for import; may be repeated
    #[arg(long = "type", value_name = "FIELD=TYPE", value_parser = GivenType::parse, group = "change")]
    types: Vec<GivenType>,
    /// Make a field of lists, or of printed vectors, a vector field that can be searched
    #[arg(long, value_name = "NAME", group = "change")]
    field: Option<String>,
    /// How the distance between its vectors is measured [default: cosine]
    #[arg(long, value_name = "l2|cosine|dot", requires = "field")]
    metric: Option<Metric>,
    #[command(flatten)]
    indexes: Indexes,
    /// The decimal mark
    #[arg(long, value_name = "MARK")]
    decimal: Option<Decimal>,
    /// How to read 01/02/2024
    #[arg(long, value_name = "ORDER")]
    date_order: Option<DateOrder>,
}

pub fn run(options: &Options, out: &mut impl Write) -> Result<()> {
    let store = selecting::open_to_write(&options.place.store)?;
    let mut tx = store.begin()?;
    let mut notes = Vec::new();
    for given in &options.types {
        let snapshot = tx.snapshot()?;
        let old = Stored::new(&snapshot, &options.place.collection, &given.field)?;
        notes.extend(old.retype(given, options, &mut tx)?);
    }
    if let Some(name) = &options.field {
        let snapshot = tx.snapshot()?;
        Stored::new(&snapshot, &options.place.collection, name)?.make_searchable(options, &mut tx)?;
    }
    let schema = selecting::schema(&tx.snapshot()?, &options.place.collection)?.clone();
    tx.declare([options.indexes.add_to(schema, &Names { place: &options.place, field_of_column: &|_| None })?])?;
    tx.commit()?;
    let objects = store.dynamic(&options.place.collection)?;
    let count = objects.count()?;
    let schema = objects.schema()?;
    drop(objects);
    store.close()?;
    notes.iter().for_each(|note| terminal::tell("note", note));
    let done = if options.types.is_empty() && options.field.is_none() { "Indexed" } else { "Converted" };
    writeln!(out, "{done} {} in {}\n", counted(count, "object"), printable(schema.name()))?;
    info::print_fields(&schema, out)
}

/// A field as it is before its conversion.
struct Stored<'s> {
    snapshot: &'s Snapshot,
    schema: &'s EntitySchema,
    field: &'s FieldSchema,
}

impl<'s> Stored<'s> {
    fn new(snapshot: &'s Snapshot, collection: &str, name: &str) -> Result<Stored<'s>> {
        let schema = selecting::schema(snapshot, collection)?;
        let field = selecting::field(schema, name)?;
        ensure!(field.kind().target().is_none(), "`{name}` refers to other objects, and cannot be converted");
        Ok(Stored { snapshot, schema, field })
    }

    /// Returns notes on what is lost.
    fn retype(&self, given: &GivenType, options: &Options, tx: &mut Transaction) -> Result<Vec<String>> {
        let name = self.field.name();
        let mut column = Column::new(name, None, given.target.notation);
        self.each_cell("Reading", |object, cell| {
            column.observe(&cell, || format!("object {}, field `{name}`", object.id()));
            Ok(())
        })?;
        column.check_units(&given.target)?;
        let mut target = given.target.clone();
        if self.field.kind().is_optional() {
            target.kind = target.kind.optional();
        }
        let habits = Habits::unknown(Marks { decimal: options.decimal, date_order: options.date_order });
        let (spelling, _) = habits.read(&column, name, Some(&target.kind))?;
        let mut notes = Vec::new();
        let mut field = FieldSchema::new(name, target.kind.clone());
        match self.field.text_index() {
            Some(index) if given.target.kind == Kind::Text => field = field.with_text_index(index.clone()),
            Some(_) => notes.push(format!("`{name}` is no longer text, so its full-text index is gone")),
            None => {}
        }
        for index in self.schema.indexes().filter(|index| !self.can_keep(index, &target.kind)) {
            notes.push(format!("`{name}` has no paths now, so the index over ({}) is gone", index.fields().join(", ")));
        }
        self.replace(field, tx, |object, cell| {
            let value = match cell {
                Cell::Loose(text) if target.kind == Kind::Any && text.trim().is_empty() => text.into(),
                Cell::Loose(text) if target.kind == Kind::Any => convert_typed(text, &Kind::Any)?,
                cell => target.read(cell, spelling)?,
            };
            object.set(name, value);
            Ok(())
        })?;
        if let Some(cell) = column.overlong.filter(|_| given.target.kind == Kind::F64) {
            notes.push(format!("{cell} has more digits than a float can hold, and was rounded"));
        }
        Ok(notes)
    }

    fn make_searchable(&self, options: &Options, tx: &mut Transaction) -> Result<()> {
        let decimal = options.decimal.unwrap_or_default();
        let mut vectors = VectorTraits::default();
        self.each_cell("Reading", |_, cell| vectors.observe(Vector::from_cell(&cell, decimal)?.as_ref()))?;
        if vector_field::holds_vectors(self.field) {
            let field = vectors.index(self.field.clone(), options.metric)?;
            return Ok(tx.declare([self.schema.clone().with_field(field)])?);
        }
        let field = vectors.index(FieldSchema::new(self.field.name(), vectors.kind()), options.metric)?;
        self.replace(field.clone(), tx, |object, cell| {
            object.set(field.name(), vector_field::value(&field, Vector::from_cell(&cell, decimal)?)?);
            Ok(())
        })
    }

    /// An index over a path into the field lasts only if the new type is free-form.
    fn can_keep(&self, index: &IndexSchema, kind: &Kind) -> bool {
        let name = self.field.name();
        let leads_inside = |path: &String| path != name && selecting::field_of(path, self.schema) == name;
        *kind == Kind::Any || !index.fields().iter().any(leads_inside)
    }

    fn replace(
        &self,
        field: FieldSchema,
        tx: &mut Transaction,
        fill: impl Fn(&mut Object, Cell) -> Result<()>,
    ) -> Result<()> {
        let collection = self.schema.name();
        ensure!(
            !self.schema.is_synced(),
            "{collection} is synced, and other devices would keep the old type of `{}`; export the objects, and import \
             them into a new collection",
            field.name()
        );
        tx.drop_field(collection, field.name())?;
        let mut schema = selecting::schema(&tx.snapshot()?, collection)?.clone().with_field(field.clone());
        for index in self.schema.indexes().filter(|index| self.can_keep(index, field.kind())) {
            let fields: Vec<&str> = index.fields().iter().map(String::as_str).collect();
            schema = if index.is_unique() { schema.with_unique(&fields) } else { schema.with_index(&fields) };
        }
        tx.declare([&schema])?;
        let mut objects = tx.dynamic(collection)?;
        self.each_cell("Converting", |old, cell| {
            let mut object = Object::new().with_id(old.id());
            fill(&mut object, cell)?;
            objects.update(&object).map_err(|failure| match failure.kind() {
                nearbox::ErrorKind::Unique => anyhow::anyhow!("the field is unique, and two values would become equal"),
                _ => failure.into(),
            })
        })
    }

    fn each_cell(&self, action: &str, mut visit: impl FnMut(&ObjectView<'_>, Cell) -> Result<()>) -> Result<()> {
        let query = selecting::matching(self.snapshot, self.schema.name(), None)?;
        let progress = progress::bar(action, query.count()?);
        query.for_each(|object| {
            progress.inc(1);
            let cell = match value(&object, self.field) {
                Value::Text(text) if *self.field.kind() == Kind::Any => Cell::Quoted(text.into_owned()),
                Value::Text(text) => Cell::Loose(text.into_owned()),
                Value::Float(number) if *self.field.kind().required() == Kind::F32 => Cell::Single(number as f32),
                nested @ (Value::List(_) | Value::Map(_)) => Cell::Json(json::plain(&nested, self.field.kind())),
                other => Cell::Typed(other.into_owned()),
            };
            visit(&object, cell).with_context(|| format!("object {}, field `{}`", object.id(), self.field.name()))
        })
    }
}
