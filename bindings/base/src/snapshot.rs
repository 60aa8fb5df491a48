//! A snapshot that the host can close while its collections still refer to it.

use std::sync::{Arc, Mutex};

use nearbox::ErrorKind;

use crate::description::EntityDescription;
use crate::error::{Error, Result};
use crate::lock::lock;

/// The store at one moment. Clones share it, and no call waits.
#[derive(Clone)]
pub struct Snapshot {
    state: Arc<Mutex<Option<nearbox::Snapshot>>>,
    pub(crate) is_committed: bool,
}

impl Snapshot {
    pub(crate) fn new(state: nearbox::Snapshot, is_committed: bool) -> Snapshot {
        Snapshot { state: Arc::new(Mutex::new(Some(state))), is_committed }
    }

    /// The engine's snapshot, unless this one has been closed.
    pub fn state(&self) -> Result<nearbox::Snapshot> {
        let state = lock(&self.state).clone();
        state.ok_or_else(|| Error::refused(ErrorKind::Closed, "the snapshot has been closed; take a new one"))
    }

    /// Fails unless the snapshot has these entities and their fields already.
    pub fn check_readable_as(&self, model: &[Arc<EntityDescription>]) -> Result<()> {
        let state = self.state()?;
        let entities = Vec::from_iter(model.iter().map(|entity| entity.resolve(state.schema())));
        Ok(state.schema().check_readable_as(&entities)?)
    }

    /// Lets go of the state, for all clones.
    pub fn close(&self) {
        lock(&self.state).take();
    }
}
