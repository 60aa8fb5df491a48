//! A store's folder: its entries, its permissions and its lock.

use std::fs::{self, File, Metadata, OpenOptions, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::file::sync_folder;
use super::lock::FolderLock;
use crate::disk::interface::Access;

const OWNER_BITS: u32 = 0o700;
const GROUP_BITS: u32 = 0o070;
const READ_WRITE_BITS: u32 = 0o666;

pub struct Directory {
    pub path: PathBuf,
    /// Kept open by a writer, so that running out of descriptors cannot fail a sync of the folder.
    handle: OnceLock<File>,
    /// The permissions of new files, before the umask.
    file_mode: OnceLock<u32>,
}

impl Directory {
    pub fn new(path: PathBuf) -> Directory {
        Directory { path, handle: OnceLock::new(), file_mode: OnceLock::new() }
    }

    pub fn open(&self, name: &str, access: Access) -> io::Result<File> {
        let mut options = OpenOptions::new();
        options.read(true).write(access != Access::Read).create_new(access == Access::Create);
        if access == Access::Create {
            options.mode(self.file_mode()?);
        }
        options.open(self.path.join(name))
    }

    pub fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.path.join(from), self.path.join(to))
    }

    pub fn sync(&self) -> io::Result<()> {
        sync_folder(self.handle()?)
    }

    pub fn lock(&self) -> io::Result<Option<FolderLock>> {
        self.handle()?;
        self.file_mode()?;
        FolderLock::take(&self.path)
    }

    pub fn restrict_to(&self, source: &Path) -> io::Result<()> {
        let own = fs::metadata(&self.path)?;
        // An open store can be copied after its folder has been moved or deleted.
        let Ok(original) = fs::metadata(source) else { return Ok(()) };
        let foreign_group = if own.gid() == original.gid() { 0 } else { GROUP_BITS & !(original.mode() << 3) };
        let allowed = (original.mode() & !foreign_group) | OWNER_BITS | !0o777;
        let mode = strictest_file_mode(source)? & strictest_file_mode(&self.path)? & !foreign_group;
        self.file_mode.get_or_init(|| mode);
        if own.mode() & !allowed == 0 {
            return Ok(());
        }
        match fs::set_permissions(&self.path, Permissions::from_mode(own.mode() & allowed)) {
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
        let opened = File::open(&self.path)?;
        Ok(self.handle.get_or_init(|| opened))
    }

    fn file_mode(&self) -> io::Result<u32> {
        if let Some(&mode) = self.file_mode.get() {
            return Ok(mode);
        }
        let mode = strictest_file_mode(&self.path)?;
        Ok(*self.file_mode.get_or_init(|| mode))
    }

    /// Whoever made an empty folder may not have synced its name.
    pub fn create(&self) -> io::Result<()> {
        let missing = self.path.ancestors().take_while(|folder| !folder.exists()).count();
        fs::create_dir_all(&self.path)?;
        if fs::read_dir(&self.path)?.next().is_some() {
            return Ok(());
        }
        self.path.ancestors().skip(1).take(missing.max(1)).try_for_each(|parent| match File::open(parent) {
            Err(cause) if missing == 0 && cause.kind() == io::ErrorKind::PermissionDenied => Ok(()),
            opened => sync_folder(&opened?),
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
