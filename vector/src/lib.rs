//! Nearest-neighbour search for Nearbox: distance kernels, compact codes and an HNSW graph with snapshots.
//!
//! The crate knows nothing of objects or the log. An [`Index`] holds codes and links, and asks a [`Source`] for the
//! real vectors. `docs/vector-search.md` explains how it works and why.
//!
//! It is internal to Nearbox, and its API may change in any release.

#![deny(missing_docs, clippy::undocumented_unsafe_blocks)]

#[cfg(target_endian = "big")]
compile_error!("Nearbox reads little-endian data in place and does not support big-endian targets");

#[doc(hidden)]
pub mod bench;
mod build;
mod codes;
mod error;
mod exact;
mod graph;
mod image;
mod index;
mod kernel;
mod random;
mod reader;
#[cfg(feature = "hnsw_rs")]
mod reference;
mod search;
mod workers;

use std::ops::Range;

pub use error::{Error, Fault};
pub use exact::{check, distance};
pub use index::Index;
pub use kernel::{kernel_name, prefetch};
pub use reader::Reader;
pub use search::Selection;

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

/// A borrowed vector.
#[derive(Clone, Copy, Debug)]
pub enum Vector<'a> {
    /// 32-bit floats.
    F32(&'a [f32]),
    /// 32-bit integers.
    I32(&'a [i32]),
}

/// The real vectors, which the index does not hold.
pub trait Source: Sync {
    /// The vector stored under `id`.
    fn vector(&self, id: u64) -> Result<Vector<'_>, Fault>;

    /// Appends the vector of each id to `out`, in order. An implementation can overlap the look-ups.
    fn vectors<'a>(&'a self, ids: &[u64], out: &mut Vec<Vector<'a>>) -> Result<(), Fault> {
        for &id in ids {
            out.push(self.vector(id)?);
        }
        Ok(())
    }

    /// A number that leads straight to the vector now stored under `id`, or 0. The index keeps it in memory until that
    /// vector is removed, and may show it to the source of any other snapshot.
    fn bookmark(&self, _id: u64) -> u64 {
        0
    }

    /// The vector of `dims` values at a bookmark, if this source can still reach it there.
    fn at_bookmark(&self, _bookmark: u64, _dims: usize) -> Option<Vector<'_>> {
        None
    }
}

/// The bytes that [`Index::save_base`] or [`Index::save_changes`] wrote.
pub trait Image: Send + Sync {
    /// The length in bytes.
    fn size(&self) -> usize;

    /// The bytes in `range`, or an error if they are damaged or out of bounds.
    fn read(&self, range: Range<usize>) -> Result<&[u8], Fault>;

    /// Says that the bytes in `range` were copied into memory, so a mapped file can give up their pages. They must
    /// stay readable.
    fn release(&self, _range: Range<usize>) {}
}

/// One result of a search.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hit {
    /// The vector's id.
    pub id: u64,
    /// Its exact [`distance`] from the query.
    pub distance: f64,
}

/// How hard a search tries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// Adapts to the query and the data, aiming at a recall above 0.98.
    Default,
    /// Follows about this many candidates, and at least `k`.
    Ef(usize),
    /// Returns the true nearest.
    Exact,
}
