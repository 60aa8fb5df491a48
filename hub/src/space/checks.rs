//! What the hub reads in values: whether they fit their fields, whom they refer to, and which unique keys they hold.

use std::collections::{BTreeMap, BTreeSet};

use nearbox::__sync::{Edit, decode_value, encode_value, is_value};
use nearbox::dynamic::Value;
use nearbox_sync::protocol::{Class, Vector};

use super::keys::{self, ObjectId};
use super::object::{self, NULL, Object};
use super::schema::{Entity, Field};

/// The class of a well-formed value, by its tag.
fn is_of_class(bytes: &[u8], class: Class) -> bool {
    match bytes {
        _ if class == Class::Any => true,
        [1 | 2] => class == Class::Bool,
        [3..=6, ..] => class == Class::Number,
        [7, ..] => class == Class::Text,
        [8, rest @ ..] => class == Class::Bytes || (class == Class::Reference && rest.len() == 17),
        [9, ..] => class == Class::Timestamp,
        [10, ..] => class == Class::Duration,
        [11..=13, ..] => matches!(class, Class::List | Class::Set),
        [14, ..] => matches!(class, Class::Map | Class::Struct | Class::Union),
        _ => false,
    }
}

/// Says why an edit does not fit its field. Every device would fail to store it.
pub(super) fn check_edit(edit: &Edit<'_>, field: &Field) -> Result<(), &'static str> {
    const MALFORMED: &str = "is malformed, or nests more than 65 deep";
    const MISFIT: &str = "is not of the field's type";
    if edit.value.is_some_and(|bytes| !is_value(bytes)) {
        return Err(MALFORMED);
    }
    let inner = field.shape.classes.get(1).copied().unwrap_or(Class::Any);
    let fits = match (edit.element, edit.value, field.class()) {
        (None, None, _) => false,
        (None, Some(NULL), _) => field.shape.is_optional,
        (None, Some(bytes), class) => {
            field.shape.vector.map_or(Ok(()), |vector| check_vector(bytes, vector))?;
            let has_sound_references = || field.shape.reference.is_none() || references_in(bytes).is_some();
            is_of_class(bytes, class) && has_sound_references()
        }
        (Some(element), _, Class::Set) => {
            is_value(element) && (is_of_class(element, inner) || (element == NULL && inner != Class::Reference))
        }
        (Some(key), value, Class::Map | Class::Struct) => {
            str::from_utf8(key).is_ok() && value.is_none_or(|bytes| bytes == NULL || is_of_class(bytes, inner))
        }
        (Some(_), ..) => false,
    };
    if fits { Ok(()) } else { Err(MISFIT) }
}

fn check_vector(bytes: &[u8], vector: Vector) -> Result<(), &'static str> {
    let packed = matches!(bytes, [11 | 12, ..]).then(|| decode_value(bytes)).flatten();
    let (dims, is_finite, has_length) = match &packed {
        Some(Value::F32s(list)) => (list.len(), list.iter().all(|x| x.is_finite()), list.iter().any(|&x| x != 0.0)),
        Some(Value::I32s(list)) => (list.len(), true, list.iter().any(|&x| x != 0)),
        _ => return Err("is no vector"),
    };
    match () {
        () if dims != vector.dims as usize => Err("has another number of dimensions than the other devices' index"),
        () if !is_finite => Err("has a NaN or an infinity"),
        () if vector.needs_length && !has_length => Err("is all zeros, which has no cosine"),
        () => Ok(()),
    }
}

/// The global ids in a reference or a list of them.
fn references_in(bytes: &[u8]) -> Option<Vec<u128>> {
    let id = |value: &Value<'_>| match value {
        Value::Bytes(id) => id[..].try_into().ok().map(u128::from_le_bytes),
        _ => None,
    };
    match decode_value(bytes)? {
        Value::Null => Some(Vec::new()),
        Value::List(items) => items.iter().map(id).collect(),
        single => Some(vec![id(&single)?]),
    }
}

fn ids_in(field: &object::Field) -> Vec<u128> {
    let elements = field.elements.iter().filter(|(_, cell)| cell.bytes.is_some()).map(|(element, _)| &element[..]);
    let all = field.value.bytes.iter().map(|bytes| &bytes[..]).chain(elements);
    all.filter_map(references_in).flatten().collect()
}

/// Each field through which a live object refers to another.
pub(super) fn references(object: &Object, entity: &Entity) -> BTreeSet<(u32, ObjectId)> {
    let mut found = BTreeSet::new();
    for (&number, field) in object.fields.iter().filter(|_| object.is_live()) {
        if let Some(reference) = entity.fields[number as usize].shape.reference {
            found.extend(ids_in(field).into_iter().map(|id| (number, (reference.target, id))));
        }
    }
    found
}

/// Takes some targets out of a reference field. Its stamps stay, so that an edit which points it elsewhere still wins.
/// One that cannot be null is left without a value: only a program that has dropped it asks for that.
pub(super) fn clear_references(field: &mut object::Field, is_optional: bool, is_gone: impl Fn(u128) -> bool) {
    let refers = |bytes: &[u8]| references_in(bytes).is_some_and(|ids| ids.into_iter().any(&is_gone));
    field.elements.iter_mut().filter(|(element, _)| refers(element)).for_each(|(_, cell)| cell.bytes = None);
    let Some(old) = field.value.bytes.as_ref().filter(|bytes| refers(bytes)) else { return };
    let mut new = Vec::new();
    match decode_value(old) {
        Some(Value::List(mut items)) => {
            items.retain(|item| !matches!(item, Value::Bytes(id) if id[..].try_into().is_ok_and(|id| is_gone(u128::from_le_bytes(id)))));
            encode_value(&Value::List(items), &mut new);
        }
        _ if is_optional => new.extend(NULL),
        _ => {}
    }
    field.value.bytes = (!new.is_empty()).then(|| new.into());
}

/// A field's whole value; null if the object lacks it.
pub(super) fn value_of(field: &object::Field, class: Class) -> Value<'_> {
    let whole = field.value.bytes.as_ref().and_then(|bytes| decode_value(bytes));
    let elements = field.present_elements();
    match (whole, class) {
        (Some(Value::Null), _) => Value::Null,
        (_, Class::Set) => Value::List(elements.filter_map(|(element, _)| decode_value(element)).collect()),
        (_, Class::Map | Class::Struct) => Value::Map(
            elements.filter_map(|(key, value)| Some((String::from_utf8_lossy(key), decode_value(value)?))).collect(),
        ),
        (whole, _) => whole.unwrap_or_default(),
    }
}

fn follow<'a>(value: Value<'a>, steps: &[String]) -> Value<'a> {
    steps.iter().fold(value, |value, step| match value {
        Value::Map(entries) => {
            entries.into_iter().find(|(key, _)| key == step).map(|entry| entry.1).unwrap_or_default()
        }
        list if list.list_len().is_some() => {
            step.parse().ok().and_then(|at| list.elements().nth(at)).map(Value::into_owned).unwrap_or_default()
        }
        _ => Value::Null,
    })
}

/// One form for the values that a store's index takes as equal: 1 and 1.0, any two NaNs, and maps in any order.
fn canonical(value: Value<'_>) -> Value<'_> {
    match value {
        Value::Float(number) if number.is_nan() => Value::Float(f64::NAN),
        Value::Float(number) if number.fract() == 0.0 && (i128::MIN as f64..0.0).contains(&number) => {
            Value::Int(number as i128)
        }
        Value::Float(number) if number.fract() == 0.0 && (0.0..u128::MAX as f64).contains(&number) => {
            (number as u128).into()
        }
        Value::Map(entries) => {
            let sorted: BTreeMap<_, _> = entries.into_iter().map(|(key, entry)| (key, canonical(entry))).collect();
            Value::Map(sorted.into_iter().collect())
        }
        list if list.list_len().is_some() => {
            Value::List(list.elements().map(|item| canonical(item).into_owned()).collect())
        }
        other => other,
    }
}

/// The keys of the claims that a live object holds, each with the place of its constraint. As in a store, a null is exempt, and
/// each element of a list counts by itself.
pub(super) fn claims(object: &Object, entity: &Entity) -> BTreeMap<Vec<u8>, usize> {
    let mut claims = BTreeMap::new();
    for (at, constraint) in entity.unique.iter().enumerate().filter(|_| object.is_live()) {
        let column = |(number, steps): &(u32, Vec<String>)| {
            let class = entity.fields[*number as usize].class();
            let value = follow(value_of(object.fields.get(number)?, class), steps);
            (!value.is_null()).then(|| canonical(value))
        };
        let Some(values) = constraint.columns.iter().map(column).collect::<Option<Vec<_>>>() else { continue };
        let is_list = |(number, steps): &(u32, Vec<String>)| {
            matches!(entity.fields[*number as usize].shape.classes.get(steps.len()), Some(Class::List | Class::Set))
        };
        let keys: Vec<Value<'_>> = match (&values[..], &constraint.columns[..]) {
            ([list], [column]) if is_list(column) => list.elements().collect(),
            _ => vec![Value::List(values.clone())],
        };
        for key in keys {
            let mut bytes = Vec::new();
            encode_value(&key, &mut bytes);
            claims.insert(keys::claim(constraint.number, &bytes), at);
        }
    }
    claims
}
