//! The graph in memory: codes, rows of links and records, in flat tables that only grow.
//!
//! A slot is never reused. Making room, dropping removed nodes and re-encoding all go through a copy, which leaves
//! the old graph to the readers that still hold it.

mod ledger;
mod link;
mod memory;
mod room;
mod state;
mod table;

pub(crate) use ledger::{Horizon, Ledger, Record};
pub(crate) use link::{CHILD, COPY, RESCUE, TARGET};
pub(crate) use memory::Graph;
#[cfg(feature = "hnsw_rs")]
pub(crate) use memory::too_many_vectors;
pub(crate) use room::{Room, level};
pub(crate) use state::{GraphState, Part};
pub(crate) use table::FlatTable;
