//! The one I/O trait, with a folder of files and plain memory behind it.

mod files;
mod mapping;
mod memory;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

pub(crate) use files::FileDisk;
pub use mapping::Mapping;
pub use memory::MemoryDisk;

use crate::error::{Error, Result};

/// How a file is opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// An existing file, for reading.
    Read,
    /// An existing file, for reading and writing.
    Write,
    /// A new, empty file in place of any other of that name.
    Create,
}

/// Tells a file from any other for as long as it is open or mapped: its device and inode.
pub type Identity = [u64; 2];

/// One flat folder.
pub trait Disk: Send + Sync {
    /// The path that messages give for a file; for the empty name, the folder.
    fn path(&self, name: &str) -> PathBuf;
    /// The names of all files.
    fn list(&self) -> io::Result<Vec<String>>;
    /// Opens or creates a file.
    fn open(&self, name: &str, access: Access) -> io::Result<Box<dyn DiskFile>>;
    /// The identity of the file that has this name now.
    fn identify(&self, name: &str) -> io::Result<Identity>;
    /// Renames a file atomically.
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    /// Removes a file. Its mappings stay readable.
    fn remove(&self, name: &str) -> io::Result<()>;
    /// Makes creations, renames and removals durable.
    #[track_caller]
    fn sync(&self) -> io::Result<()>;
    /// Takes the writer's lock until the result is dropped; `None` if someone else holds it.
    fn lock(&self) -> io::Result<Option<Box<dyn Send + Sync>>>;
}

/// An open file.
pub trait DiskFile: Send + Sync {
    /// The length in bytes.
    fn size(&self) -> io::Result<u64>;
    /// Which file this is.
    fn identity(&self) -> io::Result<Identity>;
    /// Fills `bytes` from `offset`.
    fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()>;
    /// Writes all of `bytes` at `offset`.
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()>;
    /// Starts writing a range to the disk without waiting, so that the next sync has less to do. It promises nothing.
    fn write_back(&self, _offset: u64, _len: u64) {}
    /// Makes the contents and the length durable.
    #[track_caller]
    fn sync(&self) -> io::Result<()>;
    /// Maps `capacity` bytes read-only. The file may be shorter, and later writes show through.
    fn map(&self, capacity: usize) -> io::Result<Mapping>;
}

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
        names.sort();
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
        self.explain("rename a file to", name, self.0.rename(&format!("{name}{UNFINISHED}"), name))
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
