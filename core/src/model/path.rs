//! Paths from a field into the structs, maps and free-form values that it holds.

use super::record::Stored;
use super::row::{Row, decode, field_value};
use super::{Kind, Value, names};

/// The value at the end of some steps, or null if they lead nowhere. A step into a list is a position, from 0.
pub(crate) fn follow<'a>(value: Value<'a>, steps: &[String]) -> Value<'a> {
    let mut reached = value;
    for step in steps {
        let next = match reached {
            Value::Map(entries) => entries.into_iter().find(|(key, _)| key == step).map(|entry| entry.1),
            other => other.into_list().ok().zip(step.parse().ok()).and_then(|(items, at)| items.into_iter().nth(at)),
        };
        reached = next.unwrap_or_default();
    }
    reached
}

impl<'a> Row<'a> {
    /// Like [`follow`] from a field's value, without decoding what lies beside the path.
    #[inline]
    pub fn value_at(&self, position: usize, steps: &[String]) -> Value<'a> {
        match self.cells.get(position) {
            _ if steps.is_empty() => self.value(position),
            None | Some(Stored::Absent) => follow(self.value(position), steps),
            Some(cell) => follow_cell(cell, &self.entity.fields[position].kind, steps),
        }
    }
}

fn follow_cell<'a>(cell: &'a Stored, kind: &'a Kind, steps: &[String]) -> Value<'a> {
    let Some((step, rest)) = steps.split_first() else { return decode(cell, kind) };
    let entry = |cells: &'a [Stored], values: &'a Kind| {
        let found = cells.chunks_exact(2).find(|pair| matches!(&pair[0], Stored::Text(key) if **key == **step));
        found.map_or(Value::Null, |pair| follow_cell(&pair[1], values, rest))
    };
    match (cell, kind.required()) {
        (Stored::Map(cells), Kind::Map(values)) => entry(cells, values),
        (Stored::Map(cells), Kind::Any) => entry(cells, kind),
        (Stored::Struct(cells), Kind::Struct(fields) | Kind::Union(fields)) => {
            let Some(at) = names::position_of_current(fields, step) else { return Value::Null };
            match cells.get(at) {
                None | Some(Stored::Absent) => follow(field_value(None, &fields[at]), rest),
                Some(member) => follow_cell(member, &fields[at].kind, rest),
            }
        }
        _ => follow(decode(cell, kind), steps),
    }
}
