//! Keeps the `k` nearest of the vectors whose exact distance was measured.

use crate::error::Result;
use crate::exact::{distance, fetch};
use crate::kernel::{LINE, prefetch};
use crate::{Hit, Metric, Source, Vector};

/// How many vectors are looked up together: enough to overlap the look-ups, few enough to stay in the cache.
pub(crate) const BATCH: usize = 32;
/// The lines prefetched of every vector in a batch, and then of the one that is next. More only queue up.
const FIRST_LINES: usize = 2;
const NEXT_LINES: usize = 32;

pub(crate) struct Nearest<'a> {
    pub metric: Metric,
    pub query: Vector<'a>,
    pub k: usize,
    source: &'a dyn Source,
    vectors: Vec<Vector<'a>>,
    hits: Vec<Hit>,
    /// At least `k` hits are this near.
    pub radius: f64,
}

impl<'a> Nearest<'a> {
    /// `k` is at least 1, and no more than there are vectors.
    pub fn new(metric: Metric, query: Vector<'a>, k: usize, source: &'a dyn Source) -> Nearest<'a> {
        Nearest {
            metric,
            query,
            k,
            source,
            vectors: Vec::new(),
            hits: Vec::with_capacity(k + 8),
            radius: f64::INFINITY,
        }
    }

    pub fn measure(&mut self, ids: &[u64]) -> Result<()> {
        for ids in ids.chunks(BATCH) {
            fetch(self.source, ids, self.query.len(), &mut self.vectors)?;

            // The first lines of each start the address translation and the processor's own prefetcher.
            self.vectors.iter().for_each(|vector| vector.bytes().chunks(LINE).take(FIRST_LINES).for_each(prefetch));
            for (i, (&id, &vector)) in ids.iter().zip(&self.vectors).enumerate() {
                if let Some(next) = self.vectors.get(i + 1) {
                    next.bytes().chunks(LINE).skip(FIRST_LINES).take(NEXT_LINES).for_each(prefetch);
                }
                let distance = distance(self.metric, self.query, vector);
                if distance <= self.radius || self.hits.len() < self.k {
                    self.hits.push(Hit { id, distance });
                }
            }
            // Sorting only after a sixteenth more keeps the work in proportion when `k` is large.
            if self.hits.len() > self.k + self.k / 16 || (self.hits.len() >= self.k && self.radius == f64::INFINITY) {
                self.sort();
            }
        }
        Ok(())
    }

    fn sort(&mut self) {
        self.hits.sort_unstable_by(|a, b| a.distance.total_cmp(&b.distance).then(a.id.cmp(&b.id)));
        self.hits.truncate(self.k);
        if self.hits.len() == self.k {
            self.radius = self.hits[self.k - 1].distance;
        }
    }

    /// Nearest first, ties by id.
    pub fn into_hits(mut self) -> Vec<Hit> {
        self.sort();
        self.hits
    }
}
