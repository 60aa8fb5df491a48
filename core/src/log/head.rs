//! The head file: how far the log is known to be durable.
//!
//! It tells a torn tail from damage and shows that a file has been cut short. It is only a lower bound, so it is
//! not synced with each commit, and a missing or unreadable one loses nothing. A backup's head is also sealed: until a writer opens
//! the backup, its log ends exactly there.

use bytemuck::{Pod, Zeroable, bytes_of};

use super::{Position, StoreId, checksum};
use crate::disk::{Access, File, Folder};
use crate::error::Result;

pub(crate) const NAME: &str = "head";

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Head {
    check: u64,
    pub store: StoreId,
    synced: u64,
}

impl Head {
    pub fn read(folder: &Folder) -> Option<Head> {
        let mut head = Head::zeroed();
        folder.open(NAME, Access::Read).ok()?.read_at(bytemuck::bytes_of_mut(&mut head), 0).ok()?;
        (head.check == checksum(&bytes_of(&head)[8..])).then_some(head)
    }

    fn new(store: StoreId, synced: Position) -> Head {
        let mut head = Head { check: 0, store, synced: synced.0 };
        head.check = checksum(&bytes_of(&head)[8..]);
        head
    }

    pub fn write(file: &File, store: StoreId, synced: Position) -> Result<()> {
        file.write_at(bytes_of(&Head::new(store, synced)), 0)
    }

    /// The seal follows the head, and holds only for the head that it was made for.
    pub fn write_sealed(file: &File, store: StoreId, end: Position) -> Result<()> {
        let head = Head::new(store, end);
        file.write_at(&[bytes_of(&head), &head.seal()].concat(), 0)
    }

    pub fn is_sealed(&self, folder: &Folder) -> bool {
        let mut seal = [0; 8];
        let read = folder.open(NAME, Access::Read).and_then(|file| file.read_at(&mut seal, size_of::<Head>()));
        read.is_ok() && seal == self.seal()
    }

    /// Durably, because a seal that came back would refuse the commits made since.
    pub fn unseal(file: &File) -> Result<()> {
        file.write_at(&[0; 8], size_of::<Head>())?;
        file.sync()
    }

    fn seal(&self) -> [u8; 8] {
        checksum(bytes_of(self)).to_le_bytes()
    }

    pub fn synced(&self) -> Position {
        Position(self.synced)
    }
}
