//! Decides what upkeep a commit has to do besides its own change.

use std::sync::Arc;

use super::review::lie_far_out;
use crate::error::Result;
use crate::graph::{Graph, GraphState, Room};
use crate::source::Source;

/// A sweep starts when one node in this many is removed but still linked. Until the copy after that, twice as many
/// take up memory, which keeps an index under churn within a fifth of a fresh one's size.
const SWEEP_AT: usize = 12;
/// Rows swept for each vector added or removed, so that a sweep ends before the next is due.
const SWEEP_PACE: usize = SWEEP_AT + 4;
/// Removals alone pay for no more rows than this in one commit, so that they return quickly.
const MOST_SWEPT_FOR_REMOVALS: usize = 16_384;
/// The codec is reviewed when one node in this many is new since the last review.
const REVIEW_AT: usize = 6;
/// Or one in this many, if the newest lie far from the rest. Fewer would be too rare in the review's sample.
const EARLY_REVIEW_AT: usize = 64;
/// Nodes are put in order when more than one in this many came after the last copy.
const REORDER_AT: usize = 4;
/// A smaller graph fits the cache in any order.
const FEWEST_REORDERED: usize = 4096;

/// The upkeep of one commit, in the order that it is done.
pub(super) struct Upkeep {
    /// Link all nodes afresh. With most of them gone that costs less than repairing the rest, and gives a better graph.
    pub relink: bool,
    /// Judge the codec on a sample. Its verdict can replace the steps below.
    pub review: bool,
    /// Copy the graph with its removed nodes last, which dooms them and starts a sweep.
    pub start_sweep: bool,
    /// How many rows to rid of their links to doomed nodes.
    pub sweep_rows: usize,
    /// Copy the graph: for room, to drop the nodes that a sweep has unlinked, or to have it alone for a bulk load.
    pub copy: bool,
}

impl Upkeep {
    /// The plan for a commit that has hidden `removed` nodes, which `state` shows already, and will add `added`.
    pub fn new(
        graph: Option<&Arc<Graph>>,
        state: GraphState,
        removed: usize,
        added: &[u64],
        source: &dyn Source,
    ) -> Result<Upkeep> {
        let live = state.horizon.live as usize;
        let dead = state.horizon.dead() as usize;
        let Some(graph) = graph.filter(|_| dead <= live) else {
            return Ok(Upkeep { relink: true, review: true, start_sweep: false, sweep_rows: 0, copy: false });
        };
        let total = live + added.len();
        let recent = (state.unreviewed as usize).saturating_add(added.len());
        let review = recent.saturating_mul(REVIEW_AT) >= total
            || recent.saturating_mul(EARLY_REVIEW_AT) >= total && lie_far_out(&graph.codec, added, source)?;
        let start_sweep = state.is_swept() && dead - state.doomed_count() > live / SWEEP_AT;
        let swept_for_removals = removed.saturating_mul(SWEEP_PACE).min(MOST_SWEPT_FOR_REMOVALS);
        let sweep_rows = added.len().saturating_mul(SWEEP_PACE).saturating_add(swept_for_removals);
        // A bulk load ends by putting the nodes in order. In a graph that no reader has, that needs no second copy.
        let needs_own = Arc::strong_count(graph) > 1 && is_bulk_load(state, added.len());
        let copy = needs_own || needs_copy(graph, state, sweep_rows, Room::for_ids(added));
        Ok(Upkeep { relink: false, review, start_sweep, sweep_rows, copy })
    }

    /// Whether no step takes time in proportion to the whole graph.
    pub fn is_incremental(&self) -> bool {
        !(self.relink || self.review || self.start_sweep || self.copy)
    }
}

/// Whether the graph, after `sweep_rows` more rows are swept, holds too many unlinked nodes or lacks the room.
pub(super) fn needs_copy(graph: &Graph, state: GraphState, sweep_rows: usize, room: Room) -> bool {
    let total = state.horizon.live as usize + room.slots;
    let is_wasteful = state.unswept_rows() <= sweep_rows && state.doomed_count() > 2 * total / SWEEP_AT;
    is_wasteful || !room.fits(graph, state)
}

/// Whether adding this many nodes is by itself reason to put all of them in order afterwards.
pub(crate) fn is_bulk_load(state: GraphState, added: usize) -> bool {
    is_worth_reordering(state.horizon.slots as usize + added, added)
}

/// Whether enough of a graph's `slots` are `unordered`, which means that they came after the last copy.
pub(super) fn is_worth_reordering(slots: usize, unordered: usize) -> bool {
    slots >= FEWEST_REORDERED && unordered > slots / REORDER_AT
}
