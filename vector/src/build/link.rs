//! Chooses and writes links: for a new node, and for a node that gains a neighbour.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::codes::{CodeKind, Probe};
use crate::error::Result;
use crate::graph::{CHILD, COPY, Graph, GraphState, TARGET};
use crate::narrow::low_half;
use crate::random::mix;
use crate::search::{Beam, Budget, Goal, Measure, Walker, key_of, pack};
use crate::settings::Metric;
use crate::view::View;

/// Rows share this many locks, which makes a clash between a few dozen workers rare.
const LOCKS: usize = 256;
/// A candidate is dropped if a kept link is this many times nearer to it, in squared distance, than the node is. A
/// little above 1 keeps some long links, which gave the most queries per second on the benchmark sets.
pub(super) const ALPHA: f32 = 1.1;
const FULL_ROW_ALPHA: f32 = 1.05;

/// What the workers that link one graph share.
pub(super) struct LinkContext<'a> {
    pub graph: &'a Graph,
    pub state: GraphState,
    pub entry: AtomicU32,
    ef: usize,
    locks: [Mutex<()>; LOCKS],
}

impl<'a> LinkContext<'a> {
    pub fn new(graph: &'a Graph, state: GraphState, ef: usize) -> LinkContext<'a> {
        LinkContext { graph, state, entry: AtomicU32::new(state.entry), ef, locks: [const { Mutex::new(()) }; LOCKS] }
    }

    pub fn view(&self) -> View<'a> {
        View::of(self.graph, GraphState { entry: self.entry.load(Acquire), ..self.state })
    }

    pub fn lock(&self, slot: u32) -> MutexGuard<'_, ()> {
        self.locks[slot as usize % LOCKS].lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn is_live(&self, slot: u32) -> bool {
        self.graph.ledger.sees(slot, self.state.horizon)
    }
}

/// Distances from one node to others, in the measure that the graph is linked by.
#[derive(Default)]
pub(super) struct Distances {
    probe: Probe,
    slots: Vec<u32>,
    keys: Vec<f32>,
}

impl Distances {
    pub fn aim<'a>(&'a mut self, view: &'a View<'a>, from: u32) -> Result<Goal<'a>> {
        self.probe.aim_at_code(view.codec, view.code(CodeKind::Fine, from)?);
        let measure = if view.codec.metric == Metric::Dot { Measure::Product } else { Measure::Keys };
        Ok(Goal { view, probe: &self.probe, among: None, measure })
    }

    /// With `spread`, measures in a way that tells directions apart, which products do not.
    fn measure(
        &mut self,
        view: &View<'_>,
        from: u32,
        links: impl Iterator<Item = u32>,
        spread: bool,
    ) -> Result<&[f32]> {
        let mut slots = std::mem::take(&mut self.slots);
        let mut keys = std::mem::take(&mut self.keys);
        slots.clear();
        keys.clear();
        slots.extend(links.map(|link| link & TARGET));
        let goal = self.aim(view, from & TARGET)?;
        let measure = if spread && goal.measure == Measure::Product { Measure::Angle } else { goal.measure };
        Goal { measure, ..goal }.score(CodeKind::Fine, &slots, &mut keys)?;
        self.slots = slots;
        self.keys = keys;
        Ok(&self.keys)
    }

    /// Sorts `links`, best for `from` first, and packs each with its distance for [`Distances::drop_occluded`].
    pub fn sort(&mut self, view: &View<'_>, from: u32, links: &[u32], sorted: &mut Vec<u64>) -> Result<()> {
        let keys = self.measure(view, from, links.iter().copied(), false)?;
        sorted.clear();
        sorted.extend(keys.iter().zip(links).map(|(&key, &link)| pack(key, link)));
        sorted.sort_unstable();
        if view.codec.metric == Metric::Dot {
            let angles = self.measure(view, from, sorted.iter().map(|&packed| low_half(packed)), true)?;
            sorted.iter_mut().zip(angles).for_each(|(packed, &angle)| *packed = pack(angle, low_half(*packed)));
        }
        Ok(())
    }

    /// Drops the unmarked candidates that are nearer to `kept`, by a factor of `alpha`, than to the node itself.
    pub fn drop_occluded(&mut self, view: &View<'_>, kept: u32, alpha: f32, candidates: &mut Vec<u64>) -> Result<()> {
        if candidates.is_empty() {
            return Ok(());
        }
        let keys = self.measure(view, kept, candidates.iter().map(|&packed| low_half(packed)), true)?;
        let mut count = 0;
        for (i, &via) in keys.iter().enumerate() {
            let packed = candidates[i];
            candidates[count] = packed;
            count += usize::from(is_marked(low_half(packed)) | (via > 0.0) & (alpha * via >= key_of(packed)));
        }
        candidates.truncate(count);
        Ok(())
    }

    /// Picks at most `limit` of the sorted candidates: the marked ones, and others that lead in different directions.
    fn prune(
        &mut self,
        view: &View<'_>,
        candidates: &mut Vec<u64>,
        limit: usize,
        alpha: f32,
        kept: &mut Vec<u32>,
    ) -> Result<()> {
        let mut free = limit.saturating_sub(candidates.iter().filter(|&&packed| is_marked(low_half(packed))).count());
        kept.clear();
        while free > 0 && !candidates.is_empty() {
            let link = low_half(candidates.remove(0));
            free -= usize::from(!is_marked(link));
            kept.push(link);
            self.drop_occluded(view, link, alpha, candidates)?;
        }
        kept.extend(candidates.iter().map(|&packed| low_half(packed)).filter(|&link| is_marked(link)));
        Ok(())
    }
}

pub(super) fn is_marked(link: u32) -> bool {
    link > TARGET
}

/// Edits rows. Each worker has its own.
#[derive(Default)]
pub(super) struct Editor {
    pub distances: Distances,
    pub row: Vec<u32>,
    pub sorted: Vec<u64>,
}

impl Editor {
    /// Adds links to a row, and prunes it if they do not fit. Returns false, with nothing changed, if the row has no
    /// room for another link with that mark.
    pub fn connect(
        &mut self,
        context: &LinkContext<'_>,
        from: u32,
        layer: usize,
        targets: &[u32],
        mark: u32,
    ) -> Result<bool> {
        let graph = context.graph;
        let _guard = context.lock(from);
        let width = graph.row(from, layer).len();
        self.row.clear();
        self.row.extend(graph.links(from, layer));
        // Two children per node are enough for a tree, and each kind of mark leaves most of a row free.
        let kind = if mark & CHILD != 0 { CHILD } else { mark };
        let most_marked = match mark {
            // Copies stay together under a node that has its fill of other children, if the row is wide enough.
            COPY if width >= 8 => width / 4 + 2,
            COPY | CHILD => (width / 4).max(2),
            _ => width / 4,
        };
        if mark != 0 && self.row.iter().filter(|&link| link & kind != 0).count() >= most_marked {
            return Ok(false);
        }
        for &target in targets.iter().filter(|&&target| target != 0 && target != from) {
            match self.row.iter_mut().find(|link| **link & TARGET == target) {
                Some(link) => *link |= mark,
                None => self.row.push(target | mark),
            }
        }
        if self.row.len() > width {
            // Leaving an eighth free spares the next few additions a pruning each.
            let view = context.view();
            self.distances.sort(&view, from, &self.row, &mut self.sorted)?;
            self.sorted.retain(|&packed| !context.state.is_doomed(low_half(packed) & TARGET));
            self.distances.prune(&view, &mut self.sorted, width - width / 8, FULL_ROW_ALPHA, &mut self.row)?;
        }
        graph.set_links(from, layer, &self.row);
        Ok(true)
    }

    /// Copies hang in a binary tree under the first of them, and nothing else links to them. A walk can then pass
    /// over surplus copies and lose no way onward. Returns false if `slot` finds no place below `parent`.
    pub fn hang_copy(&mut self, context: &LinkContext<'_>, slot: u32, mut parent: u32) -> Result<bool> {
        let view = context.view();
        for depth in 0..u64::BITS {
            let children = context.graph.links(parent, 0).filter(|link| link & CHILD != 0).map(|link| link & TARGET);
            let mut copies = children.filter(|&other| other < slot && view.is_copy(other, slot));
            let Some((left, right)) = copies.next().zip(copies.next()) else { break };
            parent = if mix(slot.into()) >> depth & 1 == 0 { left } else { right };
        }
        Ok(parent < slot && !context.state.is_doomed(parent) && self.connect(context, parent, 0, &[slot], COPY)?)
    }

    /// Hangs `slot` in the spanning tree, under the first of `near` that can take it, or else under any node.
    pub fn anchor(&mut self, context: &LinkContext<'_>, slot: u32, near: &[u64]) -> Result<()> {
        for parent in near.iter().map(|&packed| low_half(packed) & TARGET).chain((0..slot).rev()) {
            if parent < slot && !context.state.is_doomed(parent) && self.connect(context, parent, 0, &[slot], CHILD)? {
                break;
            }
        }
        Ok(())
    }
}

/// The buffers of one worker.
#[derive(Default)]
pub(super) struct Linker {
    pub own: Distances,
    pub walker: Walker,
    pub editor: Editor,
    pub slots: Vec<u32>,
    pub near: Vec<u64>,
    pub candidates: Vec<u64>,
}

impl Linker {
    /// Links a node whose codes and record are in place.
    pub fn insert(&mut self, context: &LinkContext<'_>, slot: u32) -> Result<()> {
        let graph = context.graph;
        let view = context.view();
        if slot == view.state.entry {
            return Ok(());
        }
        let Linker { own, walker, editor, slots, near, candidates } = self;
        let goal = own.aim(&view, slot)?;
        let level = graph.ledger.record(slot).level();
        let top = walker.start(&goal, &[slot])?;
        walker.descend(&goal, top, level)?;
        for layer in (0..=level.min(top)).rev() {
            walker.seed(&goal, layer, Beam::fixed(context.ef, 1))?;
            walker.explore(&goal, layer, Budget::UNLIMITED)?;
            slots.clear();
            slots.extend(walker.pool.visible().map(|(_, slot)| slot));
            editor.distances.sort(&view, slot, slots, near)?;
            candidates.clone_from(near);
            let limit = if layer == 0 { graph.width * 3 / 4 } else { graph.width / 2 };
            editor.distances.prune(&view, candidates, limit, ALPHA, slots)?;
            editor.connect(context, slot, layer, slots, 0)?;
        }
        let is_copy = |&other: &u32| view.is_copy(other, slot);
        // A copy comes first, give or take rounding, unless longer vectors have greater products.
        let places = if graph.codec.metric == Metric::Dot { near.len() } else { 4 };
        if let Some(first) = near.iter().take(places).map(|&packed| low_half(packed)).find(is_copy) {
            return if editor.hang_copy(context, slot, first)? { Ok(()) } else { editor.anchor(context, slot, near) };
        }
        // Only now does the node become visible, with all its own rows in place.
        for layer in 0..=level {
            slots.clear();
            slots.extend(
                graph.links(slot, layer).map(|link| link & TARGET).inspect(|&neighbour| graph.prefetch_row(neighbour)),
            );
            for &neighbour in slots.iter() {
                editor.connect(context, neighbour, layer, &[slot], 0)?;
            }
        }
        editor.anchor(context, slot, near)?;
        let higher = |entry| (level > graph.ledger.record(entry).level()).then_some(slot);
        // Pairs with the acquire in `LinkContext::view`, so a worker that starts from this node finds its rows.
        let _ = context.entry.fetch_update(Release, Acquire, higher);
        Ok(())
    }
}
