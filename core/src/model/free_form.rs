//! Free-form values: what JSON can hold, in any shape.

use super::key::by_key;
use super::misfit::Misfit;
use super::{Kind, MAX_NESTING, Value};

/// Checks a value, and unpacks its lists of numbers. A map keeps the order of its entries.
pub(crate) fn conform(value: &mut Value<'_>) -> Result<(), Misfit> {
    if value.is_deeper_than(MAX_NESTING) {
        return Err(Misfit::new(format!("a free-form value nests at most {MAX_NESTING} deep")));
    }
    conform_parts(value)
}

fn conform_parts(value: &mut Value<'_>) -> Result<(), Misfit> {
    match value {
        Value::Null | Value::Bool(_) | Value::Int(_) | Value::Text(_) => {}
        Value::UInt(number) => *value = Value::from(*number),
        Value::Float(number) if number.is_finite() => {}
        Value::Float(_) => {
            let rule = "a free-form number must be finite, as in JSON, and an integer must fit in 128 bits";
            return Err(Misfit::new(format!("{rule}; store null or text in place of {value}")));
        }
        Value::I32s(_) | Value::F32s(_) => {
            *value = Value::List(std::mem::take(value).into_list().unwrap_or_default());
            conform_parts(value)?;
        }
        Value::List(items) => {
            for (at, item) in items.iter_mut().enumerate() {
                conform_parts(item).map_err(|misfit| misfit.within(format_args!("[{at}]")))?;
            }
        }
        Value::Map(entries) => {
            for (key, entry) in entries.iter_mut() {
                conform_parts(entry).map_err(|misfit| misfit.within(format_args!(".{key}")))?;
            }
            if let Some(twins) = by_key(entries).windows(2).find(|pair| pair[0].0 == pair[1].0) {
                return Err(Misfit::new(format!("the key `{}` is given twice", twins[0].0)));
            }
        }
        Value::Bytes(_) | Value::Timestamp(_) | Value::Duration(_) => {
            return Err(Misfit::new(format!(
                "a free-form value holds only null, booleans, numbers, text, lists and maps; turn {value} into text, or \
                 give it a field of its own"
            )));
        }
    }
    Ok(())
}

/// Whether the records of a field of this type can be read as free-form values.
pub(crate) fn can_read(kind: &Kind) -> bool {
    match kind {
        Kind::Optional(inner) | Kind::List(inner) | Kind::Set(inner) | Kind::Map(inner) => can_read(inner),
        Kind::Ref(_) => false,
        Kind::Any | Kind::Bool | Kind::Text | Kind::Enum(_) => true,
        other => other.is_number(),
    }
}
