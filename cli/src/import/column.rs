//! What the first pass learns about one column.

use anyhow::{Result, bail};
use nearbox::dynamic::Value;

use super::clues::Clues;
use crate::cells::notation::Notation;
use crate::cells::{Cell, FieldType, Shape, is_rounded};

/// Each cell that is remembered here is a message's beginning: its place and its value.
#[derive(Default)]
pub struct Column {
    pub name: String,
    pub shape: Shape,
    pub clues: Clues,
    /// The first cell that can be read in two ways.
    pub doubt: Option<String>,
    /// The first cell such as `007` or `+4930123`, which is more than its number.
    pub code: Option<String>,
    /// The first number with more digits than a float has.
    pub overlong: Option<String>,
    /// The first cell that the file gives a type other than text.
    pub typed: Option<String>,
    /// The first cell that has no value.
    pub null: Option<String>,
    /// Whether the file declares that the column holds text.
    pub is_declared_text: bool,
    /// Whether the file is an export that says that the column is free-form.
    pub is_free_form: bool,
    /// The notation that the user has named.
    notation: Notation,
    /// The cell from which on only text could hold the column.
    spoiler: Option<String>,
    /// The cells after the first value, if that one is the spoiler.
    rest: Option<Shape>,
}

impl Column {
    /// `declared` is the type that the file declares. A notation says that the cells mean something else.
    pub fn new(name: &str, declared: Option<Shape>, notation: Notation) -> Column {
        Column {
            name: name.to_owned(),
            is_declared_text: declared.as_ref().is_some_and(Shape::is_text),
            shape: declared.filter(|_| notation == Notation::Plain).unwrap_or_default(),
            clues: Clues::new(name),
            notation,
            ..Column::default()
        }
    }

    /// The cell that made the column text, where the values before it, or all after it, are of another type.
    pub fn odd_cell(&self) -> Option<&str> {
        self.spoiler.as_deref().filter(|_| self.rest.as_ref().is_none_or(|rest| !rest.is_text() && !rest.is_unknown()))
    }

    /// Refuses to take the units off amounts that differ in them.
    pub fn check_units(&self, wanted: &FieldType) -> Result<()> {
        match self.clues.other_unit.as_ref().filter(|_| wanted.notation == Notation::Amount) {
            Some(cell) => bail!("{cell} has another unit than the amounts before it; keep the column as text"),
            None => Ok(()),
        }
    }

    pub fn observe(&mut self, cell: &Cell, place: impl Fn() -> String) {
        let describe = || format!("{}: {cell}", place());
        let remember = |first: &mut Option<String>, is_one: bool| {
            if is_one && first.is_none() {
                *first = Some(describe());
            }
        };
        self.clues.observe(cell, describe);
        remember(&mut self.code, is_code(cell));
        remember(&mut self.typed, is_typed(cell));
        remember(&mut self.null, *cell == Cell::NULL);

        let rewritten = self.notation.rewrite(cell);
        let cell = rewritten.as_ref().unwrap_or(cell);
        if self.shape.is_text() {
            self.shape.observe(cell);
            if let Some(rest) = &mut self.rest {
                rest.observe(cell);
            }
        } else {
            let had_values = !self.shape.is_unknown();
            self.shape.observe(cell);
            if self.shape.is_text() {
                self.rest = (!had_values).then(Shape::default);
                self.spoiler = Some(describe());
            }
            if self.doubt.is_none() && self.shape.decimals().len() + self.shape.date_orders().len() > 0 {
                self.doubt = Some(describe());
            }
        }
        remember(
            &mut self.overlong,
            self.shape.is_text() && cell.as_text().is_some_and(|text| is_rounded(text.trim())),
        );
    }
}

fn is_code(cell: &Cell) -> bool {
    let text = cell.as_text().unwrap_or_default().trim();
    matches!(text.as_bytes(), [b'0' | b'+', rest @ ..] if !rest.is_empty() && rest.iter().all(u8::is_ascii_digit))
}

fn is_typed(cell: &Cell) -> bool {
    !matches!(cell, Cell::Absent | Cell::Loose(_) | Cell::Quoted(_) | Cell::Typed(Value::Null | Value::Text(_)))
}
