//! A folder on the file system. What differs between Unix and Windows is in their modules, under the same names.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use super::interface::{Access, Disk, DiskFile, Identity};
#[cfg(unix)]
use super::unix as system;
use super::view::View;
#[cfg(windows)]
use super::windows as system;
use crate::error::is_lack_of_space;

pub(crate) struct FileDisk {
    folder: system::Directory,
}

impl FileDisk {
    /// The path is made absolute, so that the store stays put when the working directory changes.
    pub fn new(folder: &Path) -> io::Result<FileDisk> {
        Ok(FileDisk { folder: system::Directory::new(std::path::absolute(folder)?) })
    }

    /// Creates the folder and any missing parents, durably.
    pub fn create(&self) -> io::Result<()> {
        self.folder.create()
    }

    /// Makes this folder, and the files that will be put in it, no more open than `source` and its files.
    pub fn restrict_to(&self, source: &Path) -> io::Result<()> {
        self.folder.restrict_to(source)
    }
}

impl Disk for FileDisk {
    fn path(&self, name: &str) -> PathBuf {
        if name.is_empty() { self.folder.path.clone() } else { self.folder.path.join(name) }
    }

    fn list(&self) -> io::Result<Vec<String>> {
        let name = |entry: io::Result<fs::DirEntry>| Ok(entry?.file_name().to_string_lossy().into_owned());
        fs::read_dir(&self.folder.path)?.map(name).collect()
    }

    fn open(&self, name: &str, access: Access) -> io::Result<Box<dyn DiskFile>> {
        Ok(Box::new(self.folder.open(name, access)?))
    }

    fn identify(&self, name: &str) -> io::Result<Identity> {
        system::identify(&self.path(name))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.folder.rename(from, to)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.path(name))
    }

    fn sync(&self) -> io::Result<()> {
        self.folder.sync()
    }

    fn lock(&self) -> io::Result<Option<Box<dyn Send + Sync>>> {
        Ok(self.folder.lock()?.map(|lock| Box::new(lock) as Box<dyn Send + Sync>))
    }

    fn pins_files_in_use(&self) -> bool {
        cfg!(windows)
    }

    fn is_on_network(&self) -> bool {
        system::is_on_network(&self.folder.path)
    }
}

impl DiskFile for File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn identity(&self) -> io::Result<Identity> {
        system::identity(self)
    }

    fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        system::read_at(self, bytes, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        system::write_at(self, bytes, offset)
    }

    fn lengthen(&self, len: u64) -> io::Result<()> {
        if self.size()? < len { self.set_len(len) } else { Ok(()) }
    }

    fn write_back(&self, offset: u64, len: u64) {
        system::write_back(self, offset, len);
    }

    /// Fails only for lack of space. A file system that cannot set space aside has no reserve.
    fn reserve(&self, bytes: u64) -> io::Result<()> {
        system::reserve(self, bytes).or_else(|cause| if is_lack_of_space(&cause) { Err(cause) } else { Ok(()) })
    }

    fn reserved(&self) -> u64 {
        system::allocated(self).unwrap_or(0)
    }

    fn release(&self) {
        let _ = self.size().and_then(|size| system::release(self, size));
    }

    fn sync(&self) -> io::Result<()> {
        system::sync(self)
    }

    fn map(&self, len: usize, capacity: usize) -> io::Result<View> {
        system::map(self, len, capacity)
    }
}
