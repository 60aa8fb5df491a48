//! The first pass: what the whole of the files holds.

use anyhow::{Context, Result};

use super::Options;
use super::column::Column;
use super::interrupt::Interrupt;
use super::rows::{Files, Rows};
use super::vector_field::{Candidate, VectorTraits};
use crate::cells::vector::Vector;
use crate::cells::{Cell, Decimal};
use crate::terminal::progress;

#[derive(Default)]
pub struct Survey {
    pub rows: u64,
    pub columns: Vec<Column>,
    /// For each column, whether it could be one of vectors.
    pub candidates: Vec<Candidate>,
    /// The position of the column that is known to hold the vectors.
    pub vector_column: Option<usize>,
    pub vectors: VectorTraits,
    /// Whether the column `id` has a different, valid id in every row.
    pub has_ids: bool,
    id_column: Option<usize>,
    pub notes: Vec<String>,
}

impl Survey {
    pub fn take(files: &Files, vector_field: Option<&str>, options: &Options, interrupt: &Interrupt) -> Result<Survey> {
        let mut survey = Survey::default();
        let mut ids = Ids::Rising(0);
        let mut rows = files.rows()?;
        let mut totals_row = None;
        let progress = progress::counter("Reading");
        let decimal = vector_decimal(options, files);
        survey.add_columns(&rows, vector_field, options);
        while let Some(row) = rows.next()? {
            interrupt.check()?;
            survey.add_columns(&rows, vector_field, options);
            for (at, cell) in row.cells.iter().enumerate() {
                if survey.vector_column == Some(at) {
                    let observed =
                        Vector::from_cell(cell, decimal).and_then(|vector| survey.vectors.observe(vector.as_ref()));
                    observed.with_context(|| rows.place(Some(at)))?;
                    continue;
                }
                survey.columns[at].observe(cell, || rows.place(Some(at)));
                // Candidates matter only where no vectors are known, and reading them takes time.
                if survey.vector_column.is_none() && files.vectors.is_empty() {
                    survey.candidates[at].observe(cell, decimal);
                }
            }
            ids = ids.with(survey.id_column.and_then(|at| as_id(row.cells.get(at)?)));
            totals_row = is_totals(&row.cells).then(|| rows.place(None));
            if let Some(vector) = &row.vector {
                survey.vectors.observe(vector.as_ref()).with_context(|| rows.vector_place())?;
            }
            progress.inc(1);
        }
        progress.finish_and_clear();
        // The last shards may have columns and no rows.
        survey.add_columns(&rows, vector_field, options);
        survey.rows = rows.number;
        for (at, column) in survey.columns.iter_mut().enumerate() {
            column.is_free_form = rows.records().is_some_and(|records| records.is_free_form(at));
        }
        survey.notes.extend(rows.records().into_iter().flat_map(|records| records.notes()));
        survey
            .notes
            .extend(totals_row.map(|place| format!("{place} looks like a row of totals, and was imported too")));
        survey.has_ids = match (ids, survey.id_column) {
            (Ids::Unordered, Some(column)) => are_distinct(files, column, interrupt)?,
            _ => matches!(ids, Ids::Rising(_)),
        };
        Ok(survey)
    }

    /// The name by which options refer to a column.
    pub fn option_name(&self, at: usize) -> String {
        option_name(&self.columns[at].name, at)
    }

    fn add_columns(&mut self, rows: &Rows<'_>, vector_field: Option<&str>, options: &Options) {
        let Some(records) = rows.records().filter(|records| records.columns().len() > self.columns.len()) else {
            return;
        };
        let names = records.columns();
        for (at, name) in names.iter().enumerate().skip(self.columns.len()) {
            let notation = options.given_type(&option_name(name, at)).map(|given| given.target.notation);
            self.columns.push(Column::new(name, records.declared(at), notation.unwrap_or_default()));
            self.candidates.push(Candidate::new(name));
        }
        let position = |field: &str| {
            let exact = records.vector_column().or_else(|| names.iter().position(|name| name == field));
            exact.or_else(|| names.iter().position(|name| name.eq_ignore_ascii_case(field)))
        };
        self.id_column = names.iter().position(|name| name == "id");
        self.vector_column = self.vector_column.or_else(|| position(vector_field?));
    }
}

fn option_name(column: &str, at: usize) -> String {
    if column.is_empty() { format!("column_{}", at + 1) } else { column.to_owned() }
}

/// The decimal mark that the numbers inside a vector may have.
pub fn vector_decimal(options: &Options, files: &Files) -> Decimal {
    let has_semicolons = files.delimiter() == Some(b';');
    options.decimal.unwrap_or(if has_semicolons { Decimal::Comma } else { Decimal::Point })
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
