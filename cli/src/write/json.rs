//! Values as JSON, with every digit.

use std::fmt::Write as _;
use std::io::Write;

use anyhow::Result;
use base64::Engine;
use nearbox::dynamic::{FieldSchema, Kind, ObjectView, Value};

use super::Selection;
use crate::cells::{BYTES_PREFIX, Cell, Shape, spell_duration};

/// JSON text that is being built.
#[derive(Default)]
pub struct Json {
    pub text: String,
    /// Whether text that looks like a date or like bytes opens with an escape. That is the same string to any JSON
    /// parser, and tells an import to leave it as text.
    marks_text: bool,
}

impl Json {
    /// For a file that may be imported.
    pub fn for_export() -> Json {
        Json { text: String::new(), marks_text: true }
    }

    pub fn object<'f>(&mut self, object: &ObjectView<'_>, fields: impl IntoIterator<Item = &'f FieldSchema>) {
        let fields: Vec<&FieldSchema> = fields.into_iter().collect();
        let _ = write!(self.text, "{{\"id\":{}", object.id());
        for (field, value) in fields.iter().zip(super::values(object, fields.iter().copied())) {
            self.text.push(',');
            self.member(field.name(), &value, field.kind());
        }
        self.text.push('}');
    }

    pub fn value(&mut self, value: &Value<'_>, kind: &Kind) {
        match value {
            Value::Text(text) if self.marks_text && is_lookalike(text) => {
                let start = self.text.len();
                self.string(text);
                self.text.replace_range(start + 1..start + 2, &format!("\\u{:04x}", text.as_bytes()[0]));
            }
            Value::Text(text) => self.string(text),
            Value::Bytes(_) | Value::Timestamp(_) | Value::Duration(_) => self.string(&plain(value, kind)),
            Value::Float(number) if *kind.required() == Kind::F32 => self.single(*number as f32),
            Value::Float(number) if !number.is_finite() => self.string(&plain(value, kind)),
            Value::F32s(list) => self.sequence("[]", list, |json, number| json.single(*number)),
            Value::I32s(list) => self.sequence("[]", list, |json, number| _ = write!(json.text, "{number}")),
            Value::List(items) => {
                self.sequence("[]", items, |json, item| json.value(item, kind.element().unwrap_or(kind)))
            }
            Value::Map(entries) => self.sequence("{}", entries, |json, (key, value)| {
                json.member(key, value, kind.member(key).unwrap_or(kind));
            }),
            scalar => _ = write!(self.text, "{scalar}"),
        }
    }

    fn single(&mut self, number: f32) {
        if number.is_finite() { _ = write!(self.text, "{number:?}") } else { self.value(&number.into(), &Kind::F64) }
    }

    fn string(&mut self, text: &str) {
        self.text += &serde_json::to_string(text).unwrap_or_default();
    }

    fn member(&mut self, name: &str, value: &Value<'_>, kind: &Kind) {
        self.string(name);
        self.text.push(':');
        self.value(value, kind);
    }

    fn sequence<T>(&mut self, brackets: &str, items: &[T], mut each: impl FnMut(&mut Json, &T)) {
        self.text += &brackets[..1];
        for (at, item) in items.iter().enumerate() {
            self.text += if at > 0 { "," } else { "" };
            each(self, item);
        }
        self.text += &brackets[1..];
    }
}

fn is_lookalike(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_graphic() || c == ' ') && !Shape::of(&Cell::Quoted(text.to_owned())).is_text()
}

/// A value in full: as JSON, but with no quotes around a string.
pub fn plain(value: &Value<'_>, kind: &Kind) -> String {
    match value {
        Value::Text(text) => text.to_string(),
        Value::Bytes(bytes) => format!("{BYTES_PREFIX}{}", base64::engine::general_purpose::STANDARD.encode(bytes)),
        Value::Timestamp(instant) => instant.to_string(),
        Value::Duration(length) => spell_duration(*length),
        Value::Float(number) if !number.is_finite() => number.to_string().replace("inf", "Infinity"),
        _ => {
            let mut json = Json::default();
            json.value(value, kind);
            json.text
        }
    }
}

/// Writes one object a line, as a list or as JSON Lines.
pub fn write(selection: &Selection<'_>, as_list: bool, out: &mut impl Write) -> Result<()> {
    let (open, between, close) = if as_list { ("[", ",", "\n]\n") } else { ("", "", "") };
    let mut json = Json::for_export();
    out.write_all(open.as_bytes())?;
    for (at, object) in selection.objects()?.enumerate() {
        json.text.clear();
        json.object(&object?, selection.fields.iter().copied());
        let before = if at > 0 { between } else { "" };
        if as_list { write!(out, "{before}\n{}", json.text) } else { writeln!(out, "{}", json.text) }?;
    }
    Ok(out.write_all(close.as_bytes())?)
}
