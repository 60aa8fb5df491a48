//! Searches for a stored vector as if the graph did not have it, which is how an index measures its own recall.

use super::nearest::Nearest;
use super::plan::{Breadth, Plan};
use super::rank::{RerankBound, Scored};
use super::scratch::{Scratch, with_scratch};
use super::walk::{Budget, Goal, Measure};
use crate::calibration::MEASURED_K;
use crate::error::Result;
use crate::graph::TARGET;
use crate::source::{Source, Vector};
use crate::view::View;

/// The outcome of one search.
#[derive(Default)]
pub(crate) struct Trial {
    pub missed: usize,
    pub scored: usize,
}

fn stored_vector<'a>(view: &View<'_>, slot: u32, source: &'a dyn Source) -> Result<Vector<'a>> {
    source.vector(view.record(slot)?.id)?.of_length(view.codec.dims())
}

/// For each of [`MEASURED_K`], the exact distance from the vector of `slot` to that many-th nearest other of `live`.
pub(crate) fn radius_around(
    view: &View<'_>,
    slot: u32,
    live: &[u32],
    source: &dyn Source,
) -> Result<[f64; MEASURED_K.len()]> {
    let own_id = view.record(slot)?.id;
    let k = MEASURED_K[MEASURED_K.len() - 1];
    let mut nearest = Nearest::new(view.codec.metric, stored_vector(view, slot, source)?, k, source);
    with_scratch(|Scratch { probe, ranker, .. }| {
        probe.aim(view.codec, nearest.query);
        let goal = Goal { view, probe, among: None, measure: Measure::Keys };
        ranker.scan(&goal, live, k + 1, RerankBound::SURE, &mut nearest, &mut |id| Ok(id != own_id))
    })?;
    let hits = nearest.into_hits();
    Ok(MEASURED_K.map(|k| hits.get(k - 1).map_or(f64::INFINITY, |hit| hit.distance)))
}

/// Searches for the vector of `slot`, and counts the hits that are further than `radius` as misses.
pub(crate) fn try_breadth(
    view: &View<'_>,
    slot: u32,
    breadth: &Breadth,
    radius: f64,
    source: &dyn Source,
) -> Result<Trial> {
    let k = breadth.k;
    let live = view.state.horizon.live as usize;
    let mut nearest = Nearest::new(view.codec.metric, stored_vector(view, slot, source)?, k, source);
    with_scratch(|Scratch { probe, walker, ranker }| {
        probe.aim(view.codec, nearest.query);
        let goal = Goal { view, probe, among: None, measure: Measure::Keys };
        let budget = Budget { scored: Plan::new(view, live, breadth).most_scored, ..Budget::UNLIMITED };
        if probe.is_out_of_range() || !walker.walk(&goal, breadth.beam(&goal), budget, Some(slot))? {
            // A search would scan now.
            return Ok(Trial { missed: 0, scored: live });
        }
        let scored = Scored { slots: &walker.trail, keys: &walker.keys };
        let accept = &mut |_| Ok(true);
        ranker.rank_scored(&goal, &mut walker.pool.visible().take(k), scored, breadth.rerank, &mut nearest, accept)?;

        // A node that depends on this one to be reached would have been given another such link in its absence.
        let mut dependants = Vec::new();
        view.for_links(slot, 0, |links| dependants.extend(links.into_iter().filter(|&link| link > TARGET)))?;
        for dependant in dependants.into_iter().map(|link| link & TARGET) {
            if !walker.has_met(dependant) && view.sees(dependant)? {
                nearest.measure_nodes(view, &[dependant], &[view.record(dependant)?.id])?;
            }
        }
        let found = nearest.into_hits().iter().filter(|hit| hit.distance <= radius).count();
        Ok(Trial { missed: k - found, scored: walker.trail.len() })
    })
}
