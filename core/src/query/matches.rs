//! Runs a query: chooses how to get its order, and yields the matches lazily.

use super::Spec;
use super::access::{Access, Plan};
use super::bind::{bind, sort_key};
use super::condition::Condition;
use super::feed::{Feed, Source, planned_ids, sorted};
use super::order::{Sort, SortKey};
use super::plan::Planner;
use crate::error::Result;
use crate::index::ordered::Span;
use crate::model::FieldPath;
use crate::model::row::Row;
use crate::state::State;

/// Testing an object costs about as much as collecting and sorting this many ids from an index.
const TEST_COST: u64 = 8;

/// A query's strategy, before any work is done.
struct Strategy<'s> {
    condition: Option<Condition<'s>>,
    plan: Plan<'s>,
    keys: Vec<SortKey<'s>>,
    order: Order,
}

enum Order {
    Ids {
        backwards: bool,
    },
    /// The plan's index gives the order of this many of the keys.
    Index {
        keys: usize,
        backwards: bool,
    },
    Sorted,
}

impl<'s> Strategy<'s> {
    fn choose(state: &'s State, spec: &Spec) -> Result<Strategy<'s>> {
        let schema = state.schema.live(spec.entity)?;
        let condition = spec.filter.as_ref().map(|filter| bind(&state.schema, spec.entity, filter)).transpose()?;
        let keys = spec.order.iter().map(|sort| sort_key(schema, sort)).collect::<Result<Vec<_>>>()?;
        let planner = Planner::new(state, spec.entity);
        let mut plan = condition.as_ref().map_or(Ok(planner.scan(true)), |condition| planner.plan(condition))?;

        // With a limit, going through everything in the wanted order may end sooner than gathering all matches.
        let everything = planner.scan(condition.is_none());
        let wanted = spec.offset.saturating_add(spec.limit) as u64;
        let steps = wanted.saturating_mul(everything.estimate / plan.estimate.max(1));
        let serves = |at: usize, fixed: usize| {
            let columns = &schema.indexes[at].columns[fixed..];
            let same = |(column, key): (&FieldPath, &SortKey<'_>)| {
                key.place.is(column) && key.is_index_order() && key.descending == keys[0].descending
            };
            let in_order = !columns.is_empty() && columns.len() <= keys.len() && columns.iter().zip(&keys).all(same);
            in_order.then(|| Order::Index { keys: columns.len(), backwards: keys[0].descending })
        };
        let order = if keys.first().is_none_or(|key| key.place.position.is_none()) {
            if matches!(plan.access, Access::Index { .. } | Access::Union(_))
                && steps.saturating_mul(TEST_COST) < plan.estimate
            {
                plan = everything;
            }
            Order::Ids { backwards: keys.first().is_some_and(|key| key.descending) }
        } else if let Access::Index { at, fixed, .. } = plan.access
            && let Some(order) = serves(at, fixed)
        {
            order
        } else if (steps < plan.estimate || condition.is_none())
            && let Some((at, order)) = (0..schema.indexes.len()).find_map(|at| Some((at, serves(at, 0)?)))
        {
            let spans = vec![state.tables[spec.entity].ordered(at).everything()];
            plan = Plan { access: Access::Index { at, spans, fixed: 0 }, ..everything };
            order
        } else {
            Order::Sorted
        };
        Ok(Strategy { condition: condition.filter(|_| !plan.exact), plan, keys, order })
    }
}

/// The results of a query.
pub(crate) struct Matches<'s> {
    feed: Feed<'s>,
    condition: Option<Condition<'s>>,
    left: usize,
}

impl<'s> Matches<'s> {
    pub fn new(state: &'s State, spec: &Spec) -> Result<Matches<'s>> {
        Matches::start(state, spec, Strategy::choose(state, spec)?, true)
    }

    /// The objects with these ids that exist, in the order given.
    pub fn of_ids(state: &'s State, entity: usize, ids: Vec<u64>) -> Matches<'s> {
        Matches {
            feed: Feed::new(state, entity, Source::Ids(ids.into_iter()), true),
            condition: None,
            left: usize::MAX,
        }
    }

    fn start(state: &'s State, spec: &Spec, strategy: Strategy<'s>, reads: bool) -> Result<Matches<'s>> {
        let Strategy { mut condition, plan, mut keys, order } = strategy;
        let entity = spec.entity;
        let tests = condition.is_some();
        let mut feed = match (order, plan.access) {
            (Order::Ids { backwards }, access) => Feed::by_id(state, entity, access, backwards, tests)?,
            (Order::Index { keys: served, backwards }, Access::Index { mut spans, .. }) => {
                if backwards {
                    spans.reverse();
                }
                let source = Source::Walk {
                    spans: spans.into(),
                    backwards,
                    rest: keys.split_off(served),
                    ids: Vec::new().into_iter(),
                };
                Feed::new(state, entity, source, tests)
            }
            (_, access) => {
                let unsorted = Feed::by_id(state, entity, access, false, true)?;
                let ids = sorted(unsorted, condition.take().as_ref(), &keys, spec.offset.saturating_add(spec.limit))?;
                Feed::new(state, entity, Source::Ids(ids.into_iter()), false)
            }
        };
        for _ in 0..spec.offset {
            if feed.next(condition.as_ref())?.is_none() {
                break;
            }
        }
        feed.reads |= reads;
        Ok(Matches { feed, condition, left: spec.limit })
    }

    /// Shows each row to a reader that keeps nothing of it. Unlike iterating, this needs no memory for decrypted rows.
    #[inline]
    pub fn visit(self, visit: impl FnMut(Row<'_>) -> Result<()>) -> Result<()> {
        self.feed.visit_rows(self.condition.as_ref(), self.left, visit)
    }

    /// What `read` makes of each row.
    #[inline]
    pub fn read_all<R>(self, mut read: impl FnMut(Row<'_>) -> Result<R>) -> Result<Vec<R>> {
        let mut all = Vec::new();
        self.visit(|row| read(row).map(|one| all.push(one)))?;
        Ok(all)
    }

    fn next_id(&mut self) -> Result<Option<u64>> {
        let Some(left) = self.left.checked_sub(1) else { return Ok(None) };
        self.left = left;
        Ok(self.feed.next(self.condition.as_ref())?.map(|(id, ..)| id))
    }
}

impl<'s> Iterator for Matches<'s> {
    type Item = Result<Row<'s>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.left = self.left.checked_sub(1)?;
        self.feed.next_row(self.condition.as_ref()).inspect_err(|_| self.left = 0).transpose()
    }
}

pub(crate) fn ids(state: &State, spec: &Spec) -> Result<Vec<u64>> {
    let strategy = Strategy::choose(state, spec)?;
    if strategy.keys.is_empty() && (spec.offset, spec.limit) == (0, usize::MAX) {
        return planned_ids(state, spec.entity, strategy.plan, strategy.condition.as_ref());
    }
    let mut matches = Matches::start(state, spec, strategy, false)?;
    std::iter::from_fn(|| matches.next_id().transpose()).collect()
}

pub(crate) fn count(state: &State, spec: &Spec) -> Result<u64> {
    let mut strategy = Strategy::choose(state, spec)?;
    let schema = &state.schema.entities[spec.entity];
    let known = match &strategy.plan.access {
        _ if !strategy.plan.exact => None,
        Access::Table(ids) if *ids == (0..=u64::MAX) => Some(strategy.plan.estimate),
        // An object can be in several ranges of an index over a list.
        Access::Index { at, spans, .. }
            if spans.len() == 1 || schema.indexes[*at].columns[0].kind(schema).is_ordered() =>
        {
            spans.iter().map(Span::exact_size).sum()
        }
        _ => None,
    };
    if let Some(total) = known {
        return Ok(total.saturating_sub(spec.offset as u64).min(spec.limit as u64));
    }
    strategy.order = Order::Ids { backwards: false };
    let mut matches = Matches::start(state, spec, strategy, false)?;
    std::iter::from_fn(|| matches.next_id().transpose()).try_fold(0, |count, id| id.map(|_| count + 1))
}

pub(crate) fn explain(state: &State, spec: &Spec) -> Result<String> {
    let strategy = Strategy::choose(state, spec)?;
    let mut steps = vec![strategy.plan.describe(&state.schema.entities[spec.entity])];
    steps.extend(strategy.condition.map(|_| "test each against the filter".to_owned()));
    let keys = |from: usize| {
        let key = |sort: &Sort| format!("{}{}", sort.path, if sort.descending { " descending" } else { "" });
        spec.order[from..].iter().map(key).collect::<Vec<_>>().join(", ")
    };
    steps.push(match strategy.order {
        Order::Ids { .. } => "in the order of ids".to_owned(),
        Order::Index { keys: served, .. } if served == spec.order.len() => "in the order of the index".to_owned(),
        Order::Index { keys: served, .. } => format!("in the order of the index, sorting ties by {}", keys(served)),
        Order::Sorted => format!("sort by {}", keys(0)),
    });
    steps.extend((spec.offset > 0).then(|| format!("skip {}", spec.offset)));
    steps.extend((spec.limit < usize::MAX).then(|| format!("stop after {}", spec.limit)));
    Ok(steps.join("\n"))
}
