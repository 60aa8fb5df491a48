//! Best-first walks over the graph, for searches and for insertions.

use super::pool::{Pool, Reach};
use super::selection::Selection;
use crate::codes::{Plane, Probe};
use crate::error::Result;
use crate::graph::{TARGET, View};

/// Room for the new links of a full row (at most 256) on top of a batch. A power of two.
const FRESH: usize = 512;
/// Keeps the inversion finite for a point at the centre.
const SMALLEST_SQUARE: f32 = 1e-12;

/// What a walk is looking for.
#[derive(Clone, Copy)]
pub(crate) struct Goal<'a> {
    pub view: &'a View<'a>,
    pub probe: &'a Probe,
    /// If set, only these nodes are visible.
    pub among: Option<&'a Selection>,
    /// Whether to measure between the points' inversions in the unit sphere. That is how a graph for the dot metric
    /// is linked: it makes neighbours of the long vectors, which win under that metric.
    pub inverted: bool,
}

impl Goal<'_> {
    #[inline(always)]
    pub fn sees(&self, slot: u32) -> Result<bool> {
        self.among.map_or_else(|| self.view.sees(slot), |among| Ok(among.contains(slot)))
    }

    /// Appends the key of each slot to `keys`.
    #[inline]
    pub fn score(&self, plane: Plane, slots: &[u32], keys: &mut Vec<f32>) -> Result<()> {
        let start = keys.len();
        self.view.score(self.probe, plane, slots, keys)?;
        if self.inverted {
            for (key, &slot) in keys[start..].iter_mut().zip(slots) {
                let (a, b) = (self.probe.square(), self.view.trailer(plane, slot)?.square);
                *key = *key / a.max(b).max(SMALLEST_SQUARE) / a.min(b).max(SMALLEST_SQUARE);
            }
        }
        Ok(())
    }
}

/// When a walk gives up.
#[derive(Clone, Copy)]
pub(crate) struct Patience {
    /// After scoring this many nodes.
    pub scored: usize,
    /// When this many hidden nodes stand among the best.
    pub hidden: usize,
    /// On meeting this slot.
    pub meeting: Option<u32>,
}

impl Patience {
    pub const ENDLESS: Patience = Patience { scored: usize::MAX, hidden: usize::MAX, meeting: None };
}

/// The memory of a walk, reused from one to the next.
#[derive(Default)]
pub(crate) struct Walker {
    /// One bit per slot, so that even a million slots stay in the cache. Slot 0 is always set.
    seen: Vec<u32>,
    /// The nodes scored so far, and their keys.
    pub trail: Vec<u32>,
    pub keys: Vec<f32>,
    /// The nodes marked as seen but not scored.
    passed: Vec<u32>,
    fresh: Vec<u32>,
    pub pool: Pool,
}

/// Sets a bit, and tells whether it was clear.
#[inline(always)]
fn first_visit(seen: &mut [u32], slot: u32) -> bool {
    let (word, bit) = (&mut seen[slot as usize / 32], 1 << (slot % 32));
    let before = *word;
    *word = before | bit;
    before & bit == 0
}

impl Walker {
    /// Forgets the last walk and scores the entry node. Returns its level. The walk never meets `except`.
    pub fn start(&mut self, goal: &Goal<'_>, except: Option<u32>) -> Result<usize> {
        for slot in self.trail.drain(..).chain(self.passed.drain(..)) {
            self.seen[slot as usize / 32] = 0;
        }
        self.keys.clear();
        self.fresh.resize(FRESH, 0);
        let words = goal.view.slot_limit().div_ceil(32);
        if self.seen.len() < words {
            self.seen = vec![0; words];
        }
        let entry = goal.view.state.entry;
        self.trail.push(entry);
        self.passed.extend(except);
        for slot in [0, entry, except.unwrap_or(0)] {
            first_visit(&mut self.seen, slot);
        }
        goal.score(Plane::Walk, &[entry], &mut self.keys)?;
        Ok(goal.view.record(entry)?.level())
    }

    pub fn has_met(&self, slot: u32) -> bool {
        self.seen[slot as usize / 32] >> (slot % 32) & 1 != 0
    }

    /// Adds the unseen neighbours of `slot` to the first `count` fresh nodes, and returns the new count.
    #[inline(always)]
    fn gather(&mut self, view: &View<'_>, slot: u32, layer: usize, mut count: usize) -> Result<usize> {
        let (seen, fresh) = (&mut self.seen[..], &mut self.fresh[..FRESH]);
        view.for_links(slot, layer, |link| {
            fresh[count % FRESH] = link & TARGET;
            count += usize::from(first_visit(seen, link & TARGET));
        })?;
        Ok(count)
    }

    /// Moves greedily down through the layers from `top` to just above `bottom`.
    pub fn descend(&mut self, goal: &Goal<'_>, top: usize, bottom: usize) -> Result<()> {
        let mut best = 0;
        for layer in (bottom + 1..=top).rev() {
            loop {
                let (from, start) = (best, self.trail.len());
                let count = self.gather(goal.view, self.trail[best], layer, 0)?;
                self.trail.extend_from_slice(&self.fresh[..count]);
                goal.score(Plane::Walk, &self.trail[start..], &mut self.keys)?;
                best = (start..self.keys.len())
                    .fold(best, |best, i| if self.keys[i] < self.keys[best] { i } else { best });
                if best == from {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Fills the pool from the nodes met so far. On the bottom layer, the root of the spanning tree joins them.
    pub fn seed(&mut self, goal: &Goal<'_>, layer: usize, reach: Reach) -> Result<()> {
        if layer == 0 && goal.view.state.entry != 0 {
            self.trail.push(0);
            goal.score(Plane::Walk, &[0], &mut self.keys)?;
        }
        self.pool.reset(reach);
        // The latest are the nearest, and tighten the bound soonest.
        for (&slot, &key) in self.trail.iter().zip(&self.keys).rev() {
            if key <= self.pool.bound {
                goal.view.prefetch_row(slot);
                self.pool.insert(key, slot, goal.sees(slot)?);
                self.pool.trim();
            }
        }
        Ok(())
    }

    /// Scores the trail from `start` on, and offers it to the pool.
    #[inline(always)]
    fn offer(&mut self, goal: &Goal<'_>, start: usize) -> Result<()> {
        goal.score(Plane::Walk, &self.trail[start..], &mut self.keys)?;
        let (bound, near) = (self.pool.bound, &mut self.fresh[..FRESH]);
        for (slots, keys) in self.trail[start..].chunks(FRESH).zip(self.keys[start..].chunks(FRESH)) {
            // Sifting first spares the processor a branch per node that it cannot predict.
            let mut count = 0;
            for (i, &key) in keys.iter().enumerate() {
                near[count % FRESH] = i as u32;
                count += usize::from(key <= bound);
            }
            for &i in &near[..count] {
                goal.view.prefetch_row(slots[i as usize]);
            }
            for &i in &near[..count] {
                self.pool.insert(keys[i as usize], slots[i as usize], goal.sees(slots[i as usize])?);
            }
        }
        self.pool.trim();
        Ok(())
    }

    /// Expands the pool on one layer until nothing in reach is left. Returns false if it gave up.
    pub fn explore(&mut self, goal: &Goal<'_>, layer: usize, patience: Patience) -> Result<bool> {
        let batch = crate::tune(2, 8.0) as usize;
        loop {
            let mut count = 0;
            while count < batch {
                let Some(slot) = self.pool.next() else { break };
                count = self.gather(goal.view, slot, layer, count)?;
            }
            if count == 0 {
                return Ok(true);
            }
            let start = self.trail.len();
            self.trail.extend_from_slice(&self.fresh[..count]);
            if start > patience.scored
                || self.pool.hidden() > patience.hidden
                || patience.meeting.is_some_and(|slot| self.has_met(slot))
            {
                return Ok(false);
            }
            self.offer(goal, start)?;
        }
    }

    /// Refills the pool after an unfiltered walk: with the matches on the trail, and the best few others to set out from.
    pub fn reseed_for_leap(&mut self, goal: &Goal<'_>, reach: Reach) -> Result<()> {
        let near = self.pool.bound;
        self.pool.reset(reach);
        for (&slot, &key) in self.trail.iter().zip(&self.keys).rev() {
            let visible = goal.sees(slot)?;
            if visible || key <= near {
                self.pool.insert(key, slot, visible);
            } else if slot != 0 {
                // It has to be able to serve as a bridge.
                self.seen[slot as usize / 32] &= !(1 << (slot % 32));
            }
        }
        self.pool.trim();
        Ok(())
    }

    /// Like [`Walker::explore`] on the bottom layer, but steps over the nodes outside `among` without scoring them.
    pub fn leap(&mut self, goal: &Goal<'_>, among: &Selection, most_scored: usize) -> Result<bool> {
        while let Some(slot) = self.pool.next() {
            let (start, bridges) = (self.trail.len(), self.passed.len());
            let count = self.gather(goal.view, slot, 0, 0)?;
            for &next in &self.fresh[..count] {
                goal.view.prefetch_row(next);
                if among.contains(next) { self.trail.push(next) } else { self.passed.push(next) }
            }
            for &bridge in &self.passed[bridges..] {
                let (mut count, fresh) = (0, &mut self.fresh[..FRESH]);
                goal.view.for_links(bridge, 0, |link| {
                    fresh[count % FRESH] = link & TARGET;
                    count += usize::from(among.contains(link & TARGET));
                })?;
                self.trail.extend(fresh[..count].iter().filter(|&&next| first_visit(&mut self.seen, next)));
            }
            if start > most_scored {
                return Ok(false);
            }
            self.offer(goal, start)?;
        }
        Ok(true)
    }
}
