//! Copies a graph into new memory: with room to grow, without the nodes that are unlinked, and with neighbours in
//! neighbouring slots.

use std::sync::Arc;

use super::link::{Editor, Site};
use super::room::Room;
use crate::codes::Codec;
use crate::error::Result;
use crate::graph::{CHILD, COPY, Graph, Horizon, Record, State, TARGET, View};
use crate::workers::Job;

/// Stands in the table of new slots for a node that is not copied.
const DROPPED: u32 = u32::MAX;

struct Tour {
    /// The live slots in the depth-first order of the spanning tree, whose subtrees are clusters.
    order: Vec<u32>,
    /// The places in that order of the nodes that have no live parent.
    orphans: Vec<u32>,
    /// For each slot, the place of the first live node in its tree of copies, or `DROPPED`.
    heirs: Vec<u32>,
}

fn tour(graph: &Graph, state: State, job: &mut Job<'_>) -> Result<Tour> {
    let (view, horizon, slots) = (View::of(graph, state), state.horizon, state.horizon.slots as usize);
    let (mut order, mut orphans, mut stack) = (Vec::with_capacity(slots), Vec::new(), Vec::new());
    // For each slot the top of its tree of copies, and for each top the heir.
    let (mut tops, mut heirs) = (vec![DROPPED; slots], vec![DROPPED; slots]);
    let mut steps = 0;
    // The tree spans every node, unless it was read from a damaged image.
    for root in 0..horizon.slots {
        stack.push((root, false, root));
        while let Some((slot, has_parent, top)) = stack.pop() {
            job.tick_at(steps)?;
            steps += 1;
            if tops[slot as usize] != DROPPED {
                continue;
            }
            tops[slot as usize] = top;
            let live = graph.ledger.sees(slot, horizon);
            if live {
                if !has_parent && !order.is_empty() {
                    orphans.push(order.len() as u32);
                }
                heirs[top as usize] = heirs[top as usize].min(order.len() as u32);
                order.push(slot);
            }
            for link in graph.links(slot, 0).filter(|link| link & CHILD != 0) {
                let child = link & TARGET;
                // Heirs matter only if some nodes are removed. Otherwise the codes may have been freed.
                let is_copy = link & COPY == COPY && horizon.dead() > 0 && view.is_copy(slot, child);
                graph.prefetch_row(child);
                stack.push((child, live, if is_copy { top } else { child }));
            }
        }
    }
    for (slot, top) in tops.iter_mut().enumerate() {
        job.tick_at(slot)?;
        *top = heirs[*top as usize];
    }
    Ok(Tour { order, orphans, heirs: tops })
}

/// Copies `old`, which has live nodes, with room for `extra` more nodes and upper rows. Removed nodes that are still
/// linked go last, and are doomed. With a new codec there must be no such nodes, and `encode` writes the codes.
pub(super) fn copy(
    (old, before): (&Graph, State),
    extra: Room,
    codec: Option<Arc<Codec>>,
    encode: &dyn Fn(&Graph, u32, &mut Job<'_>) -> Result<()>,
    job: &mut Job<'_>,
) -> Result<(Graph, State)> {
    let Tour { mut order, orphans, heirs } = tour(old, before, job)?;
    let live = order.len() as u32;
    let linked = |&slot: &u32| !(old.ledger.sees(slot, before.horizon) || before.is_swept() && before.is_doomed(slot));
    order.extend((0..before.horizon.slots).filter(linked));
    let mut moved = vec![DROPPED; before.horizon.slots as usize];
    for (new, &slot) in order.iter().enumerate() {
        job.tick_at(new)?;
        moved[slot as usize] = new as u32;
    }

    let (slots, recode) = (order.len() as u32, codec.is_some());
    let codec = codec.unwrap_or_else(|| old.codec.clone());
    let graph =
        Graph::with_room(codec, old.width, order.len() + extra.slots, before.upper_rows as usize + extra.upper_rows)?;
    let horizon = Horizon { slots, removals: u32::from(live < slots), live };
    let mut state = State { horizon, doomed: live, copied: slots, unreviewed: before.unreviewed, ..State::default() };
    for (&slot, new) in order.iter().zip(0..) {
        job.tick_at(new as usize)?;
        let record = old.ledger.record(slot);
        let tower = state.upper_rows << 4 | record.level() as u32;
        graph.ledger.append(new, Record { id: record.id, removed: u32::from(new >= live), tower });
        state.upper_rows += record.level() as u32;
        if new < live && record.level() > graph.ledger.record(state.entry).level() {
            state.entry = new;
        }
    }
    // Searches that set out from the same node take the same paths, which the rescue links are made for.
    state.entry = Some(moved[before.entry as usize]).filter(|&entry| entry < live).unwrap_or(state.entry);
    state.revisit = moved.get(before.revisit as usize).copied().filter(|&slot| slot < live).unwrap_or(0);

    job.run(order.len().div_ceil(16), 0.0, &|share| {
        let mut row = Vec::new();
        for new in share.flat_map(|groups| 16 * groups.start as u32..slots.min(16 * groups.end as u32)) {
            let slot = order[new as usize];
            for &plane in old.codec.planes().iter().filter(|_| !recode) {
                // SAFETY: the graph is not shared yet, and each slot is in one worker's share.
                unsafe { graph.set_code(plane, new, old.code(plane, slot)) };
            }
            for layer in 0..=old.ledger.record(slot).level() {
                row.clear();
                for link in old.links(slot, layer) {
                    let (to, heir) = (moved[(link & TARGET) as usize], heirs[(link & TARGET) as usize]);
                    // A live copy takes over the links to a removed node.
                    let inherited = to >= live && heir != DROPPED && layer == 0;
                    let (to, marks) = if inherited { (heir, 0) } else { (to, link & !TARGET) };
                    let marks = if new.max(to) < live { marks } else { 0 };
                    match row.iter_mut().find(|known: &&mut u32| live < before.horizon.slots && **known & TARGET == to)
                    {
                        Some(known) => *known |= marks,
                        None => row.extend((![DROPPED, 0, new].contains(&to)).then_some(to | marks)),
                    }
                }
                graph.set_links(new, layer, &row);
            }
        }
        Ok(())
    })?;
    if recode {
        encode(&graph, slots, job)?;
    }

    let site = Site::new(&graph, state, 0);
    job.run(orphans.len(), 0.0, &|share| {
        let (mut editor, mut links, mut near) = (Editor::default(), Vec::new(), Vec::new());
        for &slot in share.flat_map(|range| &orphans[range]) {
            let heir = heirs[order[slot as usize] as usize];
            if heir < slot && editor.hang_copy(&site, slot, heir)? {
                continue;
            }
            links.clear();
            links.extend(graph.links(slot, 0));
            editor.ruler.sort(&site.view(), slot, &links, &mut near)?;
            editor.anchor(&site, slot, &near)?;
        }
        Ok(())
    })?;
    Ok((graph, state))
}
