//! The head file: how far the log is known to be durable.
//!
//! It tells a torn tail from damage and shows that a file has been cut short. It is only a lower bound, so it is
//! never synced, and a missing or unreadable one loses nothing.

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

    pub fn write(file: &File, store: StoreId, synced: Position) -> Result<()> {
        let mut head = Head { check: 0, store, synced: synced.0 };
        head.check = checksum(&bytes_of(&head)[8..]);
        file.write_at(bytes_of(&head), 0)
    }

    pub fn synced(&self) -> Position {
        Position(self.synced)
    }
}
