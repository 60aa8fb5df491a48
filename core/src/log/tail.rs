//! The file that the log is being written to, which a job can sync while the writer goes on.

use std::sync::{Arc, Mutex, OnceLock};

use super::Position;
use crate::disk::File;
use crate::error::{Error, Result, error};
use crate::lock::lock;

/// The failure after which nothing more may be written to the log.
#[derive(Default)]
pub(super) struct Fuse {
    failure: OnceLock<Error>,
    /// A failed sync is reported to one caller only, so another must not finish before that one has blown the fuse.
    syncing: Mutex<()>,
}

impl Fuse {
    pub fn check(&self) -> Result<()> {
        match self.failure.get() {
            None => Ok(()),
            Some(failure) => Err(error!(NeedsReopen, "the store takes no writes until it is reopened: {failure}")),
        }
    }

    /// Passes on the outcome of a step that must not fail.
    pub fn guard<T>(&self, outcome: Result<T>) -> Result<T> {
        outcome.inspect_err(|failure| _ = self.failure.set(failure.clone()))
    }

    /// A second try could report success for pages that the kernel has dropped, so there is none.
    #[track_caller]
    pub fn sync(&self, file: &File) -> Result<()> {
        let _syncing = lock(&self.syncing);
        self.check()?;
        self.guard(file.sync())
    }
}

/// What it takes to make the log durable up to one position, without the write lock.
pub(crate) struct PendingSync {
    /// `None` if it is durable already.
    pub(super) file: Option<Arc<File>>,
    pub(super) fuse: Arc<Fuse>,
    pub end: Position,
}

impl PendingSync {
    #[track_caller]
    pub fn run(&self) -> Result<()> {
        match &self.file {
            Some(file) => self.fuse.sync(file),
            None => self.fuse.check(),
        }
    }
}
