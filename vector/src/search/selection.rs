//! The set of nodes that match a filter.

use std::sync::Weak;

use crate::error::Result;
use crate::graph::{Horizon, Ledger, TARGET};
use crate::view::{Nodes, View};

/// The matches of a filter, prepared for one [`Reader`](crate::Reader) and its clones.
pub struct Selection {
    /// Only names the snapshot.
    pub(crate) snapshot: Weak<dyn Send + Sync>,
    bits: Vec<u32>,
    /// The same set, ascending.
    pub(crate) slots: Vec<u32>,
}

impl Selection {
    pub(crate) fn empty() -> Selection {
        Selection { snapshot: Weak::<()>::new(), bits: Vec::new(), slots: Vec::new() }
    }

    fn of(horizon: Horizon, found: impl Iterator<Item = u32>) -> Selection {
        let mut bits = vec![0u32; horizon.slots.div_ceil(32) as usize];
        found.for_each(|slot| bits[slot as usize / 32] |= 1 << (slot % 32));
        let mut slots = Vec::with_capacity(bits.iter().map(|word| word.count_ones() as usize).sum());
        for (i, mut word) in bits.iter().copied().enumerate() {
            while word != 0 {
                slots.push(32 * i as u32 + word.trailing_zeros());
                word &= word - 1;
            }
        }
        Selection { snapshot: Weak::<()>::new(), bits, slots }
    }

    pub(crate) fn in_ledger(ledger: &Ledger, horizon: Horizon, ids: &[u64]) -> Selection {
        Selection::of(horizon, ids.iter().filter_map(|&id| ledger.find(id, horizon)))
    }

    pub(crate) fn in_view(view: &View<'_>, ids: &[u64]) -> Result<Selection> {
        let horizon = view.state.horizon;
        if let Nodes::Memory(graph) = view.nodes {
            return Ok(Selection::in_ledger(&graph.ledger, horizon, ids));
        }
        // An image has no table from id to slot.
        let mut found = Vec::new();
        for slot in 0..horizon.slots {
            let record = view.record(slot)?;
            if record.removed == 0 && ids.binary_search(&record.id).is_ok() {
                found.push(slot);
            }
        }
        Ok(Selection::of(horizon, found.into_iter()))
    }

    #[inline(always)]
    pub(crate) fn contains(&self, slot: u32) -> bool {
        self.bits.get(slot as usize / 32).is_some_and(|word| word >> (slot % 32) & 1 != 0)
    }

    /// A bit for each of up to 64 links, set if its target matches.
    #[inline(always)]
    pub(crate) fn contains_each(&self, links: &[u32]) -> u64 {
        links.iter().rfold(0, |found, link| found << 1 | u64::from(self.contains(link & TARGET)))
    }

    /// The number of matches.
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    /// Whether nothing matches.
    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    /// The heap memory that this takes.
    pub fn memory_bytes(&self) -> usize {
        4 * (self.bits.capacity() + self.slots.capacity())
    }
}
