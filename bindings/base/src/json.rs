//! Values, objects and a store's description as JSON, with every digit.
//!
//! What JSON has no type for is a string: a timestamp in RFC 3339, a duration as `PT1.5S`, bytes as `base64:AAEC`, and
//! the floats `NaN`, `Infinity` and `-Infinity`.

use std::fmt::Write;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use nearbox::Store;
use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, ObjectView, Value};
use serde_json::json;

use crate::kinds;

const BYTES_PREFIX: &str = "base64:";

/// JSON text that is being built.
#[derive(Default)]
pub struct Json {
    /// The text so far.
    pub text: String,
    is_lookalike: Option<fn(&str) -> bool>,
}

impl Json {
    /// For a reader that guesses types. Text that it would take for something else opens with an escape: that is the
    /// same string to any JSON parser, and tells this reader to leave it as text.
    pub fn marking(is_lookalike: fn(&str) -> bool) -> Json {
        Json { text: String::new(), is_lookalike: Some(is_lookalike) }
    }

    /// Adds an object with its id and these fields, which must be in the schema's order.
    pub fn object<'f>(&mut self, object: &ObjectView<'_>, fields: impl IntoIterator<Item = &'f FieldSchema>) {
        self.spaced_object(object, fields, |_| "");
    }

    /// Like [`Json::object`], with the white space that `space_after` gives after each field's value.
    pub fn spaced_object<'f>(
        &mut self,
        object: &ObjectView<'_>,
        fields: impl IntoIterator<Item = &'f FieldSchema>,
        space_after: impl Fn(&FieldSchema) -> &'static str,
    ) {
        let fields = Vec::from_iter(fields);
        let _ = write!(self.text, "{{\"id\":{}", object.id());
        for (field, value) in fields.iter().zip(values(object, fields.iter().copied())) {
            self.text.push(',');
            self.member(field.name(), &value, field.kind());
            self.text += space_after(field);
        }
        self.text.push('}');
    }

    /// Adds a value of type `kind`.
    pub fn value(&mut self, value: &Value<'_>, kind: &Kind) {
        match value {
            Value::Text(text) if self.needs_mark(text) => {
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
                json.member(key, value, kinds::entry(kind, key).unwrap_or(kind));
            }),
            scalar => _ = write!(self.text, "{scalar}"),
        }
    }

    /// Only a first character that JSON writes as one byte can give way to the escape.
    fn needs_mark(&self, text: &str) -> bool {
        self.is_lookalike.is_some_and(|is_lookalike| {
            text.starts_with(|c: char| matches!(c, ' '..='~') && !matches!(c, '"' | '\\')) && is_lookalike(text)
        })
    }

    fn single(&mut self, number: f32) {
        if number.is_finite() {
            let _ = write!(self.text, "{number:?}");
        } else {
            self.value(&number.into(), &Kind::F64);
        }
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
            if at > 0 {
                self.text.push(',');
            }
            each(self, item);
        }
        self.text += &brackets[1..];
    }
}

/// The values of some of an object's fields, which must be in the schema's order. Looking each up by its name would
/// take time in the square of their number.
pub fn values<'s, 'f, F: Iterator<Item = &'f FieldSchema>>(
    object: &ObjectView<'s>,
    fields: F,
) -> impl Iterator<Item = Value<'s>> + use<'s, 'f, F> {
    let mut all = object.iter();
    fields.map(move |field| all.find(|(name, _)| *name == field.name()).map(|(_, value)| value).unwrap_or_default())
}

/// A value in full: as JSON, but with no quotes around a string, unless it is free-form and could be a number too.
pub fn plain(value: &Value<'_>, kind: &Kind) -> String {
    match value {
        Value::Text(text) if *kind != Kind::Any => text.to_string(),
        Value::Bytes(bytes) => format!("{BYTES_PREFIX}{}", BASE64.encode(bytes)),
        Value::Timestamp(instant) => instant.to_string(),
        Value::Duration(length) => {
            let seconds = format!("{}.{:09}", length.as_secs(), length.subsec_nanos());
            format!("PT{}S", seconds.trim_end_matches('0').trim_end_matches('.'))
        }
        Value::Float(number) if !number.is_finite() => number.to_string().replace("inf", "Infinity"),
        _ => {
            let mut json = Json::default();
            json.value(value, kind);
            json.text
        }
    }
}

/// Reads the bytes that [`plain`] has written.
pub fn parse_bytes(text: &str) -> Option<Vec<u8>> {
    BASE64.decode(text.strip_prefix(BYTES_PREFIX)?).ok()
}

/// Reads the duration that [`plain`] has written.
pub fn parse_duration(text: &str) -> Option<Duration> {
    parse_seconds(text.strip_prefix("PT")?.strip_suffix('S')?)
}

/// Reads a decimal number of seconds, unless it is finer than a nanosecond.
pub fn parse_seconds(text: &str) -> Option<Duration> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    if fraction.len() > 9 || !fraction.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    Some(Duration::new(whole.parse().ok()?, format!("{fraction:0<9}").parse().ok()?))
}

/// The store's sizes and schema. `extend` may add to the description of each field.
pub fn describe(
    store: &Store,
    extend: impl Fn(&EntitySchema, &FieldSchema, &mut serde_json::Value),
) -> serde_json::Value {
    let stats = store.stats();
    let snapshot = store.read();
    let collections = stats.collections.iter().filter_map(|collection| {
        let schema = snapshot.schema().entity(&collection.name)?;
        let fields = schema.fields().map(|field| {
            let vector = field.vector_index().map(|index| {
                let measured = collection.vector_indexes.iter().find(|stats| stats.field == field.name());
                json!({
                    "dims": index.dims(),
                    "metric": index.metric().to_string(),
                    "measured_recall": measured.and_then(|stats| stats.measured_recall),
                })
            });
            let full_text = field.text_index().map(|index| json!({"stemming": index.stemming()}));
            let mut description = json!({
                "name": field.name(),
                "type": field.kind().to_string(),
                "vector": vector,
                "full_text": full_text,
                "owns": field.is_owning(),
            });
            extend(schema, field, &mut description);
            description
        });
        let indexes = schema.indexes().map(|index| json!({"fields": index.fields(), "unique": index.is_unique()}));
        Some(json!({
            "name": collection.name,
            "synced": schema.is_synced(),
            "identity": schema.identity(),
            "objects": collection.objects,
            "object_bytes": collection.object_bytes,
            "index_bytes": collection.index_bytes,
            "vector_index_bytes": collection.vector_index_bytes,
            "text_index_bytes": collection.text_index_bytes,
            "filter_column_bytes": collection.filter_column_bytes,
            "fields": fields.collect::<Vec<_>>(),
            "indexes": indexes.collect::<Vec<_>>(),
        }))
    });
    json!({
        "path": store.path().map(|path| path.to_string_lossy().trim_end_matches('/').to_owned()),
        "format_version": stats.format_version,
        "is_encrypted": stats.is_encrypted,
        "log_bytes": stats.log_bytes,
        "index_file_bytes": stats.index_file_bytes,
        "collections": collections.collect::<Vec<_>>(),
    })
}
