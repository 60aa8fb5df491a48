//! Shows the fields of embedded structs to a migration hook under their former names too.
//!
//! A struct's value is a plain list of names and values, which a hook searches by itself. So each renamed field is
//! listed once more for each former name, and the copies are folded together again when the value is put. One last copy,
//! under a name that no hook knows, shows which of them the hook has changed, wherever it has moved the struct.

use std::borrow::Cow;

use super::names::{position_of, position_of_current};
use super::{Kind, Value};

/// Stands before a field's name for the copy that no hook changes.
const WITNESS: char = '\0';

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
                let count = aliases.len();
                aliases.extend(free.map(|former| (Cow::Borrowed(former.as_str()), value.clone())));
                if aliases.len() > count {
                    aliases.push((format!("{WITNESS}{name}").into(), value.clone()));
                }
            }
            entries.extend(aliases);
        }
        _ => {}
    }
}

/// Leaves one entry for each field: the one that has been changed, if any has. Entries that have been changed in
/// different ways all stay, and the put refuses them.
pub(crate) fn fold(value: &mut Value<'_>, kind: &Kind) {
    match (value, kind.required()) {
        (Value::List(items), Kind::List(element)) => items.iter_mut().for_each(|item| fold(item, element)),
        (Value::Map(entries), Kind::Map(inner)) => entries.iter_mut().for_each(|(_, value)| fold(value, inner)),
        (Value::Map(entries), Kind::Struct(fields) | Kind::Union(fields)) => {
            let witnesses: Vec<_> = entries.extract_if(.., |(name, _)| name.starts_with(WITNESS)).collect();
            let is_unchanged = |at: usize, value: &Value<'_>| {
                witnesses.iter().any(|(name, read)| position_of(fields, &name[1..]) == Some(at) && is_same(read, value))
            };
            for (name, value) in std::mem::take(entries) {
                let at = position_of(fields, &name);
                let twin = entries.iter_mut().find(|(other, _)| at.is_some() && position_of(fields, other) == at);
                match at.zip(twin) {
                    Some((at, (_, other))) if is_same(other, &value) || is_unchanged(at, &value) => {}
                    Some((at, (_, other))) if is_unchanged(at, other) => *other = value,
                    _ => entries.push((name, value)),
                }
            }
            for (name, value) in entries {
                if let Some(at) = position_of(fields, name) {
                    fold(value, &fields[at].kind);
                }
            }
        }
        _ => {}
    }
}

/// Unlike `==`, this holds for NaN.
fn is_same(a: &Value<'_>, b: &Value<'_>) -> bool {
    match (a, b) {
        (Value::Float(a), Value::Float(b)) => a.to_bits() == b.to_bits(),
        (Value::F32s(a), Value::F32s(b)) => a.iter().map(|x| x.to_bits()).eq(b.iter().map(|x| x.to_bits())),
        (Value::List(a), Value::List(b)) => a.len() == b.len() && a.iter().zip(b).all(|(a, b)| is_same(a, b)),
        (Value::Map(a), Value::Map(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a.0 == b.0 && is_same(&a.1, &b.1))
        }
        _ => a == b,
    }
}
