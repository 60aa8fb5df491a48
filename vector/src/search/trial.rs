//! Searches for a stored vector as if the graph did not have it, which is how an index measures its own recall.

use super::nearest::{Hit, Nearest};
use super::plan::{Breadth, Plan};
use super::rank::{RerankBound, Scored};
use super::scratch::{Scratch, with_scratch};
use super::walk::{Budget, Goal, Measure};
use crate::calibration::MEASURED_K;
use crate::error::{Error, Result};
use crate::graph::TARGET;
use crate::settings::Metric;
use crate::source::{Source, Vector};
use crate::view::View;

/// A vector's copies and near copies would lead a walk straight to its neighbours, as nothing does for a new query. So
/// up to this many are left out with it.
const LARGEST_GROUP: usize = 64;
/// They end where the squared distance grows by this factor from one neighbour to the next.
const GROUP_GAP: f64 = 1.5;

/// A stored vector that serves as a query.
#[derive(Clone, Default)]
pub(crate) struct Sample {
    /// The slots that are left out, the vector's own first, and their ids.
    group: Vec<u32>,
    group_ids: Vec<u64>,
    /// For each of [`MEASURED_K`], the distance of that many-th nearest outside the group.
    radii: [f64; MEASURED_K.len()],
}

/// The outcome of one search.
#[derive(Default)]
pub(crate) struct Trial {
    pub missed: usize,
    pub scored: usize,
}

fn stored_vector<'a>(view: &View<'_>, slot: u32, source: &'a dyn Source) -> Result<Vector<'a>> {
    source.vector(view.record(slot)?.id)?.of_length(view.codec.dims())
}

impl Sample {
    /// Finds the true neighbours of the vector in `slot` among `live`, by a scan.
    pub fn new(view: &View<'_>, slot: u32, live: &[u32], source: &dyn Source) -> Result<Sample> {
        let k = LARGEST_GROUP + MEASURED_K[MEASURED_K.len() - 1];
        let own_id = view.record(slot)?.id;
        let mut nearest = Nearest::new(view.codec.metric, stored_vector(view, slot, source)?, k, source);
        let ranked = with_scratch(|Scratch { probe, ranker, .. }| {
            probe.aim(view.codec, nearest.query);
            let goal = Goal { view, probe, among: None, measure: Measure::Keys };
            ranker.scan(&goal, live, k + 1, RerankBound::SURE, &mut nearest, &mut |id| Ok(id != own_id))?;
            Ok::<_, Error>(ranker.ranked.clone())
        })?;
        let mut hits = nearest.into_hits();

        let near = &hits[..group_size(view.codec.metric, &hits)];
        let mut group = vec![slot];
        let mut group_ids = vec![own_id];
        for other in ranked.into_iter().filter(|&other| other != slot) {
            let id = view.record(other)?.id;
            let is_copy = view.codec.metric == Metric::Dot && group.len() <= LARGEST_GROUP && view.is_copy(slot, other);
            if is_copy || near.iter().any(|hit| hit.id == id) {
                group.push(other);
                group_ids.push(id);
            }
        }
        hits.retain(|hit| !group_ids.contains(&hit.id));
        let radii = MEASURED_K.map(|k| hits.get(k - 1).map_or(f64::INFINITY, |hit| hit.distance));
        Ok(Sample { group, group_ids, radii })
    }
}

/// How many of the nearest `hits` come before the last wide gap. Products have no such measure.
fn group_size(metric: Metric, hits: &[Hit]) -> usize {
    let square = |hit: &Hit| if metric == Metric::L2 { hit.distance * hit.distance } else { hit.distance };
    let is_gap = |pair: &[Hit]| metric != Metric::Dot && square(&pair[1]) > GROUP_GAP * square(&pair[0]);
    hits.windows(2).take(LARGEST_GROUP).rposition(is_gap).map_or(0, |last| last + 1)
}

/// Searches for a sample with the `class`-th of [`MEASURED_K`].
pub(crate) fn try_breadth(
    view: &View<'_>,
    sample: &Sample,
    class: usize,
    breadth: &Breadth,
    source: &dyn Source,
) -> Result<Trial> {
    let k = breadth.k;
    let live = view.state.horizon.live as usize;
    let mut nearest = Nearest::new(view.codec.metric, stored_vector(view, sample.group[0], source)?, k, source);
    with_scratch(|Scratch { probe, walker, ranker }| {
        probe.aim(view.codec, nearest.query);
        let goal = Goal { view, probe, among: None, measure: Measure::Keys };
        let budget = Budget { scored: Plan::new(view, live, breadth).most_scored, ..Budget::UNLIMITED };
        if probe.is_out_of_range() || !walker.walk(&goal, breadth.beam(&goal), budget, &sample.group)? {
            // A search would scan now.
            return Ok(Trial { missed: 0, scored: live });
        }
        let scored = Scored { slots: &walker.trail, keys: &walker.keys };
        let accept = &mut |id| Ok(!sample.group_ids.contains(&id));
        ranker.rank_scored(&goal, &mut walker.pool.visible().take(k), scored, breadth.rerank, &mut nearest, accept)?;

        // A node that depends on the group to be reached would have been given another such link in its absence.
        let mut dependants = Vec::new();
        for &member in &sample.group {
            view.for_links(member, 0, |links| dependants.extend(links.into_iter().filter(|&link| link > TARGET)))?;
        }
        for dependant in dependants.into_iter().map(|link| link & TARGET) {
            if walker.visited.insert(dependant) && view.sees(dependant)? {
                nearest.measure_nodes(view, &[dependant], &[view.record(dependant)?.id])?;
            }
        }
        let found = nearest.into_hits().iter().filter(|hit| hit.distance <= sample.radii[class]).count();
        Ok(Trial { missed: k - found, scored: walker.trail.len() })
    })
}
