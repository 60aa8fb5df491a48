//! The one I/O trait.

use std::io;
use std::path::PathBuf;

use super::mapping::Mapping;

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
    /// Whether the folder is known to be on a network file system.
    fn is_on_network(&self) -> bool {
        false
    }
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
    /// Maps `capacity` bytes read-only. The file may be shorter, and later writes show through.
    fn map(&self, capacity: usize) -> io::Result<Mapping>;
}
