//! Reads the values of a stored object in place.

use std::borrow::Cow;

use bytemuck::cast_slice;
use nearbox_vector::Vector;

use super::record::Stored;
use super::{EntitySchema, FieldSchema, Kind, Timestamp, Value, duration_from_nanos};

/// One object in the log, with the schema that gives its cells their meaning.
#[derive(Clone, Copy)]
pub(crate) struct Row<'a> {
    pub id: u64,
    pub cells: &'a [Stored],
    pub entity: &'a EntitySchema,
}

impl<'a> Row<'a> {
    #[inline]
    pub fn value(&self, position: usize) -> Value<'a> {
        field_value(self.cells.get(position), &self.entity.fields[position])
    }

    /// Whether the object was stored without this field.
    pub fn lacks(&self, position: usize) -> bool {
        matches!(self.cells.get(position), None | Some(Stored::Absent))
    }

    #[inline]
    pub fn vector(&self, position: usize) -> Option<Vector<'a>> {
        vector(self.cells, position)
    }
}

#[inline]
pub(crate) fn vector(cells: &[Stored], position: usize) -> Option<Vector<'_>> {
    match cells.get(position)? {
        Stored::F32s(list) => Some(Vector::F32(cast_slice(list))),
        Stored::I32s(list) => Some(Vector::I32(cast_slice(list))),
        _ => None,
    }
}

#[inline]
pub(crate) fn field_value<'a>(cell: Option<&'a Stored>, field: &'a FieldSchema) -> Value<'a> {
    match cell {
        None | Some(Stored::Absent) => default_value(field),
        Some(cell) => decode(cell, &field.kind),
    }
}

/// A default leaves out the fields that its embedded structs have gained since, so those are filled in.
#[inline(never)]
fn default_value(field: &FieldSchema) -> Value<'_> {
    let mut value = field.default.borrowed();
    complete(&mut value, &field.kind);
    value
}

fn complete<'a>(value: &mut Value<'a>, kind: &'a Kind) {
    match (value, kind.required()) {
        (Value::List(items), Kind::List(element)) => items.iter_mut().for_each(|item| complete(item, element)),
        (Value::Map(entries), Kind::Map(inner)) => entries.iter_mut().for_each(|(_, value)| complete(value, inner)),
        (Value::Map(entries), kind @ (Kind::Struct(fields) | Kind::Union(fields))) => {
            let mut values = vec![None; fields.len()];
            for (name, value) in entries.drain(..) {
                if let Some(at) = super::names::position_of(fields, &name) {
                    values[at] = Some(value);
                }
            }
            for (field, value) in fields.iter().zip(values).filter(|(field, _)| !field.dropped) {
                let mut value = value.unwrap_or_else(|| field.default.borrowed());
                complete(&mut value, &field.kind);
                if !(value.is_null() && matches!(kind, Kind::Union(_))) {
                    entries.push((Cow::Borrowed(field.name()), value));
                }
            }
        }
        _ => {}
    }
}

#[inline]
pub(crate) fn decode<'a>(cell: &'a Stored, kind: &'a Kind) -> Value<'a> {
    match cell {
        Stored::Absent | Stored::Null => Value::Null,
        Stored::Bool(flag) => Value::Bool(*flag),
        Stored::Int(bytes) => integer(i64::from_le_bytes(*bytes).into(), kind),
        Stored::Float(bytes) => float(f64::from_le_bytes(*bytes), kind),
        Stored::Text(text) => Value::Text(Cow::Borrowed(text)),
        Stored::Bytes(bytes) => Value::Bytes(Cow::Borrowed(bytes)),
        _ => decode_rarer(cell, kind.required()),
    }
}

/// A field that has become free-form may still hold numbers that JSON lacks.
#[inline]
fn float(number: f64, kind: &Kind) -> Value<'static> {
    if number.is_finite() || !matches!(kind, Kind::Any) { Value::Float(number) } else { Value::Null }
}

#[inline]
#[expect(clippy::cast_possible_truncation, reason = "the cell holds an i64")]
fn integer(number: i128, kind: &Kind) -> Value<'static> {
    match kind.required() {
        Kind::Timestamp => Timestamp::from_unix_nanos(number).into(),
        Kind::Duration => duration_from_nanos(number).into(),
        Kind::F32 | Kind::F64 => Value::Float(number as i64 as f64),
        _ => Value::Int(number),
    }
}

#[inline(never)]
fn decode_rarer<'a>(cell: &'a Stored, kind: &'a Kind) -> Value<'a> {
    let inner = kind.contents();
    match (cell, kind) {
        (Stored::Wide(bytes), _) => {
            let [bits @ .., unsigned] = **bytes;
            if unsigned == 1 { u128::from_le_bytes(bits).into() } else { integer(i128::from_le_bytes(bits), kind) }
        }
        (Stored::F32s(list), Kind::List(_) | Kind::Set(_) | Kind::Any) => match cast_slice::<_, f32>(list) {
            list if matches!(*inner, Kind::F32) => list.into(),
            widened => Value::List(widened.iter().map(|&number| float(number.into(), inner)).collect()),
        },
        (Stored::I32s(list), Kind::List(_) | Kind::Set(_) | Kind::Any) => match cast_slice::<_, i32>(list) {
            list if inner.packs_as_i32() => list.into(),
            widened => Value::List(widened.iter().map(|&number| integer(number.into(), inner)).collect()),
        },
        (Stored::List(cells), Kind::List(_) | Kind::Set(_) | Kind::Any) => {
            Value::List(cells.iter().map(|cell| decode(cell, inner)).collect())
        }
        (Stored::Map(cells), Kind::Map(_) | Kind::Any) => {
            let entry = |pair: &'a [Stored]| match &pair[0] {
                Stored::Text(key) => Some((Cow::Borrowed(&**key), decode(&pair[1], inner))),
                _ => None,
            };
            Value::Map(cells.chunks_exact(2).filter_map(entry).collect())
        }
        (Stored::Struct(cells), Kind::Struct(fields) | Kind::Union(fields)) => {
            let live = fields.iter().enumerate().filter(|(_, field)| !field.dropped);
            let entries = live.map(|(at, field)| (Cow::Borrowed(field.name()), field_value(cells.get(at), field)));
            Value::Map(entries.filter(|(_, value)| !(value.is_null() && matches!(kind, Kind::Union(_)))).collect())
        }
        _ => Value::Null,
    }
}
