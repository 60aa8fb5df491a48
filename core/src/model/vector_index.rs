//! The settings of a vector index.

use std::fmt;

use crate::error::{Error, Result, error};

/// How the distance between two vectors is measured. Smaller is always nearer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Metric {
    /// Euclidean distance, not squared.
    L2,
    /// 1 minus the cosine similarity.
    Cosine,
    /// The negated dot product.
    Dot,
}

impl fmt::Display for Metric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Metric::L2 => "l2",
            Metric::Cosine => "cosine",
            Metric::Dot => "dot",
        })
    }
}

impl std::str::FromStr for Metric {
    type Err = Error;

    fn from_str(name: &str) -> Result<Metric> {
        let known = [Metric::L2, Metric::Cosine, Metric::Dot].into_iter().find(|metric| metric.to_string() == name);
        known.ok_or_else(|| error!(Schema, "there is no metric `{name}`; the choices are l2, cosine and dot"))
    }
}

/// Which implementation searches a vector index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SearchEngine {
    /// Nearbox's own graph, which walks on quantised codes. The default.
    Tuned,
    /// The `hnsw_rs` crate, for reference. It is rebuilt at every open. Without the cargo feature `hnsw_rs`, and in any
    /// release that drops the crate, the default engine serves such an index.
    HnswRs,
}

/// The settings of a vector index.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct VectorIndex {
    pub(crate) dims: usize,
    pub(crate) metric: Metric,
    pub(crate) engine: SearchEngine,
    pub(crate) m: Option<usize>,
    pub(crate) ef_construction: Option<usize>,
}

impl VectorIndex {
    /// An index of vectors with `dims` elements, from 1 to 8,192.
    pub fn new(dims: usize, metric: Metric) -> VectorIndex {
        VectorIndex { dims, metric, engine: SearchEngine::Tuned, m: None, ef_construction: None }
    }

    /// Selects the engine.
    pub fn with_engine(self, engine: SearchEngine) -> VectorIndex {
        VectorIndex { engine, ..self }
    }

    /// Overrides the links per node, from 2 to 128.
    pub fn with_m(self, m: usize) -> VectorIndex {
        VectorIndex { m: Some(m), ..self }
    }

    /// Overrides how many candidates are weighed when a vector is linked, from 1 to 4,096.
    pub fn with_ef_construction(self, ef_construction: usize) -> VectorIndex {
        VectorIndex { ef_construction: Some(ef_construction), ..self }
    }

    /// The number of elements in each vector.
    pub fn dims(&self) -> usize {
        self.dims
    }

    /// The metric.
    pub fn metric(&self) -> Metric {
        self.metric
    }

    /// The engine.
    pub fn engine(&self) -> SearchEngine {
        self.engine
    }

    pub(crate) fn settings(&self) -> nearbox_vector::Settings {
        let metric = match self.metric {
            Metric::L2 => nearbox_vector::Metric::L2,
            Metric::Cosine => nearbox_vector::Metric::Cosine,
            Metric::Dot => nearbox_vector::Metric::Dot,
        };
        // A program without the feature can still open a store that uses it.
        let engine = match self.engine {
            SearchEngine::HnswRs if cfg!(feature = "hnsw_rs") => nearbox_vector::Engine::HnswRs,
            _ => nearbox_vector::Engine::Tuned,
        };
        nearbox_vector::Settings { dims: self.dims, metric, engine, m: self.m, ef_construction: self.ef_construction }
    }

    /// Says why a vector cannot be stored in this index or searched for.
    pub(crate) fn check(&self, vector: nearbox_vector::Vector<'_>) -> Result<(), String> {
        nearbox_vector::check(vector, self.dims, self.settings().metric)
    }
}
