//! The first pass: what the whole of the files holds.

use std::ops::RangeInclusive;

use anyhow::{Context, Result, bail, ensure};

use super::Options;
use super::interrupt::Interrupt;
use super::rows::Files;
use crate::cells::vector::Vector;
use crate::cells::{Cell, Decimal, Shape};
use crate::terminal::progress;

#[derive(Default)]
pub struct Survey {
    pub rows: u64,
    pub columns: Vec<Column>,
    /// The position of the column that holds the vectors.
    pub vector_column: Option<usize>,
    pub vectors: VectorTraits,
    /// Whether the column `id` has a different, valid id in every row.
    pub has_ids: bool,
}

#[derive(Default)]
pub struct Column {
    pub name: String,
    pub shape: Shape,
    /// The first cell that can be read in two ways, with its place.
    pub doubt: Option<String>,
    /// The cell that made text of a column of other values, with its place.
    pub spoiler: Option<String>,
}

#[derive(Default)]
pub struct VectorTraits {
    /// `None` if no row has a vector.
    pub dims: Option<usize>,
    /// Whether some vector is stated to be of `i32`, or would be rounded as `f32`.
    wants_integers: bool,
    has_other_numbers: bool,
}

impl VectorTraits {
    pub fn are_integers(&self) -> bool {
        self.wants_integers && !self.has_other_numbers
    }

    fn observe(&mut self, vector: Option<&Vector>) -> Result<()> {
        let Some(vector) = vector else { return Ok(()) };
        let (found, dims) = (vector.elements.len(), *self.dims.get_or_insert(vector.elements.len()));
        ensure!(found == dims, "the vector has {found} numbers, and those before it have {dims}");
        if let Some(at) = vector.elements.iter().position(|element| !element.is_finite()) {
            bail!("number {} of the vector is {}, and all must be finite", at + 1, vector.elements[at]);
        }
        self.has_other_numbers = self.has_other_numbers || !vector.fits_i32();
        self.wants_integers =
            self.wants_integers || vector.is_int32 || (!self.has_other_numbers && vector.needs_integers());
        Ok(())
    }
}

impl Survey {
    pub fn take(files: &Files, vector_field: Option<&str>, options: &Options, interrupt: &Interrupt) -> Result<Survey> {
        let (mut survey, mut ids, mut rows) = (Survey::default(), Ids::default(), files.rows()?);
        let (progress, decimal) = (progress::counter("Reading"), vector_decimal(options, files));
        survey.add_columns(rows.columns(), vector_field);
        while let Some(row) = rows.next()? {
            interrupt.check()?;
            survey.add_columns(rows.columns(), vector_field);
            for (at, (cell, column)) in row.cells.iter().zip(&mut survey.columns).enumerate() {
                if survey.vector_column == Some(at) {
                    let observed =
                        Vector::from_cell(cell, decimal).and_then(|vector| survey.vectors.observe(vector.as_ref()));
                    observed.with_context(|| rows.place(Some(at)))?;
                    continue;
                }
                if column.name == "id" {
                    ids.observe(as_id(cell));
                }
                column.observe(cell, || rows.place(Some(at)));
            }
            if let Some(vector) = &row.vector {
                survey.vectors.observe(vector.as_ref()).with_context(|| rows.vector_place())?;
            }
            progress.inc(1);
        }
        (survey.rows, survey.has_ids) = (rows.number, ids.are_distinct(rows.number));
        Ok(survey)
    }

    fn add_columns(&mut self, names: &[String], vector_field: Option<&str>) {
        if names.len() > self.columns.len() {
            let added =
                names[self.columns.len()..].iter().map(|name| Column { name: name.clone(), ..Column::default() });
            self.columns.extend(added);
            let position = |field: &str| {
                let exact = names.iter().position(|name| name == field);
                exact.or_else(|| names.iter().position(|name| name.eq_ignore_ascii_case(field)))
            };
            self.vector_column = self.vector_column.or_else(|| position(vector_field?));
        }
    }
}

/// The decimal mark that the numbers inside a vector may have.
pub fn vector_decimal(options: &Options, files: &Files) -> Decimal {
    let has_semicolons = files.records.as_ref().is_some_and(|file| file.delimiter() == Some(b';'));
    options.decimal.unwrap_or(if has_semicolons { Decimal::Comma } else { Decimal::Point })
}

impl Column {
    fn observe(&mut self, cell: &Cell, place: impl Fn() -> String) {
        if self.shape.is_text() {
            return;
        }
        let had_values = !self.shape.is_unknown();
        self.shape.observe(cell);
        if had_values && self.shape.is_text() {
            self.spoiler = Some(format!("{}: {cell}", place()));
        }
        if self.doubt.is_none() && self.shape.decimals().len() + self.shape.date_orders().len() > 0 {
            self.doubt = Some(format!("{}: {cell}", place()));
        }
    }
}

/// The cell as an object's id. Larger numbers would leave the collection few ids to issue.
pub fn as_id(cell: &Cell) -> Option<u64> {
    let number = match cell {
        Cell::Loose(text) | Cell::Number(text) if !text.trim().starts_with(['0', '+']) => text.trim().parse().ok()?,
        Cell::Typed(value) => value.as_i128()?,
        _ => return None,
    };
    (1..=i64::MAX.into()).contains(&number).then_some(number as u64)
}

/// The ids seen, as runs of consecutive numbers, which in most files are few.
#[derive(Default)]
struct Ids {
    runs: Vec<RangeInclusive<u64>>,
    count: u64,
    has_invalid: bool,
}

impl Ids {
    fn observe(&mut self, id: Option<u64>) {
        let Some(id) = id.filter(|_| !self.has_invalid) else {
            *self = Ids { has_invalid: true, ..Ids::default() };
            return;
        };
        self.count += 1;
        match self.runs.last_mut() {
            Some(run) if run.end() + 1 == id => *run = *run.start()..=id,
            _ => self.runs.push(id..=id),
        }
    }

    fn are_distinct(mut self, rows: u64) -> bool {
        self.runs.sort_unstable_by_key(|run| *run.start());
        self.count == rows && self.runs.windows(2).all(|pair| pair[0].end() < pair[1].start())
    }
}
