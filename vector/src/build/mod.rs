//! The writer of the tuned graph: what one commit does, and how the upkeep is spread over commits.

mod copy;
mod link;
mod plan;
mod repair;
mod review;
mod room;

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use crate::codes::{Codec, Point};
use crate::error::Result;
use crate::exact::fetch;
use crate::graph::{Graph, Part, Record, State};
use crate::random::shuffle_front;
use crate::workers::{Job, STRIDE};
use crate::{Settings, Source};
use link::{Linker, Site};
use plan::{Plan, needs_copy};
use review::{Verdict, review};
use room::{Room, level};

const DEFAULT_M: usize = 16;
const DEFAULT_EF_CONSTRUCTION: usize = 100;
/// Nodes revisited for each vector added. At four, the cursor passes every node each time the graph grows by a third.
const REVISIT_PACE: usize = 4;

/// The links in a row of the bottom layer.
pub(crate) fn width(settings: Settings) -> usize {
    2 * settings.m.unwrap_or(DEFAULT_M)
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

    /// Whether [`Builder::apply`] would do no work in proportion to the whole graph, if it hid `removed` nodes.
    pub fn is_ready_for(&self, removed: usize, added: &[u64], source: &dyn Source) -> Result<bool> {
        let mut state = self.state;
        let removed = removed.min(state.horizon.live as usize);
        state.horizon.live -= removed as u32;
        Ok(Plan::new(self.graph.as_deref(), state, removed, added, source)?.is_incremental())
    }

    pub fn apply(&mut self, removed: &[u64], added: &[u64], source: &dyn Source, job: &mut Job<'_>) -> Result<()> {
        // An id that is added again is replaced, whether or not the caller says so.
        let hidden = self.hide(removed, job)? + self.hide(added, job)?;
        if self.state.horizon.live == 0 && added.is_empty() {
            self.graph = None;
            self.state = State::default();
            return Ok(());
        }
        let plan = Plan::new(self.graph.as_deref(), self.state, hidden, added, source)?;
        self.state.unreviewed += added.len() as u32;
        let mut verdict = Verdict::Keep;
        if plan.review {
            let current = self.graph.as_ref().filter(|_| !plan.relink).map(|graph| &*graph.codec);
            let recent = self.state.unreviewed as usize;
            verdict = review(self.settings, current, self.all_ids(added, job)?, recent, source, job)?;
            self.state.unreviewed = 0;
        }
        match verdict {
            Verdict::Relink(codec) => {
                let ids = self.all_ids(added, job)?;
                let room = Room::for_ids(&ids);
                let graph = Graph::with_room(codec, width(self.settings), room.slots, room.upper_rows)?;
                self.graph = Some(Arc::new(graph));
                self.state = State::default();
                return self.add(ids, source, job);
            }
            Verdict::Recode(codec) => {
                // Removed nodes have no vector to encode, so they have to go first.
                if self.state.horizon.dead() > 0 {
                    self.copy(&[], None, job)?;
                    self.sweep(usize::MAX, job)?;
                }
                self.copy(added, Some((codec, source)), job)?;
            }
            Verdict::Keep => self.tidy(&plan, added, job)?,
        }
        self.add(added.to_vec(), source, job)
    }

    /// Hides those of `ids` that the graph has, and returns their number.
    fn hide(&mut self, ids: &[u64], job: &mut Job<'_>) -> Result<usize> {
        let Some(graph) = &self.graph else { return Ok(0) };
        let live_before = self.state.horizon.live;
        for ids in ids.chunks(STRIDE) {
            job.tick()?;
            graph.ledger.remove(ids, &mut self.state.horizon, |slot| graph.note_change(Part::Records, slot as usize));
        }
        Ok((live_before - self.state.horizon.live) as usize)
    }

    /// The live ids in slot order, and then `added`.
    fn all_ids(&self, added: &[u64], job: &mut Job<'_>) -> Result<Vec<u64>> {
        let horizon = self.state.horizon;
        let mut ids = Vec::with_capacity(horizon.live as usize + added.len());
        if let Some(graph) = &self.graph {
            for slot in 0..horizon.slots {
                job.tick_at(slot as usize)?;
                if graph.ledger.sees(slot, horizon) {
                    ids.push(graph.ledger.record(slot).id);
                }
            }
        }
        ids.extend_from_slice(added);
        Ok(ids)
    }

    /// Does this commit's share of the repairs, and makes room for `added`.
    fn tidy(&mut self, plan: &Plan, added: &[u64], job: &mut Job<'_>) -> Result<()> {
        let mut copy = plan.copy;
        if plan.start_sweep {
            self.copy(added, None, job)?;
            // That has made room, and has doomed other nodes than those that the plan counted.
            let room = Room::for_ids(added);
            copy = self.graph.as_ref().is_some_and(|graph| needs_copy(graph, self.state, plan.sweep_rows, room));
        }
        self.sweep(plan.sweep_rows, job)?;
        if copy {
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
        let (graph, state) = copy::copy((old, self.state), Room::for_ids(added), codec, &encode, job)?;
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
        shuffle_front(&mut ids, count, job)?;
        for (&id, slot) in ids.iter().zip(first..) {
            job.tick_at(slot as usize)?;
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
