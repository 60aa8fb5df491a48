//! Fills in the codes of nodes from their real vectors.

use std::ops::Range;

use crate::codes::Point;
use crate::error::Result;
use crate::exact::fetch_each;
use crate::graph::Graph;
use crate::narrow::to_u32;
use crate::source::Source;
use crate::workers::Job;

/// Writes the codes of `slots`, whose records are in place and which nothing names yet.
pub(super) fn encode(graph: &Graph, slots: Range<u32>, source: &dyn Source, job: &mut Job<'_>) -> Result<()> {
    job.run(slots.len(), 0.0, &|share| {
        let mut point = Point::default();
        let mut ids = Vec::new();
        for range in share {
            let slots = slots.start + to_u32(range.start)..slots.start + to_u32(range.end);
            ids.clear();
            ids.extend(slots.clone().map(|slot| graph.ledger.record(slot).id));
            fetch_each(source, &ids, graph.codec.dims(), |at, vector| {
                let slot = slots.start + to_u32(at);
                point.place(&graph.codec, vector);
                for &kind in graph.codec.code_kinds() {
                    // SAFETY: nothing names the slot yet, and it is in this worker's share alone.
                    unsafe { graph.set_code(kind, slot, point.encode(&graph.codec, kind)) };
                }
            })?;
        }
        Ok(())
    })
}
