//! The one I/O trait. It promises only what Windows allows, which is less than Unix does.

use std::io;
use std::path::PathBuf;

use super::view::View;

/// The file that stands for the writer's lock where a folder cannot be locked. It is no part of the store.
pub(super) const LOCK_FILE: &str = ".writer-lock";

/// How a file is opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// An existing file, for reading.
    Read,
    /// An existing file, for reading and writing.
    Write,
    /// A new, empty file. If one of that name exists, this replaces it or fails with `AlreadyExists`.
    Create,
}

/// Tells a file from any other for as long as it is open or mapped: on Unix, its device and inode.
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
    /// Renames a file atomically, whether or not it is in use. If one has the new name, this replaces it or fails with
    /// `AlreadyExists`.
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    /// Removes a file. Its views stay readable.
    fn remove(&self, name: &str) -> io::Result<()>;
    /// Makes renames durable, and the creation of files that have been synced. Unless the disk pins files in use, it
    /// makes removals durable too.
    #[track_caller]
    fn sync(&self) -> io::Result<()>;
    /// Takes the writer's lock until the result is dropped; `None` if someone else holds it.
    fn lock(&self) -> io::Result<Option<Box<dyn Send + Sync>>>;
    /// Whether a file that any process has open or mapped may refuse to be removed or replaced, or keep its name until
    /// they let go of it.
    fn pins_files_in_use(&self) -> bool {
        false
    }
    /// Whether the folder is known to be on a network file system.
    fn is_on_network(&self) -> bool {
        false
    }
}

/// An open file. No call makes it shorter.
pub trait DiskFile: Send + Sync {
    /// The length in bytes.
    fn size(&self) -> io::Result<u64>;
    /// Which file this is.
    fn identity(&self) -> io::Result<Identity>;
    /// Fills `bytes` from `offset`.
    fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()>;
    /// Writes all of `bytes` at `offset`.
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()>;
    /// Adds zeros to a file that is shorter than `len`.
    fn lengthen(&self, len: u64) -> io::Result<()>;
    /// Starts writing a range to the disk without waiting, so that the next sync has less to do. It promises nothing.
    fn write_back(&self, _offset: u64, _len: u64) {}
    /// Sets disk space aside for this file to grow to `bytes`, where the system can. Its length stays as it is.
    fn reserve(&self, _bytes: u64) -> io::Result<()> {
        Ok(())
    }
    /// How much space the file takes, with what is set aside for it; 0 where none can be.
    fn reserved(&self) -> u64 {
        0
    }
    /// Gives back the space that was set aside.
    fn release(&self) {}
    /// Makes the contents and the length durable.
    #[track_caller]
    fn sync(&self) -> io::Result<()>;
    /// Maps the first `len` bytes, which the file must have. Where the system allows, the view reaches on to `capacity`.
    fn map(&self, len: usize, capacity: usize) -> io::Result<View>;
}
