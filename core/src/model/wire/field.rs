//! Between a field's value and the places that devices edit apart: the whole of it, and its elements.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::op::Edit;
use super::value::{decode_value, encode_value};
use crate::model::misfit::Misfit;
use crate::model::{FieldSchema, Kind, Value, names};

/// How edits from different devices come together in one field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Merge {
    /// The later value wins.
    Whole,
    /// Each element is added and taken out by itself.
    Set,
    /// Each key has a value by itself.
    Map,
    /// Each member has a value by itself.
    Struct,
}

/// How a field of this type merges.
pub fn merge_of(kind: &Kind) -> Merge {
    match kind.required() {
        Kind::Set(_) => Merge::Set,
        Kind::Map(_) => Merge::Map,
        Kind::Struct(_) => Merge::Struct,
        _ => Merge::Whole,
    }
}

/// A field's value in bytes.
#[derive(Default, PartialEq)]
pub(crate) struct Places {
    /// Of a field that merges by element, this is only null or empty.
    pub whole: Vec<u8>,
    pub elements: BTreeMap<Vec<u8>, Vec<u8>>,
}

fn bytes_of(value: &Value<'_>) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode_value(value, &mut bytes);
    bytes
}

/// An element must keep its bytes when a set of integers becomes one of floats.
fn as_before_widening(element: Value<'_>) -> Value<'_> {
    #[allow(clippy::cast_possible_truncation, reason = "it is kept only if nothing is cut")]
    match element {
        Value::Float(number) if (number as i64 as f64).to_bits() == number.to_bits() => (number as i64).into(),
        other => other,
    }
}

/// Takes a value apart into `places`, whose buffers are used again.
pub(crate) fn split(mut value: Value<'_>, kind: &Kind, places: &mut Places) {
    places.whole.clear();
    places.elements.clear();
    use_first_names(&mut value, kind);
    match (merge_of(kind), &mut value) {
        (Merge::Whole, _) | (_, Value::Null) => {}
        (_, Value::Map(entries)) => {
            places.elements.extend(entries.drain(..).map(|(key, entry)| (key.as_bytes().to_vec(), bytes_of(&entry))));
        }
        (_, set) => {
            places
                .elements
                .extend(set.elements().map(|element| (bytes_of(&as_before_widening(element)), bytes_of(&Value::Null))));
            *set = Value::List(Vec::new());
        }
    }
    encode_value(&value, &mut places.whole);
}

/// The value that some edits to one field give; `None` if the object lacks the field. It has yet to be conformed.
pub(crate) fn assemble<'a>(edits: &[Edit<'a>], kind: &'a Kind) -> Result<Option<Value<'a>>, Misfit> {
    let decode = |bytes| decode_value(bytes).ok_or_else(|| Misfit::new("its bytes are no value".to_owned()));
    let whole =
        edits.iter().rfind(|edit| edit.element.is_none()).and_then(|edit| edit.value).map(decode).transpose()?;
    let elements: BTreeMap<_, _> = edits.iter().filter_map(|edit| Some((edit.element?, edit.value))).collect();
    let present = elements.iter().filter_map(|(&element, &value)| Some((element, value?)));
    let mut value = match (whole, merge_of(kind)) {
        (None, _) if elements.is_empty() => return Ok(None),
        (whole @ Some(Value::Null), _) | (whole, Merge::Whole) => whole.unwrap_or_default(),
        (_, Merge::Set) => Value::List(present.map(|(element, _)| decode(element)).collect::<Result<_, _>>()?),
        (_, Merge::Map | Merge::Struct) => {
            let entry = |(key, entry)| Ok((String::from_utf8_lossy(key), decode(entry)?));
            Value::Map(present.map(entry).collect::<Result<_, Misfit>>()?)
        }
    };
    fit_members(&mut value, kind);
    Ok(Some(value))
}

type Entries<'a> = Vec<(Cow<'a, str>, Value<'a>)>;

/// Calls `change` on each embedded struct or enum directly in a value, with its members or variants.
fn for_each_embedded<'a, 'k>(
    value: &mut Value<'a>,
    kind: &'k Kind,
    change: &mut dyn FnMut(&mut Entries<'a>, &'k Kind),
) {
    match (value, kind.required()) {
        _ if kind.innermost().members().is_empty() => {}
        (Value::Map(entries), kind @ (Kind::Struct(_) | Kind::Union(_))) => change(entries, kind),
        (Value::Map(entries), Kind::Map(inner)) => {
            entries.iter_mut().for_each(|(_, entry)| for_each_embedded(entry, inner, change));
        }
        (Value::List(items), Kind::List(inner) | Kind::Set(inner)) => {
            items.iter_mut().for_each(|item| for_each_embedded(item, inner, change));
        }
        _ => {}
    }
}

/// A member travels under the first name that it has had, which every version of the program knows.
fn use_first_names(value: &mut Value<'_>, kind: &Kind) {
    for_each_embedded(value, kind, &mut |entries, kind| {
        for (name, entry) in entries {
            let Some(member) = names::position_of(kind.members(), name).map(|at| &kind.members()[at]) else { continue };
            use_first_names(entry, &member.kind);
            if let Some(first) = member.former_names.first() {
                *name = first.clone().into();
            }
        }
    });
}

/// Leaves out the members that this version does not know, and gives defaults to those that the sender did not know.
fn fit_members<'a>(value: &mut Value<'a>, kind: &'a Kind) {
    for_each_embedded(value, kind, &mut |entries, kind| {
        let members = kind.members();
        let mut given = vec![None; members.len()];
        for (name, mut entry) in std::mem::take(entries) {
            let has_first_name = |member: &FieldSchema| {
                !member.dropped && member.former_names.first().is_some_and(|first| *first == name)
            };
            match members.iter().position(has_first_name).or_else(|| names::position_of(members, &name)) {
                Some(at) => {
                    fit_members(&mut entry, &members[at].kind);
                    given[at] = Some(entry);
                }
                // An unknown variant must be refused, and not read as another.
                None if matches!(kind, Kind::Union(_)) => entries.push((name, entry)),
                None => {}
            }
        }
        for (member, entry) in members.iter().zip(given).filter(|(member, _)| !member.dropped) {
            let default = || {
                let mut default = member.default.borrowed();
                fit_members(&mut default, &member.kind);
                matches!(kind, Kind::Struct(_)).then_some(default)
            };
            entries.extend(entry.or_else(default).map(|entry| (member.name().into(), entry)));
        }
    });
}
