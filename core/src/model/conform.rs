//! Checks a value against a type and brings it into the one form that is stored.

use std::borrow::Cow;

use super::misfit::Misfit;
use super::{FieldSchema, Kind, Value, free_form, key, names};
use crate::narrow::index;

/// Nothing is lost on the way, except that an `f32` takes the nearest value.
#[inline]
pub(crate) fn conform(value: &mut Value<'_>, kind: &Kind) -> Result<(), Misfit> {
    if fits_as_is(value, kind) { Ok(()) } else { convert(value, kind.required()) }
}

/// Whether a value that holds no other values is already in the form that is stored. `false` leaves it open.
#[inline(always)]
#[expect(clippy::cast_possible_truncation, reason = "the result is compared with the number")]
pub(crate) fn fits_as_is(value: &Value<'_>, kind: &Kind) -> bool {
    match (value, kind.required()) {
        (Value::Text(_), Kind::Text) | (Value::Float(_), Kind::F64) | (Value::Bool(_), Kind::Bool) => true,
        (Value::Bytes(_), Kind::Bytes) | (Value::Timestamp(_), Kind::Timestamp) => true,
        (Value::Duration(_), Kind::Duration) => true,
        (&Value::Int(number), Kind::I32) => i32::try_from(number).is_ok(),
        (&Value::Int(number), Kind::I64) => i64::try_from(number).is_ok(),
        (&Value::Int(number), kind) => kind.is_number() && is_in_range(number, kind),
        (&Value::Float(number), Kind::F32) => f64::from(number as f32) == number,
        (Value::F32s(_), Kind::List(element)) => matches!(**element, Kind::F32),
        (Value::I32s(_), Kind::List(element)) => matches!(**element, Kind::I32),
        (Value::Null, _) => kind.is_optional(),
        _ => false,
    }
}

fn is_in_range(number: i128, kind: &Kind) -> bool {
    kind.integer_range().is_some_and(|(least, greatest)| number >= least && (number < 0 || number as u128 <= greatest))
}

fn convert(value: &mut Value<'_>, kind: &Kind) -> Result<(), Misfit> {
    match (&mut *value, kind) {
        (_, Kind::Any) => free_form::conform(value)?,
        (Value::Text(name), Kind::Enum(variants)) if variants.iter().any(|variant| variant == name) => {}
        (Value::Int(_) | Value::UInt(_) | Value::Float(_), _) if kind.is_number() => {
            *value = number(value, kind).ok_or_else(|| Misfit::new(format!("{value} does not fit in {kind}")))?;
        }
        (_, Kind::List(element) | Kind::Set(element)) => {
            let items = std::mem::take(value).into_list().map_err(|other| Misfit::expected(kind, &other))?;
            *value = list(items, element, matches!(kind, Kind::Set(_)))?;
        }
        (Value::Map(entries), Kind::Map(inner)) => {
            for (key, value) in entries.iter_mut() {
                conform(value, inner).map_err(|misfit| misfit.within(format_args!(".{key}")))?;
            }
            if !entries.is_sorted_by(|a, b| a.0 < b.0) {
                let keys = entries.iter().map(|(key, _)| key.as_bytes().to_vec()).collect();
                let count = entries.len();
                *entries = sorted_distinct(std::mem::take(entries), keys);
                if entries.len() < count {
                    return Err(Misfit::new("a key is given twice".to_owned()));
                }
            }
        }
        (Value::Map(entries), Kind::Struct(fields)) => members(entries, fields)?,
        (Value::Map(entries), Kind::Union(variants)) if matches!(&entries[..], [(_, one)] if !one.is_null()) => {
            members(entries, variants)?;
        }
        _ => return Err(Misfit::expected(&kind, value)),
    }
    Ok(())
}

/// The number as a value of the numeric type `kind`, if it is one.
#[expect(clippy::cast_possible_truncation, reason = "the result is compared with the number")]
pub(crate) fn number(value: &Value<'_>, kind: &Kind) -> Option<Value<'static>> {
    let Some((_, greatest)) = kind.integer_range() else {
        let wide = value.as_f64()?;
        let stored = if *kind == Kind::F32 { f64::from(wide as f32) } else { wide };
        let fits = match value {
            Value::Float(_) => stored.is_finite() == wide.is_finite(),
            integer => integer.compare(&Value::Float(stored))?.is_eq(),
        };
        return fits.then_some(Value::Float(stored));
    };
    let integer = match *value {
        Value::Int(number) => Value::Int(number),
        Value::UInt(number) => number.into(),
        Value::Float(number) if number < 0.0 => Value::Int(number as i128),
        Value::Float(number) => (number as u128).into(),
        _ => return None,
    };
    let in_range = match integer {
        Value::Int(number) => is_in_range(number, kind),
        _ => greatest == u128::MAX,
    };
    (in_range && integer.compare(value)?.is_eq()).then_some(integer)
}

#[expect(clippy::cast_possible_truncation, reason = "each element has been found to fit")]
fn list<'a>(mut items: Vec<Value<'a>>, element: &Kind, is_set: bool) -> Result<Value<'a>, Misfit> {
    for (at, item) in items.iter_mut().enumerate() {
        conform(item, element).map_err(|misfit| misfit.within(format_args!("[{at}]")))?;
    }
    if is_set {
        let keys = items.iter().map(|item| key::of(item, element)).collect();
        items = sorted_distinct(items, keys);
    }
    Ok(if *element == Kind::F32 {
        Value::F32s(items.iter().filter_map(Value::as_f64).map(|number| number as f32).collect())
    } else if element.packs_as_i32() {
        Value::I32s(items.iter().filter_map(Value::as_i128).map(|number| number as i32).collect())
    } else {
        Value::List(items)
    })
}

/// The items in the order of their keys, with only the first of each key.
fn sorted_distinct<T: Default>(mut items: Vec<T>, keys: Vec<Vec<u8>>) -> Vec<T> {
    let mut order: Vec<(Vec<u8>, u64)> = keys.into_iter().zip(0..).collect();
    order.sort_unstable();
    order.dedup_by(|next, first| next.0 == first.0);
    order.iter().map(|&(_, at)| std::mem::take(&mut items[index(at)])).collect()
}

fn members(entries: &mut [(Cow<'_, str>, Value<'_>)], fields: &[FieldSchema]) -> Result<(), Misfit> {
    let mut given = vec![false; fields.len()];
    for (name, value) in entries {
        let Some(at) = names::position_of(fields, name) else {
            return Err(Misfit::new(format!("there is no field `{name}`; {}", names::advice(fields, name))));
        };
        if std::mem::replace(&mut given[at], true) {
            return Err(Misfit::new(format!("the field `{name}` is given twice")));
        }
        conform(value, &fields[at].kind).map_err(|misfit| misfit.within(format_args!(".{name}")))?;
    }
    Ok(())
}
