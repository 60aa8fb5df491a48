//! Copies a graph into new memory: with room to grow, without the nodes that are unlinked, and with neighbours in
//! neighbouring slots.

use std::sync::Arc;

use super::link::{Editor, Site};
use crate::codes::Codec;
use crate::error::Result;
use crate::graph::{CHILD, Graph, Horizon, Record, State, TARGET};
use crate::workers::Job;

/// Stands in the table of new slots for a node that is not copied.
const DROPPED: u32 = u32::MAX;
/// How many nodes are handled between two reports of progress.
const STRIDE: usize = 8192;

/// The live slots in the depth-first order of the spanning tree, whose subtrees are clusters, and those of them that
/// have no live parent.
fn tree_order(graph: &Graph, horizon: Horizon, job: &mut Job<'_>) -> Result<(Vec<u32>, Vec<u32>)> {
    let (mut order, mut orphans) = (Vec::with_capacity(horizon.slots as usize), Vec::new());
    let (mut placed, mut stack) = (vec![false; horizon.slots as usize], Vec::new());
    // The tree spans every node, unless it was read from a damaged image.
    for root in 0..horizon.slots {
        stack.push((root, false));
        while let Some((slot, has_parent)) = stack.pop() {
            if std::mem::replace(&mut placed[slot as usize], true) {
                continue;
            }
            let live = graph.ledger.sees(slot, horizon);
            if live {
                if !has_parent && !order.is_empty() {
                    orphans.push(order.len() as u32);
                }
                order.push(slot);
                if order.len() % STRIDE == 0 {
                    job.tick()?;
                }
            }
            let children = graph.links(slot, 0).filter(|link| link & CHILD != 0).map(|link| link & TARGET);
            stack.extend(children.inspect(|&child| graph.prefetch_row(child)).map(|child| (child, live)));
        }
    }
    Ok((order, orphans))
}

/// Copies `old`, which has live nodes, with room for `extra` more nodes and upper rows. Removed nodes that are still
/// linked go last, and are doomed. With a new codec there must be no such nodes, and `encode` writes the codes.
pub(super) fn copy(
    (old, before): (&Graph, State),
    extra: (usize, usize),
    codec: Option<Arc<Codec>>,
    encode: &dyn Fn(&Graph, u32, &mut Job<'_>) -> Result<()>,
    job: &mut Job<'_>,
) -> Result<(Graph, State)> {
    let (mut order, orphans) = tree_order(old, before.horizon, job)?;
    let live = order.len() as u32;
    let linked = |&slot: &u32| !(old.ledger.sees(slot, before.horizon) || before.is_swept() && before.is_doomed(slot));
    order.extend((0..before.horizon.slots).filter(linked));
    let mut moved = vec![DROPPED; before.horizon.slots as usize];
    order.iter().zip(0..).for_each(|(&slot, new)| moved[slot as usize] = new);

    let (slots, recode) = (order.len() as u32, codec.is_some());
    let codec = codec.unwrap_or_else(|| old.codec.clone());
    let graph = Graph::with_room(codec, old.width, order.len() + extra.0, before.upper_rows as usize + extra.1)?;
    let horizon = Horizon { slots, removals: u32::from(live < slots), live };
    let mut state = State { horizon, doomed: live, copied: slots, unreviewed: before.unreviewed, ..State::default() };
    for (&slot, new) in order.iter().zip(0..) {
        if (new as usize).is_multiple_of(STRIDE) {
            job.tick()?;
        }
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
                let renamed = old.links(slot, layer).map(|link| (moved[(link & TARGET) as usize], link & !TARGET));
                row.clear();
                row.extend(
                    renamed
                        .filter(|&(to, _)| to != DROPPED && to != 0)
                        .map(|(to, marks)| if new.max(to) < live { to | marks } else { to }),
                );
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
            links.clear();
            links.extend(graph.links(slot, 0));
            editor.ruler.sort(&site.view(), slot, &links, &mut near)?;
            editor.anchor(&site, slot, &near)?;
        }
        Ok(())
    })?;
    Ok((graph, state))
}
