//! Looking after a store: catching up, compaction, backup, verification and salvage.

use std::path::Path;
use std::sync::atomic::Ordering;

use super::Store;
use super::builder::file_disk;
use crate::error::{ErrorKind, Result};
use crate::transaction::backup::backup;
use crate::transaction::salvage::{Salvaged, salvage};
use crate::transaction::verify::{Verified, verify};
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
        self.engine().writer_turn()?.writer()?.sync()
    }

    /// Rewrites the store at its smallest, which needs free space for one more copy of the live data.
    ///
    /// The store also compacts by itself as it is written, so this is only for getting the space back now. Writers
    /// wait for it. Readers do not, and keep their snapshots.
    pub fn compact(&self) -> Result<()> {
        let engine = self.engine();
        let attempt = || {
            let mut turn = engine.writer_turn()?;
            let writer = turn.writer()?;
            let outcome = writer.compact();
            engine.replace(writer.state.clone());
            outcome
        };
        attempt().or_else(|failure| if engine.heal(&failure) { attempt() } else { Err(failure) })
    }

    /// Copies the store as it is now into a new or empty folder, while reading and writing go on.
    ///
    /// The copy is a store of its own. Checksums are checked on the way, so damage is reported and not copied.
    pub fn backup(&self, path: impl AsRef<Path>) -> Result<()> {
        self.engine().check_open()?;
        backup(&self.engine().state(), &file_disk(path.as_ref(), true)?)
    }

    /// Backs up onto a simulated disk. Not part of the stable API.
    #[cfg(feature = "testing")]
    #[doc(hidden)]
    pub fn backup_on(&self, disk: std::sync::Arc<dyn crate::disk::Disk>) -> Result<()> {
        backup(&self.engine().state(), &crate::disk::Folder(disk))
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
        salvage(&file_disk(from.as_ref(), false)?, &file_disk(to.as_ref(), true)?, Tuning::default())
    }

    /// Salvages between simulated disks. Not part of the stable API.
    #[cfg(feature = "testing")]
    #[doc(hidden)]
    pub fn salvage_on(
        from: std::sync::Arc<dyn crate::disk::Disk>,
        to: std::sync::Arc<dyn crate::disk::Disk>,
    ) -> Result<Salvaged> {
        salvage(&crate::disk::Folder(from), &crate::disk::Folder(to), Tuning::default())
    }
}
