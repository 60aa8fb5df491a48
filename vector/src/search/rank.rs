//! From estimated keys to exact results, reading as few real vectors as the codes' errors allow.

use super::nearest::{BATCH, Nearest};
use super::pool::{key_of, pack};
use super::walk::Goal;
use crate::codes::CodeKind;
use crate::error::Result;
use crate::kernel::{at_most, set_bits};

/// How many codes are scored before their trailers are read, so that they are still in the first-level cache.
const BLOCK: usize = 32;
/// [`crate::distance`] itself can be off by this share, which an exact search must allow for.
const DISTANCE_ERROR: f64 = 1e-3;
/// What `f32` sums usually differ by. Without this allowance, rounding would decide between vectors that tie.
pub(super) const SUM_ROUNDING: f64 = 1e-5;

/// The shortlist allows for the error of the leaders only, so it is wider by this much for that of the others.
const SHORTLIST_WIDTH: f32 = 1.2;

/// Says whether an id may be among the results.
pub(super) type Accept<'a> = &'a mut dyn FnMut(u64) -> Result<bool>;

/// How much error a key is taken to have, when deciding which vectors to measure.
#[derive(Clone, Copy)]
pub(super) enum RerankBound {
    /// This many standard deviations.
    Deviations(f32),
    /// The most that it can have.
    WorstCase,
}

impl RerankBound {
    pub fn share(self, goal: &Goal<'_>) -> f32 {
        match self {
            RerankBound::Deviations(count) => (count * goal.view.codec.typical_share()).min(1.0),
            RerankBound::WorstCase => 1.0,
        }
    }
}

#[derive(Default)]
pub(super) struct Ranker {
    /// The nodes to rank.
    pub slots: Vec<u32>,
    /// Those that the last ranking measured or refused.
    pub ranked: Vec<u32>,
    keys: Vec<f32>,
    /// Packed keys and slots.
    order: Vec<u64>,
    ids: Vec<u64>,
}

/// Keeps the `k` smallest, in order.
fn keep_smallest(packed: &mut Vec<u64>, k: usize) {
    packed.sort_unstable();
    packed.truncate(k);
}

impl Ranker {
    /// Takes from scored nodes the visible ones that could displace one of `best`, the leaders by walk key.
    pub fn shortlist(
        &mut self,
        goal: &Goal<'_>,
        best: &mut dyn Iterator<Item = (f32, u32)>,
        slots: &[u32],
        keys: &[f32],
        rerank: RerankBound,
    ) -> Result<()> {
        let share = rerank.share(goal) * SHORTLIST_WIDTH;
        let mut limit = f32::NEG_INFINITY;
        for (key, slot) in best {
            limit = limit.max(key).max(goal.probe.at_most(key, goal.view.trailer(CodeKind::Walk, slot)?, share));
        }
        limit += SUM_ROUNDING as f32 * limit.abs();
        self.slots.clear();
        for (slots, keys) in slots.chunks(64).zip(keys.chunks(64)) {
            for i in set_bits(at_most(keys, limit)) {
                if goal.sees(slots[i])? {
                    self.slots.push(slots[i]);
                }
            }
        }
        Ok(())
    }

    /// Scores all of `slots` by their walk codes and shortlists them.
    pub fn scan(&mut self, goal: &Goal<'_>, slots: &[u32], k: usize, rerank: RerankBound) -> Result<()> {
        let mut keys = std::mem::take(&mut self.keys);
        let mut best = std::mem::take(&mut self.order);
        keys.clear();
        best.clear();
        goal.score(CodeKind::Walk, slots, &mut keys)?;
        let mut bound = f32::INFINITY;
        for (&slot, &key) in slots.iter().zip(&keys) {
            if key < bound {
                best.push(pack(key, slot));
                if best.len() == 2 * k + 8 {
                    keep_smallest(&mut best, k);
                    bound = key_of(best[k - 1]);
                }
            }
        }
        keep_smallest(&mut best, k);
        self.shortlist(goal, &mut best.iter().map(|&packed| (key_of(packed), packed as u32)), slots, &keys, rerank)?;
        self.keys = keys;
        self.order = best;
        Ok(())
    }

    /// Measures those of `self.slots` that can be among the nearest, in the order of their fine codes. An id that
    /// `accept` refuses is passed over; it is asked only about ids that would be measured.
    pub fn rank(
        &mut self,
        goal: &Goal<'_>,
        rerank: RerankBound,
        nearest: &mut Nearest<'_>,
        accept: Accept<'_>,
    ) -> Result<()> {
        let share = rerank.share(goal);
        let k = nearest.k;
        self.order.clear();
        self.ranked.clear();
        for slots in self.slots.chunks(if self.slots.len() > 4 * BLOCK { BLOCK } else { 4 * BLOCK }) {
            self.keys.clear();
            goal.score(CodeKind::Fine, slots, &mut self.keys)?;
            for (&slot, &key) in slots.iter().zip(&self.keys) {
                self.order.push(pack(goal.probe.at_least(key, goal.view.trailer(CodeKind::Fine, slot)?, share), slot));
            }
        }
        // Most of a long list is out of the question once its front is measured, so only the front is sorted at first.
        let mut sorted = bring_forward(&mut self.order, 4 * k + BATCH);
        self.order.iter().take(k + k / 4 + 2).for_each(|&packed| goal.view.prefetch_record(packed as u32));
        let mut next = 0;
        let mut measured = 0;
        let slack = if matches!(rerank, RerankBound::WorstCase) { DISTANCE_ERROR } else { SUM_ROUNDING };
        let mut last_key = f32::NEG_INFINITY;
        loop {
            // Copies share their key, so once one is measured the others are too, even if that key is too high.
            let limit = goal.probe.key_at(nearest.metric, nearest.radius + slack * nearest.radius.abs());
            let limit = limit.max(last_key.into());
            let beyond = |packed: u64| f64::from(key_of(packed)) > limit && !goal.probe.is_out_of_range();
            if next == sorted {
                self.order.drain(..next);
                self.order.retain(|&packed| !beyond(packed));
                self.order.sort_unstable();
                next = 0;
                sorted = self.order.len();
            }
            self.ids.clear();
            self.slots.clear();
            // After the first `k`, small steps let the radius shrink before more vectors are read.
            let wanted = if measured < k { k - measured } else { (measured / 4).clamp(3, BATCH) };
            while next < sorted && self.ids.len() < wanted && !beyond(self.order[next]) {
                let slot = self.order[next] as u32;
                let id = goal.view.record(slot)?.id;
                last_key = key_of(self.order[next]);
                next += 1;
                self.ranked.push(slot);
                if accept(id)? {
                    self.ids.push(id);
                    self.slots.push(slot);
                }
            }
            if self.ids.is_empty() && (next < sorted || next == self.order.len()) {
                return Ok(());
            }
            nearest.measure_nodes(goal.view, &self.slots, &self.ids)?;
            measured += self.ids.len();
        }
    }
}

/// Moves at least the `count` smallest to the front, in order, and returns how many that is.
fn bring_forward(packed: &mut [u64], count: usize) -> usize {
    let mut front = packed.len();
    if packed.len() > 8 * count {
        let mut best = Vec::with_capacity(2 * count);
        let mut bound = u64::MAX;
        for &entry in packed.iter() {
            if entry < bound {
                best.push(entry);
                if best.len() == 2 * count {
                    keep_smallest(&mut best, count);
                    bound = best[count - 1];
                }
            }
        }
        front = 0;
        for i in 0..packed.len() {
            if packed[i] <= bound {
                packed.swap(front, i);
                front += 1;
            }
        }
    }
    packed[..front].sort_unstable();
    front
}
