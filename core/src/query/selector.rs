//! Turns a filter into the set of a graph's slots that match it, from columns, indexes and, at last, records.

use nearbox_vector::{Reader, Selection};

use super::access::{Access, Plan, sort_ids};
use super::condition::Condition;
use super::feed::{candidates, planned_ids};
use super::plan::Planner;
use super::sieve::Sieve;
use crate::error::Result;
use crate::index::vector::own_error;
use crate::model::EntitySchema;
use crate::state::State;

/// Testing a record costs about as much as reading this many entries of an index.
const ENTRIES_PER_RECORD: u64 = 8;

/// Where the matches come from. Each step narrows down what the earlier ones have left.
pub(super) struct Selector<'a> {
    state: &'a State,
    entity: usize,
    sieve: Option<&'a Sieve>,
    lists: Vec<Plan<'a>>,
    /// The filter, unless the sieve and the lists answer all of it.
    rest: Option<&'a Condition<'a>>,
}

impl<'a> Selector<'a> {
    /// Without a condition, it selects every object.
    pub fn new(
        state: &'a State,
        entity: usize,
        condition: Option<&'a Condition<'a>>,
        sieve: Option<&'a Sieve>,
    ) -> Result<Selector<'a>> {
        let mut selector = Selector { state, entity, sieve, lists: Vec::new(), rest: None };
        let Some(condition) = condition.filter(|_| !sieve.is_some_and(Sieve::is_exact)) else { return Ok(selector) };
        let planner = Planner::new(state, entity);
        let whole = planner.plan(condition)?;
        let everything = planner.scan(false).estimate;
        let sieved = sieve.map_or(everything, Sieve::estimate);
        let is_worthwhile = |plan: &Plan<'_>, candidates: u64| {
            plan.estimate / ENTRIES_PER_RECORD < candidates && (plan.exact || plan.estimate < everything)
        };
        let parts = condition.parts();
        if whole.exact || parts.len() == 1 {
            let is_listed = is_worthwhile(&whole, sieved);
            selector.rest = Some(condition).filter(|_| !(is_listed && whole.exact));
            selector.lists.extend(is_listed.then_some(whole));
            return Ok(selector);
        }
        let candidates = sieved.min(whole.estimate);
        for (at, part) in parts.iter().enumerate() {
            if sieve.is_some_and(|sieve| sieve.answered[at]) {
                continue;
            }
            let plan = Planner { link_budget: candidates, ..planner }.plan(part)?;
            let is_listed = is_worthwhile(&plan, candidates);
            if !(is_listed && plan.exact) {
                selector.rest = Some(condition);
            }
            selector.lists.extend(is_listed.then_some(plan));
        }
        // One index can serve several parts at once.
        let is_narrowest = whole.estimate < sieved && selector.lists.iter().all(|plan| whole.estimate < plan.estimate);
        if selector.rest.is_some() && is_narrowest {
            selector.lists.push(whole);
        }
        Ok(selector)
    }

    /// The matches, without the ascending `outdated` ids.
    pub fn select(self, reader: &Reader, outdated: &[u64]) -> Result<Selection> {
        let Selector { state, entity, sieve, lists, rest } = self;
        let mut listed: Option<Vec<u64>> = None;
        for plan in lists {
            let mut ids = candidates(state, entity, plan.access)?;
            if let Some(earlier) = &listed {
                intersect(&mut ids, earlier);
            }
            listed = Some(ids);
        }
        if let Some(sieve) = sieve {
            let sieved = sift(sieve, listed.as_deref(), reader, outdated).map_err(own_error)?;
            if rest.is_none() {
                return Ok(sieved);
            }
            let mut ids = reader.ids_among(&sieved).map_err(own_error)?;
            sort_ids(&mut ids);
            listed = Some(ids);
        }
        let mut ids = match listed {
            Some(ids) if rest.is_none() => ids,
            listed => {
                let access = listed.map_or(Access::Table(0..=u64::MAX), Access::Ids);
                planned_ids(state, entity, Plan { access, estimate: 0, exact: false }, rest)?
            }
        };
        if !outdated.is_empty() {
            ids.retain(|id| outdated.binary_search(id).is_err());
        }
        reader.select(&ids).map_err(own_error)
    }

    /// The steps, one a line.
    pub fn describe(&self) -> Vec<String> {
        let schema = &self.state.schema.entities[self.entity];
        let mut steps = Vec::new();
        steps.extend(self.sieve.map(|sieve| format!("scan {}", describe_columns(sieve, schema))));
        for plan in &self.lists {
            let joint = if steps.is_empty() { "" } else { "intersect: " };
            steps.push(format!("{joint}{}", plan.describe(schema)));
        }
        if steps.is_empty() {
            steps.push(Planner::new(self.state, self.entity).scan(false).describe(schema));
        }
        steps.extend(self.rest.map(|_| "test each against the filter".to_owned()));
        steps
    }
}

pub(super) fn describe_columns(sieve: &Sieve, schema: &EntitySchema) -> String {
    let name = |position: &Option<usize>| position.map_or("id", |position| schema.fields[position].name());
    format!("the columns of {} ({})", schema.name, sieve.positions.iter().map(name).collect::<Vec<_>>().join(", "))
}

/// The slots that pass `sieve`, are `listed` if there is a list, and are not `outdated`.
fn sift(
    sieve: &Sieve,
    listed: Option<&[u64]>,
    reader: &Reader,
    outdated: &[u64],
) -> Result<Selection, nearbox_vector::Error> {
    let mut bits = sieve.scan();
    if let Some(ids) = listed {
        bits.iter_mut().zip(&reader.bits_of(ids)?).for_each(|(word, listed)| *word &= listed);
    }
    for slot in reader.slots_of(outdated)? {
        bits[slot as usize / 64] &= !(1 << (slot % 64));
    }
    reader.select_slots(bits)
}

/// Keeps the `ids` that are among the `others`. Both are ascending.
fn intersect(ids: &mut Vec<u64>, others: &[u64]) {
    let mut kept = 0;
    let mut own = 0;
    let mut other = 0;
    while own < ids.len() && other < others.len() {
        let id = ids[own];
        ids[kept] = id;
        kept += usize::from(id == others[other]);
        own += usize::from(id <= others[other]);
        other += usize::from(id >= others[other]);
    }
    ids.truncate(kept);
}
