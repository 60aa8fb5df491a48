//! What all connections of a hub share.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::Result;
use tokio::sync::{Semaphore, watch};

use super::metrics::Metrics;
use crate::access::{Access, Password};
use crate::config::{Config, Limits};
use crate::storage::Storage;

pub(super) struct Shared {
    pub storage: Arc<dyn Storage>,
    pub access: Access,
    pub admin_password: Option<Password>,
    pub limits: Limits,
    pub metrics: Metrics,
    /// A permit for each device that may be connected.
    pub seats: Arc<Semaphore>,
    pub is_stopping: watch::Sender<bool>,
    /// The spaces that have devices here.
    rooms: Mutex<HashMap<String, Arc<Room>>>,
}

/// The devices of one space that are connected to this hub.
#[derive(Default)]
pub(super) struct Room {
    /// A slow device only ever sees the last value, so nothing queues up for it.
    pub version: watch::Sender<u64>,
    /// Pushes to one space wait here for their turn, and not on threads that other spaces need.
    pub turn: tokio::sync::Mutex<()>,
    /// By connection: the device's id and name, and the version that it has been sent.
    devices: Mutex<BTreeMap<u64, (u64, String, u64)>>,
}

impl Room {
    pub fn devices(&self) -> MutexGuard<'_, BTreeMap<u64, (u64, String, u64)>> {
        self.devices.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A restore can lower the version, so any difference is news.
    pub fn announce(&self, version: u64) {
        self.version.send_if_modified(|known| std::mem::replace(known, version) != version);
    }
}

pub(super) fn now_millis() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as u64
}

impl Shared {
    pub fn new(storage: Arc<dyn Storage>, access: Access, config: &Config) -> Shared {
        Shared {
            storage,
            access,
            admin_password: config.admin_password.as_deref().map(Password::new),
            limits: config.limits,
            metrics: Metrics::new(),
            seats: Arc::new(Semaphore::new(config.limits.connections)),
            is_stopping: watch::Sender::new(false),
            rooms: Mutex::default(),
        }
    }

    pub fn rooms(&self) -> MutexGuard<'_, HashMap<String, Arc<Room>>> {
        self.rooms.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs something that may wait for the storage on a thread of its own.
    pub async fn blocking<R: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Shared) -> Result<R> + Send + 'static,
    ) -> Result<R> {
        let shared = self.clone();
        tokio::task::spawn_blocking(move || work(&shared)).await?
    }
}
