//! Shows the fields of embedded structs to a migration hook under their former names too.
//!
//! A struct's value is a plain list of names and values, which a hook searches by itself. So each renamed field is
//! listed once more for each former name, and the copies are folded together again when the value is put.

use std::borrow::Cow;

use super::names::{position_of, position_of_current};
use super::{Kind, Value};

/// Lists each renamed field once more under each of its former names.
pub(crate) fn add<'a>(value: &mut Value<'a>, kind: &'a Kind) {
    match (value, kind.required()) {
        (Value::List(items), Kind::List(element)) => items.iter_mut().for_each(|item| add(item, element)),
        (Value::Map(entries), Kind::Map(inner)) => entries.iter_mut().for_each(|(_, value)| add(value, inner)),
        (Value::Map(entries), Kind::Struct(fields) | Kind::Union(fields)) => {
            let mut aliases = Vec::new();
            for (name, value) in entries.iter_mut() {
                let Some(field) = position_of_current(fields, name).map(|at| &fields[at]) else { continue };
                add(value, &field.kind);
                let free = field.former_names.iter().filter(|former| position_of_current(fields, former).is_none());
                aliases.extend(free.map(|former| (Cow::Borrowed(former.as_str()), value.clone())));
            }
            entries.extend(aliases);
        }
        _ => {}
    }
}

/// Leaves one entry for each field: the one that differs from `stored`, if any does. Entries that differ from it and
/// from each other both stay, and the put refuses them.
pub(crate) fn fold(value: &mut Value<'_>, stored: &Value<'_>, kind: &Kind) {
    match (value, kind.required()) {
        (Value::List(items), Kind::List(element)) => {
            let stored = if let Value::List(stored) = stored { &stored[..] } else { &[] };
            for (at, item) in items.iter_mut().enumerate() {
                fold(item, stored.get(at).unwrap_or(&Value::Null), element);
            }
        }
        (Value::Map(entries), Kind::Map(inner)) => {
            for (key, value) in entries {
                fold(value, entry(stored, key), inner);
            }
        }
        (Value::Map(entries), Kind::Struct(fields) | Kind::Union(fields)) => {
            for (name, mut value) in std::mem::take(entries) {
                let Some(at) = position_of(fields, &name) else {
                    entries.push((name, value));
                    continue;
                };
                let stored = entry(stored, fields[at].name());
                fold(&mut value, stored, &fields[at].kind);
                match entries.iter_mut().find(|(other, _)| position_of(fields, other) == Some(at)) {
                    Some((_, other)) if *other == value || value == *stored => {}
                    Some((_, other)) if *other == *stored => *other = value,
                    _ => entries.push((name, value)),
                }
            }
        }
        _ => {}
    }
}

fn entry<'v, 'a>(map: &'v Value<'a>, key: &str) -> &'v Value<'a> {
    let entries = if let Value::Map(entries) = map { &entries[..] } else { &[] };
    entries.iter().find(|(name, _)| name == key).map_or(&Value::Null, |(_, value)| value)
}
