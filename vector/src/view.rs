//! One snapshot of a graph, whether that is in memory or still in a saved image.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Acquire;

use crate::allocation::reserved;
use crate::codes::{CodeKind, Codec, Probe};
use crate::error::Result;
use crate::graph::{Graph, GraphState, Part, Record};
use crate::image::Saved;
use crate::kernel::{Batch, Isa, Trailer};
use crate::narrow::to_u32;

#[derive(Clone, Copy)]
pub(crate) enum Nodes<'a> {
    Memory(&'a Graph),
    Saved(&'a Saved),
}

/// Only reading a saved image can fail.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub nodes: Nodes<'a>,
    pub codec: &'a Codec,
    pub state: GraphState,
}

impl<'a> View<'a> {
    pub fn of(graph: &'a Graph, state: GraphState) -> View<'a> {
        View { nodes: Nodes::Memory(graph), codec: &graph.codec, state }
    }

    /// Every link leads to a slot below this, including links that are newer than the snapshot.
    pub fn slot_limit(&self) -> usize {
        match self.nodes {
            Nodes::Memory(graph) => graph.capacity(),
            Nodes::Saved(_) => self.state.horizon.slots as usize,
        }
    }

    pub fn is_in_memory(&self) -> bool {
        matches!(self.nodes, Nodes::Memory(_))
    }

    pub fn width(&self) -> usize {
        match self.nodes {
            Nodes::Memory(graph) => graph.width,
            Nodes::Saved(saved) => saved.width,
        }
    }

    #[inline(always)]
    pub fn record(&self, slot: u32) -> Result<Record> {
        match self.nodes {
            Nodes::Memory(graph) => Ok(graph.ledger.record(slot)),
            Nodes::Saved(saved) => saved.record(slot),
        }
    }

    #[inline(always)]
    pub fn sees(&self, slot: u32) -> Result<bool> {
        match self.nodes {
            Nodes::Memory(graph) => Ok(graph.ledger.sees(slot, self.state.horizon)),
            Nodes::Saved(saved) => Ok(self.state.horizon.dead() == 0 || saved.record(slot)?.removed == 0),
        }
    }

    /// The visible slots, ascending.
    pub fn live_slots(&self) -> Result<Vec<u32>> {
        let horizon = self.state.horizon;
        let mut slots = reserved(horizon.live as usize)?;
        if horizon.dead() == 0 {
            slots.extend(0..horizon.slots);
            return Ok(slots);
        }
        for slot in 0..horizon.slots {
            if self.sees(slot)? {
                slots.push(slot);
            }
        }
        Ok(slots)
    }

    /// Calls `visit` with a node's links on `layer`, eight at a time, marks included. Zeros fill the last eight.
    /// Whole groups need no test per link, and the end of a row is a branch that cannot be predicted.
    #[inline(always)]
    pub fn for_links(&self, slot: u32, layer: usize, mut visit: impl FnMut([u32; 8])) -> Result<()> {
        #[inline(always)]
        fn groups<T>(row: &[T], read: impl Fn(&T) -> u32, visit: &mut impl FnMut([u32; 8])) {
            let (whole, rest) = row.as_chunks::<8>();
            for group in whole {
                let mut links = [0; 8];
                (0..8).for_each(|i| links[i] = read(&group[i]));
                visit(links);
                if links[7] == 0 {
                    return;
                }
            }
            if !rest.is_empty() {
                visit(std::array::from_fn(|i| rest.get(i).map_or(0, &read)));
            }
        }
        match self.nodes {
            // Pairs with the release in `Graph::set_links`.
            Nodes::Memory(graph) => groups(graph.row(slot, layer), |link| link.load(Acquire), &mut visit),
            Nodes::Saved(saved) => groups(saved.row(slot, layer)?, |&link| u32::from_le_bytes(link), &mut visit),
        }
        Ok(())
    }

    #[inline(always)]
    pub fn prefetch_row(&self, slot: u32) {
        if let Nodes::Memory(graph) = self.nodes {
            graph.prefetch_row(slot);
        }
    }

    /// Asks for the first line of each walk code, which starts all their address translations at once.
    #[inline(always)]
    pub fn prefetch_codes(&self, slots: &[u32]) {
        if let Nodes::Memory(graph) = self.nodes {
            slots.iter().for_each(|&slot| graph.table(Part::WalkCodes).prefetch(slot as usize, 0));
        }
    }

    #[inline(always)]
    pub fn prefetch_record(&self, slot: u32) {
        if let Nodes::Memory(graph) = self.nodes {
            graph.ledger.records.prefetch(slot as usize, 0);
            graph.bookmarks.prefetch(slot as usize, 0);
        }
    }

    #[inline(always)]
    pub fn bookmark(&self, slot: u32) -> Option<&'a AtomicU64> {
        match self.nodes {
            Nodes::Memory(graph) => Some(graph.bookmarks.number(slot as usize)),
            Nodes::Saved(_) => None,
        }
    }

    #[inline(always)]
    pub fn code(&self, kind: CodeKind, slot: u32) -> Result<&'a [u8]> {
        match self.nodes {
            Nodes::Memory(graph) => Ok(graph.code(kind, slot)),
            Nodes::Saved(saved) => saved.item(Part::codes(self.codec, kind), slot as usize),
        }
    }

    /// Whether two nodes have the same code, and so almost surely the same vector.
    #[inline(never)]
    pub fn is_copy(&self, a: u32, b: u32) -> bool {
        matches!((self.code(CodeKind::Fine, a), self.code(CodeKind::Fine, b)), (Ok(a), Ok(b)) if a == b)
    }

    #[inline(always)]
    pub fn trailer(&self, kind: CodeKind, slot: u32) -> Result<Trailer> {
        self.code(kind, slot).map(Trailer::of)
    }

    /// Appends the keys of the `slots` in `batch` to `keys`.
    #[inline]
    pub fn score(&self, probe: &Probe, kind: CodeKind, slots: &[u32], batch: Batch, keys: &mut Vec<f32>) -> Result<()> {
        let isa = Isa::chosen();
        let scorer = probe.scorer(self.codec, kind);
        match self.nodes {
            Nodes::Memory(graph) => {
                let table = graph.table(Part::codes(self.codec, kind));
                assert!(
                    slots
                        .iter()
                        .fold(0, |highest, &slot| highest | (to_u32(table.capacity()) - 1).wrapping_sub(slot) | slot)
                        < 1 << 31
                );
                #[cfg(all(test, loom))]
                table.note_reads(&slots[..batch.count]);
                // SAFETY: the slots are in the table, whose items have the scorer's layout, and a code is written
                // once, before any state or link names its slot.
                unsafe { isa.score(&scorer, table.start(), slots, batch, keys) };
            }
            Nodes::Saved(_) => {
                for &slot in &slots[..batch.count] {
                    isa.score_slice(&scorer, self.code(kind, slot)?, &[0], keys);
                }
            }
        }
        Ok(())
    }
}
