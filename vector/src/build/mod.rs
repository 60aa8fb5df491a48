//! The writer of the tuned graph: what one commit does, and how the upkeep is spread over commits.

mod copy;
mod link;
mod repair;
mod review;

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use crate::codes::{Codec, Point};
use crate::error::Result;
use crate::exact::fetch;
use crate::graph::{Graph, Part, Record, State};
use crate::random::{mix, shuffle_front};
use crate::workers::Job;
use crate::{Settings, Source};
use link::{Linker, Site};
use review::{Verdict, lie_far_out, review};

const DEFAULT_M: usize = 16;
const DEFAULT_EF_CONSTRUCTION: usize = 100;
/// A sweep starts when one node in this many is removed but still linked. Until the copy after that, twice as many
/// take up memory, which keeps an index under churn within a fifth of a fresh one's size.
const SWEEP_AT: u32 = 12;
/// Rows swept for each vector added or removed, so that a sweep ends before the next is due.
const SWEEP_PACE: usize = SWEEP_AT as usize + 4;
/// Removals alone pay for no more rows than this in one commit, so that they return quickly.
const MOST_SWEPT_FOR_REMOVALS: usize = 16_384;
/// Nodes revisited for each vector added. At four, the cursor passes every node each time the graph grows by a third.
const REVISIT_PACE: usize = 4;
/// The codec is reviewed when one node in this many is new since the last review.
const REVIEW_AT: usize = 6;
/// Or one in this many, if the newest lie far from the rest. Fewer would be too rare in the review's sample.
const EARLY_REVIEW_AT: usize = 64;

/// The links in a row of the bottom layer.
pub(crate) fn width(settings: Settings) -> usize {
    2 * settings.m.unwrap_or(DEFAULT_M)
}

/// Each layer has a sixteenth of the nodes of the one below.
fn level(id: u64) -> u32 {
    mix(id).leading_zeros() / 4 % 16
}

/// The nodes and upper rows that `ids` take.
fn room_for(ids: &[u64]) -> (usize, usize) {
    (ids.len(), ids.iter().map(|&id| level(id) as usize).sum())
}

/// Writes the codes of `slots`, whose records are in place and which nothing names yet.
fn encode(graph: &Graph, slots: Range<u32>, source: &dyn Source, job: &mut Job<'_>) -> Result<()> {
    job.run(slots.len(), 0.0, &|share| {
        let (mut point, mut ids, mut vectors) = (Point::default(), Vec::new(), Vec::new());
        for range in share {
            let slots = slots.start + range.start as u32..slots.start + range.end as u32;
            ids.clear();
            ids.extend(slots.clone().map(|slot| graph.ledger.record(slot).id));
            fetch(source, &ids, graph.codec.dims(), &mut vectors)?;
            for (slot, &vector) in slots.zip(&vectors) {
                point.place(&graph.codec, vector);
                for &plane in graph.codec.planes() {
                    // SAFETY: nothing names the slot yet, and it is in this worker's share alone.
                    unsafe { graph.set_code(plane, slot, point.encode(&graph.codec, plane)) };
                }
            }
        }
        Ok(())
    })
}

pub(crate) struct Builder {
    settings: Settings,
    /// `None` while there are no vectors.
    pub graph: Option<Arc<Graph>>,
    pub state: State,
    /// Kept between commits, because their tables of seen nodes are as long as the graph.
    linkers: Mutex<Vec<Linker>>,
}

impl Builder {
    pub fn new(settings: Settings) -> Builder {
        Builder { settings, graph: None, state: State::default(), linkers: Mutex::default() }
    }

    pub fn apply(&mut self, removed: &[u64], added: &[u64], source: &dyn Source, job: &mut Job<'_>) -> Result<()> {
        let live_before = self.state.horizon.live;
        if let Some(graph) = &self.graph {
            // An id that is added again is replaced, whether or not the caller says so.
            for ids in removed.chunks(1 << 16).chain(added.chunks(1 << 16)) {
                job.tick()?;
                graph
                    .ledger
                    .remove(ids, &mut self.state.horizon, |slot| graph.note_change(Part::Records, slot as usize));
            }
        }
        let horizon = self.state.horizon;
        let (total, recent) = (horizon.live as usize + added.len(), self.state.unreviewed as usize + added.len());
        if total == 0 {
            (self.graph, self.state) = (None, State::default());
            return Ok(());
        }
        // With most nodes gone, linking the rest afresh costs less than repairing them, and gives a better graph.
        let current = self.graph.as_ref().filter(|_| horizon.dead() <= horizon.live).map(|graph| &*graph.codec);
        let all_ids = || [&self.graph.as_ref().map_or(Vec::new(), |graph| graph.ledger.ids(horizon)), added].concat();
        let mut verdict = Verdict::Keep;
        self.state.unreviewed = recent as u32;
        let due = match current {
            Some(codec) if recent * REVIEW_AT < total => {
                recent * EARLY_REVIEW_AT >= total && lie_far_out(codec, added, source)?
            }
            _ => true,
        };
        if due {
            verdict = review(self.settings, current, all_ids(), recent, source, job)?;
            self.state.unreviewed = 0;
        }
        match verdict {
            Verdict::Relink(codec) => {
                let ids = all_ids();
                let (slots, upper_rows) = room_for(&ids);
                self.graph = Some(Arc::new(Graph::with_room(codec, width(self.settings), slots, upper_rows)?));
                self.state = State::default();
                return self.add(ids, source, job);
            }
            Verdict::Recode(codec) => {
                // Removed nodes have no vector to encode, so they have to go first.
                if horizon.dead() > 0 {
                    self.copy(&[], None, job)?;
                    self.sweep(usize::MAX, job)?;
                }
                self.copy(added, Some((codec, source)), job)?;
            }
            Verdict::Keep => self.tidy((live_before - horizon.live) as usize, added, job)?,
        }
        self.add(added.to_vec(), source, job)
    }

    /// Does this commit's share of the repairs, and makes room for `added`.
    fn tidy(&mut self, removed: usize, added: &[u64], job: &mut Job<'_>) -> Result<()> {
        let rows = SWEEP_PACE * added.len() + (SWEEP_PACE * removed).min(MOST_SWEPT_FOR_REMOVALS);
        let (live, doomed) = (self.state.horizon.live, self.state.copied - self.state.doomed);
        if self.state.is_swept() && self.state.horizon.dead() - doomed > live / SWEEP_AT {
            self.copy(added, None, job)?;
        }
        self.sweep(rows, job)?;
        let (state, (slots, upper_rows)) = (self.state, room_for(added));
        let fits = |part, more| {
            self.graph.as_ref().is_some_and(|graph| state.items(part) + more <= graph.table(part).capacity())
        };
        let wasteful = state.is_swept()
            && (state.copied - state.doomed) as usize > 2 * (live as usize + slots) / SWEEP_AT as usize;
        if wasteful || !fits(Part::Rows, slots) || !fits(Part::UpperRows, upper_rows) {
            self.copy(added, None, job)?;
        }
        Ok(())
    }

    /// Puts neighbours in neighbouring slots, if a good part of the graph came after the last copy. Returns whether
    /// it did. With a `source`, large codes that no reader holds are freed and made again, and never exist twice.
    pub fn reorder(&mut self, source: Option<&dyn Source>, job: &mut Job<'_>) -> Result<bool> {
        /// A smaller graph fits the cache in any order.
        const FEWEST: u32 = 4096;
        /// Below this, a second copy of the codes costs less than encoding them again.
        const MOST_COPIED_BYTES: usize = 128 << 20;
        let State { horizon, copied, .. } = self.state;
        if horizon.slots >= FEWEST && horizon.slots - copied > horizon.slots / 4 && self.state.is_swept() {
            let mut recode = None;
            if let Some((graph, source)) = self.graph.as_mut().and_then(Arc::get_mut).zip(source)
                && horizon.dead() == 0
                && graph.code_bytes(horizon.slots) > MOST_COPIED_BYTES
            {
                graph.free_codes()?;
                recode = Some((graph.codec.clone(), source));
            }
            return self.copy(&[], recode, job).map(|()| true);
        }
        Ok(false)
    }

    fn copy(&mut self, added: &[u64], recode: Option<(Arc<Codec>, &dyn Source)>, job: &mut Job<'_>) -> Result<()> {
        let Some(old) = &self.graph else { return Ok(()) };
        let (codec, source) = recode.unzip();
        let encode = |graph: &Graph, slots, job: &mut Job<'_>| {
            source.map_or(Ok(()), |source| encode(graph, 0..slots, source, job))
        };
        let (graph, state) = copy::copy((old, self.state), room_for(added), codec, &encode, job)?;
        (self.graph, self.state) = (Some(Arc::new(graph)), state);
        Ok(())
    }

    fn sweep(&mut self, most: usize, job: &mut Job<'_>) -> Result<()> {
        if !self.state.is_swept() {
            let (first, count) = (self.state.swept, most.min((self.state.doomed - self.state.swept) as usize));
            self.for_each(count, 0.0, job, &|linker, site, i| linker.sweep(site, first + i))?;
            self.state.swept += count as u32;
        }
        Ok(())
    }

    fn add(&mut self, mut ids: Vec<u64>, source: &dyn Source, job: &mut Job<'_>) -> Result<()> {
        let Some(graph) = &self.graph else { return Ok(()) };
        let (first, count) = (self.state.horizon.slots, ids.len());
        // Sorted arrival would link each region before its surroundings exist, and set the workers on the same rows.
        shuffle_front(&mut ids, count);
        for (&id, slot) in ids.iter().zip(first..) {
            if slot % (1 << 16) == 0 {
                job.tick()?;
            }
            graph.ledger.append(slot, Record { id, removed: 0, tower: self.state.upper_rows << 4 | level(id) });
            self.state.upper_rows += level(id);
        }
        encode(graph, first..first + count as u32, source, job)?;
        self.state.horizon.slots += count as u32;
        self.state.horizon.live += count as u32;
        self.for_each(count, 0.9, job, &|linker, site, i| linker.insert(site, first + i))?;
        // One commit that adds so much pays for the copy many times over.
        if count > first as usize {
            self.reorder(Some(source), job)?;
        } else {
            // The cursor below will not come to these for a long time.
            self.for_each(count, 0.3, job, &|linker, site, i| linker.revisit(site, first + i))?;
        }
        let (cursor, slots) = (self.state.revisit, self.state.horizon.slots);
        let revisits = (REVISIT_PACE * count).min(slots as usize);
        self.state.revisit = (cursor % slots + revisits as u32) % slots;
        self.for_each(revisits, 1.0, job, &|linker, site, i| linker.revisit(site, (cursor % slots + i) % slots))
    }

    /// Runs `step` for `0..count` on the workers.
    fn for_each(&mut self, count: usize, weight: f64, job: &mut Job<'_>, step: &Step<'_>) -> Result<()> {
        let Some(graph) = &self.graph else { return Ok(()) };
        let site = Site::new(graph, self.state, self.settings.ef_construction.unwrap_or(DEFAULT_EF_CONSTRUCTION));
        let linkers = || self.linkers.lock().unwrap_or_else(PoisonError::into_inner);
        job.run(count, weight, &|share| {
            let mut linker = linkers().pop().unwrap_or_default();
            share.flatten().try_for_each(|i| step(&mut linker, &site, i as u32))?;
            linkers().push(linker);
            Ok(())
        })?;
        self.state.entry = site.entry.load(Relaxed);
        Ok(())
    }
}

type Step<'a> = dyn Fn(&mut Linker, &Site<'_>, u32) -> Result<()> + Sync + 'a;
