//! A disk and its files as the engine uses them, with errors that name the file and the action.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use super::interface::{Access, Disk, DiskFile, Identity};
use super::mapping::Mapping;
use crate::error::{Error, Result};
use crate::sort::sort_by;

/// The suffix of a file that is still being written.
pub(crate) const UNFINISHED: &str = ".tmp";

/// A [`Disk`] whose errors name the file and the action.
#[derive(Clone)]
pub(crate) struct Folder(pub Arc<dyn Disk>);

impl Folder {
    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path(name)
    }

    pub fn list(&self) -> Result<Vec<String>> {
        let mut names = self.explain("list", "", self.0.list())?;
        sort_by(&mut names, Ord::cmp);
        Ok(names)
    }

    pub fn open(&self, name: &str, access: Access) -> Result<File> {
        let action = if access == Access::Create { "create" } else { "open" };
        Ok(File { file: self.explain(action, name, self.0.open(name, access))?, path: self.path(name) })
    }

    /// `None` if no file has this name.
    pub fn identify(&self, name: &str) -> Result<Option<Identity>> {
        match self.0.identify(name) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
            found => self.explain("find", name, found).map(Some),
        }
    }

    /// Creates a file that [`Folder::publish`] will give the name `name`.
    pub fn draft(&self, name: &str) -> Result<File> {
        let file = self.open(&format!("{name}{UNFINISHED}"), Access::Create)?;
        Ok(File { path: self.path(name), ..file })
    }

    pub fn publish(&self, name: &str) -> Result<()> {
        self.rename(&format!("{name}{UNFINISHED}"), name)
    }

    /// Removes a draft that has failed, so that it does not keep its space. One that stays is removed later.
    pub fn discard(&self, name: &str) {
        let _ = self.0.remove(&format!("{name}{UNFINISHED}"));
    }

    pub fn rename(&self, from: &str, to: &str) -> Result<()> {
        self.explain("rename a file to", to, self.0.rename(from, to))
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        self.explain("remove", name, self.0.remove(name))
    }

    #[track_caller]
    pub fn sync(&self) -> Result<()> {
        self.explain("sync", "", self.0.sync())
    }

    pub fn lock(&self) -> Result<Option<Box<dyn Send + Sync>>> {
        self.explain("lock", "", self.0.lock())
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
        self.explain("measure", self.file.size()).map(|size| usize::try_from(size).unwrap_or(usize::MAX))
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

    pub fn map(&self, capacity: usize) -> Result<Mapping> {
        self.explain("map", self.file.map(capacity))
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
