//! The states of a store: what snapshots share, what queries read, and what a commit replaces.

mod published;
mod reindex;
mod snapshot;
mod table;

pub(crate) use published::Published;
pub(crate) use reindex::reindex;
pub(crate) use snapshot::State;
pub(crate) use table::Table;
