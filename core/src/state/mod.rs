//! The states of a store: what snapshots share, what queries read, and what a commit replaces.

#[cfg(feature = "sync")]
mod ledger;
mod published;
mod reindex;
mod snapshot;
mod table;

#[cfg(feature = "sync")]
pub(crate) use ledger::{key_of_id, stored_id};
pub(crate) use published::Published;
pub(crate) use reindex::reindex;
pub(crate) use snapshot::State;
pub(crate) use table::Table;
