//! The graph in memory: codes, rows of links and records, in flat tables that only grow.
//!
//! A slot is never reused. Making room, dropping removed nodes and re-encoding all go through a copy, which leaves
//! the old graph to the readers that still hold it.
//!
//! # Memory order
//!
//! A snapshot reaches a reader through the caller's own lock or channel, which orders all that its commit wrote, and
//! the writer's helpers are ordered by their start and their joining. So only what a *later* commit writes can race
//! with a reader, in three places:
//!
//! | The writer | pairs with the reader's | so that the reader sees |
//! |---|---|---|
//! | releases a link in `Graph::set_links` | acquiring load of that link | the target's codes and record |
//! | releases a bucket in `Ledger::append` | acquiring load in `Ledger::find` | the slot's record and chain |
//! | fences before a mark in `Ledger::remove` | fence in `Ledger::keep_visible` | that a removal is newer |
//!
//! `interleavings.rs` checks each of them with loom.

mod ledger;
mod link;
mod memory;
mod room;
#[cfg(all(test, loom))]
mod shadow;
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
