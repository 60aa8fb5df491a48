//! The first pass: what the whole of the files holds.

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
    id_column: Option<usize>,
    /// The place of the last row, if it seems to hold totals.
    pub totals_row: Option<String>,
}

#[derive(Default)]
pub struct Column {
    pub name: String,
    pub shape: Shape,
    /// The first cell that can be read in two ways, with its place.
    pub doubt: Option<String>,
    /// The first cell such as `007` or `+4930123`, which is more than its number, with its place.
    pub code: Option<String>,
    /// The cell from which on only text could hold the column, with its place.
    spoiler: Option<String>,
    /// The cells after the first value, if that one is the spoiler.
    rest: Option<Shape>,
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
        let (mut survey, mut ids, mut rows) = (Survey::default(), Ids::Rising(0), files.rows()?);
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
                column.observe(cell, || rows.place(Some(at)));
            }
            ids = ids.with(survey.id_column.and_then(|at| as_id(row.cells.get(at)?)));
            survey.totals_row = is_totals(&row.cells).then(|| rows.place(None));
            if let Some(vector) = &row.vector {
                survey.vectors.observe(vector.as_ref()).with_context(|| rows.vector_place())?;
            }
            progress.inc(1);
        }
        progress.finish_and_clear();
        survey.rows = rows.number;
        survey.has_ids = match (ids, survey.id_column) {
            (Ids::Unordered, Some(column)) => are_distinct(files, column, interrupt)?,
            _ => matches!(ids, Ids::Rising(_)),
        };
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
            self.id_column = names.iter().position(|name| name == "id");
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
    /// The cell that made the column text, where the values before it, or all after it, are of another type.
    pub fn odd_cell(&self) -> Option<&str> {
        self.spoiler.as_deref().filter(|_| self.rest.as_ref().is_none_or(|rest| !rest.is_text() && !rest.is_unknown()))
    }

    fn observe(&mut self, cell: &Cell, place: impl Fn() -> String) {
        if self.code.is_none() && is_code(cell) {
            self.code = Some(format!("{}: {cell}", place()));
        }
        if self.shape.is_text() {
            self.rest.iter_mut().for_each(|rest| rest.observe(cell));
            return;
        }
        let had_values = !self.shape.is_unknown();
        self.shape.observe(cell);
        if self.shape.is_text() {
            self.rest = (!had_values).then(Shape::default);
            self.spoiler = Some(format!("{}: {cell}", place()));
        }
        if self.doubt.is_none() && self.shape.decimals().len() + self.shape.date_orders().len() > 0 {
            self.doubt = Some(format!("{}: {cell}", place()));
        }
    }
}

fn is_code(cell: &Cell) -> bool {
    let (Cell::Loose(text) | Cell::Quoted(text)) = cell else {
        return matches!(cell, Cell::Typed(value) if value.as_str().is_some_and(has_prefix));
    };
    has_prefix(text)
}

fn has_prefix(text: &str) -> bool {
    matches!(text.trim().as_bytes(), [b'0' | b'+', rest @ ..] if !rest.is_empty() && rest.iter().all(u8::is_ascii_digit))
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

/// What the column `id` has held so far.
#[derive(Clone, Copy)]
enum Ids {
    /// Valid ids in rising order, up to this one.
    Rising(u64),
    Unordered,
    Invalid,
}

impl Ids {
    fn with(self, id: Option<u64>) -> Ids {
        match (self, id) {
            (Ids::Invalid, _) | (_, None) => Ids::Invalid,
            (Ids::Rising(last), Some(id)) if last < id => Ids::Rising(id),
            _ => Ids::Unordered,
        }
    }
}

/// Only ids in no order need memory to be told apart, so they get a pass of their own.
fn are_distinct(files: &Files, column: usize, interrupt: &Interrupt) -> Result<bool> {
    let (mut ids, mut rows, progress) = (Vec::new(), files.rows()?, progress::counter("Checking ids"));
    while let Some(row) = rows.next()? {
        interrupt.check()?;
        ids.extend(row.cells.get(column).and_then(as_id));
        progress.inc(1);
    }
    ids.sort_unstable();
    Ok(ids.is_sorted_by(|a, b| a < b))
}

/// Whether a row starts as a spreadsheet's row of totals does.
fn is_totals(cells: &[Cell]) -> bool {
    let is_label =
        |text: &str| ["total", "totals", "sum", "grand total"].iter().any(|word| word.eq_ignore_ascii_case(text));
    matches!(cells.first(), Some(Cell::Loose(text)) if is_label(text.trim().trim_end_matches(':')))
}
