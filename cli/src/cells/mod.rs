//! What files hold before it has a type, and the way from there to stored values.
//!
//! Readers yield [`Cell`]s. A first pass merges them into one [`Shape`] a column, which gives the field's type. A
//! second pass [`convert`]s each cell to that type.

mod convert;
mod field_type;
mod fitting;
pub mod free_form;
pub mod notation;
mod number;
mod shape;
mod time;
mod variety;
pub mod vector;

use std::fmt;

use anyhow::{Result, bail, ensure};
use nearbox::dynamic::Value;
use serde::de::{Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

pub use convert::{Spelling, convert, convert_typed};
pub use field_type::{FieldType, GivenType};
pub use number::{Decimal, is_rounded, unrounded};
pub use shape::Shape;
pub use time::DateOrder;

/// How deep the lists and structs of a type may nest. With an `Option` at each level this is what a store allows.
pub const MAX_NESTING: usize = 15;

/// A store's limit on the bytes of a name.
pub const MAX_NAME: usize = 255;

/// How many values the lists and objects of one record may hold. Each takes about 150 bytes on its way to the store,
/// however short its text is.
pub const MAX_VALUES: usize = 1 << 22;

/// One value of a record.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Cell {
    /// The record does not mention the column.
    #[default]
    Absent,
    /// A value whose type the file states.
    Typed(Value<'static>),
    /// A 32-bit float.
    Single(f32),
    /// Text that may spell anything, as in CSV.
    Loose(String),
    /// A JSON string, which may spell one of the things that JSON has no type for.
    Quoted(String),
    /// A number with a decimal point, kept as text so that no digit is lost.
    Number(String),
    /// A valid JSON list or object, not yet taken apart.
    Json(String),
    List(Vec<Cell>),
    Map(Vec<(String, Cell)>),
}

impl Cell {
    pub const NULL: Cell = Cell::Typed(Value::Null);

    pub fn text(text: impl Into<String>) -> Cell {
        Cell::Typed(text.into().into())
    }

    /// The cell for a valid JSON value. A string that opens with a needless escape is text, whatever it looks like.
    pub fn from_json(json: &str) -> Result<Cell> {
        Ok(match json.as_bytes().first() {
            Some(b'n') => Cell::NULL,
            Some(b't' | b'f') => Cell::Typed(Value::Bool(json == "true")),
            Some(b'[' | b'{') => Cell::Json(json.to_owned()),
            Some(b'"') if json.starts_with("\"\\u00") => Cell::text(serde_json::from_str::<String>(json)?),
            Some(b'"') => Cell::Quoted(serde_json::from_str(json)?),
            _ => Cell::Number(json.to_owned()),
        })
    }

    /// Takes one level of a JSON list or object apart.
    pub fn unfold(json: &str) -> Result<Cell> {
        if json.starts_with('[') { items(json).map(Cell::List) } else { members(json).map(Cell::Map) }
    }

    /// The text of a string or of a number as it was written.
    pub fn as_text(&self) -> Option<&str> {
        match self {
            Cell::Loose(text) | Cell::Quoted(text) | Cell::Number(text) => Some(text),
            Cell::Typed(value) => value.as_str(),
            _ => None,
        }
    }

    /// Whether the cell has no value, or one of the words that stand for none.
    pub fn is_missing(&self) -> bool {
        const WORDS: [&str; 13] =
            ["", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "null", "NULL", "None", "\\N"];
        match self {
            Cell::Absent | Cell::Typed(Value::Null) => true,
            Cell::Loose(text) => WORDS.contains(&text.trim()),
            Cell::Quoted(text) => text.is_empty(),
            _ => false,
        }
    }
}

/// The short form for messages.
impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Cell::Absent => f.write_str("nothing"),
            Cell::Typed(value) => value.fmt(f),
            Cell::Single(number) => number.fmt(f),
            Cell::Loose(text) | Cell::Quoted(text) | Cell::Number(text) | Cell::Json(text) => {
                Value::from(text.as_str()).fmt(f)
            }
            Cell::List(items) => write!(f, "a list of {} values", items.len()),
            Cell::Map(entries) => write!(f, "an object of {} values", entries.len()),
        }
    }
}

/// Refuses a record with more than [`MAX_VALUES`] values, before any of its cells is taken apart.
pub fn check_size(record: &[Cell]) -> Result<()> {
    let nested = record.iter().filter_map(|cell| match cell {
        Cell::Json(text) | Cell::Loose(text) if text.trim_start().starts_with(['[', '{']) => Some(text),
        _ => None,
    });
    if nested.clone().map(String::len).sum::<usize>() <= MAX_VALUES {
        return Ok(());
    }
    let mut values = 0;
    for text in nested {
        let mut in_string = false;
        let mut escaped = false;
        for byte in text.bytes() {
            in_string ^= byte == b'"' && !escaped;
            escaped = byte == b'\\' && !escaped;
            values += usize::from(!in_string && matches!(byte, b',' | b'[' | b'{'));
        }
    }
    ensure!(values <= MAX_VALUES, too_many_values());
    Ok(())
}

pub fn too_many_values() -> String {
    format!(
        "one record or list has more than {MAX_VALUES} values; split it into several records, and write them as JSON \
         Lines"
    )
}

/// Collects what `next` yields, up to [`MAX_VALUES`].
fn bounded<T, E: Error>(mut next: impl FnMut() -> Result<Option<T>, E>) -> Result<Vec<T>, E> {
    let mut all = Vec::new();
    while let Some(item) = next()? {
        if all.len() == MAX_VALUES {
            return Err(E::custom(too_many_values()));
        }
        all.push(item);
    }
    Ok(all)
}

/// The elements of a JSON list.
pub fn items(json: &str) -> Result<Vec<Cell>> {
    struct Elements;

    impl<'de> Visitor<'de> for Elements {
        type Value = Vec<&'de RawValue>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a list")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self::Value, A::Error> {
            bounded(|| list.next_element())
        }
    }

    let mut parser = serde_json::Deserializer::from_str(json);
    let items = parser.deserialize_seq(Elements)?;
    parser.end()?;
    items.into_iter().map(|item| Cell::from_json(item.get())).collect()
}

/// The members of a JSON object, in the order in which they are written.
pub fn members(json: &str) -> Result<Vec<(String, Cell)>> {
    struct InOrder;

    impl<'de> Visitor<'de> for InOrder {
        type Value = Vec<(String, &'de RawValue)>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
            bounded(|| map.next_entry())
        }
    }

    let mut parser = serde_json::Deserializer::from_str(json);
    let entries = parser.deserialize_map(InOrder)?;
    parser.end()?;
    let mut keys: Vec<&str> = entries.iter().map(|entry| entry.0.as_str()).collect();
    keys.sort_unstable();
    if let Some(pair) = keys.windows(2).find(|pair| pair[0] == pair[1]) {
        bail!("the key `{}` appears twice in one object; remove or rename one", pair[0]);
    }
    entries.into_iter().map(|(key, value)| Ok((key, Cell::from_json(value.get())?))).collect()
}

fn boolean(text: &str) -> Option<bool> {
    [false, true].into_iter().find(|&flag| text.eq_ignore_ascii_case(if flag { "true" } else { "false" }))
}
