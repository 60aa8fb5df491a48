//! The reference engine: the `hnsw_rs` crate. It cannot remove a point, so a ledger hides
//! removed ones, and the graph is rebuilt when they are the majority.

mod phases;
mod shared;

use std::sync::Arc;

use crate::error::{Result, ensure};
use crate::graph::{Horizon, Ledger, Record, TARGET, too_many_vectors};
use crate::narrow::{to_u32, to_usize};
use crate::search::{Nearest, Selection};
use crate::settings::{Effort, Metric, Settings};
use crate::source::{Source, Vector};
use crate::workers::{Job, STRIDE};
use shared::{LAYERS, SharedGraph};

/// The settings that `hnsw_rs` and hnswlib are usually compared at.
const DEFAULT_M: usize = 16;
const DEFAULT_EF_CONSTRUCTION: usize = 200;
/// Gives a recall above 0.98 on the benchmark sets.
const DEFAULT_EF: usize = 128;
/// A walk measures about this many distances per candidate.
const DISTANCES_PER_CANDIDATE: usize = 10;
/// This many vectors at the distance of the last hit suggest that a walk has missed others.
const MANY_TIES: usize = 3;

/// One snapshot. The graph is shared with later ones, and numbers its points by slot.
#[derive(Clone)]
pub(crate) struct Reference {
    graph: Arc<SharedGraph>,
    pub ledger: Arc<Ledger>,
    pub horizon: Horizon,
}

fn floats(vector: Vector<'_>) -> Vec<f32> {
    match vector {
        Vector::F32(values) => values.to_vec(),
        Vector::I32(values) => values.iter().map(|&x| x as f32).collect(),
    }
}

fn needs_rebuild(horizon: Horizon) -> bool {
    horizon.dead() > horizon.live
}

/// The snapshot after a commit, or `None` if it is empty.
pub(crate) fn apply(
    mut before: Option<Reference>,
    settings: Settings,
    removed: &[u64],
    added: &[u64],
    source: &dyn Source,
    job: &mut Job<'_>,
) -> Result<Option<Reference>> {
    let mut added = added.to_vec();
    if let Some(Reference { ledger, horizon, .. }) = &mut before {
        for ids in removed.chunks(STRIDE).chain(added.chunks(STRIDE)) {
            job.tick()?;
            ledger.remove(ids, horizon, drop);
        }
    }
    if let Some(spent) = before.take_if(|before| needs_rebuild(before.horizon)) {
        added.extend(spent.ledger.ids(spent.horizon));
    }
    let mut next = match before {
        Some(before) => before,
        None if added.is_empty() => return Ok(None),
        None => {
            let m = settings.m.unwrap_or(DEFAULT_M);
            let ef = settings.ef_construction.unwrap_or(DEFAULT_EF_CONSTRUCTION);
            let graph = Arc::new(SharedGraph::new(settings.metric, m, ef, added.len()));
            Reference { graph, ledger: Arc::new(Ledger::new(0)?), horizon: Horizon::default() }
        }
    };
    let first = next.horizon.slots;
    let slots = next.horizon.slots as usize + added.len();
    if slots > TARGET as usize {
        return Err(too_many_vectors());
    }
    if !next.has_room_for(added.len()) {
        let larger = Ledger::new(2 * slots)?;
        for slot in 0..first {
            job.tick_at(slot as usize)?;
            larger.append(slot, next.ledger.record(slot));
        }
        next.ledger = Arc::new(larger);
    }
    added.iter().zip(first..).for_each(|(&id, slot)| next.ledger.append(slot, Record { id, removed: 0, tower: 0 }));
    // Points that go into an empty graph side by side find nothing to link to, so the first goes alone.
    let alone = usize::from(first == 0);
    let insert = |i: usize| {
        let vector = floats(source.vector(added[i])?.of_length(settings.dims)?);
        next.graph.insert(&vector, first as usize + i);
        Ok(())
    };
    (0..alone).try_for_each(insert)?;
    job.run(added.len() - alone, 1.0, &|share| share.flatten().try_for_each(|i| insert(alone + i)))?;
    next.horizon.slots = to_u32(slots);
    next.horizon.live += to_u32(added.len());
    Ok(Some(next))
}

impl Reference {
    fn has_room_for(&self, added: usize) -> bool {
        self.horizon.slots as usize + added <= self.ledger.records.capacity()
    }

    /// Whether [`apply`] would neither rebuild the graph nor copy the ledger.
    pub fn is_ready_for(&self, removed: usize, added: usize) -> bool {
        let live = to_u32((self.horizon.live as usize).saturating_sub(removed));
        !needs_rebuild(Horizon { live, ..self.horizon }) && self.has_room_for(added)
    }

    /// How many candidates a walk needs for the wanted number to be matches.
    fn ef(&self, matches: usize, k: usize, effort: Effort) -> usize {
        let ef = if let Effort::Ef(ef) = effort { ef.max(k) } else { DEFAULT_EF.max(k.saturating_mul(2)) };
        let scaled = (ef as u64).saturating_mul(self.horizon.slots.into()) / matches.max(1) as u64;
        usize::try_from(scaled).unwrap_or(usize::MAX)
    }

    pub fn would_scan(&self, matches: usize, k: usize, effort: Effort) -> bool {
        effort == Effort::Exact || self.ef(matches, k, effort).saturating_mul(DISTANCES_PER_CANDIDATE) >= matches
    }

    pub fn search(&self, effort: Effort, among: Option<&Selection>, nearest: &mut Nearest<'_>) -> Result<()> {
        let matches = among.map_or(self.horizon.live as usize, Selection::len);
        let k = nearest.k;
        let id = |slot| self.ledger.record(slot).id;
        if !self.would_scan(matches, k, effort) {
            // Filtering afterwards, because the filtered search of `hnsw_rs` can run out of results and panic.
            let ef = self.ef(matches, k, effort).max(k + MANY_TIES - 1);
            let mut found = self.graph.search(&floats(nearest.query), ef);
            found.retain(|found| match among {
                Some(among) => among.contains(to_u32(found.d_id)),
                None => self.ledger.sees(to_u32(found.d_id), self.horizon),
            });
            // Far fewer matches than expected mean that they lie elsewhere.
            let expected = ef as u64 * matches as u64 / u64::from(self.horizon.slots);
            if found.len() >= k.max(to_usize(expected / 2)) {
                let last = found[k - 1].distance;
                if found.iter().filter(|found| found.distance == last).count() < MANY_TIES {
                    // Products lose some of their order on the way to the `f32` that `hnsw_rs` compares.
                    found.retain(|found| nearest.metric == Metric::Dot || found.distance <= last);
                    let ids: Vec<u64> = found.iter().map(|found| id(to_u32(found.d_id))).collect();
                    return nearest.measure(&ids);
                }
            }
        }
        let ids = match among {
            Some(among) => among.slots().iter().copied().map(id).collect(),
            None => self.ledger.ids(self.horizon),
        };
        nearest.measure(&ids)
    }

    pub fn memory_bytes(&self, settings: Settings) -> usize {
        /// Each link is a pointer to a counted allocation, and each point has a list for every layer.
        const LINK_BYTES: usize = 40;
        let point =
            4 * settings.dims + LAYERS * size_of::<Vec<usize>>() + 2 * settings.m.unwrap_or(DEFAULT_M) * LINK_BYTES;
        self.horizon.slots as usize * (point + size_of::<Record>() + Ledger::LOOKUP_BYTES)
    }

    pub fn verify(&self, settings: Settings, outdated: &[u64], source: &dyn Source) -> Result<()> {
        let mut agreeing = 0;
        for layer in 0..LAYERS {
            let points = self.graph.points(layer);
            for point in points.iter().filter(|point| self.ledger.sees(to_u32(point.get_origin_id()), self.horizon)) {
                let id = self.ledger.record(to_u32(point.get_origin_id())).id;
                let agrees = outdated.binary_search(&id).is_ok()
                    || floats(source.vector(id)?.of_length(settings.dims)?) == point.get_v();
                agreeing += u32::from(agrees);
            }
        }
        ensure(agreeing == self.horizon.live, "the points of the graph are not the stored vectors")
    }
}
