//! A filter bound to the fields of one state, and its evaluation in SQL's three-valued logic.

use std::sync::OnceLock;

use super::text::{Pattern, fold};
#[cfg(feature = "full_text")]
use super::words::Wanted;
use crate::error::Result;
use crate::model::filter::Comparison;
use crate::model::row::Row;
use crate::model::{FieldPath, Kind, Value, key, names, path};
use crate::state::State;

/// Ordered so that `and` is the minimum and `or` the maximum.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Truth {
    No,
    /// The outcome of comparing with null or NaN. It stays unknown under `not`, and does not match.
    Unknown,
    Yes,
}

impl From<bool> for Truth {
    #[inline]
    fn from(holds: bool) -> Truth {
        if holds { Truth::Yes } else { Truth::No }
    }
}

pub(super) enum Condition<'s> {
    All(Vec<Condition<'s>>),
    Any(Vec<Condition<'s>>),
    Not(Box<Condition<'s>>),
    Test(Place<'s>, Check),
    Link(Box<Link<'s>>),
}

/// Where a value is found in an object.
pub(super) struct Place<'s> {
    /// The field; `None` for the id.
    pub position: Option<usize>,
    /// Names of embedded fields and keys of maps. A list on the way stands for each of its elements.
    pub steps: Vec<String>,
    /// How many of the last steps are inside a free-form value, where a step into a list is a position.
    pub free_steps: usize,
    pub kind: &'s Kind,
    /// Whether a list is on the way.
    pub spreads: bool,
}

pub(super) enum Check {
    Compare(Comparison, Value<'static>),
    Between(Value<'static>, Value<'static>),
    /// The values in order, and whether a null or NaN was listed too.
    In(Vec<Value<'static>>, bool),
    /// Equality of whole lists, maps or structs.
    Same(Value<'static>, Kind),
    IsNull,
    IsNotNull,
    IsNan,
    Element(Box<Check>),
    Key(Box<Check>),
    Byte(u8),
    Substring(String),
    StartsWith(String),
    EndsWith(String),
    Like(Pattern),
    /// The check, whose own text is folded already, on folded text.
    Folded(Box<Check>),
    /// The check on a free-form value, which differs from every value of another type.
    FreeForm(Box<Check>),
    /// Of a free-form value: an element of a list, a key of a map, or a part of a text, whichever the value is.
    Holds {
        element: Box<Check>,
        key: Option<Box<Check>>,
        part: Option<Box<Check>>,
    },
    #[cfg(feature = "full_text")]
    Words(Box<Wanted>),
}

/// A condition on related objects.
pub(super) struct Link<'s> {
    /// The entity of the related objects.
    pub entity: usize,
    /// The reference field: ours, or theirs if `backwards`.
    pub position: usize,
    pub backwards: bool,
    pub inner: Condition<'s>,
    /// The outcome when there is no related object.
    pub unset: Truth,
    /// Whether an unknown outcome on the related object stays unknown, as it does along a path like `album.year`.
    pub transparent: bool,
    /// For links within links that fan out: the related objects that match, found once, so that the cost of nesting
    /// adds up and does not multiply.
    pub matching: Option<Matching>,
}

/// The ids of the objects of an entity that meet a condition, found at the first need.
pub(super) struct Matching {
    pub find: fn(&State, usize, &Condition<'_>) -> Result<Vec<u64>>,
    pub found: OnceLock<Result<Vec<u64>>>,
}

impl Condition<'_> {
    /// The conditions that must all hold.
    pub fn parts(&self) -> &[Self] {
        match self {
            Condition::All(parts) => parts,
            single => std::slice::from_ref(single),
        }
    }

    #[inline]
    pub fn holds(&self, state: &State, row: &Row<'_>) -> Result<bool> {
        Ok(self.truth(state, row)? == Truth::Yes)
    }

    #[inline]
    fn truth(&self, state: &State, row: &Row<'_>) -> Result<Truth> {
        match self {
            Condition::Test(place, check) if place.steps.is_empty() => Ok(check.truth(&place.root(row))),
            compound => compound.compound_truth(state, row),
        }
    }

    fn compound_truth(&self, state: &State, row: &Row<'_>) -> Result<Truth> {
        match self {
            Condition::All(parts) | Condition::Any(parts) => {
                let decisive = Truth::from(matches!(self, Condition::Any(_)));
                let mut outcome = negate(decisive);
                for part in parts {
                    match part.truth(state, row)? {
                        Truth::Unknown => outcome = Truth::Unknown,
                        truth if truth == decisive => return Ok(decisive),
                        _ => {}
                    }
                }
                Ok(outcome)
            }
            Condition::Not(inner) => inner.truth(state, row).map(negate),
            Condition::Test(place, check) if !place.spreads => Ok(check.truth(&place.value(row))),
            Condition::Test(place, check) => {
                let (steps, free_steps) = place.steps.split_at(place.steps.len() - place.free_steps);
                Ok(descend(&place.root(row), steps, &|value| check.truth(&path::follow(value.borrowed(), free_steps))))
            }
            Condition::Link(link) => link.truth(state, row),
        }
    }

    pub fn has_links(&self) -> bool {
        match self {
            Condition::All(parts) | Condition::Any(parts) => parts.iter().any(Condition::has_links),
            Condition::Not(inner) => inner.has_links(),
            Condition::Test(..) => false,
            Condition::Link(_) => true,
        }
    }
}

fn negate(truth: Truth) -> Truth {
    if truth == Truth::Unknown { truth } else { (truth == Truth::No).into() }
}

impl Place<'_> {
    #[inline]
    fn root<'r>(&self, row: &Row<'r>) -> Value<'r> {
        self.position.map_or(Value::Int(row.id.into()), |position| row.value(position))
    }

    /// The value at a place that does not spread.
    #[inline]
    pub fn value<'r>(&self, row: &Row<'r>) -> Value<'r> {
        self.position.map_or(Value::Int(row.id.into()), |position| row.value_at(position, &self.steps))
    }

    /// Whether this is what a column of an index is over.
    pub fn is(&self, column: &FieldPath) -> bool {
        self.position == Some(column.position) && self.steps == column.steps
    }
}

fn descend(value: &Value<'_>, steps: &[String], check: &dyn Fn(&Value<'_>) -> Truth) -> Truth {
    match (steps.split_first(), value) {
        (Some((step, rest)), Value::Map(entries)) => {
            descend(entries.iter().find(|(name, _)| name == step).map_or(&Value::Null, |entry| &entry.1), rest, check)
        }
        (Some(_), Value::List(items)) => items.iter().any(|item| descend(item, steps, check) == Truth::Yes).into(),
        _ => check(value),
    }
}

impl Check {
    #[inline]
    pub fn truth(&self, value: &Value<'_>) -> Truth {
        match self {
            Check::Compare(comparison, operand) => compare(value, *comparison, operand),
            Check::Between(low, high) => {
                compare(value, Comparison::GreaterOrEqual, low).min(compare(value, Comparison::LessOrEqual, high))
            }
            rarer => rarer.rarer_truth(value),
        }
    }

    fn rarer_truth(&self, value: &Value<'_>) -> Truth {
        let is_nan = matches!(value, Value::Float(number) if number.is_nan());
        match (self, value) {
            (Check::IsNull, _) => value.is_null().into(),
            (Check::IsNotNull, _) => (!value.is_null()).into(),
            (Check::IsNan, _) => is_nan.into(),
            (Check::In(listed, false), _) if listed.is_empty() => Truth::No,
            (Check::Folded(inner), Value::Text(text)) => inner.truth(&Value::Text(fold(text))),
            (Check::Folded(inner), _) => inner.truth(value),
            (Check::FreeForm(inner), _) => inner.free_form_truth(value),
            _ if value.is_null() || is_nan => Truth::Unknown,
            (Check::In(listed, has_unknown), _) => {
                match listed.binary_search_by(|item| item.compare(value).unwrap_or(std::cmp::Ordering::Less)) {
                    Err(_) if *has_unknown => Truth::Unknown,
                    found => found.is_ok().into(),
                }
            }
            (Check::Same(operand, kind), _) => same(value, operand, kind).into(),
            (Check::Byte(byte), Value::Bytes(bytes)) => bytes.contains(byte).into(),
            (Check::Element(inner), _) => value.elements().any(|item| inner.truth(&item) == Truth::Yes).into(),
            (Check::Key(inner), Value::Map(entries)) => {
                entries.iter().any(|(key, _)| inner.truth(&Value::from(&**key)) == Truth::Yes).into()
            }
            (Check::Substring(part), Value::Text(text)) => text.contains(part).into(),
            (Check::StartsWith(part), Value::Text(text)) => text.starts_with(part).into(),
            (Check::EndsWith(part), Value::Text(text)) => text.ends_with(part).into(),
            (Check::Like(pattern), Value::Text(text)) => pattern.matches(text).into(),
            (Check::Holds { element, .. }, Value::List(_)) => element.truth(value),
            (Check::Holds { key: Some(key), .. }, Value::Map(_)) => key.truth(value),
            (Check::Holds { part: Some(part), .. }, Value::Text(_)) => part.truth(value),
            (Check::Holds { .. }, _) => Truth::No,
            #[cfg(feature = "full_text")]
            (Check::Words(wanted), Value::Text(text)) => wanted.is_in(text).into(),
            _ => Truth::Unknown,
        }
    }

    fn free_form_truth(&self, value: &Value<'_>) -> Truth {
        let equals = |operand: &Value<'_>| same(value, operand, &Kind::Any);
        match self {
            _ if value.compare(value).is_none() && !matches!(value, Value::List(_) | Value::Map(_)) => {
                self.truth(value)
            }
            Check::Compare(Comparison::Equal, operand) if !operand.is_null() => equals(operand).into(),
            Check::Compare(Comparison::NotEqual, operand) if !operand.is_null() => (!equals(operand)).into(),
            Check::In(listed, _) if listed.iter().any(equals) => Truth::Yes,
            Check::In(_, has_unknown) => {
                if *has_unknown {
                    Truth::Unknown
                } else {
                    Truth::No
                }
            }
            ordering => ordering.truth(value),
        }
    }
}

#[inline]
fn compare(value: &Value<'_>, comparison: Comparison, operand: &Value<'_>) -> Truth {
    value.compare(operand).map_or(Truth::Unknown, |order| comparison.accepts(order).into())
}

/// A struct is compared in the fields that the operand has: its model may know fewer than the store does.
fn same(value: &Value<'_>, operand: &Value<'_>, kind: &Kind) -> bool {
    match (value, operand, kind.required()) {
        (Value::List(_) | Value::Map(_), _, Kind::Any) => key::of(value, kind) == key::of(operand, kind),
        (.., Kind::Any) => value.compare(operand).is_some_and(std::cmp::Ordering::is_eq),
        (Value::Map(entries), Value::Map(wanted), kind) => {
            let has =
                |name: &str, wanted, kind| entries.iter().any(|(key, value)| key == name && same(value, wanted, kind));
            let fields = kind.members();
            let mut each = wanted.iter();
            match kind {
                Kind::Map(inner) => entries.len() == wanted.len() && each.all(|(key, wanted)| has(key, wanted, inner)),
                _ => each.all(|(name, wanted)| {
                    names::position_of(fields, name).is_some_and(|at| has(fields[at].name(), wanted, &fields[at].kind))
                }),
            }
        }
        (.., Kind::List(element) | Kind::Set(element)) => {
            value.list_len() == operand.list_len()
                && value.elements().zip(operand.elements()).all(|(a, b)| same(&a, &b, element))
        }
        _ => value == operand,
    }
}

impl Link<'_> {
    fn truth(&self, state: &State, row: &Row<'_>) -> Result<Truth> {
        let related: Vec<u64> = if self.backwards {
            referrers(state, self.entity, self.position, row.id)?
        } else {
            row.value(self.position).references().filter(|&id| id != 0).collect()
        };
        let mut outcome = if related.is_empty() { self.unset } else { Truth::No };
        for id in related {
            let truth = match &self.matching {
                Some(matching) => {
                    let found = matching.found.get_or_init(|| (matching.find)(state, self.entity, &self.inner));
                    found.as_ref().map_err(Clone::clone)?.binary_search(&id).is_ok().into()
                }
                None => state.visit(self.entity, id, |row| self.inner.truth(state, &row))?.unwrap_or(Truth::No),
            };
            if truth == Truth::Yes || self.transparent {
                outcome = truth;
                break;
            }
        }
        Ok(outcome)
    }
}

/// The objects of `entity` whose field at `position` refers to `id`, in order.
pub(crate) fn referrers(state: &State, entity: usize, position: usize, id: u64) -> Result<Vec<u64>> {
    match state.schema.entities[entity].index_over(position) {
        Some(at) => state.tables[entity].ordered(at).holders(&key::of(&id.into(), &Kind::U64)),
        None => Ok(Vec::new()),
    }
}
