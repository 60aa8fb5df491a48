//! Nearest-neighbour search for Nearbox: distance kernels, compact codes and an HNSW graph with snapshots.
//!
//! The crate knows nothing of objects or the log. An [`Index`] holds codes and links, and asks a [`Source`] for the
//! real vectors. `docs/vector-search.md` explains how it works and why.
//!
//! It is internal to Nearbox, and its API may change in any release.

#![deny(missing_docs, clippy::undocumented_unsafe_blocks, clippy::cast_possible_truncation)]

#[cfg(target_endian = "big")]
compile_error!("Nearbox reads little-endian data in place and does not support big-endian targets");

mod allocation;
#[doc(hidden)]
pub mod bench;
mod bookmarks;
mod build;
mod calibration;
mod codes;
mod error;
mod exact;
mod graph;
mod image;
mod index;
#[cfg(all(test, loom))]
mod interleavings;
mod kernel;
mod narrow;
mod opened;
mod random;
mod reader;
#[cfg(feature = "hnsw_rs")]
mod reference;
mod search;
mod settings;
mod slots;
mod source;
mod sync;
mod verify;
mod view;
mod workers;

pub use error::{Error, Fault};
pub use exact::{check, distance};
pub use index::Index;
pub use kernel::{kernel_name, prefetch, widest};
pub use reader::Reader;
pub use search::{Hit, Selection};
pub use settings::{Effort, Engine, MAX_DIMS, Metric, Settings};
pub use source::{Image, Source, Vector};
