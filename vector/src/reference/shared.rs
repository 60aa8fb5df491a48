//! A graph of `hnsw_rs`, made fit for sharing between snapshots and their writer.

use std::sync::Arc;

use hnsw_rs::prelude::{Distance, Hnsw, Neighbour, Point};

use super::phases::{Phase, PhaseLock};
use crate::exact::distance;
use crate::narrow::to_f32;
use crate::settings::Metric;
use crate::source::Vector;

/// The most layers that `hnsw_rs` supports.
pub(super) const LAYERS: usize = 16;

struct Exact(Metric);

impl Distance<f32> for Exact {
    fn eval(&self, a: &[f32], b: &[f32]) -> f32 {
        let distance = distance(self.0, Vector::F32(a), Vector::F32(b));
        // `hnsw_rs` panics on a negative distance. This keeps the order.
        let positive = match self.0 {
            Metric::Dot if distance < 0.0 => 1.0 / (1.0 - distance),
            Metric::Dot => 1.0 + distance,
            _ => distance,
        };
        to_f32(positive).min(f32::MAX)
    }
}

pub(super) struct SharedGraph {
    /// `None` only while this is dropped.
    graph: Option<Hnsw<'static, f32, Exact>>,
    /// `hnsw_rs` does not support a search during parallel insertion.
    phases: PhaseLock,
}

impl SharedGraph {
    pub fn new(metric: Metric, m: usize, ef_construction: usize, expected_points: usize) -> SharedGraph {
        let graph = Hnsw::new(m, expected_points, LAYERS, ef_construction, Exact(metric));
        SharedGraph { graph: Some(graph), phases: PhaseLock::default() }
    }

    fn during<R>(&self, phase: Phase, work: impl FnOnce(&Hnsw<'static, f32, Exact>) -> R) -> R {
        let _guard = self.phases.enter(phase);
        work(self.graph.as_ref().expect("the graph is there until it is dropped"))
    }

    pub fn insert(&self, vector: &[f32], slot: usize) {
        self.during(Phase::Insert, |graph| graph.insert_slice((vector, slot)));
    }

    pub fn search(&self, query: &[f32], ef: usize) -> Vec<Neighbour> {
        self.during(Phase::Search, |graph| graph.search(query, ef, ef))
    }

    /// The points whose highest layer this is.
    pub fn points(&self, layer: usize) -> Vec<Arc<Point<'static, f32>>> {
        self.during(Phase::Search, |graph| graph.get_point_indexation().get_layer_iterator(layer).collect())
    }
}

impl Drop for SharedGraph {
    /// `hnsw_rs` frees its points with a parallel loop. On rayon's global pool that could wait for jobs which wait for
    /// the writer, or for threads that a fork has lost. So it runs in a pool of its own, which ends with it.
    fn drop(&mut self) {
        let graph = self.graph.take();
        match rayon::ThreadPoolBuilder::new().num_threads(1).thread_name(|_| "nearbox-free".to_owned()).build() {
            Ok(pool) => pool.spawn(move || drop(graph)),
            // Without a thread, losing the memory is better than the risk of waiting for ever.
            Err(_) => std::mem::forget(graph),
        }
    }
}
