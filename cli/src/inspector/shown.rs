//! Objects as the page shows them. Ids and values travel as text, because JavaScript would round large integers.

use std::hash::{DefaultHasher, Hash, Hasher};

use nearbox::dynamic::{FieldSchema, Kind, ObjectView, Value};
use nearbox_binding::json::plain;
use serde_json::json;

use crate::terminal::{brief, size, table};
use crate::write::npy;

/// How much of a text a list of objects shows.
const PREVIEW_CHARS: usize = 200;
const PREVIEW_LINKS: usize = 8;
const MAX_LINKS: usize = 500;
/// How many of a vector's first elements are drawn as bars.
const BARS: usize = 48;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Detail {
    Preview,
    Whole,
}

pub fn object(object: &ObjectView<'_>, detail: Detail) -> serde_json::Value {
    let values = object
        .schema()
        .fields()
        .zip(object.iter())
        .map(|(field, (name, value))| (name.to_owned(), cell(&value, field, detail)));
    json!({"id": object.id().to_string(), "values": serde_json::Map::from_iter(values)})
}

fn cell(value: &Value<'_>, field: &FieldSchema, detail: Detail) -> serde_json::Value {
    let text = match value {
        Value::Null => return serde_json::Value::Null,
        Value::Bytes(bytes) => {
            // The page keeps a picture for as long as its address is the same.
            let mut hasher = DefaultHasher::new();
            bytes.hash(&mut hasher);
            let stamp = format!("{:x}", hasher.finish());
            return json!({"text": size(bytes.len() as u64), "picture": picture_type(bytes).is_some(), "stamp": stamp});
        }
        _ if detail == Detail::Whole => plain(value, field.kind()),
        _ => preview(value, field.kind()),
    };
    let mut cell = json!({"text": text});
    if field.kind().target().is_some() {
        let ids = if let Value::List(ids) = value { &ids[..] } else { std::slice::from_ref(value) };
        let most = if detail == Detail::Whole { MAX_LINKS } else { PREVIEW_LINKS };
        cell["links"] = ids.iter().take(most).map(Value::to_string).collect();
        cell["more"] = ids.len().saturating_sub(most).into();
    } else if field.vector_index().is_some() {
        cell["bars"] = npy::elements(value).into_iter().take(BARS).collect();
    }
    cell
}

pub fn preview(value: &Value<'_>, kind: &Kind) -> String {
    let whole = value.as_str().filter(|_| *kind != Kind::Any);
    let text = whole.map_or_else(|| brief(value, kind).into(), std::borrow::Cow::Borrowed);
    text.char_indices().nth(PREVIEW_CHARS).map_or_else(|| text.to_string(), |(end, _)| format!("{}…", &text[..end]))
}

/// The family of types that the page treats alike.
pub fn family(field: &FieldSchema) -> &'static str {
    match field.kind().required() {
        _ if field.vector_index().is_some() => "vector",
        kind if kind.target().is_some() => {
            if kind.element().is_some() {
                "links"
            } else {
                "link"
            }
        }
        kind if table::is_number(kind) => "number",
        Kind::Text => "text",
        Kind::Bool | Kind::Enum(_) => "choice",
        Kind::Bytes => "bytes",
        Kind::Timestamp | Kind::Duration => "time",
        _ => "json",
    }
}

/// The media type, if the bytes are a picture. SVG is left out, because it can hold scripts.
pub fn picture_type(bytes: &[u8]) -> Option<&'static str> {
    Some(match bytes {
        [0x89, b'P', b'N', b'G', ..] => "image/png",
        [0xff, 0xd8, 0xff, ..] => "image/jpeg",
        [b'G', b'I', b'F', b'8', b'7' | b'9', b'a', ..] => "image/gif",
        [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', b'P', ..] => "image/webp",
        [_, _, _, _, b'f', b't', b'y', b'p', b'a', b'v', b'i', b'f', ..] => "image/avif",
        [b'B', b'M', _, _, _, _, 0, 0, 0, 0, ..] => "image/bmp",
        _ => return None,
    })
}
