//! Word search: what a query asks for, its postings in a full-text index, and BM25.

mod bm25;
mod lists;
mod wanted;

pub(crate) use bm25::Ranked;
pub(super) use bm25::best;
pub(super) use lists::{Source, look_up};
pub(super) use wanted::Wanted;
