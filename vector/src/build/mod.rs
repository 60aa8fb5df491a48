//! The writer of the tuned graph: what one commit does, and how the upkeep is spread over commits.

mod calibrate;
mod copy;
mod encode;
mod link;
mod order;
mod plan;
mod repair;
mod review;

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use crate::allocation::reserved;
use crate::error::Result;
use crate::graph::{Graph, GraphState, Part, Record, Room, level};
use crate::narrow::to_u32;
use crate::random::shuffle_front;
use crate::search::Experience;
use crate::settings::Settings;
use crate::source::Source;
use crate::view::View;
use crate::workers::{Job, STRIDE};
use calibrate::{FEWEST_CALIBRATED, calibrate};
use copy::Recode;
use encode::encode;
use link::{LinkContext, Linker};
pub(crate) use plan::is_bulk_load;
use plan::{Upkeep, is_worth_reordering, needs_copy};
use review::{Verdict, review};

const DEFAULT_M: usize = 16;
const DEFAULT_EF_CONSTRUCTION: usize = 100;
/// Nodes revisited for each vector added. At four, the cursor passes every node each time the graph grows by a third.
const REVISIT_PACE: usize = 4;
/// A review of the codes ends in a calibration if they have changed, or one vector in this many is new since the last.
const CALIBRATE_AT: usize = 4;

/// The links in a row of the bottom layer.
pub(crate) fn width(settings: Settings) -> usize {
    2 * settings.m.unwrap_or(DEFAULT_M)
}

pub(crate) struct Builder {
    settings: Settings,
    /// `None` while there are no vectors.
    pub graph: Option<Arc<Graph>>,
    pub state: GraphState,
    pub experience: Arc<Experience>,
    /// How many vectors have been added since the calibration, if that was made after the index was opened.
    uncalibrated: Option<usize>,
    /// Kept between commits, because their tables of seen nodes are as long as the graph.
    linkers: Mutex<Vec<Linker>>,
}

impl Builder {
    pub fn new(settings: Settings) -> Builder {
        Builder {
            settings,
            graph: None,
            state: GraphState::default(),
            experience: Arc::default(),
            uncalibrated: None,
            linkers: Mutex::default(),
        }
    }

    /// Whether [`Builder::apply`] would do no work in proportion to the whole graph, if it hid `removed` nodes.
    pub fn is_ready_for(&self, removed: usize, added: &[u64], source: &dyn Source) -> Result<bool> {
        let mut state = self.state;
        let removed = removed.min(state.horizon.live as usize);
        state.horizon.live -= to_u32(removed);
        let plan = Upkeep::new(self.graph.as_ref(), state, removed, added, source)?;
        Ok(plan.is_incremental() && !self.lacks_calibration(state.horizon.live as usize + added.len()))
    }

    fn lacks_calibration(&self, vectors: usize) -> bool {
        vectors >= FEWEST_CALIBRATED && !self.experience.calibration.is_measured()
    }

    pub fn apply(&mut self, removed: &[u64], added: &[u64], source: &dyn Source, job: &mut Job<'_>) -> Result<()> {
        // An id that is added again is replaced, whether or not the caller says so.
        let hidden = self.hide(removed, job)? + self.hide(added, job)?;
        if self.state.horizon.live == 0 && added.is_empty() {
            self.graph = None;
            self.state = GraphState::default();
            self.experience = Arc::default();
            return Ok(());
        }
        let plan = Upkeep::new(self.graph.as_ref(), self.state, hidden, added, source)?;
        let old_codec = self.graph.as_ref().map(|graph| Arc::clone(&graph.codec));
        self.change(&plan, added, source, job)?;
        self.uncalibrated = self.uncalibrated.map(|count| count + added.len());
        let live = self.state.horizon.live as usize;
        let codec = self.graph.as_ref().map(|graph| &graph.codec);
        let has_other_codes = old_codec.zip(codec).is_none_or(|(old, new)| !Arc::ptr_eq(&old, new));
        let has_changed =
            has_other_codes || self.uncalibrated.is_none_or(|count| count.saturating_mul(CALIBRATE_AT) >= live);
        let has_become_small = live < FEWEST_CALIBRATED && self.experience.calibration.is_measured();
        if (plan.review && has_changed) || has_become_small || self.lacks_calibration(live) {
            self.calibrate(source, job)?;
        }
        Ok(())
    }

    fn calibrate(&mut self, source: &dyn Source, job: &mut Job<'_>) -> Result<()> {
        let mut experience = Experience::default();
        if let Some(graph) = self.graph.as_ref().filter(|_| self.state.horizon.live as usize >= FEWEST_CALIBRATED) {
            experience.calibration = calibrate(&View::of(graph, self.state), source, job)?;
        }
        self.experience = Arc::new(experience);
        self.uncalibrated = Some(0);
        Ok(())
    }

    /// Does the upkeep of `plan`, and adds `added`.
    fn change(&mut self, plan: &Upkeep, added: &[u64], source: &dyn Source, job: &mut Job<'_>) -> Result<()> {
        self.state.unreviewed = self.state.unreviewed.saturating_add(u32::try_from(added.len()).unwrap_or(u32::MAX));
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
                self.state = GraphState::default();
                return self.add(ids, source, job);
            }
            Verdict::Recode(codec) => {
                // Removed nodes have no vector to encode, so they have to go first.
                if self.state.horizon.dead() > 0 {
                    self.copy(added, None, job)?;
                    self.sweep(usize::MAX, job)?;
                }
                self.copy(added, Some(Recode { codec, source }), job)?;
            }
            Verdict::Keep => self.tidy(plan, added, job)?,
        }
        let mut ids = reserved(added.len())?;
        ids.extend_from_slice(added);
        self.add(ids, source, job)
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
        let mut ids = reserved(horizon.live as usize + added.len())?;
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
    fn tidy(&mut self, plan: &Upkeep, added: &[u64], job: &mut Job<'_>) -> Result<()> {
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
    /// it did.
    pub fn reorder(&mut self, job: &mut Job<'_>) -> Result<bool> {
        let slots = self.state.horizon.slots as usize;
        let is_due = self.state.is_swept() && is_worth_reordering(slots, slots - self.state.copied as usize);
        if is_due {
            self.copy(&[], None, job)?;
        }
        Ok(is_due)
    }

    fn copy(&mut self, added: &[u64], recode: Option<Recode<'_>>, job: &mut Job<'_>) -> Result<()> {
        // A published graph stays, and outlasts an error. Any other is given up, so that its tables can be reused.
        let alone = self.graph.take_if(|graph| Arc::strong_count(graph) == 1);
        let Some(old) = alone.or_else(|| self.graph.clone()) else { return Ok(()) };
        let (graph, state) = copy::copy(old, self.state, Room::for_ids(added), recode, job)?;
        self.graph = Some(Arc::new(graph));
        self.state = state;
        Ok(())
    }

    fn sweep(&mut self, most: usize, job: &mut Job<'_>) -> Result<()> {
        if !self.state.is_swept() {
            let first = self.state.swept;
            let count = most.min((self.state.doomed - self.state.swept) as usize);
            self.for_each(count, 0.0, job, &|linker, context, i| linker.sweep(context, first + i))?;
            self.state.swept += to_u32(count);
        }
        Ok(())
    }

    fn add(&mut self, mut ids: Vec<u64>, source: &dyn Source, job: &mut Job<'_>) -> Result<()> {
        let Some(graph) = &self.graph else { return Ok(()) };
        let first = self.state.horizon.slots;
        let count = ids.len();
        let is_bulk = is_bulk_load(self.state, count);
        // Sorted arrival would link each region before its surroundings exist, and set the workers on the same rows.
        shuffle_front(&mut ids, count, job)?;
        for (&id, slot) in ids.iter().zip(first..) {
            job.tick_at(slot as usize)?;
            graph.ledger.append(slot, Record { id, removed: 0, tower: self.state.upper_rows << 4 | level(id) });
            self.state.upper_rows += level(id);
        }
        encode(graph, first..first + to_u32(count), source, job)?;
        self.state.horizon.slots += to_u32(count);
        self.state.horizon.live += to_u32(count);
        self.for_each(count, 0.9, job, &|linker, context, i| linker.insert(context, first + i))?;
        // One commit that adds so much pays for the copy many times over.
        if is_bulk {
            self.reorder(job)?;
        } else if count <= first as usize {
            // The cursor below will not come to these for a long time.
            self.for_each(count, 0.3, job, &|linker, context, i| linker.revisit(context, first + i))?;
        }
        let cursor = self.state.revisit;
        let slots = self.state.horizon.slots;
        let revisits = (REVISIT_PACE * count).min(slots as usize);
        self.state.revisit = (cursor % slots + to_u32(revisits)) % slots;
        self.for_each(revisits, 1.0, job, &|linker, context, i| linker.revisit(context, (cursor % slots + i) % slots))
    }

    /// Runs `step` for `0..count` on the workers.
    fn for_each(&mut self, count: usize, weight: f64, job: &mut Job<'_>, step: &Step<'_>) -> Result<()> {
        let Some(graph) = &self.graph else { return Ok(()) };
        let context =
            LinkContext::new(graph, self.state, self.settings.ef_construction.unwrap_or(DEFAULT_EF_CONSTRUCTION));
        let linkers = || self.linkers.lock().unwrap_or_else(PoisonError::into_inner);
        job.run(count, weight, &|share| {
            let mut linker = linkers().pop().unwrap_or_default();
            share.flatten().try_for_each(|i| step(&mut linker, &context, to_u32(i)))?;
            linkers().push(linker);
            Ok(())
        })?;
        // The workers are joined, which orders their stores.
        self.state.entry = context.entry.load(Relaxed);
        Ok(())
    }
}

type Step<'a> = dyn Fn(&mut Linker, &LinkContext<'_>, u32) -> Result<()> + Sync + 'a;
