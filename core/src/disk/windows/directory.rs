//! A store's folder: its entries and its lock.
#![allow(unsafe_code)]

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::windows::ffi::OsStrExt;
use std::os::windows::fs::OpenOptionsExt;
use std::path::{Component, Path, PathBuf, Prefix};
use std::time::Duration;

use windows_sys::Win32::Foundation::{ERROR_ACCESS_DENIED, ERROR_LOCK_VIOLATION, ERROR_SHARING_VIOLATION};
use windows_sys::Win32::Storage::FileSystem::{
    FILE_ATTRIBUTE_HIDDEN, FILE_FLAG_DELETE_ON_CLOSE, FILE_SHARE_READ, MOVEFILE_WRITE_THROUGH, MoveFileExW,
};

use super::file::check;
use crate::disk::interface::{Access, LOCK_FILE};

/// Virus scanners and indexers hold a new file for a moment. These tries wait for 1.4 seconds in all.
const TRIES: u32 = 11;
const PAUSE_STEP: Duration = Duration::from_millis(25);

pub struct Directory {
    pub path: PathBuf,
}

impl Directory {
    pub fn new(path: PathBuf) -> Directory {
        Directory { path }
    }

    /// The new folder's entry becomes durable with the first rename inside it, which writes out the volume's journal.
    pub fn create(&self) -> io::Result<()> {
        fs::create_dir_all(&self.path)
    }

    /// A copy has the access rights that it inherits from the folder above it, as any new file has on Windows.
    pub fn restrict_to(&self, _source: &Path) -> io::Result<()> {
        Ok(())
    }

    /// The standard library shares reading, writing and deleting, without which an open file could not be renamed.
    pub fn open(&self, name: &str, access: Access) -> io::Result<File> {
        let mut options = OpenOptions::new();
        options.read(true).write(access != Access::Read).create_new(access == Access::Create);
        patiently(&[ERROR_SHARING_VIOLATION, ERROR_LOCK_VIOLATION], || options.open(self.path.join(name)))
    }

    /// It is durable when it returns, and fails if a file has the new name.
    pub fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        // The canonical form has the prefix that lifts the limit of 260 characters. Some RAM disks cannot give it.
        let folder = fs::canonicalize(&self.path).unwrap_or_else(|_| self.path.clone());
        let wide = |name: &str| -> Vec<u16> { folder.join(name).as_os_str().encode_wide().chain([0]).collect() };
        let (from, to) = (wide(from), wide(to));
        patiently(&[ERROR_SHARING_VIOLATION, ERROR_LOCK_VIOLATION, ERROR_ACCESS_DENIED], || {
            // SAFETY: both pointers are to paths that end in a zero and outlive the call.
            check(unsafe { MoveFileExW(from.as_ptr(), to.as_ptr(), MOVEFILE_WRITE_THROUGH) })
        })
    }

    /// Windows documents no way to sync a folder. Renames are written through instead.
    pub fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    /// The lock is a file that is open without sharing writes or deletion, so nobody can take it away. It goes with its
    /// handle, also when the process is killed.
    pub fn lock(&self) -> io::Result<Option<File>> {
        let mut options = OpenOptions::new();
        options.write(true).create(true).truncate(false).share_mode(FILE_SHARE_READ);
        options.attributes(FILE_ATTRIBUTE_HIDDEN).custom_flags(FILE_FLAG_DELETE_ON_CLOSE);
        // Access is denied while the last writer's file is on its way out.
        match patiently(&[ERROR_ACCESS_DENIED], || options.open(self.path.join(LOCK_FILE))) {
            Err(cause) if is_one_of(&[ERROR_SHARING_VIOLATION], &cause) => Ok(None),
            opened => opened.map(Some),
        }
    }
}

fn is_one_of(codes: &[u32], cause: &io::Error) -> bool {
    cause.raw_os_error().is_some_and(|code| codes.contains(&code.cast_unsigned()))
}

/// Makes a call again while it fails in one of the `passing` ways.
fn patiently<T>(passing: &[u32], call: impl Fn() -> io::Result<T>) -> io::Result<T> {
    for tries in 1..TRIES {
        match call() {
            Err(cause) if is_one_of(passing, &cause) => std::thread::sleep(PAUSE_STEP * tries),
            outcome => return outcome,
        }
    }
    call()
}

/// The canonical form of a path on a mapped drive names the share too.
pub fn is_on_network(folder: &Path) -> bool {
    let Ok(canonical) = fs::canonicalize(folder) else { return false };
    let Some(Component::Prefix(prefix)) = canonical.components().next() else { return false };
    matches!(prefix.kind(), Prefix::UNC(..) | Prefix::VerbatimUNC(..))
}
