//! Mapped memory: the only place where a pointer becomes a slice.
#![allow(unsafe_code)]

use std::io;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use memmap2::{Advice, MmapOptions, MmapRaw, UncheckedAdvice};

const PAGE_BYTES: usize = 4096;
/// A file is paged in piece by piece until one page in this many has been touched. By then the small reads have cost
/// about as much as reading it all in large ones would, and the system may read ahead.
const PAGES_PER_TOUCH: usize = 8;
/// A range of this size is asked for in one read, where touching it would wait for each page.
const LARGE_READ_BYTES: usize = 4 * PAGE_BYTES;
/// Linux cuts a request to page in down to the device's read-ahead, which is this by default.
const REQUEST_BYTES: usize = 128 << 10;
/// The count of touched pages once the system may read ahead.
const READS_AHEAD: usize = usize::MAX;

/// A read-only view of a file that may still be growing.
pub struct Mapping {
    region: Arc<Region>,
    /// How much of the mapping the file is known to back. Reading further would raise SIGBUS.
    backed: AtomicUsize,
    /// About how many pages have been touched, or `READS_AHEAD`.
    touched: AtomicUsize,
    is_of_file: bool,
    /// Of another user's file, Linux may say that all of it is cached whatever the truth.
    is_of_own_file: bool,
}

impl Mapping {
    pub(super) fn of_file(file: &std::fs::File, capacity: usize) -> io::Result<Mapping> {
        let map = MmapOptions::new().len(capacity.max(1)).map_raw_read_only(file)?;
        // Reading ahead around each of a search's scattered pages would read most of the store.
        let _ = map.advise(Advice::Random);
        Ok(Mapping {
            region: Arc::new(Region(map)),
            backed: AtomicUsize::new(0),
            touched: AtomicUsize::new(0),
            is_of_file: true,
            // SAFETY: the call has no arguments and cannot fail.
            is_of_own_file: file.metadata()?.uid() == unsafe { libc::geteuid() },
        })
    }

    pub(super) fn of_region(region: Arc<Region>) -> Mapping {
        Mapping {
            region,
            backed: AtomicUsize::new(0),
            touched: AtomicUsize::new(READS_AHEAD),
            is_of_file: false,
            is_of_own_file: false,
        }
    }

    /// Says that a range is about to be read, perhaps for the first time.
    #[inline]
    pub(crate) fn will_read(&self, start: usize, len: usize) {
        if self.touched.load(Ordering::Relaxed) != READS_AHEAD {
            self.page_in(start, len);
        }
    }

    /// Advice changes no byte, so a failure or a race here costs only time.
    #[inline(never)]
    fn page_in(&self, start: usize, len: usize) {
        let end = start.saturating_add(len).min(self.size());
        let pages = end.saturating_sub(start).div_ceil(PAGE_BYTES);
        let touched = self.touched.load(Ordering::Relaxed).saturating_add(pages);
        if touched > self.size() / PAGE_BYTES / PAGES_PER_TOUCH {
            self.touched.store(READS_AHEAD, Ordering::Relaxed);
            let _ = self.region.0.advise(Advice::Normal);
            return;
        }
        self.touched.store(touched, Ordering::Relaxed);
        if len >= LARGE_READ_BYTES {
            for offset in (start..end).step_by(REQUEST_BYTES) {
                let _ = self.region.0.advise_range(Advice::WillNeed, offset, REQUEST_BYTES.min(end - offset));
            }
        }
    }

    /// Says that a range will not be read again soon, so that its pages need not count as this process's memory.
    pub(crate) fn release(&self, start: usize, len: usize) {
        if self.is_of_file && start.saturating_add(len) <= self.size() {
            // SAFETY: the mapping is a shared one of a file, so a page that is touched again comes back unchanged.
            let _ = unsafe { self.region.0.unchecked_advise_range(UncheckedAdvice::DontNeed, start, len) };
        }
    }

    /// Whether the page cache has nearly all of a file. That is false where the system does not tell.
    pub(crate) fn is_cached(&self) -> bool {
        let size = self.size();
        // Pages can be larger, which leaves the last flags as they are.
        let mut flags = vec![u8::MAX; size.div_ceil(PAGE_BYTES)];
        let start = self.region.0.as_mut_ptr().cast();
        // SAFETY: the range is inside the mapping, and there is a flag for each of its pages.
        let is_known = self.is_of_own_file && unsafe { libc::mincore(start, size, flags.as_mut_ptr().cast()) } == 0;
        let cached = flags.iter().filter(|&&flag| flag != u8::MAX && flag & 1 == 1).count();
        let missing = flags.iter().filter(|&&flag| flag & 1 == 0).count();
        is_known && missing <= cached / PAGES_PER_TOUCH
    }

    /// Where in the file some bytes are that this mapping has lent.
    #[inline]
    pub(crate) fn offset_of(&self, lent: &[u8]) -> usize {
        lent.as_ptr().addr() - self.region.0.as_ptr().addr()
    }

    /// Records that the file is at least `size` bytes long.
    pub(crate) fn grow_to(&self, size: usize) {
        self.backed.fetch_max(size.min(self.region.capacity()), Ordering::Release);
    }

    #[inline]
    pub(crate) fn size(&self) -> usize {
        self.backed.load(Ordering::Acquire)
    }

    /// `len` bytes from `start`, if the file has them.
    #[inline]
    pub(crate) fn get(&self, start: usize, len: usize) -> Option<&[u8]> {
        if start.checked_add(len)? > self.size() {
            return None;
        }
        // SAFETY: the range lies inside the mapping and the file, which never shrinks, and `self` keeps the
        // mapping alive. Bytes that pass their checksum are never changed; others are only ever hashed or copied.
        Some(unsafe { std::slice::from_raw_parts(self.region.0.as_ptr().add(start), len) })
    }
}

/// Address space that a [`Mapping`] shares with the in-memory file behind it.
pub(super) struct Region(MmapRaw);

impl Region {
    pub fn zeroed(capacity: usize) -> io::Result<Region> {
        Ok(Region(MmapOptions::new().len(capacity.max(1)).map_anon()?.into()))
    }

    pub fn capacity(&self) -> usize {
        self.0.len()
    }

    /// Only for regions from [`Region::zeroed`], under the lock of their file.
    pub fn write(&self, bytes: &[u8], offset: usize) {
        assert!(offset + bytes.len() <= self.capacity());
        // SAFETY: the range is inside a writable mapping, and the engine writes only past what it has lent out.
        unsafe { std::ptr::copy(bytes.as_ptr(), self.0.as_mut_ptr().add(offset), bytes.len()) }
    }

    /// Only under the lock of the region's file.
    pub fn read(&self, start: usize, len: usize) -> &[u8] {
        assert!(start + len <= self.capacity());
        // SAFETY: the range is inside the mapping, and the lock keeps writers out.
        unsafe { std::slice::from_raw_parts(self.0.as_ptr().add(start), len) }
    }
}
