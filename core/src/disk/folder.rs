//! A disk and its files as the engine uses them, with errors that name the file and the action.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use super::interface::{Access, Disk, DiskFile, Identity, LOCK_FILE};
use super::vault::Vault;
use super::view::View;
use crate::crypto::Secret;
use crate::error::{Error, Result};
use crate::narrow::index;
use crate::sort::sort_by;

/// The suffix of a file that is still being written.
pub(crate) const UNFINISHED: &str = ".tmp";
/// The prefix of a file that has been removed from the store, and was in use.
const SET_ASIDE: &str = ".removed-";

/// A [`Disk`] whose errors name the file and the action, with the keys of its files.
#[derive(Clone)]
pub(crate) struct Folder {
    pub disk: Arc<dyn Disk>,
    pub vault: Arc<Vault>,
}

impl Folder {
    pub fn new(disk: Arc<dyn Disk>) -> Folder {
        Folder { disk, vault: Arc::new(Vault::new(None, None)) }
    }

    /// `budget` is the memory for decrypted bytes.
    pub fn with_secret(self, secret: Option<Secret>, budget: Option<usize>) -> Folder {
        Folder { vault: Arc::new(Vault::new(secret, budget)), ..self }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.disk.path(name)
    }

    /// The names in order, without those that only this floor knows of.
    pub fn list(&self) -> Result<Vec<String>> {
        let mut names = self.explain("list", "", self.disk.list())?;
        names.retain(|name| name != LOCK_FILE && !name.starts_with(SET_ASIDE));
        sort_by(&mut names, Ord::cmp);
        Ok(names)
    }

    /// Creating a file removes any other of that name, which stays as it is for those who have it mapped.
    pub fn open(&self, name: &str, access: Access) -> Result<File> {
        let action = if access == Access::Create { "create" } else { "open" };
        let opened = self.in_place_of(name, || self.disk.open(name, access));
        Ok(File { file: self.explain(action, name, opened)?, path: self.path(name) })
    }

    /// Creates an empty file, durably.
    pub fn mark(&self, name: &str) -> Result<()> {
        self.open(name, Access::Create)?.sync()?;
        self.sync()
    }

    /// Does something that takes a name, if need be after removing the file that has it.
    fn in_place_of<T>(&self, name: &str, take_name: impl Fn() -> io::Result<T>) -> io::Result<T> {
        match take_name() {
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {
                self.free_name(name).and_then(|()| take_name())
            }
            outcome => outcome,
        }
    }

    /// `None` if no file has this name.
    pub fn identify(&self, name: &str) -> Result<Option<Identity>> {
        match self.disk.identify(name) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
            found => self.explain("find", name, found).map(Some),
        }
    }

    /// Creates a file that [`Folder::publish`] will give the name `name`.
    pub fn draft(&self, name: &str) -> Result<File> {
        let file = self.open(&format!("{name}{UNFINISHED}"), Access::Create)?;
        Ok(File { path: self.path(name), ..file })
    }

    /// Gives a draft its name. Replacing another file is one atomic step only if [`Folder::replaces_atomically`].
    pub fn publish(&self, name: &str) -> Result<()> {
        let draft = format!("{name}{UNFINISHED}");
        self.explain("rename a file to", name, self.in_place_of(name, || self.disk.rename(&draft, name)))
    }

    pub fn replaces_atomically(&self) -> bool {
        !self.disk.pins_files_in_use()
    }

    /// Removes a draft that has failed, so that it does not keep its space. One that stays is removed later.
    pub fn discard(&self, name: &str) {
        let _ = self.free_name(&format!("{name}{UNFINISHED}"));
    }

    /// Frees the name at once. The space follows when nobody uses the file, perhaps only at [`Folder::clear_away`].
    pub fn remove(&self, name: &str) -> Result<()> {
        self.explain("remove", name, self.free_name(name))
    }

    /// A file that is pinned can still be renamed, and a rename can be made durable everywhere.
    fn free_name(&self, name: &str) -> io::Result<()> {
        if !self.disk.pins_files_in_use() {
            return self.disk.remove(name);
        }
        let taken = self.disk.list()?.into_iter().filter_map(|name| name.strip_prefix(SET_ASIDE)?.parse::<u32>().ok());
        let mut number = taken.max().map_or(0, |last| last.wrapping_add(1));
        let aside = loop {
            let aside = format!("{SET_ASIDE}{number}");
            match self.disk.rename(name, &aside) {
                // Another thread has taken this number since the listing.
                Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => number = number.wrapping_add(1),
                outcome => break outcome.map(|()| aside)?,
            }
        };
        let _ = self.disk.remove(&aside);
        Ok(())
    }

    /// Deletes the removed files that were in use and no longer are, and says whether there were any.
    pub fn clear_away(&self) -> bool {
        self.disk.pins_files_in_use() && self.delete_set_aside()
    }

    /// Like [`Folder::clear_away`], also where no file is ever pinned: the folder may have been copied from Windows.
    pub fn delete_set_aside(&self) -> bool {
        let names = self.disk.list().unwrap_or_default();
        names.iter().filter(|name| name.starts_with(SET_ASIDE) && self.disk.remove(name).is_ok()).count() > 0
    }

    #[track_caller]
    pub fn sync(&self) -> Result<()> {
        self.explain("sync", "", self.disk.sync())
    }

    pub fn lock(&self) -> Result<Option<Box<dyn Send + Sync>>> {
        self.explain("lock", "", self.disk.lock())
    }

    fn explain<T>(&self, action: &str, name: &str, result: io::Result<T>) -> Result<T> {
        result.map_err(|cause| Error::io(action, &self.path(name), cause))
    }
}

/// A [`DiskFile`] whose errors name the file and the action.
pub(crate) struct File {
    file: Box<dyn DiskFile>,
    pub path: PathBuf,
}

impl File {
    pub fn size(&self) -> Result<usize> {
        self.explain("measure", self.file.size()).map(index)
    }

    pub fn identity(&self) -> Result<Identity> {
        self.explain("identify", self.file.identity())
    }

    pub fn write_back(&self, offset: usize, len: usize) {
        self.file.write_back(offset as u64, len as u64);
    }

    pub fn reserve(&self, bytes: u64) -> Result<()> {
        self.explain("keep disk space in reserve for", self.file.reserve(bytes))
    }

    pub fn reserved(&self) -> u64 {
        self.file.reserved()
    }

    pub fn release(&self) {
        self.file.release();
    }

    pub fn read_at(&self, bytes: &mut [u8], offset: usize) -> Result<()> {
        self.explain("read", self.file.read_at(bytes, offset as u64))
    }

    pub fn write_at(&self, bytes: &[u8], offset: usize) -> Result<()> {
        self.explain("write", self.file.write_at(bytes, offset as u64))
    }

    #[track_caller]
    pub fn sync(&self) -> Result<()> {
        self.explain("sync", self.file.sync())
    }

    pub fn lengthen(&self, len: usize) -> Result<()> {
        self.explain("lengthen", self.file.lengthen(len as u64))
    }

    pub(super) fn map(&self, len: usize, capacity: usize) -> Result<View> {
        // No slice can be longer.
        let fits = isize::try_from(capacity).map_err(|_| io::ErrorKind::OutOfMemory.into());
        match fits.and_then(|_| self.file.map(len, capacity)) {
            Err(cause) if cause.kind() == io::ErrorKind::OutOfMemory => Err(Error::no_address_space(&self.path, cause)),
            mapped => self.explain("map", mapped),
        }
    }

    fn explain<T>(&self, action: &str, result: io::Result<T>) -> Result<T> {
        result.map_err(|cause| Error::io(action, &self.path, cause))
    }
}

/// The name of the file with this number and suffix, such as `0000000007.log`.
pub(crate) fn numbered_name(number: u32, suffix: &str) -> String {
    format!("{number:010}{suffix}")
}

/// The numbers of the files with this suffix, in the order of `names`.
pub(crate) fn file_numbers(names: &[String], suffix: &str) -> Vec<u32> {
    let digits = names.iter().filter_map(|name| name.strip_suffix(suffix));
    digits.filter(|digits| digits.len() == 10).filter_map(|digits| digits.parse().ok()).collect()
}
