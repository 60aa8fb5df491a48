//! Resolves a filter's names against a schema.

use std::sync::OnceLock;

use super::checks::{check, word_check};
use super::condition::{Check, Condition, Link, Matching, Place, Truth};
use super::order::{Sort, SortKey};
use super::plan::matching_ids;
use crate::error::{Result, error};
use crate::model::filter::{Comparison, Expr, MAX_DEPTH, Path, Test};
use crate::model::{EntitySchema, Kind, Schema, names};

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
    let mut place = Place { position, steps: Vec::new(), free_steps: 0, kind, spreads: false };
    let mut holder = field;
    for &step in steps {
        while let Some(element) = place.kind.element() {
            place.kind = element;
            place.spreads = true;
        }
        let (name, kind) = match place.kind.required() {
            Kind::Map(inner) => (step, &**inner),
            Kind::Any => {
                place.free_steps += 1;
                (step, place.kind)
            }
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
    let check = match test {
        Test::Words(words) => word_check(words, &place, entity),
        _ => check(test, place.kind.required(), ignore_case),
    };
    let check = check.map_err(|reason| format!("`{name}` is {}, {reason}", place.kind))?;
    Ok(match (test, check) {
        (Test::Compare(Comparison::NotEqual, _), same @ Check::Same(..)) => {
            Condition::Not(Box::new(Condition::Test(place, same)))
        }
        (_, check) => Condition::Test(place, check),
    })
}
