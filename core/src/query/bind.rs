//! Resolves a filter's names against a schema, and checks its values against the fields' types.

use std::sync::OnceLock;

use super::condition::{Check, Condition, Link, Matching, Place, Truth};
use super::order::{Sort, SortKey};
use super::plan::matching_ids;
use super::text::{Pattern, fold};
use crate::error::{Result, error};
use crate::model::conform::{conform, number};
use crate::model::filter::{Comparison, Expr, MAX_DEPTH, Path, Test};
use crate::model::{EntitySchema, Kind, Schema, Value, names};
use crate::sort::sort_by;

pub(super) fn bind<'s>(schema: &'s Schema, entity: usize, expr: &Expr) -> Result<Condition<'s>> {
    let all = |parts: &[Expr]| parts.iter().map(|part| bind(schema, entity, part)).collect::<Result<Vec<_>>>();
    Ok(match expr {
        Expr::All(parts) => Condition::All(all(parts)?),
        Expr::Any(parts) => Condition::Any(all(parts)?),
        Expr::Not(inner) => Condition::Not(Box::new(bind(schema, entity, inner)?)),
        Expr::Invalid(reason) => return Err(error!(Query, "{reason}")),
        Expr::Test { path, test, ignore_case } => {
            let entity = &schema.entities[entity];
            let (field, steps) = split(entity, path);
            let bound = bind_test(schema, entity, field, &steps, test, *ignore_case, 0);
            bound.map_err(|reason| path.error(&reason))?
        }
        Expr::Refers { path, target, inner } => {
            let (position, found) = reference(schema, entity, path)?;
            if let Some(target) =
                target.as_ref().filter(|&target| names::position_of(&schema.entities, target) != Some(found))
            {
                return Err(path.error(&format!("`{path}` refers to {}, not to {target}", schema.entities[found].name)));
            }
            let to_many = schema.entities[entity].fields[position].kind.element().is_some();
            // In SQL's `x IN (SELECT ...)`, a null x gives unknown.
            let unset = if target.is_some() && !to_many { Truth::Unknown } else { Truth::No };
            link(found, position, false, to_many, bind(schema, found, inner)?, unset, false)
        }
        Expr::ReferredBy { entity: name, path, inner } => {
            let owner = schema.position(name).map_err(|unknown| path.error(&unknown.to_string()))?;
            let (position, target) = reference(schema, owner, path)?;
            if target != entity {
                let target = &schema.entities[target].name;
                let entity = &schema.entities[entity].name;
                return Err(path.error(&format!("{name}.{path} refers to {target}, not to {entity}")));
            }
            link(owner, position, true, true, bind(schema, owner, inner)?, Truth::No, false)
        }
    })
}

fn link(
    entity: usize,
    position: usize,
    backwards: bool,
    to_many: bool,
    inner: Condition<'_>,
    unset: Truth,
    transparent: bool,
) -> Condition<'_> {
    let matching = (to_many && inner.has_links()).then(|| Matching { find: matching_ids, found: OnceLock::new() });
    Condition::Link(Box::new(Link { entity, position, backwards, inner, unset, transparent, matching }))
}

/// The position of a reference field, and of the entity that it refers to.
pub(crate) fn reference(schema: &Schema, entity: usize, path: &Path) -> Result<(usize, usize)> {
    let entity = &schema.entities[entity];
    let position = entity.position(&path.field).map_err(|reason| path.error(&reason))?;
    match entity.fields[position].kind.target().filter(|_| path.steps.is_empty()) {
        Some(target) => Ok((position, schema.position(target)?)),
        None => Err(path.error(&format!("{}.{path} is not a reference", entity.name))),
    }
}

/// A path's field and steps. A dotted name that no field has is taken apart.
fn split<'p>(entity: &EntitySchema, path: &'p Path) -> (&'p str, Vec<&'p str>) {
    let steps = path.steps.iter().map(|step| &**step);
    match path.field.split_once('.').filter(|_| entity.field(&path.field).is_none()) {
        Some((field, rest)) => (field, rest.split('.').chain(steps).collect()),
        None => (&path.field, steps.collect()),
    }
}

pub(super) fn sort_key<'s>(entity: &'s EntitySchema, sort: &Sort) -> Result<SortKey<'s>> {
    let Sort { ref path, ignore_case, descending } = *sort;
    match single_place(entity, path)? {
        place if place.kind.is_ordered() => Ok(SortKey { place, descending, ignore_case }),
        place => Err(path.error(&format!("`{path}` is {}, which has no order", place.kind))),
    }
}

/// A place with one value, to sort or aggregate by.
pub(super) fn single_place<'s>(entity: &'s EntitySchema, path: &Path) -> Result<Place<'s>> {
    let (field, steps) = split(entity, path);
    match place(entity, field, &steps).map_err(|reason| path.error(&reason))? {
        place if place.spreads => {
            Err(path.error(&format!("`{path}` goes through a list, so an object has no single value there")))
        }
        place => Ok(place),
    }
}

fn place<'s>(entity: &'s EntitySchema, field: &str, steps: &[&str]) -> Result<Place<'s>, String> {
    let position = if field == "id" { None } else { Some(entity.position(field)?) };
    let kind = position.map_or(&Kind::U64, |at| &entity.fields[at].kind);
    let mut place = Place { position, steps: Vec::new(), kind, spreads: false };
    let mut holder = field;
    for &step in steps {
        while let Some(element) = place.kind.element() {
            place.kind = element;
            place.spreads = true;
        }
        let (name, kind) = match place.kind.required() {
            Kind::Map(inner) => (step, &**inner),
            Kind::Struct(fields) | Kind::Union(fields) => match names::position_of(fields, step) {
                Some(at) => (fields[at].name(), &fields[at].kind),
                None => return Err(format!("`{holder}` has no field `{step}`; {}", names::advice(fields, step))),
            },
            kind => return Err(format!("`{holder}` is {kind}, in which `{step}` cannot be looked up here")),
        };
        place.steps.push(name.to_owned());
        place.kind = kind;
        holder = step;
    }
    Ok(place)
}

fn bind_test<'s>(
    schema: &'s Schema,
    entity: &'s EntitySchema,
    field: &str,
    steps: &[&str],
    test: &Test,
    ignore_case: bool,
    depth: usize,
) -> Result<Condition<'s>, String> {
    if depth + steps.len() > MAX_DEPTH {
        return Err(format!("a path has at most {MAX_DEPTH} steps"));
    }
    if let Some((next, rest)) = steps.split_first()
        && let Ok(position) = entity.position(field)
        && let kind = &entity.fields[position].kind
        && let Some(target) = kind.target().and_then(|target| names::position_of(&schema.entities, target))
    {
        let inner = bind_test(schema, &schema.entities[target], next, rest, test, ignore_case, depth + 1)?;
        // A path through a missing object leads to null, as in a left join.
        let to_many = kind.element().is_some();
        let unset = match test {
            _ if to_many => Truth::No,
            Test::IsNull => Truth::Yes,
            Test::IsNan | Test::IsNotNull => Truth::No,
            _ => Truth::Unknown,
        };
        return Ok(link(target, position, false, to_many, inner, unset, !to_many));
    }
    let place = place(entity, field, steps)?;
    let name = steps.last().copied().unwrap_or(field);
    let check = check(test, place.kind.required(), ignore_case)
        .map_err(|reason| format!("`{name}` is {}, {reason}", place.kind))?;
    Ok(match (test, check) {
        (Test::Compare(Comparison::NotEqual, _), same @ Check::Same(..)) => {
            Condition::Not(Box::new(Condition::Test(place, same)))
        }
        (_, check) => Condition::Test(place, check),
    })
}

/// The message continues "`name` is Type, ".
#[expect(clippy::cast_possible_truncation, reason = "the pattern bounds the byte")]
fn check(test: &Test, kind: &Kind, ignore_case: bool) -> Result<Check, String> {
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
