//! Whether the values in one place differ in their JSON types, so that only a free-form field keeps them as they are.

use nearbox::dynamic::Value;

use super::Cell;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum JsonType {
    Bool,
    Number,
    String,
    List,
    Object,
}

/// The JSON types of the values seen so far. A cell of a CSV file has none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Variety(Seen);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Seen {
    #[default]
    Nothing,
    One(JsonType),
    Several,
}

impl Variety {
    pub const SEVERAL: Variety = Variety(Seen::Several);

    /// For a cell that has a value.
    pub fn of(cell: &Cell) -> Variety {
        Variety(Seen::One(match cell {
            Cell::Absent | Cell::Loose(_) => return Variety::default(),
            Cell::Typed(Value::Bool(_)) => JsonType::Bool,
            Cell::Number(_) | Cell::Single(_) => JsonType::Number,
            Cell::Typed(Value::Int(_) | Value::UInt(_) | Value::Float(_)) => JsonType::Number,
            Cell::List(_) | Cell::Typed(Value::F32s(_) | Value::I32s(_)) => JsonType::List,
            Cell::Json(json) if json.starts_with('[') => JsonType::List,
            Cell::Json(_) | Cell::Map(_) => JsonType::Object,
            Cell::Quoted(_) | Cell::Typed(_) => JsonType::String,
        }))
    }

    pub fn merge(self, other: Variety) -> Variety {
        match (self.0, other.0) {
            (Seen::Nothing, seen) | (seen, Seen::Nothing) => Variety(seen),
            _ if self == other => self,
            _ => Variety::SEVERAL,
        }
    }
}
