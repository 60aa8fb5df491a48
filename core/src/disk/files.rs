//! A folder on the file system.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::{Access, Disk, DiskFile, Mapping};

pub(crate) struct FileDisk {
    folder: PathBuf,
}

impl FileDisk {
    /// The path is made absolute, so that the store stays put when the working directory changes.
    pub fn new(folder: &Path) -> io::Result<FileDisk> {
        Ok(FileDisk { folder: std::path::absolute(folder)? })
    }

    /// Creates the folder and any missing parents, durably.
    pub fn create(&self) -> io::Result<()> {
        let missing: Vec<&Path> = self.folder.ancestors().take_while(|folder| !folder.exists()).collect();
        fs::create_dir_all(&self.folder)?;
        missing.iter().filter_map(|folder| folder.parent()).try_for_each(|parent| File::open(parent)?.sync_all())
    }
}

impl Disk for FileDisk {
    fn path(&self, name: &str) -> PathBuf {
        if name.is_empty() { self.folder.clone() } else { self.folder.join(name) }
    }

    fn list(&self) -> io::Result<Vec<String>> {
        fs::read_dir(&self.folder)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    }

    fn open(&self, name: &str, access: Access) -> io::Result<Box<dyn DiskFile>> {
        let mut options = OpenOptions::new();
        options.read(true).write(access != Access::Read).create_new(access == Access::Create);
        match options.open(self.path(name)) {
            // Truncating would pull the old file from under whoever has it mapped.
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                self.remove(name)?;
                Ok(Box::new(options.open(self.path(name))?))
            }
            file => Ok(Box::new(file?)),
        }
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.path(from), self.path(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.path(name))
    }

    fn sync(&self) -> io::Result<()> {
        File::open(&self.folder)?.sync_all()
    }

    /// Locks the folder itself: a lock file could be deleted, letting a second writer in.
    fn lock(&self) -> io::Result<Option<Box<dyn Send + Sync>>> {
        let folder = File::open(&self.folder)?;
        match folder.try_lock() {
            Ok(()) => Ok(Some(Box::new(Lock { folder, process: std::process::id() }))),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }
}

struct Lock {
    folder: File,
    process: u32,
}

impl Drop for Lock {
    /// A forked child shares the lock. It must neither keep it held nor release it for its parent.
    fn drop(&mut self) {
        if self.process == std::process::id() {
            let _ = self.folder.unlock();
        }
    }
}

impl DiskFile for File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        self.read_exact_at(bytes, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }

    fn map(&self, capacity: usize) -> io::Result<Mapping> {
        Mapping::of_file(self, capacity)
    }
}
