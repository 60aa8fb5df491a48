//! Fills what a put leaves out from the object's previous record, so that a model keeps the fields that it does not
//! know.

use std::collections::VecDeque;

use super::record::{Cell, Stored};
use super::{FieldSchema, Kind};

/// Whether anything was inherited, or the position of the field with a list whose elements cannot be told apart.
pub(crate) fn inherit_fields<'a>(
    cells: &mut [Cell<'a>],
    old: &'a [Stored],
    fields: &[FieldSchema],
) -> Result<bool, usize> {
    let mut inherited = false;
    for (position, ((cell, old), field)) in cells.iter_mut().zip(old).zip(fields).enumerate() {
        if !field.dropped && cell.has_gaps() {
            inherited |= cell.inherit(old, &field.kind).ok_or(position)?;
        }
    }
    Ok(inherited)
}

/// Elements have no ids. One inherits from an old element with the same known values, wherever that stood. If one
/// is gone and another is new, it may have been edited or replaced, and a guess would lose data or misplace it.
fn inherit_elements<'a>(cells: &mut [Cell<'a>], old: &'a [Stored], element: &Kind) -> Option<bool> {
    let mut unclaimed: VecDeque<&Stored> = old.iter().collect();
    let mut inherited = false;
    let mut new = None;
    for cell in cells {
        match unclaimed.iter().position(|old| cell.agrees_with(old)).and_then(|at| unclaimed.remove(at)) {
            Some(old) => inherited |= cell.inherit(old, element)?,
            None if cell.has_gaps() => new = Some(cell),
            None => {}
        }
    }
    let has_nothing_for = |cell: &Cell<'a>, old| cell.clone().inherit(old, element) == Some(false);
    new.is_none_or(|cell| unclaimed.iter().all(|old| has_nothing_for(cell, old))).then_some(inherited)
}

impl<'a> Cell<'a> {
    /// Whether a field is absent here or anywhere inside.
    fn has_gaps(&self) -> bool {
        match self {
            Cell::Absent => true,
            Cell::List(cells) | Cell::Map(cells) | Cell::Struct(cells) => cells.iter().any(Cell::has_gaps),
            _ => false,
        }
    }

    /// Whether anything was inherited; `None` if a list makes it unclear what should be.
    fn inherit(&mut self, old: &'a Stored, kind: &Kind) -> Option<bool> {
        match (&mut *self, old, kind.required()) {
            (_, Stored::Absent, _) => Some(false),
            (Cell::Absent, ..) => {
                *self = Cell::copy(old, kind);
                Some(true)
            }
            (Cell::Struct(cells), Stored::Struct(old), kind) => inherit_fields(cells, old, kind.members()).ok(),
            (Cell::Map(cells), Stored::Map(old), Kind::Map(inner)) => {
                // Both maps are in the order of their keys.
                let mut old = old.chunks_exact(2).peekable();
                let mut inherited = false;
                for entry in cells.chunks_exact_mut(2) {
                    let Cell::Text(key) = entry[0] else { continue };
                    while old.next_if(|old| matches!(&old[0], Stored::Text(old) if &**old < key)).is_some() {}
                    if let Some(old) = old.next_if(|old| entry[0].agrees_with(&old[0])) {
                        inherited |= entry[1].inherit(&old[1], inner)?;
                    }
                }
                Some(inherited)
            }
            (Cell::List(cells), Stored::List(old), Kind::List(element)) => inherit_elements(cells, old, element),
            _ => Some(false),
        }
    }

    /// Whether `old` has the same values wherever this cell has any.
    fn agrees_with(&self, old: &Stored) -> bool {
        let all = |cells: &[Cell<'_>], old: &[Stored]| cells.iter().zip(old).all(|(cell, old)| cell.agrees_with(old));
        match (self, old) {
            (Cell::Absent, _) | (_, Stored::Absent) | (Cell::Null, Stored::Null) => true,
            (Cell::Bool(new), Stored::Bool(old)) => new == old,
            (Cell::Int(new), Stored::Int(old)) | (Cell::Float(new), Stored::Float(old)) => new == old,
            (Cell::Wide(new), Stored::Wide(old)) => **new == **old,
            (Cell::Text(new), Stored::Text(old)) => **new == **old,
            (Cell::Bytes(new), Stored::Bytes(old)) => **new == **old,
            (Cell::I32s(new), Stored::I32s(old)) | (Cell::F32s(new), Stored::F32s(old)) => **new == **old,
            (Cell::List(new), Stored::List(old)) | (Cell::Map(new), Stored::Map(old)) => {
                new.len() == old.len() && all(new, old)
            }
            (Cell::Struct(new), Stored::Struct(old)) => all(new, old),
            _ => false,
        }
    }
}
