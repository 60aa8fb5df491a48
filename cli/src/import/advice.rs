//! The notes on what a column became, and the way out for a cell that does not fit. What they advise can be pasted.

use nearbox::dynamic::Kind;

use super::column::Column;
use crate::cells::{Decimal, GivenType};
use crate::read::read_again;
use crate::selecting::Place;
use crate::terminal::shell_word;
use crate::terminal::table::is_number;

/// A column and the field that it goes to.
pub struct Outcome<'a> {
    pub place: &'a Place,
    pub column: &'a Column,
    pub field: &'a str,
    pub kind: &'a Kind,
    /// The decimal mark of the file, for amounts that do not show theirs.
    pub decimal: Option<Decimal>,
}

impl Outcome<'_> {
    /// For a field whose type this import inferred.
    pub fn note_on_new_field(&self) -> Option<String> {
        let Outcome { column, field, kind, .. } = *self;
        if *kind == Kind::Any {
            let is_unasked = column.shape.is_free_form() && !column.is_free_form;
            return is_unasked.then(|| format!("the values of `{field}` fit no one type, so it is free-form"));
        }
        if let Some(suggestion) = column.clues.suggestion(false) {
            let (finding, stored_as) = (suggestion.finding, kind.required());
            return Some(format!(
                "{finding}, and `{field}` is {stored_as}; to read it so, run {}, or {}",
                self.conversion(suggestion.type_name),
                read_again(&self.type_option(suggestion.type_name))
            ));
        }
        if *kind.required() != Kind::Text {
            return self.note_on_inner_text();
        }
        if let Some(cell) = column.clues.other_unit.as_ref().filter(|_| column.clues.has_several_units()) {
            return Some(format!("{cell} has another unit than the amounts before it, so `{field}` is text"));
        }
        if let Some(cell) = column.odd_cell().or(column.typed.as_deref()) {
            return Some(format!("{cell} is unlike other values in the column, so `{field}` is text"));
        }
        let cell = column.doubt.as_ref().filter(|_| column.shape.decimals() == [Decimal::Comma])?;
        Some(format!(
            "{cell} was kept as text; to read it as a number, run {}, or {}",
            self.conversion("float"),
            read_again("--decimal comma")
        ))
    }

    /// For a field that was stored before. `was_blank` says that objects had it, and all of them as null.
    pub fn note_on_stored_field(&self, was_blank: bool) -> Option<String> {
        let Outcome { column, field, kind, .. } = *self;
        if *kind.required() != Kind::Text {
            return self.note_on_inner_text();
        }
        let type_name = match column.shape.kind(Decimal::Point) {
            Kind::I64 => Some("int"),
            Kind::F32 | Kind::F64 => Some("float"),
            Kind::Bool => Some("bool"),
            Kind::Timestamp => Some("time"),
            _ => None,
        };
        if let Some(type_name) = type_name.filter(|_| was_blank) {
            return Some(format!(
                "`{field}` had no values and is stored as text, so the new ones became text; to change that, run {}",
                self.conversion(type_name)
            ));
        }
        column.typed.as_ref().map(|cell| format!("{cell} became text, because `{field}` is stored as {kind}"))
    }

    /// What the field's type takes from the cells, whoever chose it. A CSV file cannot tell null from empty.
    pub fn note_on_loss(&self, has_nulls: bool) -> Option<String> {
        let Outcome { column, field, kind, .. } = *self;
        if let Some(cell) = column.overlong.as_ref().filter(|_| *kind.required() == Kind::F64) {
            return Some(format!("{cell} has more digits than `{field}` can hold, and was rounded"));
        }
        let cell = column.null.as_ref().filter(|_| has_nulls && !kind.is_optional())?;
        Some(format!("{cell} was stored as empty, because `{field}` is {kind} and cannot be null"))
    }

    fn note_on_inner_text(&self) -> Option<String> {
        self.column.shape.has_inner_values_for_text(self.kind).then(|| {
            format!(
                "some values inside `{}` became text, because others in their place are of another type",
                self.field
            )
        })
    }

    /// What to do if one of the cells does not fit the field's type.
    pub fn remedy(&self, is_stored: bool, given: Option<&GivenType>) -> Option<String> {
        let kind = self.kind.required();
        let suggested = self.column.clues.suggestion(*kind == Kind::Timestamp).map(|suggestion| suggestion.type_name);
        let suggested = suggested.filter(|&name| given.is_none_or(|given| given.name != name));
        let has_fractions = self.column.clues.has_fractions;
        let pass = |type_name| format!("pass {} to read such cells", self.type_option(type_name));
        match (suggested, kind) {
            (_, Kind::Any) => None,
            (Some(name @ ("float" | "percent")), Kind::F32 | Kind::F64) => Some(pass(name)),
            (Some("float"), _) if is_number(kind) && !has_fractions && given.is_none() => Some(pass("int")),
            (Some(name @ ("float" | "percent")), _) if is_number(kind) && is_stored => {
                Some(format!("run {}, and then {}", self.conversion("float"), pass(name)))
            }
            (Some(name), Kind::Timestamp) if !matches!(name, "float" | "percent") => Some(pass(name)),
            _ if is_stored && kind.target().is_none() => {
                let are_floats = matches!(self.column.shape.kind(Decimal::Point), Kind::F32 | Kind::F64);
                let shape = &self.column.shape;
                let wider = if are_floats && is_number(kind) {
                    "float"
                } else if shape.is_free_form() || shape.is_nested() || self.column.is_free_form {
                    "any"
                } else {
                    "text"
                };
                Some(format!("correct the cell, or change the field's type with {}", self.conversion(wider)))
            }
            _ => None,
        }
    }

    pub fn type_option(&self, type_name: &str) -> String {
        let name = if self.column.name.is_empty() { self.field } else { &self.column.name };
        type_option(name, type_name)
    }

    pub fn conversion(&self, type_name: &str) -> String {
        // A stored field has lost the file around it, which settled what `$1,200` means.
        let mark = match self.decimal.filter(|_| type_name != "text" && self.column.clues.amounts.decimals().len() > 1)
        {
            Some(Decimal::Point) => " --decimal point",
            Some(Decimal::Comma) => " --decimal comma",
            None => "",
        };
        self.place.conversion(&(type_option(self.field, type_name) + mark))
    }
}

pub fn type_option(name: &str, type_name: &str) -> String {
    format!("--type {}", shell_word(&format!("{name}={type_name}")))
}
