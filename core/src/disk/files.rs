//! A folder on the file system.

use std::fs::{self, File, Metadata, OpenOptions, Permissions};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::folder_lock::FolderLock;
use super::interface::{Access, Disk, DiskFile, Identity};
use super::mapping::Mapping;
use super::system;

const OWNER_BITS: u32 = 0o700;
const GROUP_BITS: u32 = 0o070;
const READ_WRITE_BITS: u32 = 0o666;

pub(crate) struct FileDisk {
    folder: PathBuf,
    /// Kept open by a writer, so that running out of descriptors cannot fail a sync of the folder.
    handle: OnceLock<File>,
    /// The permissions of new files, before the umask.
    file_mode: OnceLock<u32>,
}

impl FileDisk {
    /// The path is made absolute, so that the store stays put when the working directory changes.
    pub fn new(folder: &Path) -> io::Result<FileDisk> {
        Ok(FileDisk { folder: std::path::absolute(folder)?, handle: OnceLock::new(), file_mode: OnceLock::new() })
    }

    /// Makes this folder, and the files that will be put in it, no more open than `source` and its files.
    pub fn restrict_to(&self, source: &Path) -> io::Result<()> {
        let own = fs::metadata(&self.folder)?;
        // An open store can be copied after its folder has been moved or deleted.
        let Ok(original) = fs::metadata(source) else { return Ok(()) };
        let foreign_group = if own.gid() == original.gid() { 0 } else { GROUP_BITS & !(original.mode() << 3) };
        let allowed = (original.mode() & !foreign_group) | OWNER_BITS | !0o777;
        let mode = strictest_file_mode(source)? & strictest_file_mode(&self.folder)? & !foreign_group;
        self.file_mode.get_or_init(|| mode);
        if own.mode() & !allowed == 0 {
            return Ok(());
        }
        match fs::set_permissions(&self.folder, Permissions::from_mode(own.mode() & allowed)) {
            // The folder is someone else's, or its file system has no modes. The files are restricted all the same.
            Err(cause) if matches!(cause.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::Unsupported) => {
                Ok(())
            }
            outcome => outcome,
        }
    }

    fn handle(&self) -> io::Result<&File> {
        if let Some(handle) = self.handle.get() {
            return Ok(handle);
        }
        let opened = File::open(&self.folder)?;
        Ok(self.handle.get_or_init(|| opened))
    }

    fn file_mode(&self) -> io::Result<u32> {
        if let Some(&mode) = self.file_mode.get() {
            return Ok(mode);
        }
        let mode = strictest_file_mode(&self.folder)?;
        Ok(*self.file_mode.get_or_init(|| mode))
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

/// The permissions that the folder and every file in it give. The owner can always read and write.
fn strictest_file_mode(folder: &Path) -> io::Result<u32> {
    let is_visible = |entry: &fs::DirEntry| !entry.file_name().as_encoded_bytes().starts_with(b".");
    let entries = fs::read_dir(folder)?.flatten().filter(is_visible);
    let files = entries.filter_map(|entry| entry.metadata().ok()).filter(Metadata::is_file);
    let shared = files.fold(fs::metadata(folder)?.mode(), |mode, file| mode & file.mode());
    Ok((shared | OWNER_BITS) & READ_WRITE_BITS)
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
        if access == Access::Create {
            options.mode(self.file_mode()?);
        }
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
        self.handle()?.sync_all()
    }

    fn lock(&self) -> io::Result<Option<Box<dyn Send + Sync>>> {
        self.handle()?;
        self.file_mode()?;
        Ok(FolderLock::take(&self.folder)?.map(|lock| Box::new(lock) as Box<dyn Send + Sync>))
    }

    fn is_on_network(&self) -> bool {
        File::open(&self.folder).is_ok_and(|folder| system::is_on_network(&folder))
    }
}

impl DiskFile for File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn identity(&self) -> io::Result<Identity> {
        self.metadata().map(|found| [found.dev(), found.ino()])
    }

    fn write_back(&self, offset: u64, len: u64) {
        system::write_back(self, offset, len);
    }

    fn reserve(&self, bytes: u64) -> io::Result<()> {
        system::reserve(self, bytes)
    }

    /// Blocks are counted in units of 512 bytes on every Unix.
    fn reserved(&self) -> u64 {
        self.metadata().map_or(0, |found| 512 * found.blocks())
    }

    /// Setting the length, even to what it is, frees the blocks past it.
    fn release(&self) {
        let _ = self.size().and_then(|size| self.set_len(size));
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
