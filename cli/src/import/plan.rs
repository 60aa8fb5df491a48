//! Decides what each column becomes, and the schema that the collection needs for it.
//!
//! Stored fields keep their types and their indexes, so an application still opens its store. New fields, and new
//! members of a struct, are optional, so a later file may have gaps. Only an identity is not.

use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use nearbox::Snapshot;
use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Metric};
use nearbox_binding::DEFAULT_METRIC;

use super::Options;
use super::advice::Outcome;
use super::column::Column;
use super::indexes::Names;
use super::key::UniqueKey;
use super::naming::Naming;
use super::rows::Files;
use super::spelling::Habits;
use super::survey::{self, Survey};
use super::vector_field::{self, VectorTraits};
use crate::cells::{Decimal, FieldType, GivenType, Spelling, vector};
use crate::read::{RecordFile, read_again};
use crate::selecting;
use crate::terminal::shell_word;
use crate::terminal::table::is_number;

pub struct Plan {
    pub schema: EntitySchema,
    /// One for each column.
    pub roles: Vec<Role>,
    pub key: Option<Key>,
    /// What the user may not expect.
    pub notes: Vec<String>,
    pub vector: Option<FieldSchema>,
    pub vector_decimal: Decimal,
}

pub enum Role {
    Unused,
    Id,
    Vector,
    Field(Target),
}

/// The field that a column's cells go to, and how they are read.
pub struct Target {
    pub name: Arc<str>,
    pub field_type: FieldType,
    pub spelling: Spelling,
    /// Whether the cells are strings of a Parquet file, in which the user has said that there is JSON.
    pub has_json_in_strings: bool,
    /// What to do about a cell that does not fit.
    pub remedy: Option<String>,
}

pub enum Key {
    Id,
    Unique(UniqueKey),
}

/// What a plan is made from.
#[derive(Clone, Copy)]
pub struct Facts<'a> {
    pub options: &'a Options,
    pub files: &'a Files,
    pub survey: &'a Survey,
    /// The store before the import.
    pub snapshot: &'a Snapshot,
    /// The vector field that the options or the collection name.
    pub vector_field: Option<&'a str>,
}

impl<'a> Facts<'a> {
    fn stored(&self) -> Option<&'a EntitySchema> {
        self.snapshot.schema().entity(&self.options.place.collection)
    }

    fn delimiter(&self) -> Option<u8> {
        self.files.delimiter()
    }

    fn stored_field(&self, name: &str) -> Option<&'a FieldSchema> {
        self.stored()?.field(name)
    }

    /// Whether `--index` or `--key` names a path into a column, as opposed to another column with a dot in its name.
    fn has_path_into(&self, column: &str) -> bool {
        let is_field = |name: &str| {
            self.stored_field(name).is_some() || self.survey.columns.iter().any(|other| other.name == name)
        };
        let options = self.options.indexes.index.iter().chain(&self.options.key).filter(|option| !is_field(option));
        let mut paths = options.flat_map(|option| option.split(',')).map(str::trim).filter(|path| !is_field(path));
        paths.any(|path| path.split_once('.').is_some_and(|(start, _)| start == column))
    }

    /// Whether some stored object has a value in a field of this name.
    fn has_values(&self, name: &str) -> Result<bool> {
        Ok(self.stored_field(name).is_some()
            && selecting::has_values(self.snapshot, &self.options.place.collection, name)?)
    }

    /// The one column whose name and values both say that it holds vectors, where nothing else does.
    fn evident_vectors(&self) -> Result<Option<usize>> {
        let Facts { options, files, survey, .. } = self;
        let is_settled = options.field.is_some() || !files.vectors.is_empty() || survey.vector_column.is_some();
        if is_settled || self.stored().is_some_and(vector_field::exists) {
            return Ok(None);
        }
        let is_cosine = options.metric.unwrap_or(DEFAULT_METRIC) == Metric::Cosine;
        let mut evident = Vec::new();
        for (at, Column { name, .. }) in survey.columns.iter().enumerate() {
            let is_evident = vector::is_usual_name(name)
                && survey.candidates[at].vectors().is_some_and(|vectors| !(is_cosine && vectors.has_zero))
                && options.given_type(name).is_none()
                && !survey.columns[at].is_free_form
                && self.stored_field(name).is_none_or(vector_field::holds_vectors)
                && !self.has_values(name)?;
            if is_evident {
                evident.push(at);
            }
        }
        Ok(if evident.len() == 1 { evident.pop() } else { None })
    }
}

impl Plan {
    pub fn new(facts: Facts<'_>) -> Result<Plan> {
        let Facts { options, files, survey, .. } = facts;
        let mut plan = Plan {
            schema: facts.stored().cloned().unwrap_or_else(|| EntitySchema::new(&options.place.collection)),
            roles: Vec::new(),
            key: None,
            notes: Vec::new(),
            vector: None,
            vector_decimal: survey::vector_decimal(options, files),
        };
        for given in &options.types {
            let is_known = (0..survey.columns.len()).any(|at| survey.option_name(at) == given.field);
            ensure!(is_known, "--type names `{}`, and {} has no such column", given.field, files.name());
        }
        let habits = Habits::new(options.marks(), &survey.columns, facts.delimiter());
        let mut naming = Naming::new(options, survey, facts.stored());
        let evident = facts.evident_vectors()?;
        for (at, column) in survey.columns.iter().enumerate() {
            let role = if let Some(name) = facts.vector_field.filter(|_| survey.vector_column == Some(at)) {
                ensure!(
                    files.vectors.is_empty(),
                    "{} has a column `{name}` and --vectors is given too; leave one out, or name another --field",
                    files.name()
                );
                plan.add_vector_field(name, &survey.vectors, options).with_context(|| files.name())?;
                Role::Vector
            } else if let Some(vectors) = survey.candidates[at].vectors().filter(|_| evident == Some(at)) {
                plan.add_vector_field(&column.name, vectors, options)?;
                plan.notes.push(format!("`{}` was taken as the column of vectors (see --field)", column.name));
                Role::Vector
            } else {
                match naming.field_for(at, &mut plan.notes)? {
                    Some(name) if name == "id" => Role::Id,
                    Some(name) => Role::Field(plan.add_field(name, at, facts, &habits)?),
                    None => Role::Unused,
                }
            };
            plan.roles.push(role);
        }
        match facts.vector_field {
            Some(name) if !files.vectors.is_empty() => plan.add_vector_field(name, &survey.vectors, options)?,
            _ if plan.vector.is_some() || survey.rows == 0 => {}
            Some(name) if options.field.is_some() || options.metric.is_some() => {
                bail!(
                    "{} has no column `{name}`; name the column of vectors with --field, or pass --vectors",
                    files.name()
                )
            }
            _ => plan.mention_unindexed_lists(facts)?,
        }
        plan.add_indexes(options, survey)?;
        Ok(plan)
    }

    fn add_field(&mut self, name: String, at: usize, facts: Facts<'_>, habits: &Habits) -> Result<Target> {
        let column = &facts.survey.columns[at];
        let place = &facts.options.place;
        let stored = self.schema.field(&name).map(|field| field.kind().clone());
        let option_name = facts.survey.option_name(at);
        let given = facts.options.given_type(&option_name);
        let decimal = habits.decimal();
        if let Some(stored) = &stored {
            check_stored_type(&Outcome { place, column, field: &name, kind: stored, decimal }, given)?;
        }
        if let Some(given) = given {
            column.check_units(&given.target)?;
        }
        // The members of a struct cannot be indexed, and those of a free-form value can.
        let is_indexed_inside = column.shape.is_nested() && facts.has_path_into(&option_name);
        // Titles or codes may all look like numbers.
        let is_searched = !column.shape.is_nested() && facts.options.indexes.full_text.contains(&option_name);
        let wanted = match (&stored, given) {
            (Some(stored), _) => Some(column.shape.extend(stored)),
            (None, Some(given)) => Some(given.target.kind.clone().optional()),
            (None, None) if is_searched => Some(Kind::Text.optional()),
            (None, None) => (column.is_free_form || is_indexed_inside).then_some(Kind::Any),
        };
        let (spelling, mut kind) = habits.read(column, &option_name, wanted.as_ref())?;
        let syncing = &facts.options.syncing;
        if stored.is_none() && (syncing.is_identity(&option_name) || syncing.is_identity(&name)) {
            kind = kind.required().clone();
        }
        if stored.as_ref() != Some(&kind) {
            self.change(|schema| schema.with_field(FieldSchema::new(&*name, kind.clone())));
        }

        let outcome = Outcome { place, column, field: &name, kind: &kind, decimal };
        if given.is_none() && stored.is_none() && !is_searched {
            self.notes.extend(outcome.note_on_new_field());
        } else if given.is_none() && stored.is_some() {
            let was_blank = kind == Kind::Text.optional()
                && !column.shape.is_text()
                && facts.snapshot.dynamic(&place.collection)?.count()? > 0
                && !facts.has_values(&name)?;
            self.notes.extend(outcome.note_on_stored_field(was_blank));
        }
        self.notes.extend(outcome.note_on_loss(facts.delimiter().is_none()));
        let remedy = outcome.remedy(stored.is_some(), given);
        let notation = given.map(|given| given.target.notation).unwrap_or_default();
        let has_json_in_strings = given.is_some()
            && kind == Kind::Any
            && column.is_declared_text
            && facts.files.records.iter().any(RecordFile::is_typed);
        Ok(Target {
            name: name.into(),
            field_type: FieldType { kind, notation },
            spelling,
            has_json_in_strings,
            remedy,
        })
    }

    fn add_vector_field(&mut self, name: &str, vectors: &VectorTraits, options: &Options) -> Result<()> {
        let field = self.schema.field(name).cloned().unwrap_or_else(|| FieldSchema::new(name, vectors.kind()));
        ensure!(
            vector_field::holds_vectors(&field),
            "`{name}` is stored as {}, which cannot be searched; name another --field, or first run {}",
            field.kind(),
            options.place.conversion(&format!("--field {}", shell_word(name)))
        );
        let field = vectors.index(field, options.metric)?;
        if field.vector_index().is_none() {
            self.notes.push(format!("no row has a vector, so `{name}` is indexed by the first import that has one"));
        }
        self.change(|schema| schema.with_field(field.clone()));
        self.vector = Some(field);
        Ok(())
    }

    fn mention_unindexed_lists(&mut self, facts: Facts<'_>) -> Result<()> {
        for (role, candidate) in self.roles.iter().zip(&facts.survey.candidates) {
            let (Role::Field(Target { name, .. }), Some(vectors)) = (role, candidate.vectors()) else { continue };
            if !facts.has_values(name)? {
                let option =
                    format!("--field {}{}", shell_word(name), if vectors.has_zero { " --metric l2" } else { "" });
                self.notes.push(format!(
                    "`{name}` is an ordinary field; to search by it, run {}, or {}",
                    facts.options.place.conversion(&option),
                    read_again(&option)
                ));
            }
        }
        Ok(())
    }

    fn add_indexes(&mut self, options: &Options, survey: &Survey) -> Result<()> {
        let field_of_column =
            |name: &str| match &self.roles[survey.columns.iter().position(|column| column.name == name)?] {
                Role::Field(target) => Some(target.name.to_string()),
                _ => None,
            };
        let names = Names { place: &options.place, field_of_column: &field_of_column };
        self.schema = options.indexes.add_to(self.schema.clone(), &names)?;
        self.schema = options.syncing.apply_to(self.schema.clone(), &names)?;
        let Some(option) = &options.key else { return Ok(()) };
        let paths = names.paths(option, &self.schema).context("--key")?;
        for path in &paths {
            let field = selecting::field_of(path, &self.schema);
            let is_key = |role: &Role| match role {
                Role::Field(target) => *target.name == *field,
                role => matches!(role, Role::Id) && field == "id",
            };
            ensure!(
                survey.rows == 0 || self.roles.iter().any(is_key),
                "--key names `{field}`, and the records have no such column"
            );
        }
        if paths == ["id"] {
            self.key = Some(Key::Id);
        } else {
            self.change(|schema| schema.with_unique(&Vec::from_iter(paths.iter().map(String::as_str))));
            self.key = Some(Key::Unique(UniqueKey::new(paths, &self.schema)));
        }
        Ok(())
    }

    fn change(&mut self, change: impl FnOnce(EntitySchema) -> EntitySchema) {
        self.schema = change(std::mem::replace(&mut self.schema, EntitySchema::new("")));
    }
}

/// Refuses a `--type` that differs from the stored one, and codes that a stored number type would change unasked.
fn check_stored_type(outcome: &Outcome<'_>, given: Option<&GivenType>) -> Result<()> {
    let Outcome { column: Column { code, .. }, field, .. } = outcome;
    let stored = outcome.kind.required();
    let family = match stored {
        Kind::F32 | Kind::F64 => &Kind::F64,
        integer if is_number(integer) => &Kind::I64,
        other => other,
    };
    if let Some(given) = given {
        ensure!(
            given.target.kind == *family,
            "`{field}` is stored as {}, and an import cannot change that; first run {}",
            outcome.kind,
            outcome.conversion(&given.name)
        );
    } else if let (Kind::I64 | Kind::F64, Some(cell)) = (stored, code) {
        // These are the types that an earlier file may have given a column of codes.
        bail!(
            "{cell} would lose its first character, because `{field}` is stored as {stored}; pass {} to accept that, \
             or first run {}",
            outcome.type_option(if *stored == Kind::I64 { "int" } else { "float" }),
            outcome.conversion("text")
        );
    }
    Ok(())
}
