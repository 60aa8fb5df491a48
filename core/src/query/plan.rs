//! Chooses where a query's candidates come from. A plan only ever changes the cost: the filter has the last word.

use super::access::{Access, Plan, sort_ids};
use super::condition::{Check, Condition, Link, Truth};
use super::feed::planned_ids;
#[cfg(feature = "full_text")]
use super::{
    condition::Place,
    words::{Source, Wanted},
};
use crate::error::Result;
use crate::index::ordered::{KeyRange, Span};
use crate::model::filter::Comparison;
use crate::model::{EntitySchema, Kind, Value, key};
use crate::sort::sort_by;
use crate::state::State;

/// Lists of values in several columns of a composite index multiply. Beyond this, later columns are left to the filter.
const MOST_RANGES: usize = 1024;
/// Looking up an object's backlinks costs about as much as testing this many objects.
const BACKLINK_COST: u64 = 8;
/// Testing one text for words costs about as much as reading this many postings.
#[cfg(feature = "full_text")]
const POSTINGS_PER_TEXT: u64 = 64;

pub(super) struct Planner<'s> {
    pub state: &'s State,
    pub entity: usize,
    /// How many related objects may be tested while planning.
    pub link_budget: u64,
}

/// What a test asks of one column, as keys.
enum Keys {
    Points(Vec<Vec<u8>>),
    /// With whether every key in the range passes the test.
    Range(KeyRange, bool),
}

impl<'s> Planner<'s> {
    pub fn new(state: &'s State, entity: usize) -> Planner<'s> {
        Planner { state, entity, link_budget: u64::MAX }
    }

    fn schema(&self) -> &'s EntitySchema {
        &self.state.schema.entities[self.entity]
    }

    pub fn scan(&self, exact: bool) -> Plan<'s> {
        Plan { access: Access::Table(0..=u64::MAX), estimate: self.state.tables[self.entity].ids.count(), exact }
    }

    pub fn plan(&self, condition: &Condition<'_>) -> Result<Plan<'s>> {
        let parts = condition.parts();
        let mut best = self.scan(parts.is_empty());
        let consider = |best: &mut Plan<'s>, plan: Option<Plan<'s>>| {
            if let Some(plan) =
                plan.filter(|plan| plan.estimate < best.estimate || (plan.exact && plan.estimate / 2 <= best.estimate))
            {
                *best = plan;
            }
        };
        consider(&mut best, self.by_id(parts));
        for at in 0..self.schema().indexes.len() {
            consider(&mut best, self.by_index(at, parts)?);
        }
        for part in parts {
            let plan = match part {
                Condition::All(_) => Some(self.plan(part)?),
                Condition::Any(branches) => self.union(branches)?,
                Condition::Link(link) => self.by_link(link, best.estimate)?,
                #[cfg(feature = "full_text")]
                Condition::Test(place, Check::Words(wanted)) => self.by_words(place, wanted, best.estimate)?,
                _ => None,
            };
            consider(&mut best, plan.map(|plan| Plan { exact: plan.exact && parts.len() == 1, ..plan }));
        }
        Ok(best)
    }

    #[expect(clippy::cast_possible_truncation, reason = "both bounds lie between 0 and the last id")]
    fn by_id(&self, parts: &[Condition<'_>]) -> Option<Plan<'s>> {
        let mut low = 0;
        let mut high = i128::from(u64::MAX);
        let mut used = 0;
        for part in parts {
            let Condition::Test(place, check) = part else { continue };
            let listed = |values: &[Value<'_>]| {
                let mut ids: Vec<u64> = values.iter().flat_map(Value::references).collect();
                ids.dedup();
                Some(Plan { estimate: ids.len() as u64, access: Access::Ids(ids), exact: parts.len() == 1 })
            };
            let (from, to) = match check {
                _ if place.position.is_some() => continue,
                Check::In(values, _) => return listed(values),
                Check::Compare(Comparison::Equal, value) => return listed(std::slice::from_ref(value)),
                &Check::Compare(Comparison::Less, Value::Int(id)) => (low, id.saturating_sub(1)),
                &Check::Compare(Comparison::LessOrEqual, Value::Int(id)) => (low, id),
                &Check::Compare(Comparison::Greater, Value::Int(id)) => (id.saturating_add(1), high),
                &Check::Compare(Comparison::GreaterOrEqual, Value::Int(id)) => (id, high),
                &Check::Between(Value::Int(from), Value::Int(to)) => (from, to),
                _ => continue,
            };
            low = low.max(from);
            high = high.min(to);
            used += 1;
        }
        let table = &self.state.tables[self.entity];
        let exact = used == parts.len();
        let high = high.min(table.last_id.into());
        (used > 0).then(|| {
            if low <= high {
                let estimate = ((high - low) as u64).saturating_add(1).min(table.ids.count());
                Plan { access: Access::Table(low as u64..=high as u64), estimate, exact }
            } else {
                Plan { access: Access::Ids(Vec::new()), estimate: 0, exact: true }
            }
        })
    }

    fn by_index(&self, at: usize, parts: &[Condition<'_>]) -> Result<Option<Plan<'s>>> {
        let schema = self.schema();
        let mut prefixes = Vec::<Vec<u8>>::new();
        let mut last = None::<KeyRange>;
        let mut columns = 0;
        let mut fixed = 0;
        let mut covered = 0;
        for column in &schema.indexes[at].columns {
            let mut points = None;
            let mut range = None::<KeyRange>;
            let mut exact_ranges = 0;
            for part in parts {
                let Condition::Test(place, check) = part else { continue };
                match place.is(column).then(|| keys(check, place.kind)).flatten() {
                    Some(Keys::Points(found)) => points = points.or(Some(found)),
                    Some(Keys::Range(found, exact)) => {
                        range = Some(range.map_or(found.clone(), |range| intersect(range, found)));
                        exact_ranges += usize::from(exact);
                    }
                    None => {}
                }
            }
            let Some(points) =
                points.filter(|points: &Vec<_>| columns == 0 || points.len() * prefixes.len() <= MOST_RANGES)
            else {
                last = range;
                covered += exact_ranges;
                break;
            };
            fixed += usize::from(fixed == columns && points.len() == 1);
            prefixes = match columns {
                0 => points,
                _ => prefixes
                    .iter()
                    .flat_map(|prefix| points.iter().map(move |point| [&prefix[..], point].concat()))
                    .collect(),
            };
            columns += 1;
            covered += 1;
        }
        let ranges = match last {
            None if columns == 0 => return Ok(None),
            None => prefixes.into_iter().map(KeyRange::with_prefix).collect(),
            Some(range) if columns == 0 => vec![range],
            Some(range) => prefixes.iter().map(|prefix| behind(prefix, &range)).collect(),
        };
        self.select(at, &ranges, fixed, covered == parts.len()).map(Some)
    }

    fn select(&self, at: usize, ranges: &[KeyRange], fixed: usize, exact: bool) -> Result<Plan<'s>> {
        let index = self.state.tables[self.entity].ordered(at);
        let spans = ranges.iter().map(|range| index.select(range)).collect::<Result<Vec<_>>>()?;
        Ok(Plan {
            estimate: spans.iter().map(Span::size_bound).sum(),
            access: Access::Index { at, spans, fixed },
            exact,
        })
    }

    fn union(&self, branches: &[Condition<'_>]) -> Result<Option<Plan<'s>>> {
        let mut plans = Vec::new();
        for branch in branches {
            match self.plan(branch)? {
                Plan { access: Access::Table(ids), .. } if ids == (0..=u64::MAX) => return Ok(None),
                plan => plans.push(plan),
            }
        }
        let estimate = plans.iter().map(|plan| plan.estimate).sum();
        let exact = plans.iter().all(|plan| plan.exact);
        Ok(Some(Plan { access: Access::Union(plans), estimate, exact }))
    }

    /// Lists the matches from a full-text index, if that is cheaper than splitting `candidates` texts into words.
    #[cfg(feature = "full_text")]
    fn by_words(&self, place: &Place<'_>, wanted: &Wanted, candidates: u64) -> Result<Option<Plan<'s>>> {
        let Some(source) = place.position.and_then(|position| Source::of(self.state, self.entity, position)) else {
            return Ok(None);
        };
        let listed = source.matches(wanted, candidates.saturating_mul(POSTINGS_PER_TEXT))?;
        Ok(listed.map(|ids| Plan { estimate: ids.len() as u64, access: Access::Words(ids.to_vec()), exact: true }))
    }

    /// Starts from the related objects, if finding them is cheaper than testing `candidates` objects here.
    fn by_link(&self, link: &Link<'_>, candidates: u64) -> Result<Option<Plan<'s>>> {
        let budget = self.link_budget.min(candidates.saturating_mul(if link.backwards { BACKLINK_COST } else { 1 }));
        let inner = Planner { state: self.state, entity: link.entity, link_budget: budget }.plan(&link.inner)?;
        if link.unset == Truth::Yes || inner.estimate > budget {
            return Ok(None);
        }
        let related = planned_ids(self.state, link.entity, inner, Some(&link.inner))?;
        if link.backwards {
            let mut ids = Vec::new();
            for owner in related {
                self.state.visit(link.entity, owner, |row| {
                    ids.extend(row.value(link.position).references());
                    Ok(())
                })?;
            }
            sort_ids(&mut ids);
            return Ok(Some(Plan { estimate: ids.len() as u64, access: Access::Ids(ids), exact: true }));
        }
        let ranges: Vec<KeyRange> =
            related.into_iter().map(|id| KeyRange::with_prefix(key::of(&id.into(), &Kind::U64))).collect();
        self.schema().index_over(link.position).map(|at| self.select(at, &ranges, 0, true)).transpose()
    }
}

/// The keys that can pass a check on an indexed field, if the check is one that an index can serve.
fn keys(check: &Check, kind: &Kind) -> Option<Keys> {
    if let Some(element) = kind.element() {
        return if let Check::Element(inner) = check { keys(inner, element) } else { None };
    }
    if let Check::FreeForm(inner) = check {
        return free_form_keys(inner);
    }
    let is_float = kind.required().is_float();
    // An operand that the field cannot hold, such as 2.5 for an integer, has no key there.
    let key = |value: &Value<'_>| {
        (value.compare(value).is_some() && matches!(value, Value::Float(_)) == is_float).then(|| key::of(value, kind))
    };
    // Comparisons pass neither null, which sorts first, nor NaN, which sorts last.
    let lowest = || key::successor(&key::of(&Value::Null, kind));
    let highest = || is_float.then(|| key::of(&f64::NAN.into(), kind));
    let starting = |prefix: &str, exact| {
        let mut low = Vec::new();
        key::push_text_prefix(&mut low, prefix, kind);
        (!low.is_empty()).then(|| Keys::Range(KeyRange::with_prefix(low), exact))
    };
    let (low, high) = match check {
        Check::Compare(Comparison::Equal, value) => return Some(Keys::Points(vec![key(value)?])),
        Check::IsNull => return Some(Keys::Points(vec![key::of(&Value::Null, kind)])),
        Check::In(values, _) => {
            let mut points = values.iter().map(key).collect::<Option<Vec<_>>>()?;
            points.dedup();
            return Some(Keys::Points(points));
        }
        Check::StartsWith(prefix) => return starting(prefix, true),
        Check::Like(pattern) => return starting(&pattern.prefix(), false),
        Check::Compare(Comparison::Less, value) => (lowest()?, Some(key(value)?)),
        Check::Compare(Comparison::LessOrEqual, value) => (lowest()?, key::successor(&key(value)?)),
        Check::Compare(Comparison::Greater, value) => (key::successor(&key(value)?)?, highest()),
        Check::Compare(Comparison::GreaterOrEqual, value) => (key(value)?, highest()),
        Check::Between(low, high) => (key(low)?, key::successor(&key(high)?)),
        _ => return None,
    };
    Some(Keys::Range(KeyRange { low, high }, true))
}

/// A comparison of a free-form value passes only values of the operand's type, whose keys share their first byte.
fn free_form_keys(check: &Check) -> Option<Keys> {
    let key = |value: &Value<'_>| (!value.is_null()).then(|| key::of(value, &Kind::Any));
    let range = |comparison: Comparison, value: &Value<'_>| {
        let key = key(value)?;
        let of_type = KeyRange::with_prefix(key[..1].to_vec());
        Some(match comparison {
            Comparison::Less => KeyRange { high: Some(key), ..of_type },
            Comparison::LessOrEqual => KeyRange { high: key::successor(&key), ..of_type },
            Comparison::Greater => KeyRange { low: key::successor(&key)?, ..of_type },
            Comparison::GreaterOrEqual => KeyRange { low: key, ..of_type },
            Comparison::Equal | Comparison::NotEqual => return None,
        })
    };
    Some(match check {
        Check::Compare(Comparison::Equal, value) => Keys::Points(vec![key(value)?]),
        Check::Compare(comparison, value) => Keys::Range(range(*comparison, value)?, true),
        Check::Between(low, high) => {
            Keys::Range(intersect(range(Comparison::GreaterOrEqual, low)?, range(Comparison::LessOrEqual, high)?), true)
        }
        Check::In(values, _) => {
            let mut points: Vec<Vec<u8>> = values.iter().filter_map(key).collect();
            sort_by(&mut points, Ord::cmp);
            points.dedup();
            Keys::Points(points)
        }
        _ => return None,
    })
}

fn intersect(a: KeyRange, b: KeyRange) -> KeyRange {
    KeyRange { low: a.low.max(b.low), high: [a.high, b.high].into_iter().flatten().min() }
}

/// A range in the column that follows the keys `prefix`.
fn behind(prefix: &[u8], range: &KeyRange) -> KeyRange {
    let high = range.high.as_ref().map(|high| [prefix, high].concat()).or_else(|| key::successor(prefix));
    KeyRange { low: [prefix, &range.low].concat(), high }
}

/// The ids of the objects that meet a condition, in order.
pub(super) fn matching_ids(state: &State, entity: usize, condition: &Condition<'_>) -> Result<Vec<u64>> {
    planned_ids(state, entity, Planner::new(state, entity).plan(condition)?, Some(condition))
}
