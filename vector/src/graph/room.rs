//! How much of a graph's tables new nodes take.

use super::memory::Graph;
use super::state::{GraphState, Part};
use crate::random::mix;

/// The level of a node. Each layer has a sixteenth of the nodes of the one below.
pub(crate) fn level(id: u64) -> u32 {
    mix(id).leading_zeros() / 4 % 16
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Room {
    pub slots: usize,
    pub upper_rows: usize,
}

impl Room {
    pub fn for_ids(ids: &[u64]) -> Room {
        Room { slots: ids.len(), upper_rows: ids.iter().map(|&id| level(id) as usize).sum() }
    }

    /// Whether `graph` has this much to spare.
    pub fn fits(self, graph: &Graph, state: GraphState) -> bool {
        let spare = |part| graph.table(part).capacity() - state.items(part);
        self.slots <= spare(Part::Rows) && self.upper_rows <= spare(Part::UpperRows)
    }
}
