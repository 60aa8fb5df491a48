//! Chooses the slots of a graph's copy: the live nodes in the depth-first order of the spanning tree, whose subtrees
//! are clusters, and then the removed nodes that are still linked.

use crate::allocation::{filled, reserved};
use crate::error::Result;
use crate::graph::{CHILD, COPY, Graph, GraphState, TARGET};
use crate::narrow::to_u32;
use crate::view::View;
use crate::workers::Job;

/// Stands for the new slot of a node that is not copied.
pub(super) const DROPPED: u32 = u32::MAX;

pub(super) struct Order {
    /// For each new slot, the old one. The dropped nodes follow, which makes this a permutation.
    pub old_slots: Vec<u32>,
    /// For each old slot, the new one or `DROPPED`.
    pub new_slots: Vec<u32>,
    /// The new slots below this are live.
    pub live: u32,
    /// How many nodes are copied.
    pub kept: u32,
    /// The new slots of the live nodes that have no live parent.
    pub orphans: Vec<u32>,
    /// For each old slot, the new slot of the first live node in its tree of exact copies, or `DROPPED`.
    pub first_copies: Vec<u32>,
}

/// A node that the depth-first search has yet to visit.
struct Pending {
    slot: u32,
    has_live_parent: bool,
    /// The root of its tree of exact copies.
    root: u32,
}

impl Order {
    pub fn of(graph: &Graph, state: GraphState, job: &mut Job<'_>) -> Result<Order> {
        let mut order = Order::of_live_nodes(graph, state, job)?;
        let is_unlinked = |slot: u32| state.is_swept() && state.is_doomed(slot);
        let mut dropped = Vec::new();
        for slot in 0..state.horizon.slots {
            job.tick_at(slot as usize)?;
            if is_unlinked(slot) {
                dropped.push(slot);
            } else if !graph.ledger.sees(slot, state.horizon) {
                order.old_slots.push(slot);
            }
        }
        order.kept = to_u32(order.old_slots.len());
        order.new_slots = filled(DROPPED, state.horizon.slots as usize)?;
        for (new, &old) in order.old_slots.iter().enumerate() {
            job.tick_at(new)?;
            order.new_slots[old as usize] = to_u32(new);
        }
        order.old_slots.append(&mut dropped);
        Ok(order)
    }

    fn of_live_nodes(graph: &Graph, state: GraphState, job: &mut Job<'_>) -> Result<Order> {
        let view = View::of(graph, state);
        let slots = state.horizon.slots as usize;
        let mut old_slots = reserved(slots)?;
        let mut orphans = Vec::new();
        // For each visited slot the root of its tree of copies, and for each root that tree's first live node.
        let mut roots = filled(DROPPED, slots)?;
        let mut first_under = filled(DROPPED, slots)?;
        let mut stack = Vec::new();
        let mut steps = 0;
        // The tree spans every node, unless it was read from a damaged image.
        for start in 0..state.horizon.slots {
            stack.push(Pending { slot: start, has_live_parent: false, root: start });
            while let Some(Pending { slot, has_live_parent, root }) = stack.pop() {
                job.tick_at(steps)?;
                steps += 1;
                if roots[slot as usize] != DROPPED {
                    continue;
                }
                roots[slot as usize] = root;
                let is_live = graph.ledger.sees(slot, state.horizon);
                if is_live {
                    let new = to_u32(old_slots.len());
                    if !has_live_parent && new > 0 {
                        orphans.push(new);
                    }
                    first_under[root as usize] = first_under[root as usize].min(new);
                    old_slots.push(slot);
                }
                for link in graph.links(slot, 0).filter(|link| link & CHILD != 0) {
                    let child = link & TARGET;
                    // Trees of copies matter only if some nodes are removed.
                    let is_copy = link & COPY == COPY && state.horizon.dead() > 0 && view.is_copy(slot, child);
                    graph.prefetch_row(child);
                    stack.push(Pending {
                        slot: child,
                        has_live_parent: is_live,
                        root: if is_copy { root } else { child },
                    });
                }
            }
        }
        let mut first_copies = roots;
        for (slot, entry) in first_copies.iter_mut().enumerate() {
            job.tick_at(slot)?;
            *entry = first_under[*entry as usize];
        }
        let live = to_u32(old_slots.len());
        Ok(Order { old_slots, new_slots: Vec::new(), live, kept: live, orphans, first_copies })
    }

    /// Writes to `row` the `links` of the node that gets the slot `new`, as they are in the copy.
    pub fn translate(&self, new: u32, layer: usize, links: impl Iterator<Item = u32>, row: &mut Vec<u32>) {
        let has_removals = (self.live as usize) < self.new_slots.len();
        row.clear();
        for link in links {
            let old_target = (link & TARGET) as usize;
            let mut target = self.new_slots[old_target];
            let marks = if new.max(target) < self.live { link & !TARGET } else { 0 };
            // A live copy takes over the links to a removed node.
            if target >= self.live && layer == 0 && self.first_copies[old_target] != DROPPED {
                target = self.first_copies[old_target];
            }
            if has_removals && let Some(known) = row.iter_mut().find(|known| **known & TARGET == target) {
                *known |= marks;
            } else if ![DROPPED, 0, new].contains(&target) {
                row.push(target | marks);
            }
        }
    }
}
