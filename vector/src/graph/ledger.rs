//! Which id each slot holds, and which snapshots see it.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use bytemuck::{Pod, Zeroable};

use super::table::{BitSet, FlatTable};
use crate::error::Result;
use crate::kernel::set_bits;
use crate::narrow::{to_u32, to_usize};
use crate::random::mix;
use crate::sync::{AtomicU32, fence};

/// What is known of a node besides its codes and links.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Record {
    pub id: u64,
    /// The number of the commit that removed it, or 0.
    pub removed: u32,
    /// The node's first upper row times 16, plus its level.
    pub tower: u32,
}

impl Record {
    pub fn level(self) -> usize {
        (self.tower & 15) as usize
    }

    /// Where the node's links on `layer` are among the upper rows, if it reaches that high.
    pub fn upper_row(self, layer: usize) -> Option<usize> {
        (layer <= self.level()).then(|| (self.tower >> 4) as usize + layer - 1)
    }
}

/// What one snapshot sees. Slots are only appended, and each removal is numbered, so two numbers say it all.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Horizon {
    /// Slots from here on are newer.
    pub slots: u32,
    /// Removals with a higher number are newer.
    pub removals: u32,
    /// How many slots are visible.
    pub live: u32,
}

impl Horizon {
    pub fn dead(self) -> u32 {
        self.slots - self.live
    }
}

pub(crate) struct Ledger {
    /// See [`Reader::numbering`](crate::Reader::numbering).
    pub numbering: u64,
    pub records: FlatTable,
    /// The slots that any commit has removed, which is small enough to stay in the cache during a walk.
    removed: BitSet,
    /// No slot in `removed` has a higher number, apart from those that were removed before they were appended.
    last_removal: AtomicU32,
    /// A chained hash table from id to slot + 1: the newest slot of each bucket, then each slot's older neighbour.
    newest: FlatTable,
    older: FlatTable,
}

impl Ledger {
    /// The most that each slot takes in the hash table.
    pub const LOOKUP_BYTES: usize = 12;

    pub fn new(capacity: usize) -> Result<Ledger> {
        Ok(Ledger {
            numbering: Ledger::new_numbering(),
            records: FlatTable::new(size_of::<Record>(), capacity)?,
            removed: BitSet::new(capacity)?,
            last_removal: AtomicU32::new(0),
            newest: FlatTable::new(4, (capacity / 2).next_power_of_two())?,
            older: FlatTable::new(4, capacity)?,
        })
    }

    pub fn new_numbering() -> u64 {
        static LAST: AtomicU64 = AtomicU64::new(0);
        LAST.fetch_add(1, Relaxed) + 1
    }

    /// The loads are relaxed, because whatever named the slot has ordered them: a snapshot, a link or a bucket. Only
    /// `removed` changes later, and [`Ledger::sees`] is right with its old value too.
    #[inline(always)]
    pub fn record(&self, slot: u32) -> Record {
        let words = self.records.words(slot as usize);
        let word = |i: usize| words[i].load(Relaxed);
        Record { id: u64::from(word(0)) | u64::from(word(1)) << 32, removed: word(2), tower: word(3) }
    }

    /// Consecutive ids get consecutive buckets, so dense ids hardly collide and are looked up in sequence.
    #[inline(always)]
    fn bucket(&self, id: u64) -> &AtomicU32 {
        let buckets = self.newest.capacity();
        let hash = id.wrapping_add(mix(id >> buckets.trailing_zeros()));
        &self.newest.words(to_usize(hash & (buckets as u64 - 1)))[0]
    }

    /// Fills the next unused slot.
    pub fn append(&self, slot: u32, record: Record) {
        let words: [u32; 4] = bytemuck::cast(record);
        self.records.words(slot as usize).iter().zip(words).for_each(|(word, value)| word.store(value, Relaxed));
        if record.removed != 0 {
            return self.removed.insert(slot as usize);
        }
        let bucket = self.bucket(record.id);
        self.older.words(slot as usize)[0].store(bucket.load(Relaxed), Relaxed);
        // Pairs with the acquire in `find`, which must see the record and the way on to older slots.
        bucket.store(slot + 1, Release);
    }

    /// Hides `ids` from `horizon` and later ones, and reports each slot that it hides.
    pub fn remove(&self, ids: &[u64], horizon: &mut Horizon, mut hidden: impl FnMut(u32)) {
        let number = horizon.removals + 1;
        for &id in ids {
            if let Some(slot) = self.find(id, *horizon) {
                self.records.words(slot as usize)[2].store(number, Relaxed);
                self.last_removal.store(number, Relaxed);
                // Pairs with the fence in `keep_visible`: whoever sees the mark there must see that number too.
                fence(Release);
                self.removed.insert(slot as usize);
                horizon.removals = number;
                horizon.live -= 1;
                hidden(slot);
            }
        }
    }

    #[inline(always)]
    pub fn sees(&self, slot: u32, horizon: Horizon) -> bool {
        slot < horizon.slots
            && (horizon.removals == 0
                || !self.removed.contains(slot as usize)
                // The mark can arrive before the number, which is then still 0.
                || self.record(slot).removed.wrapping_sub(1) >= horizon.removals)
    }

    /// Clears the bits of the slots that `horizon` sees as removed. No bit may be set beyond its slots.
    pub fn keep_visible(&self, bits: &mut [u64], horizon: Horizon) {
        for (at, word) in bits.iter_mut().enumerate() {
            let mut hidden = *word & self.removed.sixty_four(at);
            // Pairs with the fence in `remove`.
            fence(Acquire);
            // Only behind the writer is it necessary to look up when each was removed.
            if self.last_removal.load(Relaxed) > horizon.removals {
                for bit in set_bits(hidden) {
                    hidden ^= u64::from(self.sees(to_u32(64 * at + bit), horizon)) << bit;
                }
            }
            *word ^= hidden;
        }
    }

    #[inline]
    pub fn find(&self, id: u64, horizon: Horizon) -> Option<u32> {
        // Pairs with the release in `append`. That covers the rest of the chain, which is older and never changes.
        let mut slot = self.bucket(id).load(Acquire).checked_sub(1)?;
        while self.record(slot).id != id || !self.sees(slot, horizon) {
            slot = self.older.words(slot as usize)[0].load(Relaxed).checked_sub(1)?;
        }
        Some(slot)
    }

    /// The visible ids, in slot order.
    #[cfg(feature = "hnsw_rs")]
    pub fn ids(&self, horizon: Horizon) -> Vec<u64> {
        (0..horizon.slots).filter(|&slot| self.sees(slot, horizon)).map(|slot| self.record(slot).id).collect()
    }
}
