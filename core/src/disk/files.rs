//! A folder on the file system.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use super::{Access, Disk, DiskFile, Identity, Mapping};

pub(crate) struct FileDisk {
    folder: PathBuf,
}

impl FileDisk {
    /// The path is made absolute, so that the store stays put when the working directory changes.
    pub fn new(folder: &Path) -> io::Result<FileDisk> {
        Ok(FileDisk { folder: std::path::absolute(folder)? })
    }

    /// Creates the folder and any missing parents, durably. Whoever made an empty folder may not have synced its name.
    pub fn create(&self) -> io::Result<()> {
        let missing = self.folder.ancestors().take_while(|folder| !folder.exists()).count();
        fs::create_dir_all(&self.folder)?;
        if fs::read_dir(&self.folder)?.next().is_some() {
            return Ok(());
        }
        self.folder.ancestors().skip(1).take(missing.max(1)).try_for_each(|parent| match File::open(parent) {
            Err(cause) if missing == 0 && cause.kind() == io::ErrorKind::PermissionDenied => Ok(()),
            opened => opened?.sync_all(),
        })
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

    fn identify(&self, name: &str) -> io::Result<Identity> {
        fs::metadata(self.path(name)).map(|found| [found.dev(), found.ino()])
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

    fn identity(&self) -> io::Result<Identity> {
        self.metadata().map(|found| [found.dev(), found.ino()])
    }

    #[cfg(target_os = "linux")]
    #[allow(unsafe_code)]
    fn write_back(&self, offset: u64, len: u64) {
        let file = std::os::fd::AsRawFd::as_raw_fd(self);
        // SAFETY: the call takes no pointer. It does not wait, so a write error is still left for the sync to report.
        unsafe { libc::sync_file_range(file, offset as _, len as _, libc::SYNC_FILE_RANGE_WRITE) };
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
