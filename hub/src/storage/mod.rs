//! Where a hub keeps its spaces. Each is an ordered map of bytes, so the rules are written once for all kinds of storage.

mod embedded;
mod postgres;

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;

/// Keys with their new values; `None` removes one.
pub type Writes = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

/// One state of one space.
pub trait Reader {
    /// The value of each key.
    fn get(&mut self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>>;

    /// The entries from `start` to before `end`, in order. It stops at `most` of them, or with the one that brings their values
    /// to `most_bytes`.
    fn scan(&mut self, start: &[u8], end: &[u8], most: usize, most_bytes: usize) -> Result<Vec<(Vec<u8>, Vec<u8>)>>;
}

/// All spaces. Every call may block.
pub trait Storage: Send + Sync {
    /// Shows `work` one state of a space.
    fn read(&self, space: &str, work: &mut dyn FnMut(&mut dyn Reader) -> Result<()>) -> Result<()>;

    /// Shows `work` the latest state, and durably commits what it returns. No other write to the space, by any hub, comes
    /// between the two.
    fn write(&self, space: &str, work: &mut dyn FnMut(&mut dyn Reader) -> Result<Writes>) -> Result<()>;

    /// The names of the spaces that have been written to, in order.
    fn spaces(&self) -> Result<Vec<String>>;

    /// Fails if the storage cannot be used now.
    fn check(&self) -> Result<()>;

    /// For storage that other hubs write to: calls `hint` with the name of a space that has changed, until it returns false.
    /// It also gets `None` every second. Hints can be lost.
    fn listen(&self, _hint: &mut dyn FnMut(Option<&str>) -> bool) -> Result<()> {
        Ok(())
    }

    /// Whether other hubs may write to it.
    fn is_shared(&self) -> bool {
        false
    }
}

/// Opens a folder, or connects to a `postgres://` URL.
pub fn open(place: &str) -> Result<Arc<dyn Storage>> {
    if place.starts_with("postgres://") || place.starts_with("postgresql://") {
        return Ok(Arc::new(postgres::Postgres::connect(place)?));
    }
    anyhow::ensure!(!place.contains("://") && !place.is_empty(), "the storage must be a folder or a postgres:// URL");
    Ok(Arc::new(embedded::Embedded::open(place.as_ref())?))
}
