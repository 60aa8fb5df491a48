//! The store that an import writes to. A new one is built beside its place and renamed when it is whole.

use std::ffi::OsString;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nearbox::{ErrorKind, Store};

use crate::{selecting, system};

pub struct Destination {
    /// Declared first, so that it is closed before its files are removed.
    store: Store,
    origin: Origin,
}

enum Origin {
    Existing,
    /// Made in a folder that was there, and may be a mount point or someone's working folder, so it is not replaced.
    InPlace(Additions),
    Staged(Stage),
}

impl Destination {
    pub fn open(path: &Path) -> Result<Destination> {
        if !path.exists() {
            let stage = Stage::new(path).with_context(|| format!("cannot create {}", path.display()))?;
            return Ok(Destination {
                store: selecting::open(Store::builder(), &stage.store())?,
                origin: Origin::Staged(stage),
            });
        }
        match selecting::open_to_write(path) {
            Err(failure)
                if failure.downcast_ref().map(nearbox::Error::kind) == Some(ErrorKind::NotAStore) && path.is_dir() =>
            {
                let before = entries(path);
                let store = selecting::open(Store::builder(), path)?;
                let is_new = store.stats().collections.is_empty();
                let additions = || Origin::InPlace(Additions { folder: path.to_owned(), before: Some(before) });
                Ok(Destination { store, origin: is_new.then(additions).unwrap_or(Origin::Existing) })
            }
            opened => Ok(Destination { store: opened?, origin: Origin::Existing }),
        }
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    /// Closes the store and keeps it. Dropping a new store instead removes it.
    pub fn finish(self) -> Result<()> {
        let _spinner = crate::terminal::progress::spinner("Closing");
        self.store.close()?;
        // Its files stay mapped for as long as it lives, and Windows would not move their folder.
        drop(self.store);
        match self.origin {
            Origin::Existing => {}
            Origin::InPlace(mut additions) => additions.before = None,
            Origin::Staged(stage) => {
                stage.publish().with_context(|| format!("cannot create {}", stage.target.display()))?
            }
        }
        Ok(())
    }
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()).collect()
}

/// Removes the files that a folder has gained.
struct Additions {
    folder: PathBuf,
    before: Option<Vec<PathBuf>>,
}

impl Drop for Additions {
    fn drop(&mut self) {
        let Some(before) = &self.before else { return };
        entries(&self.folder).iter().filter(|path| !before.contains(path)).for_each(|path| _ = fs::remove_file(path));
    }
}

/// A hidden, locked folder. Its name follows from the store's, so the next import clears what a killed one left.
struct Stage {
    folder: PathBuf,
    target: PathBuf,
    lock: Option<File>,
}

impl Stage {
    fn new(target: &Path) -> Result<Stage> {
        let target: PathBuf = std::path::absolute(target)?.components().collect();
        let mut name = OsString::from(".");
        name.extend([target.file_name().context("the path has no name")?, ".importing".as_ref()]);
        let folder = target.ancestors().find(|folder| folder.exists()).context("its folder is gone")?.join(name);
        fs::create_dir_all(&folder)?;
        // Nobody else has a use for half a store, and a killed import leaves it here.
        let lock = system::lock_privately(&folder)?.context("another import is creating it")?;
        let stage = Stage { folder, target, lock: Some(lock) };
        if stage.store().exists() {
            fs::remove_dir_all(stage.store())?;
        }
        Ok(stage)
    }

    fn store(&self) -> PathBuf {
        self.folder.join("store")
    }

    fn publish(&self) -> Result<()> {
        fs::create_dir_all(self.target.parent().unwrap_or(&self.target))?;
        system::move_folder(&self.store(), &self.target)?;
        let mut changed = self
            .target
            .ancestors()
            .skip(1)
            .take_while(|folder| folder.starts_with(self.folder.parent().unwrap_or(folder)));
        Ok(changed.try_for_each(system::sync_folder)?)
    }
}

impl Drop for Stage {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(self.store());
        // On Windows the lock is a file in the folder.
        let _held = self.lock.take().filter(|_| cfg!(unix));
        let _ = fs::remove_dir(&self.folder);
    }
}
