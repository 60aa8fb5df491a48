//! From estimated keys to exact results, reading as few real vectors as the codes' errors allow.

use super::nearest::{BATCH, Nearest};
use super::pool::{key_of, pack};
use super::walk::Goal;
use crate::codes::CodeKind;
use crate::error::Result;
use crate::kernel::{Trailer, at_most, set_bits};
use crate::narrow::{low_half, to_f32};

/// How many codes are scored before their trailers are read, so that they are still in the first-level cache.
const BLOCK: usize = 32;
/// [`crate::distance`] itself can be off by this share, which an exact search must allow for.
const DISTANCE_ERROR: f64 = 1e-3;
/// What `f32` sums usually differ by. Without this allowance, rounding would decide between vectors that tie.
pub(super) const SUM_ROUNDING: f64 = 1e-5;

/// Nodes and their walk keys. The last nodes may have none yet.
#[derive(Clone, Copy)]
pub(super) struct Scored<'a> {
    pub slots: &'a [u32],
    pub keys: &'a [f32],
}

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
    /// Loses a neighbour about once in 30,000 times, and reads far fewer vectors than the worst case.
    pub const SURE: RerankBound = RerankBound::Deviations(4.0);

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
    slots: Vec<u32>,
    /// Those that the last ranking measured or refused.
    pub ranked: Vec<u32>,
    keys: Vec<f32>,
    scanned_keys: Vec<f32>,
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
    /// Measures those of the `scored` nodes that can be among the nearest. `leaders` are the best by walk key.
    pub fn rank_scored(
        &mut self,
        goal: &Goal<'_>,
        leaders: &mut dyn Iterator<Item = (f32, u32)>,
        scored: Scored<'_>,
        rerank: RerankBound,
        nearest: &mut Nearest<'_>,
        accept: Accept<'_>,
    ) -> Result<()> {
        let share = rerank.share(goal);
        let mut limit = f32::NEG_INFINITY;
        // The other nodes are taken to have no larger errors than the leaders.
        let mut worst = Trailer { error: 0.0, step: 0.0, square: 0.0 };
        for (key, slot) in leaders {
            let trailer = goal.view.trailer(CodeKind::Walk, slot)?;
            limit = limit.max(key).max(goal.probe.at_most(key, trailer, share));
            worst = if trailer.error > worst.error { trailer } else { worst };
        }
        limit += to_f32(SUM_ROUNDING) * limit.abs();
        self.ranked.clear();
        self.shortlist(goal, scored, f32::NEG_INFINITY, limit)?;
        self.rank_slots(goal, rerank, nearest, accept)?;

        // Where the errors are large beside the gaps, the leaders lead by their errors, and are further than they seemed.
        let radius = to_f32(goal.probe.key_at(nearest.metric, nearest.radius));
        let true_limit = goal.probe.at_most(radius, worst, share);
        if true_limit > limit && nearest.len() >= nearest.k {
            self.shortlist(goal, scored, limit, true_limit)?;
            self.rank_slots(goal, rerank, nearest, accept)?;
        }
        Ok(())
    }

    /// Takes the visible nodes whose keys are above `least` and at most `most`.
    fn shortlist(&mut self, goal: &Goal<'_>, scored: Scored<'_>, least: f32, most: f32) -> Result<()> {
        self.slots.clear();
        for (slots, keys) in scored.slots.chunks(64).zip(scored.keys.chunks(64)) {
            for i in set_bits(at_most(keys, most)) {
                if (keys[i] > least || least == f32::NEG_INFINITY) && goal.sees(slots[i])? {
                    self.slots.push(slots[i]);
                }
            }
        }
        Ok(())
    }

    /// Scores all of `slots` by their walk codes, and ranks them with the best `leaders` as the yardstick.
    pub fn scan(
        &mut self,
        goal: &Goal<'_>,
        slots: &[u32],
        leaders: usize,
        rerank: RerankBound,
        nearest: &mut Nearest<'_>,
        accept: Accept<'_>,
    ) -> Result<()> {
        let mut keys = std::mem::take(&mut self.scanned_keys);
        keys.clear();
        goal.score(CodeKind::Walk, slots, &mut keys)?;
        let mut best = Vec::with_capacity(2 * leaders + 8);
        let mut bound = f32::INFINITY;
        for (&slot, &key) in slots.iter().zip(&keys) {
            if key < bound {
                best.push(pack(key, slot));
                if best.len() == 2 * leaders + 8 {
                    keep_smallest(&mut best, leaders);
                    bound = key_of(best[leaders - 1]);
                }
            }
        }
        keep_smallest(&mut best, leaders);
        let leaders = &mut best.iter().map(|&packed| (key_of(packed), low_half(packed)));
        self.rank_scored(goal, leaders, Scored { slots, keys: &keys }, rerank, nearest, accept)?;
        self.scanned_keys = keys;
        Ok(())
    }

    /// Measures those of `slots` that can be among the nearest, with no help from their walk codes.
    pub fn rank_all(
        &mut self,
        goal: &Goal<'_>,
        slots: &[u32],
        rerank: RerankBound,
        nearest: &mut Nearest<'_>,
    ) -> Result<()> {
        self.ranked.clear();
        self.slots.clear();
        self.slots.extend_from_slice(slots);
        self.rank_slots(goal, rerank, nearest, &mut |_| Ok(true))
    }

    /// Measures those of `self.slots` that can be among the nearest, in the order of their fine codes. An id that
    /// `accept` refuses is passed over; it is asked only about ids that would be measured.
    fn rank_slots(
        &mut self,
        goal: &Goal<'_>,
        rerank: RerankBound,
        nearest: &mut Nearest<'_>,
        accept: Accept<'_>,
    ) -> Result<()> {
        let share = rerank.share(goal);
        let k = nearest.k;
        self.order.clear();
        for slots in self.slots.chunks(if self.slots.len() > 4 * BLOCK { BLOCK } else { 4 * BLOCK }) {
            self.keys.clear();
            goal.score(CodeKind::Fine, slots, &mut self.keys)?;
            for (&slot, &key) in slots.iter().zip(&self.keys) {
                self.order.push(pack(goal.probe.at_least(key, goal.view.trailer(CodeKind::Fine, slot)?, share), slot));
            }
        }
        // Most of a long list is out of the question once its front is measured, so only the front is sorted at first.
        let mut sorted = bring_forward(&mut self.order, 4 * k + BATCH);
        self.order.iter().take(k + k / 4 + 2).for_each(|&packed| goal.view.prefetch_record(low_half(packed)));
        let mut next = 0;
        let mut measured = nearest.len();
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
                let slot = low_half(self.order[next]);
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
