//! Decides what each column becomes, and the schema that the collection needs for it.
//!
//! Stored fields are never changed, so an application still opens its store. New ones are optional, so a later file
//! may have gaps.

use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use nearbox::Snapshot;
use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Metric, Object, Value, VectorIndex};

use super::Options;
use super::rows::Files;
use super::spelling::Habits;
use super::survey::{self, Column, Survey};
use crate::cells::vector::Vector;
use crate::cells::{Cell, Decimal, Spelling};
use crate::selecting::{self, EMBEDDING};

/// The field that keeps a column `id` whose values cannot be the objects' ids.
const SOURCE_ID: &str = "source_id";

pub struct Plan {
    pub schema: EntitySchema,
    /// One for each column.
    pub roles: Vec<Role>,
    pub key: Option<Key>,
    /// What the user may not expect.
    pub notes: Vec<String>,
    vector: Option<FieldSchema>,
    vector_decimal: Decimal,
}

pub enum Role {
    Unused,
    Id,
    Vector,
    Field { name: Arc<str>, kind: Kind, spelling: Spelling },
}

pub enum Key {
    Id,
    Field(String),
}

/// The field that the vectors go to; `None` if the collection keeps its `embedding` as an ordinary field.
pub fn vector_field(options: &Options, snapshot: &Snapshot) -> Result<Option<String>> {
    let stored = snapshot.schema().entity(&options.place.collection);
    let has_any = |schema: &&EntitySchema| {
        schema.fields().any(|field| field.vector_index().is_some() || field.name() == EMBEDDING)
    };
    let Some(schema) = stored.filter(has_any).filter(|_| options.field.is_none()) else {
        return Ok(Some(options.field.as_deref().unwrap_or(EMBEDDING).to_owned()));
    };
    let is_asked_for = options.vectors.is_some() || options.metric.is_some();
    let field = match selecting::vector_field(schema, None) {
        Err(_) if !is_asked_for => return Ok(None),
        field => field?,
    };
    let filled = snapshot.dynamic(schema.name())?.query().filter(Object::field(field.name()).is_not_null());
    let is_vector =
        is_asked_for || field.vector_index().is_some() || (holds_vectors(field) && filled.limit(1).count()? == 0);
    Ok(is_vector.then(|| field.name().to_owned()))
}

fn holds_vectors(field: &FieldSchema) -> bool {
    matches!(field.kind().element(), Some(Kind::F32 | Kind::I32))
}

impl Plan {
    pub fn new(
        options: &Options,
        files: &Files,
        survey: &Survey,
        stored: Option<&EntitySchema>,
        vector_field: Option<&str>,
    ) -> Result<Plan> {
        let mut plan = Plan {
            schema: stored.cloned().unwrap_or_else(|| EntitySchema::new(&options.place.collection)),
            roles: Vec::new(),
            key: None,
            notes: Vec::new(),
            vector: None,
            vector_decimal: survey::vector_decimal(options, files),
        };
        let habits = Habits::new(options, survey, files.records.as_ref().and_then(|file| file.delimiter()));
        if let Some((name, _)) =
            options.types.iter().find(|(name, _)| survey.columns.iter().all(|column| column.name != *name))
        {
            bail!("--type names `{name}`, and {} has no such column", files.name());
        }
        for (at, column) in survey.columns.iter().enumerate() {
            let role = match vector_field.filter(|_| survey.vector_column == Some(at)) {
                Some(name) => {
                    ensure!(
                        files.vectors.is_none(),
                        "{} has a column `{name}` and --vectors is given too; leave one out, or name another --field",
                        files.name()
                    );
                    plan.add_vector_field(name, options, survey).with_context(|| files.name())?;
                    Role::Vector
                }
                None => match plan.field_name(at, options, survey, stored) {
                    Some(name) if name == "id" => Role::Id,
                    Some(name) => plan.add_field(name, column, options, &habits)?,
                    None => Role::Unused,
                },
            };
            plan.roles.push(role);
        }
        match vector_field {
            Some(name) if files.vectors.is_some() => plan.add_vector_field(name, options, survey)?,
            _ if plan.vector.is_some() || survey.rows == 0 => {}
            Some(name) if options.field.is_some() || options.metric.is_some() => {
                bail!(
                    "{} has no column `{name}`; name the column of vectors with --field, or pass --vectors",
                    files.name()
                )
            }
            _ => plan.mention_unindexed_lists(stored),
        }
        plan.add_indexes(options, survey)?;
        plan.notes.extend(
            survey.totals_row.iter().map(|place| format!("{place} looks like a row of totals, and was imported too")),
        );
        Ok(plan)
    }

    /// The field that a column goes to: `id` for the objects' own ids, and `None` if it has neither name nor values.
    fn field_name(
        &mut self,
        at: usize,
        options: &Options,
        survey: &Survey,
        stored: Option<&EntitySchema>,
    ) -> Option<String> {
        let column = &survey.columns[at];
        let is_column = |name: &str| survey.columns.iter().any(|column| column.name == name);
        let unused = |base: &str| {
            let mut names = (1..).map(|count| if count == 1 { base.to_owned() } else { format!("{base}_{count}") });
            names.find(|name| !is_column(name)).unwrap_or_default()
        };
        let is_stored = |name: &str| stored.is_some_and(|stored| stored.field(name).is_some());
        match column.name.as_str() {
            "" => (!column.shape.is_blank()).then(|| unused(&format!("column_{}", at + 1))),
            "id" => {
                let (kept_as, is_typed) = (unused(SOURCE_ID), options.types.iter().any(|(name, _)| name == "id"));
                if is_stored(&kept_as) {
                    return Some(kept_as);
                }
                if survey.has_ids && !options.new_ids && !is_typed {
                    return Some("id".to_owned());
                }
                self.notes
                    .push(format!("the objects have ids of their own, from 1; the column `id` is kept as `{kept_as}`"));
                Some(kept_as)
            }
            name => {
                let fields = stored.into_iter().flat_map(EntitySchema::fields).map(FieldSchema::name);
                let mut alike = fields.filter(|field| !is_column(field) && field.eq_ignore_ascii_case(name));
                Some(alike.next().filter(|_| !is_stored(name)).unwrap_or(name).to_owned())
            }
        }
    }

    fn add_field(&mut self, name: String, column: &Column, options: &Options, habits: &Habits) -> Result<Role> {
        let is_taken = |role: &Role| matches!(role, Role::Field { name: other, .. } if **other == name);
        ensure!(!self.roles.iter().any(is_taken), "two columns are both for the field `{name}`; rename one");
        let stored = self.schema.field(&name).map(|field| field.kind().clone());
        let given = options.types.iter().rfind(|(of, _)| *of == column.name).map(|(_, kind)| kind.clone().optional());
        if let (Some(stored), Some(given)) = (&stored, &given) {
            ensure!(
                stored.required() == given.required(),
                "`{name}` is stored as {stored}, and --type cannot change that"
            );
        }
        // These are the types that an earlier file may have given a column of codes, and that --type can confirm.
        if let (Some(kind @ (Kind::I64 | Kind::F64)), None, Some(cell)) =
            (stored.as_ref().map(Kind::required), &given, &column.code)
        {
            let (column, number) = (&column.name, if *kind == Kind::I64 { "int" } else { "float" });
            bail!(
                "{cell} would lose its first character, because `{name}` is stored as {kind}; pass --type \
                 {column}={number} to accept that, or import all files into a new collection with --type {column}=text"
            );
        }
        let (spelling, kind) = habits.read(column, stored.as_ref().or(given.as_ref()))?;
        if stored.is_none() {
            self.change(|schema| schema.with_field(FieldSchema::new(&*name, kind.clone())));
        }
        if stored.is_none() && given.is_none() && *kind.required() == Kind::Text {
            if let Some(cell) = column.odd_cell() {
                self.notes.push(format!("{cell} is unlike other values in the column, so `{name}` is text"));
            } else if let (Some(cell), [Decimal::Comma]) = (&column.doubt, &column.shape.decimals()[..]) {
                self.notes.push(format!("{cell} was kept as text; --decimal comma reads it as a number"));
            }
        }
        Ok(Role::Field { name: name.into(), kind, spelling })
    }

    fn add_vector_field(&mut self, name: &str, options: &Options, survey: &Survey) -> Result<()> {
        let element = if survey.vectors.are_integers() { Kind::I32 } else { Kind::F32 };
        let mut field =
            self.schema.field(name).cloned().unwrap_or_else(|| FieldSchema::new(name, element.list().optional()));
        ensure!(
            holds_vectors(&field),
            "`{name}` is stored as {}, which cannot be searched; name another --field",
            field.kind()
        );
        match (field.vector_index(), survey.vectors.dims) {
            (Some(index), dims) => {
                let (stored, metric) = (index.dims(), index.metric());
                let dims = dims.unwrap_or(stored);
                ensure!(dims == stored, "the vectors have {dims} numbers each, and those in `{name}` have {stored}");
                ensure!(
                    options.metric.is_none_or(|given| given == metric),
                    "`{name}` is indexed with {metric}; leave --metric out"
                );
            }
            (None, Some(dims)) => {
                field = field.with_vector_index(VectorIndex::new(dims, options.metric.unwrap_or(Metric::Cosine)))
            }
            (None, None) => {
                self.notes.push(format!("no row has a vector, so `{name}` is indexed by the first import that has one"))
            }
        }
        self.change(|schema| schema.with_field(field.clone()));
        self.vector = Some(field);
        Ok(())
    }

    fn mention_unindexed_lists(&mut self, stored: Option<&EntitySchema>) {
        let is_floats = |field: &&FieldSchema| matches!(field.kind().element(), Some(Kind::F32 | Kind::F64));
        if let Some(name) = self.schema.fields().find(is_floats).filter(|_| stored.is_none()).map(FieldSchema::name) {
            self.notes.push(format!("`{name}` is an ordinary list; to search by it, import with --field {name}"));
        }
    }

    fn add_indexes(&mut self, options: &Options, survey: &Survey) -> Result<()> {
        for name in &options.index {
            let field = self.field_for(name, survey).context("--index")?;
            if field != "id" {
                self.change(|schema| schema.with_index(&[&field]));
            }
        }
        let Some(name) = &options.key else { return Ok(()) };
        let field = self.field_for(name, survey).context("--key")?;
        let is_key = |role: &Role| match role {
            Role::Field { name, .. } => **name == field,
            role => matches!(role, Role::Id) && field == "id",
        };
        ensure!(
            survey.rows == 0 || self.roles.iter().any(is_key),
            "--key names `{name}`, and the records have no such column"
        );
        if field != "id" {
            self.change(|schema| schema.with_unique(&[&field]));
        }
        self.key = Some(if field == "id" { Key::Id } else { Key::Field(field) });
        Ok(())
    }

    /// The field that an option means, by the name of its column or by its own.
    fn field_for(&self, name: &str, survey: &Survey) -> Result<String> {
        match survey.columns.iter().position(|column| column.name == name).map(|at| &self.roles[at]) {
            Some(Role::Field { name, .. }) => Ok(name.to_string()),
            _ if name == "id" => Ok(name.to_owned()),
            _ => Ok(selecting::field(&self.schema, name)?.name().to_owned()),
        }
    }

    fn change(&mut self, change: impl FnOnce(EntitySchema) -> EntitySchema) {
        self.schema = change(std::mem::replace(&mut self.schema, EntitySchema::new("")));
    }

    pub fn read_vector(&self, cell: &Cell) -> Result<Option<Vector>> {
        Vector::from_cell(cell, self.vector_decimal)
    }

    pub fn set_vector(&self, object: &mut Object, vector: Option<Vector>) -> Result<()> {
        let Some(field) = &self.vector else { return Ok(()) };
        match vector {
            Some(vector) => {
                let is_cosine = field.vector_index().is_some_and(|index| index.metric() == Metric::Cosine);
                ensure!(
                    !is_cosine || vector.elements.iter().any(|&element| element != 0.0),
                    "a zero vector has no cosine distance; leave it empty, or choose --metric l2 or dot"
                );
                object.set(field.name(), vector.to_value(field.kind())?);
            }
            None if field.kind().is_optional() => object.set(field.name(), Value::Null),
            None => bail!("there is no vector, and `{}` needs one", field.name()),
        }
        Ok(())
    }
}
