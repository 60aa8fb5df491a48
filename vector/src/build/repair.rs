//! Keeps a graph good as it changes: routes links around removed nodes, and rescues nodes that searches miss.

use super::link::{ALPHA, LinkContext, Linker};
use crate::error::Result;
use crate::graph::{CHILD, RESCUE, TARGET};
use crate::narrow::low_half;
use crate::search::{Beam, Budget};
use crate::settings::Metric;

/// How many of the nearest options are weighed for each lost link.
const OPTIONS_PER_LINK: usize = 4;
/// Narrower than any default search, so that a node which this finds is found by those too.
const REVISIT_EF: usize = 8;

impl Linker {
    /// Replaces a node's links to doomed nodes with some of those nodes' own neighbours.
    pub fn sweep(&mut self, context: &LinkContext<'_>, slot: u32) -> Result<()> {
        let graph = context.graph;
        let view = context.view();
        let Linker { editor, slots: options, near: lost, candidates, .. } = self;
        for layer in 0..=graph.ledger.record(slot).level() {
            let _guard = context.lock(slot);
            lost.clear();
            editor.row.clear();
            for link in graph.links(slot, layer) {
                if context.state.is_doomed(link & TARGET) {
                    lost.push(u64::from(link & TARGET))
                } else {
                    editor.row.push(link)
                }
            }
            if lost.is_empty() {
                continue;
            }
            options.clear();
            for &gone in lost.iter() {
                options.extend(graph.links(low_half(gone), layer).map(|link| link & TARGET));
            }
            options.retain(|&next| {
                next != slot && context.is_live(next) && editor.row.iter().all(|link| link & TARGET != next)
            });
            editor.distances.sort(&view, slot, options, candidates)?;
            candidates.dedup();
            candidates.truncate(OPTIONS_PER_LINK * (lost.len() + 2));
            for &kept in &editor.row {
                editor.distances.drop_occluded(&view, kept, ALPHA, candidates)?;
            }
            options.clear();
            while options.len() < lost.len() && !candidates.is_empty() {
                options.push(low_half(candidates.remove(0)));
                editor.distances.drop_occluded(&view, options[options.len() - 1], ALPHA, candidates)?;
            }
            editor.row.extend_from_slice(options);
            graph.set_links(slot, layer, &editor.row);
        }
        Ok(())
    }

    /// Looks for a node with a narrow walk. If that misses it, the nearest node found gets a lasting link to it.
    pub fn revisit(&mut self, context: &LinkContext<'_>, slot: u32) -> Result<()> {
        // Under the dot metric a vector is not its own nearest.
        if !context.is_live(slot) || context.graph.codec.metric == Metric::Dot {
            return Ok(());
        }
        let Linker { own, walker, editor, slots, near, .. } = self;
        let view = context.view();
        let goal = own.aim(&view, slot)?;
        let top = walker.start(&goal, &[])?;
        walker.descend(&goal, top, 0)?;
        walker.seed(&goal, 0, Beam::fixed(REVISIT_EF, 1))?;
        if walker.has_met(slot) || !walker.explore(&goal, 0, Budget { target: Some(slot), ..Budget::UNLIMITED })? {
            return Ok(());
        }
        slots.clear();
        slots.extend(walker.pool.visible().map(|(_, slot)| slot));
        editor.distances.sort(&view, slot, slots, near)?;
        for found in near.iter().map(|&packed| low_half(packed)) {
            if view.is_copy(found, slot) {
                // Finding a copy is as good, unless the two were linked without meeting. Then they are joined now.
                let others = context.graph.links(slot, 0).filter(|link| link & CHILD == 0).map(|link| link & TARGET);
                if others.chain([0]).any(|other| view.is_copy(other, slot)) {
                    break;
                }
                editor.connect(context, slot, 0, &[found], 0)?;
            }
            if editor.connect(context, found, 0, &[slot], RESCUE)? {
                break;
            }
        }
        Ok(())
    }
}
