//! The types through which a writer publishes to readers. `tests/publication.rs` puts loom's in their place.

pub(crate) use std::sync::RwLock;
pub(crate) use std::sync::atomic::{AtomicPtr, AtomicUsize, Ordering};
