//! What an index is built with, and how hard a search tries.

/// The most dimensions that a vector may have.
pub const MAX_DIMS: usize = 8192;

/// How distance is measured. Smaller is always nearer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Metric {
    /// Euclidean distance, not squared.
    L2,
    /// One minus the cosine similarity, never negative.
    Cosine,
    /// The negated inner product.
    Dot,
}

/// Which graph answers searches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    /// This crate's graph, which walks on codes.
    Tuned,
    /// The `hnsw_rs` crate, as a reference. Needs the cargo feature of that name.
    HnswRs,
}

/// What an index is built with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    /// The length of every vector, from 1 to [`MAX_DIMS`].
    pub dims: usize,
    /// How distance is measured.
    pub metric: Metric,
    /// Which graph answers searches.
    pub engine: Engine,
    /// Half the most links that a node has, from 2 to 128. `None` is the engine's default.
    pub m: Option<usize>,
    /// How many candidates an insertion weighs, from 1 to 4,096. `None` is the engine's default.
    pub ef_construction: Option<usize>,
}

/// How hard a search tries.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Effort {
    /// Finds at least this share of the true nearest, on average over queries. It is above 0 and below 1.
    Recall(f64),
    /// Follows about this many candidates, and at least `k`.
    Ef(usize),
    /// Returns the true nearest.
    Exact,
}

impl Effort {
    /// That of a search which names none.
    pub const DEFAULT: Effort = Effort::Recall(0.98);
}
