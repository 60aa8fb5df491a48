//! The atomics by which a graph's writer publishes to its readers. Tests that are built with `--cfg loom` get loom's,
//! and so explore what a processor with a weak memory order may show a reader.

#[cfg(not(all(test, loom)))]
pub(crate) use std::sync::atomic::{AtomicU32, fence};

#[cfg(all(test, loom))]
pub(crate) use loom::sync::atomic::{AtomicU32, fence};
