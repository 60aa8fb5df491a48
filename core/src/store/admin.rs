//! Looking after a store: catching up, compaction, backup, restore, verification and salvage.

use std::path::Path;
#[cfg(feature = "testing")]
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::Store;
use crate::admin::{Salvaged, Source, Verified, backup, is_empty, restore, salvage, verify};
use crate::crypto::Secret;
#[cfg(feature = "testing")]
use crate::disk::{Disk, Folder};
use crate::disk::{open_folder, open_folder_for_copy};
use crate::error::{ErrorKind, Result};
use crate::recovery::{holds_store, unlock};
use crate::tuning::Tuning;

impl Store {
    /// Catches a read-only store up with its writer, wakes its watches, and returns whether the log has grown.
    ///
    /// It may see a commit a moment before the writer's sync returns. A store that is open for writing is always
    /// up to date.
    pub fn refresh(&self) -> Result<bool> {
        self.engine().refresh()
    }

    /// If `failure` reports a damaged index, rebuilds it and returns true: the call that failed can be made again.
    /// For language bindings; not part of the stable API.
    #[doc(hidden)]
    pub fn repair_after(&self, failure: &crate::Error) -> bool {
        self.engine().heal(failure)
    }

    /// Fails if the store has been closed. For language bindings; not part of the stable API.
    #[doc(hidden)]
    pub fn check_open(&self) -> Result<()> {
        self.engine().check_open()
    }

    /// Makes all commits durable. Only a [relaxed](crate::Builder::relaxed) store needs it.
    pub fn sync(&self) -> Result<()> {
        let mut guard = self.engine().lock_writer()?;
        let (writer, _) = guard.writer()?;
        writer.sync()
    }

    /// Does the upkeep that is due, and returns when none is. For benchmarks and tests; not part of the stable API.
    #[doc(hidden)]
    pub fn finish_upkeep(&self) -> Result<()> {
        let mut guard = self.engine().lock_writer()?;
        let (writer, upkeep) = guard.writer()?;
        upkeep.catch_up(writer);
        Ok(())
    }

    /// Rewrites the store at its smallest. Without free space for one more copy of the live data, it goes file by file.
    ///
    /// The store also compacts by itself as it is written, so this is only for getting the space back now. Writers
    /// wait for it. Readers do not, and keep their snapshots.
    pub fn compact(&self) -> Result<()> {
        let engine = self.engine();
        let attempt = || {
            let mut guard = engine.lock_writer()?;
            let (writer, upkeep) = guard.writer()?;
            upkeep.compact(writer)
        };
        attempt().or_else(|failure| if engine.heal(&failure) { attempt() } else { Err(failure) })
    }

    /// Copies the store as it is now into a new or empty folder, while reading and writing go on.
    ///
    /// The copy is a store of its own. Checksums are checked on the way, so damage is reported and not copied.
    /// It is no more open to other users than the store, and has its password or key. [`Store::restore`] puts it back.
    pub fn backup(&self, path: impl AsRef<Path>) -> Result<()> {
        self.engine().check_open()?;
        backup(&self.source_of_copy()?, &open_folder_for_copy(path.as_ref(), self.path(), is_empty)?)
    }

    fn source_of_copy(&self) -> Result<Source> {
        Source::of(&self.engine().folder, || self.engine().state())
    }

    /// Replaces the store at `path` with a copy of `backup`, or creates it. The store must not be open for writing.
    ///
    /// The backup is only read, and is checked first. Until its copy is complete the old store stays whole, which takes
    /// free space for both. Do not copy a backup's files over a store's by hand: the mixture is refused at open.
    pub fn restore(backup: impl AsRef<Path>, path: impl AsRef<Path>) -> Result<()> {
        Store::restore_with(backup.as_ref(), path.as_ref(), None)
    }

    pub(super) fn restore_with(backup: &Path, path: &Path, secret: Option<Secret>) -> Result<()> {
        let may_be_used = |names: &[String]| is_empty(names) || holds_store(names);
        let open_target =
            || Ok(open_folder_for_copy(path, Some(backup), may_be_used)?.with_secret(secret.clone(), None));
        restore(&open_folder(backup, false)?.with_secret(secret.clone(), None), &open_target)
    }

    /// Restores between simulated disks. Not part of the stable API.
    #[cfg(feature = "testing")]
    #[doc(hidden)]
    pub fn restore_on(from: Arc<dyn Disk>, to: Arc<dyn Disk>) -> Result<()> {
        Store::restore_on_with(from, to, None)
    }

    /// The same with a secret. Not part of the stable API.
    #[cfg(feature = "testing")]
    #[doc(hidden)]
    pub fn restore_on_with(from: Arc<dyn Disk>, to: Arc<dyn Disk>, secret: Option<Secret>) -> Result<()> {
        let folder = |disk: &Arc<dyn Disk>| Folder::new(disk.clone()).with_secret(secret.clone(), None);
        restore(&folder(&from), &|| Ok(folder(&to)))
    }

    /// Backs up onto a simulated disk. Not part of the stable API.
    #[cfg(feature = "testing")]
    #[doc(hidden)]
    pub fn backup_on(&self, disk: Arc<dyn Disk>) -> Result<()> {
        backup(&self.source_of_copy()?, &Folder::new(disk))
    }

    /// Checks every checksum, every reference, and every index against the log. The error names the first fault.
    ///
    /// It waits for a write transaction that is open on another thread, and then lets writing go on.
    pub fn verify(&self) -> Result<Verified> {
        self.engine().check_open()?;
        self.engine().check_files()?;
        verify(&self.engine().state()).inspect_err(|fault| {
            self.engine().alarm.fetch_or(fault.kind() == ErrorKind::DamagedIndex, Ordering::Relaxed);
        })
    }

    /// Copies what is readable from the damaged store at `from` into a new or empty folder, and lists what is not.
    ///
    /// `from` is only read. Objects keep their ids, and references to lost objects are cleared.
    pub fn salvage(from: impl AsRef<Path>, to: impl AsRef<Path>) -> Result<Salvaged> {
        Store::salvage_with(from.as_ref(), to.as_ref(), None)
    }

    pub(super) fn salvage_with(from: &Path, to: &Path, secret: Option<Secret>) -> Result<Salvaged> {
        let source = open_folder(from, false)?.with_secret(secret.clone(), None);
        // A wrong password is found before a folder is made.
        unlock(&source, &source.list()?)?;
        salvage(&source, &open_folder_for_copy(to, Some(from), is_empty)?.with_secret(secret, None), Tuning::default())
    }

    /// Salvages between simulated disks. Not part of the stable API.
    #[cfg(feature = "testing")]
    #[doc(hidden)]
    pub fn salvage_on(from: Arc<dyn Disk>, to: Arc<dyn Disk>) -> Result<Salvaged> {
        Store::salvage_on_with(from, to, None)
    }

    /// The same with a secret. Not part of the stable API.
    #[cfg(feature = "testing")]
    #[doc(hidden)]
    pub fn salvage_on_with(from: Arc<dyn Disk>, to: Arc<dyn Disk>, secret: Option<Secret>) -> Result<Salvaged> {
        let folder = |disk| Folder::new(disk).with_secret(secret.clone(), None);
        salvage(&folder(from), &folder(to), Tuning::default())
    }
}
