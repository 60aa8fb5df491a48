//! A flat, zeroed array of fixed-size items that one writer and many readers share.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use bytemuck::Zeroable;
use memmap2::MmapMut;

#[cfg(all(test, loom))]
use super::shadow::Shadow;
use crate::allocation::{does_not_fit, filled};
use crate::error::Result;
use crate::kernel::{LINE, Line, prefetch_address};
use crate::sync::AtomicU32;

/// Large tables start on a multiple of this. Where huge pages have another size, that merely does not help.
const HUGE_PAGE: usize = 2 << 20;
/// Only Linux gives huge pages on request, and a 32-bit process cannot spare the addresses that aligning them takes.
const HAS_HUGE_PAGES: bool = cfg!(all(target_os = "linux", target_pointer_width = "64"));
/// Smaller tables live on the heap, where they cost no system call.
const SMALLEST_MAP: usize = 128 << 10;

/// Keeps a table's memory alive.
#[expect(dead_code, reason = "held only to be dropped")]
enum Owner {
    Heap(Vec<Line>),
    Map(MmapMut),
}

/// Items are either read and written as atomic words, or written once as bytes before any reader can name them.
pub(crate) struct FlatTable {
    start: *mut u8,
    item: usize,
    capacity: usize,
    _owner: Owner,
    #[cfg(all(test, loom))]
    shadow: Shadow,
}

// SAFETY: the memory is owned, and reached only through atomics or under the contracts of the unsafe methods.
unsafe impl Send for FlatTable {}
// SAFETY: as above.
unsafe impl Sync for FlatTable {}

impl Default for FlatTable {
    fn default() -> FlatTable {
        FlatTable::over(std::ptr::dangling_mut(), 1, 0, Owner::Heap(Vec::new()))
    }
}

impl FlatTable {
    /// Room for `capacity` items of `item` bytes. A large table takes memory only as it fills.
    pub fn new(item: usize, capacity: usize) -> Result<FlatTable> {
        let refused = || does_not_fit(capacity, item);
        let bytes = item.checked_mul(capacity).filter(|&bytes| bytes < isize::MAX as usize).ok_or_else(refused)?;
        if bytes < SMALLEST_MAP {
            let mut lines = filled(Line::zeroed(), bytes.div_ceil(LINE))?;
            return Ok(FlatTable::over(lines.as_mut_ptr().cast(), item, capacity, Owner::Heap(lines)));
        }
        let huge = HAS_HUGE_PAGES && bytes >= HUGE_PAGE;
        let size = if huge { bytes.next_multiple_of(HUGE_PAGE) + HUGE_PAGE } else { bytes };
        let mut map = MmapMut::map_anon(size).map_err(|_| refused())?;
        let mut start = map.as_mut_ptr();
        if huge {
            start = start.wrapping_add(start.addr().wrapping_neg() % HUGE_PAGE);
            // Without huge pages the index is slower but still right.
            #[cfg(target_os = "linux")]
            let _ = map.advise(memmap2::Advice::HugePage);
        }
        Ok(FlatTable::over(start, item, capacity, Owner::Map(map)))
    }

    fn over(start: *mut u8, item: usize, capacity: usize, owner: Owner) -> FlatTable {
        FlatTable {
            start,
            item,
            capacity,
            _owner: owner,
            #[cfg(all(test, loom))]
            shadow: Shadow::new(item, capacity),
        }
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    pub fn item_bytes(&self) -> usize {
        self.item
    }

    pub fn start(&self) -> *const u8 {
        self.start
    }

    #[inline(always)]
    pub fn prefetch(&self, index: usize, offset: usize) {
        prefetch_address(self.start.wrapping_add(index * self.item + offset));
    }

    /// One item of a table whose items are a whole number of words.
    #[cfg(not(all(test, loom)))]
    #[inline(always)]
    pub fn words(&self, index: usize) -> &[AtomicU32] {
        assert!(index < self.capacity);
        // SAFETY: the item is in bounds, aligned and initialised, and atomics may be shared.
        unsafe { std::slice::from_raw_parts(self.start.add(index * self.item).cast(), self.item / 4) }
    }

    #[cfg(all(test, loom))]
    pub fn words(&self, index: usize) -> &[AtomicU32] {
        self.shadow.words(index)
    }

    /// Tells loom that a kernel reads these items, through [`FlatTable::start`].
    #[cfg(all(test, loom))]
    pub fn note_reads(&self, slots: &[u32]) {
        for &slot in slots {
            self.shadow.note_read(slot as usize..slot as usize + 1);
        }
    }

    /// One item of a table of 8-byte numbers.
    #[inline(always)]
    pub fn number(&self, index: usize) -> &AtomicU64 {
        assert!(index < self.capacity && self.item == 8);
        // SAFETY: as in `words`.
        unsafe { &*self.start.add(index * 8).cast() }
    }

    /// # Safety
    /// Nothing writes to these items while the result lives.
    #[inline(always)]
    pub unsafe fn bytes(&self, items: Range<usize>) -> &[u8] {
        assert!(items.start <= items.end && items.end <= self.capacity);
        #[cfg(all(test, loom))]
        self.shadow.note_read(items.clone());
        // SAFETY: the range is in bounds and initialised, and the caller rules out writes.
        unsafe { std::slice::from_raw_parts(self.start.add(items.start * self.item), items.len() * self.item) }
    }

    /// All bytes of a table that is not shared.
    #[inline(always)]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: the memory is owned and initialised, and the borrow rules out any other access.
        unsafe { std::slice::from_raw_parts_mut(self.start, self.capacity * self.item) }
    }

    /// Rearranges the first `order.len()` items, so that item `i` is the one that was at `order[i]`. `tick` is called
    /// with the number of items moved so far, and an error from it leaves them in no useful order.
    pub fn permute(&mut self, order: &[u32], mut tick: impl FnMut(usize) -> Result<()>) -> Result<()> {
        let item = self.item;
        let place = |index: usize| index * item..(index + 1) * item;
        let bytes = self.bytes_mut();
        let mut is_placed = filled(false, order.len())?;
        let mut spare = vec![0; item];
        let mut moves = 0;
        // Each cycle of the permutation moves up by one, with its first item set aside.
        for first in 0..order.len() {
            let mut to = first;
            while !is_placed[to] {
                tick(moves)?;
                moves += 1;
                is_placed[to] = true;
                if to == first {
                    spare.copy_from_slice(&bytes[place(first)]);
                }
                let from = order[to] as usize;
                if from == first {
                    bytes[place(to)].copy_from_slice(&spare);
                } else {
                    bytes.copy_within(place(from), to * item);
                }
                to = from;
            }
        }
        Ok(())
    }

    /// Overwrites the items from `first` on.
    ///
    /// # Safety
    /// Nothing else reads or writes these items meanwhile.
    pub unsafe fn write(&self, first: usize, bytes: &[u8]) {
        assert!(first <= self.capacity && bytes.len() <= (self.capacity - first) * self.item);
        #[cfg(all(test, loom))]
        self.shadow.note_write(first..first + bytes.len() / self.item.max(1));
        // SAFETY: the range is in bounds, and the caller has it to itself.
        unsafe { self.start.add(first * self.item).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) }
    }
}

/// A shared set of small integers. Its accesses are relaxed: a bit vouches for no other memory, unless its user adds
/// fences.
pub(crate) struct BitSet {
    words: FlatTable,
    count: AtomicUsize,
}

impl BitSet {
    pub fn new(capacity: usize) -> Result<BitSet> {
        Ok(BitSet { words: FlatTable::new(4, 2 * capacity.div_ceil(64))?, count: AtomicUsize::new(0) })
    }

    #[inline(always)]
    pub fn contains(&self, index: usize) -> bool {
        self.words.words(index / 32)[0].load(Relaxed) >> (index % 32) & 1 != 0
    }

    /// The bits from `64 * at` on.
    #[inline(always)]
    pub fn sixty_four(&self, at: usize) -> u64 {
        let half = |word: usize| u64::from(self.words.words(word)[0].load(Relaxed));
        half(2 * at) | half(2 * at + 1) << 32
    }

    pub fn insert(&self, index: usize) {
        let bit = 1 << (index % 32);
        if !self.contains(index) && self.words.words(index / 32)[0].fetch_or(bit, Relaxed) & bit == 0 {
            self.count.fetch_add(1, Relaxed);
        }
    }

    pub fn len(&self) -> usize {
        self.count.load(Relaxed)
    }

    pub fn clear(&self) {
        if self.count.swap(0, Relaxed) > 0 {
            (0..self.words.capacity).for_each(|word| self.words.words(word)[0].store(0, Relaxed));
        }
    }
}

#[test]
fn a_table_beyond_the_address_space_is_an_error() {
    // The first size overflows, and the second is too large to map.
    let unmappable = if usize::BITS < 64 { usize::MAX / 2 } else { usize::MAX / 4 };
    for (item, capacity) in [(LINE, usize::MAX / 8), (1, unmappable)] {
        let error = FlatTable::new(item, capacity).map(drop).unwrap_err();
        assert!(error.to_string().contains("does not fit in the address space"), "{error}");
    }
}
