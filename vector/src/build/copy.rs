//! Copies a graph: with room to grow, without the nodes that are unlinked, and with neighbours in neighbouring slots.
//!
//! A graph that no reader holds gives up its large tables, which are rearranged in place and never exist twice.

use std::sync::Arc;

use super::encode::encode;
use super::link::{Editor, LinkContext};
use super::order::Order;
use crate::codes::Codec;
use crate::error::Result;
use crate::graph::{Graph, GraphState, Horizon, Part, Record, Room};
use crate::narrow::to_u32;
use crate::source::Source;
use crate::workers::Job;

/// The nodes that make one item of work, since copying a single one takes less time than asking for it.
const GROUP: usize = 16;

/// Another codec for the copy, and the vectors to encode with it.
pub(super) struct Recode<'a> {
    pub codec: Arc<Codec>,
    pub source: &'a dyn Source,
}

/// Copies `old`, which has live nodes, with room for `extra` more. Removed nodes that are still linked go last, and
/// are doomed. With `recode` there must be no such nodes.
pub(super) fn copy(
    old: Arc<Graph>,
    before: GraphState,
    extra: Room,
    recode: Option<Recode<'_>>,
    job: &mut Job<'_>,
) -> Result<(Graph, GraphState)> {
    let order = Order::of(&old, before, job)?;
    let codec = Arc::clone(recode.as_ref().map_or(&old.codec, |recode| &recode.codec));
    let slots = order.kept as usize + extra.slots;
    let upper_rows = before.upper_rows as usize + extra.upper_rows;
    let mut graph;
    let state;
    // Unlike `Arc::get_mut`, this passes over weak references, which only name a graph.
    match Arc::try_unwrap(old) {
        Ok(mut old) if slots <= old.capacity() => {
            graph = Graph::with_capacity(codec, old.width, old.capacity(), upper_rows)?;
            move_tables(&mut old, &mut graph, &order, recode.is_none(), job)?;
            state = copy_records(&old, before, &graph, &order, job)?;
            for_each_node(&order, job, &|new, row| copy_links(&old, &graph, &order, new, true, row))?;
        }
        other => {
            let old = other.map_or_else(|shared| shared, Arc::new);
            graph = Graph::with_room(codec, old.width, slots, upper_rows)?;
            state = copy_records(&old, before, &graph, &order, job)?;
            let code_kinds = if recode.is_none() { old.codec.code_kinds() } else { &[] };
            for_each_node(&order, job, &|new, row| {
                for &kind in code_kinds {
                    // SAFETY: the graph is not shared yet, and each slot is in one worker's share.
                    unsafe { graph.set_code(kind, new, old.code(kind, order.old_slots[new as usize])) };
                }
                copy_links(&old, &graph, &order, new, false, row);
            })?;
        }
    }
    if let Some(recode) = recode {
        encode(&graph, 0..order.kept, recode.source, job)?;
    }
    adopt_orphans(&LinkContext::new(&graph, state, 0), &order, job)?;
    Ok((graph, state))
}

/// Moves the bottom rows to `graph` and to their new slots, and the codes too if they are kept.
fn move_tables(old: &mut Graph, graph: &mut Graph, order: &Order, keep_codes: bool, job: &mut Job<'_>) -> Result<()> {
    for part in [Part::WalkCodes, Part::FineCodes, Part::Rows] {
        let mut table = old.take_table(part);
        if table.item_bytes() > 0 && (keep_codes || part == Part::Rows) {
            table.permute(&order.old_slots, |moves| job.tick_at(moves))?;
            graph.put_table(part, table);
        }
    }
    // New nodes will take the slots of the dropped ones, and must find them without links.
    for slot in order.kept as usize..order.old_slots.len() {
        job.tick_at(slot)?;
        graph.set_links(to_u32(slot), 0, &[]);
    }
    Ok(())
}

/// Fills the ledger of `graph`, and returns its state.
fn copy_records(
    old: &Graph,
    before: GraphState,
    graph: &Graph,
    order: &Order,
    job: &mut Job<'_>,
) -> Result<GraphState> {
    let Order { live, kept, .. } = *order;
    let horizon = Horizon { slots: kept, removals: u32::from(live < kept), live };
    let mut state =
        GraphState { horizon, doomed: live, copied: kept, unreviewed: before.unreviewed, ..GraphState::default() };
    for new in 0..kept {
        job.tick_at(new as usize)?;
        let record = old.ledger.record(order.old_slots[new as usize]);
        let tower = state.upper_rows << 4 | to_u32(record.level());
        graph.ledger.append(new, Record { id: record.id, removed: u32::from(new >= live), tower });
        state.upper_rows += to_u32(record.level());
        if new < live && record.level() > graph.ledger.record(state.entry).level() {
            state.entry = new;
        }
    }
    let live_slot = |old_slot: u32| order.new_slots.get(old_slot as usize).copied().filter(|&new| new < live);
    // Searches that set out from the same node take the same paths, which the rescue links are made for.
    state.entry = live_slot(before.entry).unwrap_or(state.entry);
    state.revisit = live_slot(before.revisit).unwrap_or(0);
    Ok(state)
}

/// Runs `step` on the workers for each new slot, with a buffer for a row.
fn for_each_node(order: &Order, job: &mut Job<'_>, step: &(dyn Fn(u32, &mut Vec<u32>) + Sync)) -> Result<()> {
    let kept = order.kept as usize;
    job.run(kept.div_ceil(GROUP), 0.0, &|share| {
        let mut row = Vec::new();
        for new in share.flat_map(|groups| GROUP * groups.start..kept.min(GROUP * groups.end)) {
            step(to_u32(new), &mut row);
        }
        Ok(())
    })
}

/// Writes the rows of the slot `new`. If the tables `have_moved`, its bottom row is in place with the old targets.
fn copy_links(old: &Graph, graph: &Graph, order: &Order, new: u32, have_moved: bool, row: &mut Vec<u32>) {
    let slot = order.old_slots[new as usize];
    for layer in 0..=old.ledger.record(slot).level() {
        let links = if have_moved && layer == 0 { graph.links(new, 0) } else { old.links(slot, layer) };
        order.translate(new, layer, links, row);
        graph.set_links(new, layer, row);
    }
}

/// Hangs the nodes whose parents were removed in the spanning tree again.
fn adopt_orphans(context: &LinkContext<'_>, order: &Order, job: &mut Job<'_>) -> Result<()> {
    job.run(order.orphans.len(), 0.0, &|share| {
        let mut editor = Editor::default();
        let mut links = Vec::new();
        let mut near = Vec::new();
        for &slot in share.flat_map(|range| &order.orphans[range]) {
            let first_copy = order.first_copies[order.old_slots[slot as usize] as usize];
            if first_copy < slot && editor.hang_copy(context, slot, first_copy)? {
                continue;
            }
            links.clear();
            links.extend(context.graph.links(slot, 0));
            editor.distances.sort(&context.view(), slot, &links, &mut near)?;
            editor.anchor(context, slot, &near)?;
        }
        Ok(())
    })
}
