//! Permissions, locks and syncs on Windows.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::windows::fs::OpenOptionsExt;
use std::path::Path;
use std::time::{Duration, Instant};

use tempfile::NamedTempFile;
use windows_sys::Win32::Foundation::ERROR_SHARING_VIOLATION;
use windows_sys::Win32::Storage::FileSystem::{FILE_FLAG_BACKUP_SEMANTICS, FILE_FLAG_DELETE_ON_CLOSE};

/// An export has the access rights that it inherits from its folder, as any new file has on Windows.
#[derive(Clone, Copy)]
pub struct Access;

impl Access {
    pub fn of(_store: &Path) -> io::Result<Access> {
        Ok(Access)
    }

    pub fn create_in(self, folder: &Path, _replaced: Option<&Metadata>) -> io::Result<NamedTempFile> {
        NamedTempFile::new_in(folder)
    }
}

/// Takes a folder for this process, by a file in it that is not shared. `None` if another process has it.
pub fn lock_privately(folder: &Path) -> io::Result<Option<File>> {
    let mut options = File::options();
    options.write(true).create(true).truncate(false).share_mode(0).custom_flags(FILE_FLAG_DELETE_ON_CLOSE);
    match options.open(folder.join("lock")) {
        Err(cause) if cause.raw_os_error() == Some(ERROR_SHARING_VIOLATION.cast_signed()) => Ok(None),
        opened => opened.map(Some),
    }
}

/// A folder cannot move while a file in it is open, as a virus scanner's new files are for a moment.
pub fn move_folder(from: &Path, to: &Path) -> io::Result<()> {
    let deadline = Instant::now() + Duration::from_secs(10);
    loop {
        match fs::rename(from, to) {
            Err(cause) if cause.kind() == io::ErrorKind::PermissionDenied && Instant::now() < deadline => {
                std::thread::sleep(Duration::from_millis(50));
            }
            outcome => return outcome,
        }
    }
}

/// NTFS flushes a folder as it does a file. Windows does not promise that, so a refusal is no failure.
pub fn sync_folder(folder: &Path) -> io::Result<()> {
    let opened = File::options().write(true).custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(folder);
    let _ = opened.and_then(|folder| folder.sync_all());
    Ok(())
}
