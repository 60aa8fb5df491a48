//! Feeds the candidates of a plan, a batch at a time, and tests them.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use super::access::{Access, Plan, sort_ids};
use super::condition::Condition;
use super::order::{SortKey, Sorter};
use crate::error::Result;
use crate::index::ids::Cursor;
use crate::index::ordered::Span;
use crate::log::Location;
use crate::model::row::Row;
use crate::state::State;

/// How many scattered ids are located at once, so that their cache misses overlap.
const BATCH: usize = 64;
/// How many records ahead the cache is asked for.
const LOOKAHEAD: usize = 8;

/// Candidates, a batch at a time.
pub(super) struct Feed<'s> {
    state: &'s State,
    entity: usize,
    source: Source<'s>,
    batch: Vec<(u64, Location)>,
    next: usize,
    /// Whether the records will be read.
    pub reads: bool,
}

pub(super) enum Source<'s> {
    Table(Option<Cursor<'s>>, RangeInclusive<u64>, bool),
    Ids(std::vec::IntoIter<u64>),
    /// An index in order. Each group of equal keys is sorted by the remaining keys.
    Walk {
        spans: VecDeque<Span<'s>>,
        backwards: bool,
        rest: Vec<SortKey<'s>>,
        ids: std::vec::IntoIter<u64>,
    },
}

impl<'s> Feed<'s> {
    pub(super) fn new(state: &'s State, entity: usize, source: Source<'s>, reads: bool) -> Feed<'s> {
        Feed { state, entity, source, batch: Vec::new(), next: 0, reads }
    }

    pub(super) fn by_id(
        state: &'s State,
        entity: usize,
        access: Access<'s>,
        backwards: bool,
        reads: bool,
    ) -> Result<Feed<'s>> {
        let source = match access {
            Access::Table(ids) => {
                let cursor =
                    state.tables[entity].ids.cursor(if backwards { *ids.end() } else { *ids.start() }, backwards);
                Source::Table(Some(cursor), ids, backwards)
            }
            access => {
                let mut ids = candidates(state, entity, access)?;
                if backwards {
                    ids.reverse();
                }
                Source::Ids(ids.into_iter())
            }
        };
        Ok(Feed::new(state, entity, source, reads))
    }

    #[inline(always)]
    fn next_candidate(&mut self) -> Result<Option<(u64, Location)>> {
        loop {
            let Some(&candidate) = self.batch.get(self.next) else {
                if self.refill()? { continue } else { return Ok(None) }
            };
            self.next += 1;
            if let Some(ahead) = self.batch.get(self.next + LOOKAHEAD - 1).filter(|_| self.reads) {
                self.state.segments.prefetch(ahead.1);
            }
            return Ok(Some(candidate));
        }
    }

    /// The next candidate that meets the condition, with its row if that had to be read and cost nothing to keep.
    #[inline]
    pub(super) fn next(
        &mut self,
        condition: Option<&Condition<'_>>,
    ) -> Result<Option<(u64, Location, Option<Row<'s>>)>> {
        let state = self.state;
        while let Some((id, location)) = self.next_candidate()? {
            let Some(condition) = condition else { return Ok(Some((id, location, None))) };
            if state.segments.is_encrypted() {
                if state.visit_at(self.entity, id, location, |row| condition.holds(state, &row))? {
                    return Ok(Some((id, location, None)));
                }
                continue;
            }
            let row = state.row_at(self.entity, id, location)?;
            if condition.holds(state, &row)? {
                return Ok(Some((id, location, Some(row))));
            }
        }
        Ok(None)
    }

    #[inline]
    pub(super) fn next_row(&mut self, condition: Option<&Condition<'_>>) -> Result<Option<Row<'s>>> {
        let Some((id, location, row)) = self.next(condition)? else { return Ok(None) };
        row.map_or_else(|| self.state.row_at(self.entity, id, location), Ok).map(Some)
    }

    /// Shows the first `limit` rows that meet the condition to a reader that keeps nothing of them.
    #[inline]
    pub(super) fn visit_rows(
        mut self,
        condition: Option<&Condition<'_>>,
        mut limit: usize,
        mut visit: impl FnMut(Row<'_>) -> Result<()>,
    ) -> Result<()> {
        let state = self.state;
        while limit > 0
            && let Some((id, location)) = self.next_candidate()?
        {
            state.visit_at(self.entity, id, location, |row| {
                if condition.map_or(Ok(true), |condition| condition.holds(state, &row))? {
                    limit -= 1;
                    visit(row)?;
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    fn refill(&mut self) -> Result<bool> {
        self.batch.clear();
        self.next = 0;
        let ids = match &mut self.source {
            Source::Table(cursor, ids, backwards) => {
                if !cursor.as_mut().map_or(Ok(false), |cursor| cursor.next_leaf(&mut self.batch))? {
                    return Ok(false);
                }
                if self.batch.last().is_some_and(|(id, _)| if *backwards { id <= ids.start() } else { id >= ids.end() })
                {
                    *cursor = None;
                }
                if ![self.batch.first(), self.batch.last()].iter().flatten().all(|(id, _)| ids.contains(id)) {
                    self.batch.retain(|(id, _)| ids.contains(id));
                }
                return Ok(true);
            }
            Source::Ids(ids) => ids,
            Source::Walk { spans, backwards, rest, ids } => {
                if ids.len() == 0 {
                    *ids = walk(self.state, self.entity, spans, *backwards, rest)?.into_iter();
                }
                ids
            }
        };
        let table = &self.state.tables[self.entity].ids;
        let more = ids.len() > 0;
        if ids.len() > 1 {
            ids.as_slice().iter().take(BATCH).for_each(|&id| table.prefetch(id));
        }
        for id in ids.take(BATCH) {
            self.batch.extend(table.get(id)?.map(|location| (id, location)));
        }
        self.batch
            .iter()
            .take(LOOKAHEAD)
            .filter(|_| self.reads)
            .for_each(|ahead| self.state.segments.prefetch(ahead.1));
        Ok(more)
    }
}

/// The ids of the next few groups of an index.
fn walk(
    state: &State,
    entity: usize,
    spans: &mut VecDeque<Span<'_>>,
    backwards: bool,
    rest: &[SortKey<'_>],
) -> Result<Vec<u64>> {
    let mut ids = Vec::new();
    while let Some(span) = spans.front_mut().filter(|_| ids.len() < BATCH / 2) {
        let start = ids.len();
        if span.next_group(backwards, &mut ids)?.is_none() {
            spans.pop_front();
        } else if !rest.is_empty() && ids.len() - start > 1 {
            let group = Feed::new(state, entity, Source::Ids(ids.split_off(start).into_iter()), true);
            ids.extend(sorted(group, None, rest, usize::MAX)?);
        }
    }
    Ok(ids)
}

pub(super) fn sorted(
    feed: Feed<'_>,
    condition: Option<&Condition<'_>>,
    keys: &[SortKey<'_>],
    wanted: usize,
) -> Result<Vec<u64>> {
    let mut sorter = Sorter::new(keys, wanted);
    feed.visit_rows(condition, usize::MAX, |row| {
        sorter.push(&row);
        Ok(())
    })?;
    Ok(sorter.finish())
}

/// The ids that an access yields, in order.
pub(super) fn candidates(state: &State, entity: usize, access: Access<'_>) -> Result<Vec<u64>> {
    let mut ids = Vec::new();
    match access {
        Access::Ids(listed) => return Ok(listed),
        #[cfg(feature = "full_text")]
        Access::Words(listed) => return Ok(listed),
        Access::Table(_) => return planned_ids(state, entity, Plan { access, estimate: 0, exact: true }, None),
        Access::Index { spans, .. } => spans.into_iter().try_for_each(|span| span.collect(&mut ids))?,
        Access::Union(plans) => {
            plans
                .into_iter()
                .try_for_each(|plan| candidates(state, entity, plan.access).map(|found| ids.extend(found)))?;
        }
    }
    sort_ids(&mut ids);
    Ok(ids)
}

/// The ids of a plan's matches, in order.
pub(super) fn planned_ids(
    state: &State,
    entity: usize,
    plan: Plan<'_>,
    condition: Option<&Condition<'_>>,
) -> Result<Vec<u64>> {
    if plan.exact && matches!(plan.access, Access::Index { .. }) {
        return candidates(state, entity, plan.access);
    }
    let condition = condition.filter(|_| !plan.exact);
    let mut feed = Feed::by_id(state, entity, plan.access, false, condition.is_some())?;
    let mut ids = Vec::new();
    while let Some((id, ..)) = feed.next(condition)? {
        ids.push(id);
    }
    Ok(ids)
}
