//! The state that readers get. `tests/publication.rs` model-checks this file.

use std::sync::{Arc, PoisonError};

use super::snapshot::State;
use crate::primitives::RwLock;

/// The lock is only ever held to clone or swap a pointer.
pub(crate) struct Published(RwLock<Arc<State>>);

impl Published {
    pub fn new(state: Arc<State>) -> Published {
        Published(RwLock::new(state))
    }

    #[inline]
    pub fn get(&self) -> Arc<State> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn is(&self, state: &Arc<State>) -> bool {
        Arc::ptr_eq(&self.0.read().unwrap_or_else(PoisonError::into_inner), state)
    }

    /// Returns the state before.
    pub fn replace(&self, state: Arc<State>) -> Arc<State> {
        std::mem::replace(&mut self.0.write().unwrap_or_else(PoisonError::into_inner), state)
    }
}
