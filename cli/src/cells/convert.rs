//! Turns a cell into a value of a given type.

use anyhow::{Context, Result, anyhow, bail, ensure};
use nearbox::dynamic::{Kind, Value};
use nearbox_binding::json;

use super::number::{self, Decimal};
use super::time::{self, DateOrder};
use super::{Cell, Shape, boolean, free_form, vector};

/// How a column writes what can be read in two ways.
#[derive(Clone, Copy, Debug, Default)]
pub struct Spelling {
    pub decimal: Decimal,
    pub date_order: DateOrder,
}

/// The cell as a value of type `kind`. Ranges and variants are left for the store to check.
pub fn convert(cell: Cell, kind: &Kind, spelling: Spelling) -> Result<Value<'static>> {
    if *kind == Kind::Any {
        return free_form::read(cell);
    }
    let is_word = |cell: &Cell| match (cell, kind.required()) {
        (Cell::Loose(_) | Cell::Quoted(_), Kind::Text) => true,
        (Cell::Loose(text), Kind::Enum(variants)) => variants.contains(text),
        (Cell::Loose(text), Kind::F32 | Kind::F64) => text == "NaN" && !kind.is_optional(),
        _ => false,
    };
    if cell.is_missing() && !is_word(&cell) {
        return match kind {
            Kind::Optional(_) => Ok(Value::Null),
            Kind::Text => Ok("".into()),
            Kind::List(_) | Kind::Set(_) => Ok(Value::List(Vec::new())),
            _ => bail!("there is no value, and a field of type {kind} needs one"),
        };
    }
    let kind = kind.required();
    match (cell, kind) {
        (cell, Kind::Text | Kind::Enum(_)) => Ok(as_text(cell).into()),
        (Cell::Typed(Value::Text(text)), _) => convert(Cell::Quoted(text.into_owned()), kind, spelling),
        (cell @ Cell::Typed(Value::Int(_) | Value::Float(_)), Kind::Timestamp) => {
            bail!("{cell} does not fit the field's type, {kind}")
        }
        (Cell::Typed(value), _) => Ok(value),
        (Cell::Single(number), _) => Ok(number.into()),
        (Cell::Loose(text) | Cell::Quoted(text) | Cell::Json(text), Kind::List(element)) if **element == Kind::F32 => {
            Ok(vector::singles(&vector::parse(&text, spelling.decimal)?)?.into())
        }
        (Cell::Loose(text) | Cell::Quoted(text) | Cell::Json(text), _) if is_nested(kind) => {
            match (Cell::unfold(text.trim()), kind.element()) {
                (Ok(cell), _) => convert(cell, kind, Spelling::default()),
                (Err(_), Some(Kind::I32 | Kind::F64)) => {
                    Ok(Value::List(vector::parse(&text, spelling.decimal)?.into_iter().map(Value::Float).collect()))
                }
                (Err(cause), _) => bail!("{} is not JSON for {kind}: {cause}", Value::from(text)),
            }
        }
        (Cell::List(items), Kind::List(element) | Kind::Set(element)) => {
            let item = |(at, item)| convert_inner(item, element, spelling).with_context(|| format!("element {at}"));
            Ok(Value::List(items.into_iter().enumerate().map(item).collect::<Result<_>>()?))
        }
        (Cell::Map(entries), Kind::Map(_) | Kind::Struct(_) | Kind::Union(_)) => {
            let entry = |(key, cell): (String, Cell)| {
                let inner = kind.member(&key).ok_or_else(|| anyhow!("{kind} has no member `{key}`"))?;
                let value = convert_inner(cell, inner, spelling).with_context(|| format!("member `{key}`"))?;
                Ok((key.into(), value))
            };
            Ok(Value::Map(entries.into_iter().map(entry).collect::<Result<_>>()?))
        }
        (cell, _) => {
            let value = match &cell {
                Cell::Loose(text) | Cell::Quoted(text) => scalar(text.trim(), kind, spelling),
                Cell::Number(text) => scalar(text, kind, Spelling::default()),
                _ => None,
            };
            value.ok_or_else(|| anyhow!("{cell} does not fit the field's type, {kind}"))
        }
    }
}

/// Inside a list or an object, a null is never just an empty cell, so it does not become empty text or an empty list.
fn convert_inner(cell: Cell, kind: &Kind, spelling: Spelling) -> Result<Value<'static>> {
    ensure!(cell != Cell::NULL || kind.is_optional(), "null does not fit the type {kind}");
    convert(cell, kind, spelling)
}

/// The value of text that a person typed for one field. It means what it would mean as a cell of a CSV file.
pub fn convert_typed(text: String, kind: &Kind) -> Result<Value<'static>> {
    let cell = if text == "NaN" { Cell::Quoted(text) } else { Cell::Loose(text) };
    super::check_size(std::slice::from_ref(&cell))?;
    if *kind == Kind::Any {
        // Here a word such as `NA` is meant, since null can be typed.
        return free_form::parse(as_text(cell));
    }
    let mut spelling = Spelling::default();
    if *kind.required() == Kind::Timestamp {
        match Shape::of(&cell).date_orders()[..] {
            [] => {}
            [only] => spelling.date_order = only,
            _ => bail!("{cell} may have the day or the month first; write the date as 2026-12-20"),
        }
    }
    convert(cell, kind, spelling)
}

fn is_nested(kind: &Kind) -> bool {
    matches!(kind, Kind::List(_) | Kind::Set(_) | Kind::Map(_) | Kind::Struct(_) | Kind::Union(_))
}

fn scalar(text: &str, kind: &Kind, spelling: Spelling) -> Option<Value<'static>> {
    match kind {
        Kind::Bool => {
            let among = |words: [&str; 4]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
            let flag = among(["1", "t", "y", "yes"]).then_some(true).or(among(["0", "f", "n", "no"]).then_some(false));
            boolean(text).or(flag).map(Value::from)
        }
        Kind::Timestamp => time::instant(text, spelling.date_order).map(Value::from),
        Kind::Duration => json::parse_duration(text).or_else(|| json::parse_seconds(text)).map(Value::from),
        Kind::Bytes => json::parse_bytes(text).map(Value::from),
        _ if is_nested(kind) => None,
        Kind::F32 | Kind::F64 => number::nearest(text, spelling.decimal),
        _ => number::unrounded(text, spelling.decimal),
    }
}

/// Text as it was written, and anything else as JSON.
fn as_text(cell: Cell) -> String {
    match cell {
        Cell::Loose(text) | Cell::Quoted(text) | Cell::Number(text) | Cell::Json(text) => text,
        Cell::Typed(Value::Text(text)) => text.into_owned(),
        Cell::Single(number) => json::plain(&number.into(), &Kind::F32),
        other => json::plain(&untyped(other), &Kind::Text),
    }
}

fn untyped(cell: Cell) -> Value<'static> {
    match cell {
        Cell::Absent => Value::Null,
        Cell::Typed(value) => value,
        Cell::Single(number) => number.into(),
        Cell::List(items) => Value::List(items.into_iter().map(untyped).collect()),
        Cell::Map(entries) => Value::Map(entries.into_iter().map(|(key, cell)| (key.into(), untyped(cell))).collect()),
        text => as_text(text).into(),
    }
}
