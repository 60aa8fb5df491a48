//! Best-first walks over the graph, for searches and for insertions.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::pool::{Beam, Pool, pack};
use super::selection::Selection;
use super::visited::Visited;
use crate::codes::{CodeKind, Probe};
use crate::error::Result;
use crate::graph::{COPY, TARGET};
use crate::kernel::{Batch, at_most, set_bits};
use crate::narrow::{low_half, to_u32};
use crate::settings::Metric;
use crate::view::View;

/// Room for the new links of a full row (at most 256) on top of a batch.
const FRESH: usize = 512;
/// Nodes are expanded until they give this many new ones, whose trips to memory then overlap.
const FEWEST_SCORED: usize = 12;
/// Once this many of the best nodes are expanded, the walk has arrived, and the next batch seldom changes which node
/// comes after it. That node is then expanded early, so that its neighbours' codes load while the batch is scored.
const SETTLED: usize = 2;

/// What to make of a probe's keys. Under the dot metric, a probe that stands for a node gives squared distances,
/// from which the other two follow.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Measure {
    Keys,
    /// Twice the negated product.
    Product,
    /// The squared distance between the unit vectors.
    Angle,
}

/// What a walk is looking for.
#[derive(Clone, Copy)]
pub(crate) struct Goal<'a> {
    pub view: &'a View<'a>,
    pub probe: &'a Probe,
    /// If set, only these nodes are visible.
    pub among: Option<&'a Selection>,
    pub measure: Measure,
}

impl Goal<'_> {
    #[inline(always)]
    pub fn sees(&self, slot: u32) -> Result<bool> {
        match self.among {
            Some(among) => Ok(among.contains(slot)),
            None => self.view.sees(slot),
        }
    }

    #[inline(always)]
    fn admit(&self, pool: &mut Pool, key: f32, slot: u32) -> Result<()> {
        pool.insert(key, slot, self.sees(slot)?, |other| self.view.is_copy(slot, other));
        Ok(())
    }

    #[inline(always)]
    fn trim(&self, pool: &mut Pool) -> Result<()> {
        // A product has no natural zero. The nearest thing is the key that the best node would have, were it in line
        // with the query.
        if self.view.codec.metric == Metric::Dot {
            let best = pool.visible().next();
            if let Some((_, best)) = best {
                pool.origin = -self.view.trailer(CodeKind::Walk, best)?.square.sqrt();
            }
        }
        pool.trim();
        Ok(())
    }

    /// Appends the key of each slot to `keys`.
    #[inline]
    pub fn score(&self, kind: CodeKind, slots: &[u32], keys: &mut Vec<f32>) -> Result<()> {
        self.score_front(kind, slots, Batch::all(slots), keys)
    }

    /// Appends the keys of the `slots` in `batch` to `keys`.
    #[inline]
    fn score_front(&self, kind: CodeKind, slots: &[u32], batch: Batch, keys: &mut Vec<f32>) -> Result<()> {
        let start = keys.len();
        self.view.score(self.probe, kind, slots, batch, keys)?;
        if self.measure != Measure::Keys {
            for (key, &slot) in keys[start..].iter_mut().zip(slots) {
                let a = self.probe.square();
                let b = self.view.trailer(kind, slot)?.square;
                *key = match self.measure {
                    Measure::Angle => {
                        (*key - (a.sqrt() - b.sqrt()).powi(2)) / (a.sqrt() * b.sqrt()).max(f32::MIN_POSITIVE)
                    }
                    _ => *key - a - b,
                };
            }
        }
        Ok(())
    }
}

/// How much a walk may do before it gives up.
#[derive(Clone, Copy)]
pub(crate) struct Budget {
    /// After scoring this many nodes.
    pub scored: usize,
    /// When this many hidden nodes stand among the best.
    pub hidden: usize,
    /// On meeting this slot.
    pub target: Option<u32>,
}

impl Budget {
    pub const UNLIMITED: Budget = Budget { scored: usize::MAX, hidden: usize::MAX, target: None };
}

/// The memory of a walk, reused from one to the next.
#[derive(Default)]
pub(crate) struct Walker {
    pub(super) visited: Visited,
    /// The nodes met so far, and their keys. Only a walk that gives up leaves the last nodes without.
    pub trail: Vec<u32>,
    pub keys: Vec<f32>,
    /// The nodes outside a selection that the current step leads through.
    bridges: Vec<u32>,
    /// Their links.
    beyond: Vec<u32>,
    fresh: Vec<u32>,
    pub pool: Pool,
    /// The nodes that a roaming walk has yet to expand, packed with their keys.
    frontier: BinaryHeap<Reverse<u64>>,
}

impl Walker {
    /// Walks to the query's neighbourhood, without meeting `except`. Returns false if it gave up.
    pub fn walk(&mut self, goal: &Goal<'_>, beam: Beam, budget: Budget, except: &[u32]) -> Result<bool> {
        let top = self.start(goal, except)?;
        self.descend(goal, top, 0)?;
        self.seed(goal, 0, beam)?;
        self.explore(goal, 0, budget)
    }

    /// Forgets the last walk and scores the entry node. Returns its level. The walk never meets `except`.
    pub fn start(&mut self, goal: &Goal<'_>, except: &[u32]) -> Result<usize> {
        self.visited.clear(goal.view.slot_limit())?;
        self.trail.clear();
        self.keys.clear();
        self.fresh.resize(FRESH, 0);
        let entry = goal.view.state.entry;
        self.trail.push(entry);

        for &slot in [0, entry].iter().chain(except) {
            self.visited.insert(slot);
        }
        goal.score(CodeKind::Walk, &[entry], &mut self.keys)?;
        Ok(goal.view.record(entry)?.level())
    }

    pub fn has_met(&mut self, slot: u32) -> bool {
        self.visited.contains(slot)
    }

    /// Adds the unseen neighbours of `slot` to the first `count` fresh nodes, and returns the new count.
    #[inline(always)]
    fn gather(&mut self, view: &View<'_>, slot: u32, layer: usize, mut count: usize) -> Result<usize> {
        let stamps = self.visited.stamps.bytes_mut();
        let stamp = self.visited.stamp;
        let fresh = &mut self.fresh[..];
        view.for_links(
            slot,
            layer,
            #[inline(always)]
            |links| {
                // Every link is written, and an unseen one then keeps its place. That needs no branch.
                let room = &mut fresh[count..count + 8];
                let mut kept = 0;
                let mut places = [0; 8];
                for i in 0..8 {
                    places[i] = kept;
                    kept += usize::from(std::mem::replace(&mut stamps[(links[i] & TARGET) as usize], stamp) != stamp);
                }
                for i in 0..8 {
                    room[places[i] % 8] = links[i] & TARGET;
                }
                count += kept;
            },
        )?;
        Ok(count)
    }

    /// Moves greedily down through the layers from `top` to just above `bottom`.
    pub fn descend(&mut self, goal: &Goal<'_>, top: usize, bottom: usize) -> Result<()> {
        let mut best = pack(self.keys[0], 0);
        for layer in (bottom + 1..=top).rev() {
            loop {
                let from = best;
                let start = self.trail.len();
                let count = self.gather(goal.view, self.trail[low_half(best) as usize], layer, 0)?;
                goal.view.prefetch_codes(&self.fresh[..count]);
                self.trail.extend_from_slice(&self.fresh[..count]);
                goal.score(CodeKind::Walk, &self.trail[start..], &mut self.keys)?;
                best =
                    self.keys[start..].iter().zip(to_u32(start)..).fold(best, |best, (&key, i)| best.min(pack(key, i)));
                if best == from {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Fills the pool from the nodes met so far. On the bottom layer, the root of the spanning tree joins them.
    pub fn seed(&mut self, goal: &Goal<'_>, layer: usize, beam: Beam) -> Result<()> {
        if layer == 0 && goal.view.state.entry != 0 {
            self.trail.push(0);
            goal.score(CodeKind::Walk, &[0], &mut self.keys)?;
        }
        self.refill(goal, beam)
    }

    /// Makes a new pool of the nodes scored so far.
    pub fn refill(&mut self, goal: &Goal<'_>, beam: Beam) -> Result<()> {
        self.pool.reset(beam);
        // The latest are the nearest, and tighten the bound soonest.
        for (slots, keys) in self.trail[..self.keys.len()].rchunks(16).zip(self.keys.rchunks(16)) {
            for i in set_bits(at_most(keys, self.pool.bound)) {
                goal.admit(&mut self.pool, keys[i], slots[i])?;
            }
            goal.trim(&mut self.pool)?;
        }
        Ok(())
    }

    /// Scores a batch of the trail's unscored part, and offers it to the pool.
    #[inline(always)]
    fn offer(&mut self, goal: &Goal<'_>, batch: Batch) -> Result<()> {
        let start = self.keys.len();
        goal.score_front(CodeKind::Walk, &self.trail[start..], batch, &mut self.keys)?;
        for (slots, keys) in self.trail[start..].chunks(64).zip(self.keys[start..].chunks(64)) {
            let soon = self.pool.upcoming().map_or(f32::INFINITY, |(key, _)| key);
            for i in set_bits(at_most(keys, self.pool.bound)) {
                // Only a node that may be expanded next is worth its row. Slot 0 stands in for the others.
                goal.view.prefetch_row(if keys[i] < soon { slots[i] } else { 0 });
                goal.admit(&mut self.pool, keys[i], slots[i])?;
            }
        }
        goal.trim(&mut self.pool)
    }

    /// Expands the best nodes of the pool, and puts their new neighbours on the trail.
    #[inline(always)]
    fn advance(&mut self, view: &View<'_>, layer: usize) -> Result<()> {
        let mut count = 0;
        while count < FEWEST_SCORED {
            let Some(slot) = self.pool.next() else { break };
            count = self.gather(view, slot, layer, count)?;
        }
        self.pool.upcoming().inspect(|&(_, slot)| view.prefetch_row(slot));
        self.trail.extend_from_slice(&self.fresh[..count]);
        Ok(())
    }

    /// Expands the pool on one layer until nothing in reach is left. Returns false if it gave up.
    pub fn explore(&mut self, goal: &Goal<'_>, layer: usize, budget: Budget) -> Result<bool> {
        loop {
            let start = self.keys.len();
            let fetched = self.trail.len() - start;
            if fetched == 0 {
                self.advance(goal.view, layer)?;
                if start == self.trail.len() {
                    return Ok(true);
                }
                goal.view.prefetch_codes(&self.trail[start..]);
            }
            let end = self.trail.len();
            if self.pool.settled() >= SETTLED {
                self.advance(goal.view, layer)?;
            }
            if start > budget.scored
                || self.pool.hidden() > budget.hidden
                || budget.target.is_some_and(|slot| self.has_met(slot))
            {
                return Ok(false);
            }
            // The kernels score four codes at a time.
            let count = (end - start).next_multiple_of(4).min(self.trail.len() - start);
            self.offer(goal, Batch { count, fetched })?;
        }
    }

    /// Starts a walk without a pool from the nodes met so far. [`Walker::roam`] takes it on.
    pub fn begin_roaming(&mut self, goal: &Goal<'_>) -> Result<()> {
        goal.score(CodeKind::Walk, &self.trail[self.keys.len()..], &mut self.keys)?;
        self.frontier.clear();
        self.frontier.extend(self.keys.iter().zip(&self.trail).map(|(&key, &slot)| Reverse(pack(key, slot))));
        Ok(())
    }

    /// Expands the best node again and again until the trail has this `length`, and returns whether it got there. A walk
    /// of known length needs no bound, and a heap costs far less than a large pool.
    pub fn roam(&mut self, goal: &Goal<'_>, length: usize) -> Result<bool> {
        while self.trail.len() < length {
            let mut count = 0;
            while count < 2 * FEWEST_SCORED
                && let Some(Reverse(best)) = self.frontier.pop()
            {
                self.frontier.peek().inspect(|next| goal.view.prefetch_row(low_half(next.0)));
                count = self.gather(goal.view, low_half(best), 0, count)?;
            }
            if count == 0 {
                return Ok(false);
            }
            let start = self.trail.len();
            self.trail.extend_from_slice(&self.fresh[..count]);
            goal.score(CodeKind::Walk, &self.trail[start..], &mut self.keys)?;
            for (&key, &slot) in self.keys[start..].iter().zip(&self.trail[start..]) {
                self.frontier.push(Reverse(pack(key, slot)));
            }
        }
        Ok(true)
    }

    /// Refills the pool after an unfiltered walk with the matches on the trail, and the best others to start from.
    pub fn reseed_for_two_hop(&mut self, goal: &Goal<'_>, beam: Beam) -> Result<()> {
        let near = self.pool.bound;
        self.pool.reset(beam);
        for (&slot, &key) in self.trail.iter().zip(&self.keys).rev() {
            if goal.sees(slot)? || key <= near {
                goal.admit(&mut self.pool, key, slot)?;
            } else if slot != 0 {
                // It has to be able to serve as a bridge.
                self.visited.remove(slot);
            }
        }
        goal.trim(&mut self.pool)
    }

    /// Like [`Walker::explore`] on the bottom layer, but steps over the nodes outside `among` without scoring them.
    pub fn walk_two_hop(&mut self, goal: &Goal<'_>, among: &Selection, k: usize, most_scored: usize) -> Result<bool> {
        loop {
            if self.keys.len() > most_scored {
                return Ok(false);
            }
            // As in `explore`, a walk that has arrived goes one node ahead. That node's rows load during the scoring.
            let is_ahead = self.pool.settled() >= SETTLED && self.pool.upcoming().is_some();
            if !is_ahead {
                self.offer(goal, Batch::all(&self.trail[self.keys.len()..]))?;
            }
            let Some(slot) = self.pool.next() else { return Ok(true) };
            let count = self.gather(goal.view, slot, 0, 0)?;
            self.bridges.clear();
            let unscored = Batch::all(&self.trail[self.keys.len()..]);
            for &next in &self.fresh[..count] {
                goal.view.prefetch_row(next);
                if among.contains(next) { self.trail.push(next) } else { self.bridges.push(next) }
            }
            if is_ahead {
                self.offer(goal, unscored)?;
            }
            self.cross(goal.view, among, k)?;
        }
    }

    /// Puts the unseen matches that the bridges lead to on the trail.
    #[inline(always)]
    fn cross(&mut self, view: &View<'_>, among: &Selection, k: usize) -> Result<()> {
        // Enough to meet `k` matches several times over, and a bound on the cost of a vector with countless copies.
        let most_bridges = k.saturating_mul(128).saturating_add(FRESH);
        let mut crossed = 0;
        while crossed < self.bridges.len() {
            // All rows are listed first, which leaves long and simple loops.
            self.beyond.clear();
            for &bridge in &self.bridges[crossed..] {
                view.for_links(bridge, 0, |links| self.beyond.extend_from_slice(&links))?;
            }
            crossed = self.bridges.len();
            for links in self.beyond.chunks(64) {
                let mut count = 0;
                for i in set_bits(among.contains_each(links)) {
                    self.fresh[count] = links[i] & TARGET;
                    count += usize::from(self.visited.insert(links[i] & TARGET));
                }
                view.prefetch_codes(&self.fresh[..count]);
                self.trail.extend_from_slice(&self.fresh[..count]);
            }
            // Nothing but their own tree leads to the copies of a vector, so that is followed to its matches.
            let is_copy = |&link: &u32| link & COPY == COPY;
            if self.beyond.iter().fold(false, |any, link| any | is_copy(link)) {
                let copies = self.beyond.iter().copied().filter(is_copy).map(|link| link & TARGET);
                let room = most_bridges.saturating_sub(crossed);
                self.bridges.extend(copies.filter(|&copy| self.visited.insert(copy)).take(room));
            }
        }
        Ok(())
    }
}
