//! Permissions, locks and syncs on Unix.

use std::fs::{self, File, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use tempfile::NamedTempFile;

const OWNER: u32 = 0o700;
const GROUP: u32 = 0o070;
const OTHERS: u32 = 0o007;
const READ_AND_ENTER: u32 = 0o555;

/// Who may read a store, so that an export lets in nobody else.
#[derive(Clone, Copy)]
pub struct Access {
    /// The permissions that the folder and every file in it grant.
    mode: u32,
    /// The group that they are granted to; `None` if the files belong to several.
    group: Option<u32>,
}

impl Access {
    pub fn of(store: &Path) -> io::Result<Access> {
        let folder = fs::metadata(store)?;
        let mut access = Access { mode: folder.mode() | OWNER, group: Some(folder.gid()) };
        for class in [GROUP, OTHERS] {
            if folder.mode() & class & READ_AND_ENTER != class & READ_AND_ENTER {
                access.mode &= !class;
            }
        }
        // A writer may remove a file between the listing and the look at it.
        for file in fs::read_dir(store)?.flatten().flat_map(|entry| entry.metadata()).filter(Metadata::is_file) {
            access.mode &= file.mode() | OWNER;
            access.group = access.group.filter(|&group| group == file.gid());
        }
        Ok(access)
    }

    /// A new file in `folder` that is no more open than the store, nor than the file that it is to replace.
    pub fn create_in(self, folder: &Path, replaced: Option<&Metadata>) -> io::Result<NamedTempFile> {
        let mode = replaced.map_or(0o666, Metadata::mode);
        let create = |mode| tempfile::Builder::new().permissions(Permissions::from_mode(mode)).tempfile_in(folder);
        let mode = mode & self.mode & (OWNER | GROUP | OTHERS);
        let file = create(mode)?;
        if Some(file.as_file().metadata()?.gid()) == self.group {
            return Ok(file);
        }
        // To the store, this file's group are others. A new file is safe from whoever has opened the first.
        create(mode & (OWNER | (self.mode & OTHERS) << 3 | OTHERS))
    }
}

/// Takes a folder for this process, and closes it to other users. `None` if another process has it.
pub fn lock_privately(folder: &Path) -> io::Result<Option<File>> {
    let lock = File::open(folder)?;
    match lock.try_lock() {
        Ok(()) => lock.set_permissions(Permissions::from_mode(OWNER)).map(|()| Some(lock)),
        Err(fs::TryLockError::WouldBlock) => Ok(None),
        Err(fs::TryLockError::Error(cause)) => Err(cause),
    }
}

pub fn move_folder(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to)
}

pub fn sync_folder(folder: &Path) -> io::Result<()> {
    File::open(folder)?.sync_all()
}
