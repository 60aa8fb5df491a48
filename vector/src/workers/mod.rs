//! Spreads the long parts of a change over the cores, reports progress and leaves room for searches.

mod job;
mod pool;

pub(crate) use job::{Job, STRIDE};
pub(crate) use pool::note_search;
