//! What users hold: the store, its collections, snapshots, transactions, queries, watches and tasks.

mod access;
mod admin;
mod builder;
mod collection;
mod collection_mut;
#[cfg(feature = "encryption")]
mod encryption;
mod engine;
mod handle;
mod holder;
mod nearest;
mod objects;
mod pool;
mod query;
mod queue;
#[cfg(feature = "sync")]
pub(crate) mod replica;
#[cfg(feature = "full_text")]
mod search;
mod snapshot;
mod source;
mod stats;
mod task;
mod transaction;
mod trial;
mod watch;
mod watchers;
mod write_lock;

pub use builder::Builder;
pub use collection::Collection;
pub use collection_mut::CollectionMut;
pub use handle::Store;
pub use nearest::{Hit, Many, Nearest, One, Targets};
pub use query::{Query, Views};
#[cfg(feature = "full_text")]
pub use search::{Scored, Search};
pub use snapshot::Snapshot;
pub use source::Source;
pub use stats::{CollectionStats, Stats, VectorIndexStats};
pub use task::Task;
pub use transaction::Transaction;
pub use watch::{Watch, WatchStream};
pub use watchers::Changes;
