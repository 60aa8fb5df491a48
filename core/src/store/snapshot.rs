//! A fixed state of the store, and the reads that need one.

use std::fmt;
use std::sync::Arc;

use super::objects::{backlinks, load};
use crate::error::Result;
use crate::model::{Id, Schema};
use crate::state::State;
use crate::typed::{Entity, Field, Reference};

/// The whole store at one moment: objects, indexes and vector search, unchanged by later commits.
///
/// A snapshot is cheap to take and to clone, and stays readable after the store compacts or closes. While it lives,
/// the files and index slots that it uses are not freed, so do not keep one for ever. In an encrypted store, each
/// clone also keeps what it has itself decrypted.
pub struct Snapshot(Arc<State>);

impl Clone for Snapshot {
    #[inline]
    fn clone(&self) -> Snapshot {
        Snapshot(self.0.clone().for_reader())
    }
}

impl Snapshot {
    #[inline]
    pub(super) fn new(state: Arc<State>) -> Snapshot {
        Snapshot(state)
    }

    #[inline]
    pub(super) fn state(&self) -> &State {
        &self.0
    }

    /// The stored schema.
    pub fn schema(&self) -> &Schema {
        &self.0.schema
    }

    /// The objects that a reference field points at, as in `snapshot.load(&photo.album)`.
    pub fn load<R: Reference>(&self, reference: &R) -> Result<R::Loaded> {
        load::<R>(&self.0, &reference.to_value())
    }

    /// The objects whose `field` refers to `target`, in the order of their ids.
    pub fn backlinks<E: Entity, R: Reference>(&self, field: Field<E, R>, target: Id<R::Target>) -> Result<Vec<E>> {
        backlinks(&self.0, &field.path, target.get())
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").finish_non_exhaustive()
    }
}
