//! Checks the values of a filter against the types of their fields.

use super::condition::{Check, Place};
use super::text::{Pattern, fold};
use crate::model::conform::{conform, number};
use crate::model::filter::{Comparison, Test};
use crate::model::{EntitySchema, Kind, Value, Words, names};
use crate::sort::sort_by;

/// The message continues "`name` is Type, ".
#[expect(clippy::cast_possible_truncation, reason = "the pattern bounds the byte")]
pub(super) fn check(test: &Test, kind: &Kind, ignore_case: bool) -> Result<Check, String> {
    if *kind == Kind::Any {
        return free_form_check(test, ignore_case);
    }
    let folds = ignore_case && kind.is_text();
    let text = |text: &str| {
        if kind.is_text() {
            Ok(if folds { fold(text).into_owned() } else { text.to_owned() })
        } else {
            Err("and only text can be matched in part".to_owned())
        }
    };
    let is_equality = matches!(test, Test::Compare(Comparison::Equal | Comparison::NotEqual, _) | Test::In(_));
    let operand = |value: &Value<'static>| match coerce(value, kind, is_equality)? {
        Value::Text(text) if folds => Ok(fold(&text).into_owned().into()),
        Value::Text(name) => match kind {
            Kind::Enum(variants) => rank_of(variants, &name).map(|_| Value::Text(name)),
            _ => Ok(Value::Text(name)),
        },
        value => Ok(value),
    };
    let equals = |value: &Value<'static>, kind: &Kind| {
        check(&Test::Compare(Comparison::Equal, value.clone()), kind.required(), ignore_case).map(Box::new)
    };
    let bound = match (test, kind) {
        (Test::IsNull, _) => Check::IsNull,
        (Test::IsNotNull, _) => Check::IsNotNull,
        (Test::IsNan, _) if kind.is_float() => Check::IsNan,
        (Test::IsNan, _) => return Err("which is never NaN".to_owned()),
        (Test::Contains(value), Kind::List(element) | Kind::Set(element)) => Check::Element(equals(value, element)?),
        // A map with integer keys stores them as text.
        (Test::Contains(key @ (Value::Int(_) | Value::UInt(_))), Kind::Map(_)) => {
            Check::Key(equals(&key.to_string().into(), &Kind::Text)?)
        }
        (Test::Contains(value), Kind::Map(_)) => Check::Key(equals(value, &Kind::Text)?),
        (&Test::Contains(Value::Int(byte @ 0..=255)), Kind::Bytes) => Check::Byte(byte as u8),
        (Test::Contains(Value::Text(part)), _) => Check::Substring(text(part)?),
        (Test::Contains(value), _) => return Err(format!("which cannot contain {value}")),
        (Test::StartsWith(part), _) => Check::StartsWith(text(part)?),
        (Test::EndsWith(part), _) => Check::EndsWith(text(part)?),
        (Test::Like(pattern, escape), _) => {
            text("")?;
            Check::Like(Pattern::new(pattern, *escape, folds).ok_or("and its pattern ends in the escape character")?)
        }
        (Test::Words(_), _) => return Err("and only text has words".to_owned()),
        (Test::Compare(Comparison::Equal | Comparison::NotEqual, value), _)
            if !kind.is_ordered() && !value.is_null() =>
        {
            let mut value = value.clone();
            let hint = if kind.element().is_some() { "; to test for an element, use CONTAINS" } else { "" };
            conform(&mut value, kind).map_err(|misfit| format!("and the value does not fit{misfit}{hint}"))?;
            Check::Same(value, kind.clone())
        }
        _ if !kind.is_ordered() => return Err("which has no order".to_owned()),
        (Test::Compare(comparison, Value::Text(name)), Kind::Enum(variants))
            if !folds && *comparison != Comparison::Equal =>
        {
            let rank = rank_of(variants, name)?;
            among_variants(variants, |at| comparison.accepts(at.cmp(&rank)))
        }
        (Test::Between(Value::Text(low), Value::Text(high)), Kind::Enum(variants)) if !folds => {
            let ranks = rank_of(variants, low)?..=rank_of(variants, high)?;
            among_variants(variants, |at| ranks.contains(&at))
        }
        (Test::Compare(comparison, value), _) => Check::Compare(*comparison, operand(value)?),
        (Test::Between(low, high), _) => Check::Between(operand(low)?, operand(high)?),
        (Test::In(values), _) => {
            let mut listed = values.iter().map(operand).collect::<Result<Vec<_>, _>>()?;
            listed.retain(|value| value.compare(value).is_some());
            sort_by(&mut listed, |a, b| a.compare(b).unwrap_or(std::cmp::Ordering::Equal));
            let has_unknown = listed.len() < values.len();
            Check::In(listed, has_unknown)
        }
    };
    Ok(if folds { Check::Folded(Box::new(bound)) } else { bound })
}

/// A free-form value can be tested in every way, so only the operands are checked.
fn free_form_check(test: &Test, ignore_case: bool) -> Result<Check, String> {
    let operand = |value: &Value<'static>| {
        let mut value = match value {
            Value::Text(text) if ignore_case => fold(text).into_owned().into(),
            other => other.clone(),
        };
        conform(&mut value, &Kind::Any).map_err(|misfit| format!("and the value does not fit{misfit}")).map(|()| value)
    };
    let bound = |value: &Value<'static>| match operand(value)? {
        Value::List(_) | Value::Map(_) => Err("and a list or a map can only be tested for equality".to_owned()),
        single => Ok(single),
    };
    let inner = match test {
        Test::Compare(equality @ (Comparison::Equal | Comparison::NotEqual), value) => {
            Check::Compare(*equality, operand(value)?)
        }
        Test::Compare(comparison, value) => Check::Compare(*comparison, bound(value)?),
        Test::Between(low, high) => Check::Between(bound(low)?, bound(high)?),
        Test::In(values) => {
            let listed = values.iter().filter(|value| !value.is_null()).map(operand).collect::<Result<Vec<_>, _>>()?;
            let has_unknown = listed.len() < values.len();
            Check::In(listed, has_unknown)
        }
        Test::Contains(value) => {
            let within = |kind: Kind| check(test, &kind, ignore_case).map(Box::new);
            let if_text = |kind: Kind| value.as_str().map(|_| within(kind)).transpose();
            let key = if_text(Kind::Map(Box::new(Kind::Any)))?;
            return Ok(Check::Holds { element: within(Kind::Any.list())?, key, part: if_text(Kind::Text)? });
        }
        Test::IsNan => return Ok(Check::IsNan),
        on_text => return check(on_text, &Kind::Text, ignore_case),
    };
    let free_form = Check::FreeForm(Box::new(inner));
    Ok(if ignore_case { Check::Folded(Box::new(free_form)) } else { free_form })
}

/// Any text can be tested for words. A field's full-text index only says whether they are stemmed.
#[cfg(feature = "full_text")]
pub(super) fn word_check(words: &Words, place: &Place<'_>, entity: &EntitySchema) -> Result<Check, String> {
    if !place.kind.required().is_text() && *place.kind != Kind::Any {
        return Err("and only text has words".to_owned());
    }
    let index = place.position.and_then(|position| entity.fields[position].text.as_ref());
    let wanted = super::words::Wanted::new(words, crate::model::Need::All, index);
    wanted.map(|wanted| Check::Words(Box::new(wanted))).map_err(|failure| format!("and {failure}"))
}

#[cfg(not(feature = "full_text"))]
pub(super) fn word_check(_words: &Words, _place: &Place<'_>, _entity: &EntitySchema) -> Result<Check, String> {
    Err("and testing it for words needs nearbox's cargo feature `full_text`".to_owned())
}

fn rank_of(variants: &[String], name: &str) -> Result<usize, String> {
    variants.iter().position(|variant| variant == name).ok_or_else(|| {
        let variants: Vec<&str> = variants.iter().map(String::as_str).collect();
        format!("which has no variant `{name}`; {}", names::advice_among(&variants, name))
    })
}

/// Enums are stored and indexed by name but ordered as declared, so a comparison becomes a list of names.
fn among_variants(variants: &[String], passes: impl Fn(usize) -> bool) -> Check {
    let mut names: Vec<&str> = (0..variants.len()).filter(|&at| passes(at)).map(|at| variants[at].as_str()).collect();
    sort_by(&mut names, Ord::cmp);
    if names.is_empty() {
        // Unlike an empty list, this is unknown for null.
        return Check::Compare(Comparison::Less, "".into());
    }
    Check::In(names.into_iter().map(|name| name.to_owned().into()).collect(), false)
}

/// The operand as the field would store it, where that is possible, so that `price = 0.1` finds an `f32` of 0.1.
/// Other numbers stay as they are, and compare exactly. So does a bound that would round to zero and lose its sign.
fn coerce(value: &Value<'static>, kind: &Kind, is_equality: bool) -> Result<Value<'static>, String> {
    let unlike = || format!("which cannot be compared with {value}");
    Ok(match (value, kind) {
        (Value::Int(_) | Value::UInt(_) | Value::Float(_), _) if kind.is_number() => {
            let underflows = |stored: &Value<'_>| stored.as_f64() == Some(0.0) && value.as_f64() != Some(0.0);
            number(value, kind).filter(|stored| is_equality || !underflows(stored)).unwrap_or(value.clone())
        }
        (&Value::Int(flag @ (0 | 1)), Kind::Bool) => Value::Bool(flag == 1),
        (Value::Text(text), Kind::Timestamp) => Value::Timestamp(text.parse().map_err(|bad| format!("and {bad}"))?),
        (&Value::Int(seconds), Kind::Duration) => {
            std::time::Duration::from_secs(seconds.try_into().map_err(|_| unlike())?).into()
        }
        (&Value::Float(seconds), Kind::Duration) => {
            std::time::Duration::try_from_secs_f64(seconds).map_err(|_| unlike())?.into()
        }
        (Value::Null, _)
        | (Value::Text(_), Kind::Text | Kind::Enum(_))
        | (Value::Bool(_), Kind::Bool)
        | (Value::Bytes(_), Kind::Bytes)
        | (Value::Timestamp(_), Kind::Timestamp)
        | (Value::Duration(_), Kind::Duration) => value.clone(),
        _ => return Err(unlike()),
    })
}
