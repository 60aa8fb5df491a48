//! The calls of the cargo feature `encryption`.

use std::path::Path;

use super::Store;
use crate::admin::{Conversion, Salvaged};
use crate::crypto::Secret;
use crate::disk::open_folder;
use crate::error::{ErrorKind, Result};
use crate::recovery::is_key_file;

impl Store {
    /// Whether the store at `path` needs a password or a key. That is false for an empty or missing folder.
    pub fn is_encrypted(path: impl AsRef<Path>) -> Result<bool> {
        match open_folder(path.as_ref(), false) {
            Err(failure) if failure.kind() == ErrorKind::NotAStore => Ok(false),
            folder => Ok(folder?.list()?.iter().any(|name| is_key_file(name))),
        }
    }

    /// Encrypts a plain store with a password or a key. Writers wait while all of it is rewritten, and readers do not.
    ///
    /// After a crash or an error the store is whole, and either is plain or needs this secret. In that case the next
    /// open for writing finishes the work. The disk may keep the old files' bytes in its free space.
    pub fn encrypt(&self, secret: impl Into<Secret>) -> Result<()> {
        let secret = secret.into();
        self.convert(&|conversion| conversion.encrypt(&secret))
    }

    /// Makes an encrypted store a plain one, by rewriting all of it.
    ///
    /// After a crash or an error the store is whole, and either is plain or needs its secret and is encrypted again.
    pub fn decrypt(&self) -> Result<()> {
        self.convert(&|conversion| conversion.decrypt())
    }

    /// Gives the store another password or key, at once: only the key file is written again.
    ///
    /// After a crash or an error, the old secret or the new one opens the store. A backup keeps the secret that it was made
    /// with, and its key file also opens this store until [`Store::change_data_key`].
    pub fn change_password(&self, secret: impl Into<Secret>) -> Result<()> {
        let secret = secret.into();
        self.convert(&|conversion| conversion.change_secret(&secret))
    }

    /// Encrypts all of the store again with a new random data key, and keeps its password or key.
    ///
    /// After a crash or an error the store is whole, and the next open for writing finishes the work.
    pub fn change_data_key(&self) -> Result<()> {
        self.convert(&|conversion| conversion.change_data_key())
    }

    fn convert(&self, work: &dyn Fn(&mut Conversion<'_>) -> Result<()>) -> Result<()> {
        let mut guard = self.engine().lock_writer()?;
        let (writer, upkeep) = guard.writer()?;
        work(&mut Conversion { writer, upkeep })
    }

    /// Like [`Store::restore`], for an encrypted backup. The store then has the backup's secret.
    pub fn restore_encrypted(
        backup: impl AsRef<Path>,
        path: impl AsRef<Path>,
        secret: impl Into<Secret>,
    ) -> Result<()> {
        Store::restore_with(backup.as_ref(), path.as_ref(), Some(secret.into()))
    }

    /// Like [`Store::salvage`], for an encrypted store. The copy has the same secret, and a data key of its own.
    pub fn salvage_encrypted(
        from: impl AsRef<Path>,
        to: impl AsRef<Path>,
        secret: impl Into<Secret>,
    ) -> Result<Salvaged> {
        Store::salvage_with(from.as_ref(), to.as_ref(), Some(secret.into()))
    }
}
