//! The keys that a folder's files are read and written with.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use super::cache::Cache;
use crate::crypto::{DataKey, ENABLED, Keys, Secret};
use crate::error::{Error, Result, error};
use crate::lock::lock;

#[derive(Clone)]
pub(crate) enum Keyring {
    /// The store is taken to be plain.
    Empty,
    /// The key file has yet to be opened, or made, with this.
    Locked(Secret),
    Open(Arc<Keys>),
    /// New files are plain, because the store is being decrypted.
    #[cfg_attr(not(feature = "encryption"), expect(dead_code))]
    Leaving(Arc<Keys>),
}

pub(crate) struct Vault {
    keyring: Mutex<Keyring>,
    /// Whether another process has changed the secret, or removed the key file.
    pub is_outdated: AtomicBool,
    pub cache: Arc<Cache>,
}

impl Vault {
    /// `budget` is the memory for decrypted bytes.
    pub fn new(secret: Option<Secret>, budget: Option<usize>) -> Vault {
        Vault {
            keyring: Mutex::new(secret.map_or(Keyring::Empty, Keyring::Locked)),
            is_outdated: AtomicBool::new(false),
            cache: Cache::new(budget),
        }
    }

    #[inline]
    pub fn keyring(&self) -> Keyring {
        if ENABLED { lock(&self.keyring).clone() } else { Keyring::Empty }
    }

    pub fn set(&self, keyring: Keyring) {
        *lock(&self.keyring) = keyring;
    }

    #[inline]
    pub fn keys(&self) -> Option<Arc<Keys>> {
        match self.keyring() {
            Keyring::Open(keys) | Keyring::Leaving(keys) => Some(keys),
            Keyring::Empty | Keyring::Locked(_) => None,
        }
    }

    /// The keys whose current one new files get; `None` if they are plain.
    #[inline]
    pub fn keys_for_writing(&self) -> Option<Arc<Keys>> {
        match self.keyring() {
            Keyring::Open(keys) => Some(keys),
            _ => None,
        }
    }

    /// The key of a file that names `id`, or says that it is plain. A plain file in an encrypted store is refused, since
    /// anyone could have written it.
    pub fn key_of(&self, path: &Path, id: Option<u64>) -> Result<Option<DataKey>> {
        match self.keys() {
            None if id.is_none() => Ok(None),
            None => Err(needs_key(path.parent().unwrap_or(path))),
            Some(keys) if keys.admits(id) => Ok(id.and_then(|id| keys.find(id)).cloned()),
            Some(_) if self.is_outdated.load(Ordering::Relaxed) => Err(error!(
                NeedsReopen,
                "another process has decrypted {} or changed its keys; open it again",
                path.parent().unwrap_or(path).display()
            )),
            Some(_) => Err(error!(
                Damaged,
                "{} is not encrypted with this store's key; if files of two copies have been mixed, such as their key files, \
                 take out those that do not belong, and otherwise restore a backup",
                path.display()
            )
            .in_file(path)),
        }
    }
}

/// The error for an encrypted store that is opened as a plain one.
pub(crate) fn needs_key(store: &Path) -> Error {
    let path = store.display();
    let failure = if ENABLED {
        error!(MissingKey, "{path} is encrypted; give its password or key")
    } else {
        error!(NewerFormat, "{path} is encrypted; build this program with nearbox's cargo feature `encryption`")
    };
    failure.in_file(store)
}
