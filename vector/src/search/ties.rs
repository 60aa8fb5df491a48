//! Gives the last places of a result to the lowest ids, when more vectors tie for them than fit.
//!
//! A search stops once it has enough, and meets only some of the vectors that tie. If it had to turn one of those
//! away, there may be others with lower ids, and this looks for them. Any other search pays nothing.

use super::nearest::Nearest;
use super::rank::{Accept, RerankBound, SUM_ROUNDING};
use super::visited::Visited;
use super::walk::Goal;
use crate::codes::CodeKind;
use crate::error::Result;
use crate::graph::{Ledger, TARGET};
use crate::view::Nodes;

/// Thousands of different vectors can tie, so the bound has to hold for nearly every code.
const BOUND: RerankBound = RerankBound::Deviations(5.0);
/// How many nodes are handled before the last hit, which rules out the higher ids, is looked at again.
const BATCH: usize = 64;

pub(super) struct TieBreaker<'a, 'n> {
    pub goal: &'a Goal<'a>,
    pub nearest: &'a mut Nearest<'n>,
    pub accept: Accept<'a>,
    pub visited: &'a mut Visited,
    /// The nodes that are measured or refused already.
    pub ranked: &'a [u32],
}

impl TieBreaker<'_, '_> {
    /// Looks among all of `slots`.
    #[cold]
    pub fn scan(&mut self, slots: &[u32]) -> Result<()> {
        self.start()?;
        let mut batch = Vec::new();
        for slots in slots.chunks(BATCH) {
            let last_id = self.nearest.last_id();
            batch.clear();
            for &slot in slots {
                if self.goal.view.record(slot)?.id < last_id && self.visited.insert(slot) {
                    batch.push(slot);
                }
            }
            self.offer(&mut batch)?;
        }
        Ok(())
    }

    /// Follows links from the ranked nodes, through all nodes that may be as near as the last hit.
    #[cold]
    pub fn flood(&mut self) -> Result<()> {
        self.start()?;
        let view = self.goal.view;
        let mut pending = self.ranked.to_vec();
        // No link leads to slot 0.
        let mut batch = Vec::from_iter(self.visited.insert(0).then_some(0));
        let mut expanded = 0;
        while !pending.is_empty() {
            for slot in pending.drain(pending.len().saturating_sub(BATCH)..) {
                view.for_links(slot, 0, |links| {
                    let targets = links.into_iter().map(|link| link & TARGET);
                    batch.extend(targets.filter(|&target| self.visited.insert(target)));
                })?;
                expanded += 1;
            }
            self.offer(&mut batch)?;
            pending.append(&mut batch);
            // Among dense ids this soon holds, and spares the visit to each of countless copies.
            if let Nodes::Memory(graph) = view.nodes
                && self.nearest.last_id() <= expanded
            {
                return self.try_lower_ids(&graph.ledger);
            }
        }
        Ok(())
    }

    /// Looks up every id below that of the last hit.
    fn try_lower_ids(&mut self, ledger: &Ledger) -> Result<()> {
        let horizon = self.goal.view.state.horizon;
        let mut batch = Vec::new();
        for first in (0..self.nearest.last_id()).step_by(BATCH) {
            let slots = (first..first + BATCH as u64).filter_map(|id| ledger.find(id, horizon));
            batch.clear();
            batch.extend(slots.filter(|&slot| self.visited.insert(slot)));
            self.offer(&mut batch)?;
        }
        Ok(())
    }

    fn start(&mut self) -> Result<()> {
        self.visited.clear(self.goal.view.slot_limit())?;
        for &slot in self.ranked {
            self.visited.insert(slot);
        }
        Ok(())
    }

    /// Keeps in `slots` the nodes that may be as near as the last hit, and measures those that could take its place.
    fn offer(&mut self, slots: &mut Vec<u32>) -> Result<()> {
        let Goal { view, probe, .. } = *self.goal;
        let share = BOUND.share(self.goal);
        let last_id = self.nearest.last_id();
        let radius = self.nearest.radius;
        let limit = probe.key_at(self.nearest.metric, radius + SUM_ROUNDING * radius.abs());
        let mut keys = Vec::new();
        self.goal.score(CodeKind::Fine, slots, &mut keys)?;
        let mut rivals = Vec::new();
        let mut rival_ids = Vec::new();
        for (slot, key) in std::mem::take(slots).into_iter().zip(keys) {
            if f64::from(probe.at_least(key, view.trailer(CodeKind::Fine, slot)?, share)) > limit {
                continue;
            }
            slots.push(slot);
            let id = view.record(slot)?.id;
            if id < last_id && self.goal.sees(slot)? && (self.accept)(id)? {
                rivals.push(slot);
                rival_ids.push(id);
            }
        }
        self.nearest.measure_nodes(view, &rivals, &rival_ids)
    }
}
