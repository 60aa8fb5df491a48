//! Cells as free-form values: JSON's own types, with no guess at what a string may spell.

use anyhow::{Context, Result, bail, ensure};
use nearbox::dynamic::{Kind, Value};
use nearbox_binding::json;
use serde_json::value::RawValue;

use super::number::{self, Decimal};
use super::{Cell, boolean};

/// A store's limit on how deep the lists and maps of a free-form value nest.
pub const MAX_DEPTH: usize = 32;

/// The cell as a free-form value.
pub fn read(cell: Cell) -> Result<Value<'static>> {
    read_within(cell, 0)
}

/// The value of JSON text. Other text is a string, unless it opens as a list or an object does.
pub fn parse(text: String) -> Result<Value<'static>> {
    let trimmed = text.trim();
    match serde_json::from_str::<&RawValue>(trimmed) {
        Ok(json) => read(Cell::from_json(json.get())?),
        Err(_) if trimmed.is_empty() => Ok(Value::Null),
        Err(cause) if trimmed.starts_with(['[', '{']) => {
            bail!("{} is not valid JSON: {cause}; correct it, or write it as a JSON string", Value::from(trimmed))
        }
        Err(_) => Ok(boolean(trimmed).map_or_else(|| text.into(), Value::from)),
    }
}

/// Like [`read`], for a cell that lies inside `depth` lists and objects.
pub(super) fn read_within(cell: Cell, depth: usize) -> Result<Value<'static>> {
    if matches!(cell, Cell::List(_) | Cell::Map(_)) {
        ensure!(
            depth < MAX_DEPTH,
            "lists and objects nest more than {MAX_DEPTH} deep; write the inner ones as a string"
        );
    }
    match cell {
        Cell::Quoted(text) => Ok(text.into()),
        _ if cell.is_missing() => Ok(Value::Null),
        Cell::Absent => Ok(Value::Null),
        Cell::Loose(text) => parse(text),
        Cell::Number(text) => exact_number(&text),
        Cell::Single(number) => single(number),
        Cell::Typed(value) => typed(value),
        Cell::Json(json) => read_within(Cell::unfold(&json)?, depth),
        Cell::List(items) => {
            let mut values = Vec::with_capacity(items.len());
            for (at, item) in items.into_iter().enumerate() {
                values.push(read_part(item, depth, || format!("element {at}"))?);
            }
            Ok(Value::List(values))
        }
        Cell::Map(entries) => {
            let mut values = Vec::with_capacity(entries.len());
            for (key, entry) in entries {
                let value = read_part(entry, depth, || format!("member `{key}`"))?;
                values.push((key.into(), value));
            }
            Ok(Value::Map(values))
        }
    }
}

/// A message names only the outer steps of a path, which are enough to find the place.
fn read_part(cell: Cell, depth: usize, step: impl FnOnce() -> String) -> Result<Value<'static>> {
    const NAMED_STEPS: usize = 4;
    let value = read_within(cell, depth + 1);
    if depth < NAMED_STEPS { value.with_context(step) } else { value }
}

/// A JSON number, unless it would lose digits.
pub(super) fn exact_number(text: &str) -> Result<Value<'static>> {
    let is_integer = !text.contains(['.', 'e', 'E']);
    match number::lossless(text, Decimal::Point) {
        Some(Value::Float(_)) | None if is_integer => {
            bail!("the integer {text:.60} does not fit in 128 bits; write it as a JSON string")
        }
        Some(number) => Ok(number),
        None => bail!("a float cannot hold {text:.60} without loss; round it, or write it as a JSON string"),
    }
}

/// The float that has the same digits, so that 0.1 does not become 0.10000000149011612.
fn single(number: f32) -> Result<Value<'static>> {
    typed(Value::Float(number.to_string().parse()?))
}

/// What JSON has no type for becomes the string that an export writes.
fn typed(value: Value<'static>) -> Result<Value<'static>> {
    match value {
        Value::Float(number) if !number.is_finite() => {
            bail!("a free-form value cannot hold the number {number}; write null or a string in its place")
        }
        Value::F32s(list) => Ok(Value::List(list.iter().map(|&number| single(number)).collect::<Result<_>>()?)),
        Value::Bytes(_) | Value::Timestamp(_) | Value::Duration(_) => Ok(json::plain(&value, &Kind::Text).into()),
        other => Ok(other),
    }
}
