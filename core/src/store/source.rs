//! Where a collection or query reads from.

use super::{Snapshot, Store};
use crate::error::Result;
use crate::state::State;

/// What a [`Collection`](crate::Collection) or [`Query`](crate::Query) reads: a [`Store`], whose latest state each
/// call sees, or one [`Snapshot`].
pub trait Source: Clone + Send + Sync {
    #[doc(hidden)]
    fn with_state<R>(&self, read: impl FnMut(StateRef<'_>) -> Result<R>) -> Result<R>;
}

/// Keeps the state out of the public API, and so the trait closed.
pub struct StateRef<'a>(pub(super) &'a State);

impl Source for Store {
    #[inline]
    fn with_state<R>(&self, mut read: impl FnMut(StateRef<'_>) -> Result<R>) -> Result<R> {
        self.engine().check_open()?;
        self.engine().reading(|state| read(StateRef(state)))
    }
}

impl Source for Snapshot {
    #[inline]
    fn with_state<R>(&self, mut read: impl FnMut(StateRef<'_>) -> Result<R>) -> Result<R> {
        read(StateRef(self.state()))
    }
}

impl Source for &Snapshot {
    #[inline]
    fn with_state<R>(&self, read: impl FnMut(StateRef<'_>) -> Result<R>) -> Result<R> {
        Snapshot::with_state(self, read)
    }
}
