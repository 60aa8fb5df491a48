//! Memory that holds the decrypted parts of a file, at the offsets that they have in it. Each is written once.
#![allow(unsafe_code)]

use std::io;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use super::view::{Region, page_bytes};
use crate::lock::lock;

/// Adds to a count of bytes, and takes that back when it is dropped.
pub(crate) struct Charge {
    account: Arc<AtomicUsize>,
    bytes: AtomicUsize,
}

impl Charge {
    pub fn new(account: Arc<AtomicUsize>) -> Charge {
        Charge { account, bytes: AtomicUsize::new(0) }
    }

    pub fn add(&self, bytes: usize) {
        self.bytes.fetch_add(bytes, Ordering::Relaxed);
        self.account.fetch_add(bytes, Ordering::Relaxed);
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.account.fetch_sub(*self.bytes.get_mut(), Ordering::Relaxed);
    }
}

/// The pieces are whole words, and never touch each other.
pub(crate) struct Arena {
    capacity: usize,
    memory: OnceLock<Memory>,
    /// One bit for each page that takes memory. Whoever adds a piece holds the lock.
    used_pages: Mutex<Vec<u64>>,
    charge: Charge,
}

/// The pieces, and from `bitmap_offset` on one bit for each of their words. The bits of a piece are set from the lowest,
/// after all of it has been written.
struct Memory {
    region: Region,
    bitmap_offset: usize,
}

impl Memory {
    fn new(capacity: usize) -> io::Result<Memory> {
        let bitmap_offset = capacity.next_multiple_of(512) + 512;
        Ok(Memory { region: Region::private(bitmap_offset + bitmap_offset / 64)?, bitmap_offset })
    }

    #[inline]
    fn filled(&self) -> &[AtomicU64] {
        // SAFETY: the words are aligned and inside the region, which starts as zeros, and no piece reaches them.
        unsafe {
            std::slice::from_raw_parts(self.region.start().add(self.bitmap_offset).cast(), self.bitmap_offset / 512)
        }
    }

    #[inline]
    fn is_filled(&self, word: usize) -> bool {
        self.filled().get(word / 64).is_some_and(|bits| bits.load(Ordering::Acquire) >> (word % 64) & 1 == 1)
    }
}

impl Arena {
    /// It takes neither memory nor address space until its first piece.
    pub fn new(capacity: usize, charge: Charge) -> Arena {
        Arena { capacity, memory: OnceLock::new(), used_pages: Mutex::default(), charge }
    }

    /// The memory that its pieces take.
    pub fn used_bytes(&self) -> usize {
        self.charge.bytes.load(Ordering::Relaxed)
    }

    /// Whether a piece begins at `offset`.
    #[inline]
    pub fn has_piece_at(&self, offset: usize) -> bool {
        let word = offset / 8;
        let begins = |memory: &Memory| memory.is_filled(word) && !memory.is_filled(word.wrapping_sub(1));
        offset.is_multiple_of(8) && self.memory.get().is_some_and(begins)
    }

    /// `len` bytes from `offset`, if that is inside a piece. The caller knows that the piece reaches so far.
    #[inline]
    pub fn get(&self, offset: usize, len: usize) -> Option<&[u8]> {
        let memory = self.memory.get().filter(|memory| memory.is_filled(offset / 8))?;
        (offset.checked_add(len)? <= self.capacity).then(|| {
            // SAFETY: the range is inside the region. The bit shows that the piece is whole, and it never changes.
            unsafe { std::slice::from_raw_parts(memory.region.start().add(offset), len) }
        })
    }

    /// Adds a piece, unless another thread has been quicker. It is left out if it would touch another.
    pub fn add(&self, offset: usize, piece: &[u8]) -> io::Result<()> {
        assert!(offset.is_multiple_of(8) && piece.len().is_multiple_of(8) && !piece.is_empty());
        let end = offset + piece.len();
        let page_bytes = page_bytes();
        let mut used_pages = lock(&self.used_pages);
        let memory = match self.memory.get() {
            Some(memory) => memory,
            None => {
                let memory = Memory::new(self.capacity)?;
                used_pages.resize(memory.region.capacity() / page_bytes / 64 + 1, 0);
                self.memory.get_or_init(|| memory)
            }
        };
        let filled = memory.filled();
        let is_set = |(at, mask): (usize, u64)| filled[at].load(Ordering::Relaxed) & mask != 0;
        if end > self.capacity || masks((offset / 8).saturating_sub(1), end / 8 + 1).any(is_set) {
            return Ok(());
        }
        memory.region.write(piece, offset);
        for (at, mask) in masks(offset / 8, end / 8) {
            filled[at].store(filled[at].load(Ordering::Relaxed) | mask, Ordering::Release);
        }
        let bits = memory.bitmap_offset + offset / 64..memory.bitmap_offset + end.div_ceil(64);
        for written in [offset..end, bits] {
            for (at, mask) in masks(written.start / page_bytes, written.end.div_ceil(page_bytes)) {
                let new_pages = (mask & !used_pages[at]).count_ones() as usize;
                used_pages[at] |= mask;
                if new_pages > 0 {
                    self.charge.add(new_pages * page_bytes);
                }
            }
        }
        Ok(())
    }
}

/// The words of a bitmap that have the bits from `start` up to `end`, each with a mask of those.
fn masks(start: usize, end: usize) -> impl Iterator<Item = (usize, u64)> {
    (start / 64..end.div_ceil(64)).map(move |at| {
        let below = start.saturating_sub(64 * at);
        let above = (64 * (at + 1)).saturating_sub(end);
        (at, (u64::MAX << below) & (u64::MAX >> above))
    })
}
