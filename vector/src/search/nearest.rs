//! Keeps the `k` nearest of the vectors whose exact distance was measured.

use std::sync::atomic::Ordering::{Acquire, Release};

use crate::error::Result;
use crate::exact::{ExactDistances, fetch, fetch_each};
use crate::kernel::prefetch;
use crate::settings::Metric;
use crate::source::{Source, Vector};
use crate::view::View;

/// How many vectors are looked up together: enough to overlap the look-ups, few enough to stay in the cache.
pub(crate) const BATCH: usize = 32;

/// One result of a search.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hit {
    /// The vector's id.
    pub id: u64,
    /// Its exact [`distance`](crate::distance) from the query.
    pub distance: f64,
}

pub(crate) struct Nearest<'a> {
    pub metric: Metric,
    pub query: Vector<'a>,
    pub k: usize,
    exact: ExactDistances<'a>,
    source: &'a dyn Source,
    vectors: Vec<Vector<'a>>,
    hits: Vec<Hit>,
    /// How many hits there were after the last sort.
    sorted: usize,
    /// At least `k` hits are this near.
    pub radius: f64,
    /// The least distance of a hit that had to give way.
    nearest_dropped: f64,
}

impl<'a> Nearest<'a> {
    /// `k` is at least 1, and no more than there are vectors.
    pub fn new(metric: Metric, query: Vector<'a>, k: usize, source: &'a dyn Source) -> Nearest<'a> {
        Nearest {
            metric,
            query,
            k,
            exact: ExactDistances::new(metric, query),
            source,
            vectors: Vec::with_capacity(BATCH),
            hits: Vec::with_capacity(k + 8),
            sorted: 0,
            radius: f64::INFINITY,
            nearest_dropped: f64::INFINITY,
        }
    }

    #[cfg(feature = "hnsw_rs")]
    pub fn measure(&mut self, ids: &[u64]) -> Result<()> {
        for ids in ids.chunks(BATCH) {
            fetch(self.source, ids, self.query.len(), &mut self.vectors)?;
            self.weigh(ids);
        }
        Ok(())
    }

    /// Measures nodes, given with their ids. Looking a vector up by its id takes several trips to memory in a row,
    /// so the first search to do that leaves a bookmark for the others.
    pub fn measure_nodes(&mut self, view: &View<'_>, slots: &[u32], ids: &[u64]) -> Result<()> {
        for (slots, ids) in slots.chunks(BATCH).zip(ids.chunks(BATCH)) {
            self.vectors.clear();
            let source = self.source;
            let dims = self.query.len();
            // Pairs with the release below and in `Reader::set_bookmark`, so that the source sees whatever it set up
            // for a bookmark on another thread.
            let marked = |&slot: &u32| source.at_bookmark(view.bookmark(slot)?.load(Acquire), dims);
            self.vectors.extend(slots.iter().map_while(marked));
            if self.vectors.len() < slots.len() {
                if source.is_short_of_room() {
                    self.measure_in_passing(ids)?;
                    continue;
                }
                fetch(source, ids, dims, &mut self.vectors)?;
                for (&slot, &id) in slots.iter().zip(ids) {
                    view.bookmark(slot).inspect(|bookmark| bookmark.store(source.bookmark(id), Release));
                }
            }
            self.weigh(ids);
        }
        Ok(())
    }

    /// Measures `self.vectors`, which belong to `ids`.
    fn weigh(&mut self, ids: &[u64]) {
        // The first line of each starts its address translation.
        self.vectors.iter().for_each(|vector| prefetch(vector.bytes()));
        for (i, &id) in ids.iter().enumerate() {
            let vector = self.vectors[i];
            self.weigh_one(id, vector, *self.vectors.get(i + 1).unwrap_or(&vector));
        }
        self.sort_if_due();
    }

    #[cold]
    fn measure_in_passing(&mut self, ids: &[u64]) -> Result<()> {
        fetch_each(self.source, ids, self.query.len(), |at, vector| self.weigh_one(ids[at], vector, vector))?;
        self.sort_if_due();
        Ok(())
    }

    /// `next` is fetched into the cache meanwhile.
    #[inline(always)]
    fn weigh_one(&mut self, id: u64, vector: Vector<'_>, next: Vector<'_>) {
        let distance = self.exact.distance(vector, next);
        if distance <= self.radius || self.hits.len() < self.k {
            self.hits.push(Hit { id, distance });
        }
    }

    /// Sorting only after a sixteenth more keeps the work in proportion when `k` is large.
    #[inline]
    fn sort_if_due(&mut self) {
        if self.hits.len() > self.k + self.k / 16 || (self.hits.len() >= self.k && self.radius == f64::INFINITY) {
            self.sort();
        }
    }

    fn sort(&mut self) {
        if self.hits.len() == self.sorted {
            return;
        }
        self.hits.sort_unstable_by(|a, b| a.distance.total_cmp(&b.distance).then(a.id.cmp(&b.id)));
        if let Some(dropped) = self.hits.get(self.k) {
            self.nearest_dropped = dropped.distance;
        }
        self.hits.truncate(self.k);
        self.sorted = self.hits.len();
        if self.hits.len() == self.k {
            self.radius = self.hits[self.k - 1].distance;
        }
    }

    /// How many hits there are so far, which can be a few more than `k`.
    pub fn len(&self) -> usize {
        self.hits.len()
    }

    /// Whether a vector that was measured is left out only for its id.
    pub fn has_dropped_a_tie(&mut self) -> bool {
        self.sort();
        self.hits.len() == self.k && self.nearest_dropped == self.radius
    }

    /// The id of the farthest hit, of which there is at least one.
    pub fn last_id(&mut self) -> u64 {
        self.sort();
        self.hits[self.hits.len() - 1].id
    }

    /// The hits so far, nearest first.
    pub fn hits(&mut self) -> &[Hit] {
        self.sort();
        &self.hits
    }

    /// Nearest first, ties by id.
    pub fn into_hits(mut self) -> Vec<Hit> {
        self.sort();
        self.hits
    }
}
