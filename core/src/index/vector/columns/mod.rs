//! Columns: the values of the fields that searches filter by, in the order of the graph's slots.
//!
//! A commit only notes which objects it has changed. The next search that needs a column reads those objects, patches a
//! copy of it, and leaves that in a cache which all states of the index share.

mod cache;
mod chunk;
mod column;
mod journal;
mod ordinal;

pub(crate) use cache::{ColumnCache, Request};
pub(crate) use chunk::{CHUNK_WORDS, Ordinals};
pub(crate) use column::{Column, Subject};
pub(super) use journal::Journal;
