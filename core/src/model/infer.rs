//! The type of a field that is known only by the values put into it.

use super::{FieldSchema, Kind, Value};

/// Stands for the type of what has only been null or an empty list so far. No value has this type.
pub(crate) fn undecided() -> Kind {
    Kind::Enum(vec![String::new()])
}

/// A type that holds `value` as well as all that `known` has held, without a change to their records.
pub(crate) fn including(known: &Kind, value: &Value<'_>) -> Option<Kind> {
    if value.is_null() {
        return Some(known.required().clone().optional());
    }
    if let Kind::Optional(inner) = known {
        return including(inner, value).map(Kind::optional);
    }
    let is_undecided = *known == undecided();
    let own = match value {
        Value::Bool(_) => Kind::Bool,
        Value::Int(number) if i64::try_from(*number).is_ok() => Kind::I64,
        Value::Int(_) => Kind::I128,
        Value::UInt(_) => Kind::U128,
        Value::Float(_) => Kind::F64,
        Value::Text(_) => Kind::Text,
        Value::Bytes(_) => Kind::Bytes,
        Value::Timestamp(_) => Kind::Timestamp,
        Value::Duration(_) => Kind::Duration,
        Value::I32s(_) => Kind::I32.list(),
        Value::F32s(_) => Kind::F32.list(),
        Value::List(items) => {
            let element = if is_undecided { undecided() } else { known.element()?.clone() };
            return items.iter().try_fold(element, |element, item| including(&element, item)).map(Kind::list);
        }
        Value::Map(entries) => {
            let mut members = known.members().to_vec();
            if is_undecided {
                members = entries.iter().map(|(name, _)| FieldSchema::new(name, undecided())).collect();
            }
            for (name, value) in entries {
                let member = members.iter_mut().find(|member| member.name() == name)?;
                *member = FieldSchema::new(name, including(&member.kind, value)?);
            }
            return (members.len() == entries.len()).then_some(Kind::Struct(members));
        }
        Value::Null => return None,
    };
    match (known, &own) {
        _ if is_undecided || *known == own => Some(own),
        (Kind::I64, Kind::I128) | (Kind::I128, Kind::I64) => Some(Kind::I128),
        (Kind::F64, Kind::I64) => Some(Kind::F64),
        _ => None,
    }
}
