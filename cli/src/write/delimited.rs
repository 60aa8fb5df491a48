//! CSV and TSV, safe to open in a spreadsheet.
//!
//! Text that a spreadsheet would run, or that an import would take for another type, is *marked*: quoted, with an
//! apostrophe in front. An import takes the mark off again.

use std::io::Write;

use anyhow::Result;
use nearbox::dynamic::{FieldSchema, Kind, Value};
use nearbox_binding::json::plain;

use super::{Selection, free_form, json, values};
use crate::cells::{Cell, Shape};

fn is_formula(text: &str) -> bool {
    text.starts_with(['\t', '\r', '\n']) || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}

/// Whether the text is marked whatever else its column holds.
fn needs_mark(text: &str) -> bool {
    is_formula(text) || free_form::without_mark(text).is_some()
}

fn is_lookalike(text: &str) -> bool {
    !text.is_empty() && !Shape::of(&Cell::Loose(text.to_owned())).is_text()
}

/// The text of a quoted cell without its mark, if it has one. Other text may start with an apostrophe too.
pub fn unmark(cell: &str) -> Option<&str> {
    let bare = cell.trim_start_matches('\'');
    cell.strip_prefix('\'').filter(|_| needs_mark(bare) || is_lookalike(bare))
}

/// For each field, whether it is one of text with nothing in it to show that it is text.
fn mistakable_fields(selection: &Selection<'_>) -> Result<Vec<bool>> {
    let is_text = |field: &FieldSchema| matches!(field.kind().required(), Kind::Text | Kind::Enum(_));
    let mut shapes: Vec<Option<Shape>> =
        selection.fields.iter().map(|field| is_text(field).then(Shape::default)).collect();
    selection.preview(|at, value| {
        let Some(shape) = shapes[at].as_mut().filter(|shape| !shape.is_text()) else { return true };
        shape.observe(&value.as_str().map_or(Cell::NULL, |text| Cell::Loose(text.to_owned())));
        shape.is_text()
    })?;
    Ok(shapes.iter().map(|shape| shape.as_ref().is_some_and(|shape| !shape.is_text() && !shape.is_unknown())).collect())
}

fn push_text(line: &mut String, text: &str, mistakable: bool) {
    if needs_mark(text) || unmark(text).is_some() || (mistakable && is_lookalike(text)) {
        push_cell(line, &format!("'{text}"), true);
    } else {
        push_cell(line, text, text.is_empty() || text.trim() != text);
    }
}

/// Every usual delimiter is quoted, because a spreadsheet splits by the one of its locale.
fn push_cell(line: &mut String, cell: &str, quote: bool) {
    if quote || cell.contains([',', ';', '\t', '"', '\n', '\r']) {
        line.extend(["\"", &cell.replace('"', "\"\""), "\""]);
    } else {
        line.push_str(cell);
    }
}

pub fn write(selection: &Selection<'_>, delimiter: u8, out: &mut impl Write) -> Result<()> {
    let mistakable = mistakable_fields(selection)?;
    let mut line = "id".to_owned();
    for field in &selection.fields {
        line.push(delimiter.into());
        push_text(&mut line, field.name(), true);
    }
    writeln!(out, "{line}")?;
    let mut awaits_mark: Vec<bool> = selection.fields.iter().copied().map(free_form::is_marked).collect();
    selection.for_each(|object| {
        line = object.id().to_string();
        let values = values(&object, selection.fields.iter().copied());
        for (at, (field, value)) in selection.fields.iter().zip(values).enumerate() {
            line.push(delimiter.into());
            match value {
                Value::Null => {}
                _ if *field.kind() == Kind::Any || matches!(value, Value::List(_) | Value::Map(_)) => {
                    let mut json = json::for_export();
                    json.value(&value, field.kind());
                    if std::mem::take(&mut awaits_mark[at]) {
                        json.text += free_form::MARK;
                    }
                    push_cell(&mut line, &json.text, false);
                }
                Value::Text(text) => push_text(&mut line, &text, mistakable[at]),
                // Without quotes it would read as a missing value.
                Value::Float(number) if number.is_nan() => push_cell(&mut line, "NaN", true),
                other => push_cell(&mut line, &plain(&other, field.kind()), false),
            }
        }
        Ok(writeln!(out, "{line}")?)
    })
}
