//! The set of nodes that a search has met.

use crate::error::Result;
use crate::graph::FlatTable;

/// The slots that bear the current stamp. Testing a byte takes half the work of testing a bit.
#[derive(Default)]
pub(super) struct Visited {
    /// A table takes memory only where it is touched, so a larger one costs no pass over it.
    pub stamps: FlatTable,
    pub stamp: u8,
}

impl Visited {
    /// Forgets everything, and makes room for `slots`.
    pub fn clear(&mut self, slots: usize) -> Result<()> {
        if self.stamps.capacity() < slots {
            self.stamps = FlatTable::new(1, slots)?;
        } else if self.stamp == u8::MAX {
            self.stamps.bytes_mut().fill(0);
        }
        self.stamp = self.stamp % u8::MAX + 1;
        Ok(())
    }

    /// Returns whether the slot is new.
    #[inline(always)]
    pub fn insert(&mut self, slot: u32) -> bool {
        std::mem::replace(&mut self.stamps.bytes_mut()[slot as usize], self.stamp) != self.stamp
    }

    #[inline(always)]
    pub fn remove(&mut self, slot: u32) {
        self.stamps.bytes_mut()[slot as usize] = 0;
    }

    #[inline(always)]
    pub fn contains(&mut self, slot: u32) -> bool {
        self.stamps.bytes_mut()[slot as usize] == self.stamp
    }
}
