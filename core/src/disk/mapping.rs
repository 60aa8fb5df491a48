//! A mapped file that may still be growing: the only place where a pointer into a file becomes a slice.
#![allow(unsafe_code)]

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use super::folder::File;
use super::view::{Advice, Region, View, page_bytes};
use super::window::Window;
use crate::error::Result;
use crate::lock::lock;

/// A file is paged in piece by piece until one page in this many has been touched. By then the small reads have cost
/// about as much as reading it all in large ones would, and the system may read ahead.
const PAGES_PER_TOUCH: usize = 8;
/// A range of this many pages is asked for in one read, where touching it would wait for each.
const LARGE_READ_PAGES: usize = 4;
/// Linux cuts a request to page in down to the device's read-ahead, which is this by default.
const REQUEST_BYTES: usize = 128 << 10;
/// The count of touched pages once the system may read ahead.
const READS_AHEAD: usize = usize::MAX;

pub(crate) struct Mapping {
    /// The part of the newest view that the file is known to back. Reading further would raise SIGBUS.
    window: Window,
    /// About how many pages have been touched, or `READS_AHEAD`.
    touched: AtomicUsize,
    page_bytes: usize,
    capacity: usize,
    /// How far the newest view reaches. Its release pairs with the acquire of whoever then grows the window.
    reach: AtomicUsize,
    first: View,
    /// Where a view ends with its file, each growth takes a longer one. The earlier ones stay for the bytes that they
    /// have lent.
    longer: Mutex<Vec<View>>,
}

impl Mapping {
    /// Maps what a file holds, and will come to hold, of its first `capacity` bytes.
    pub fn of(file: &File, capacity: usize) -> Result<Mapping> {
        let size = file.size()?.min(capacity);
        let first = file.map(size, capacity)?;
        // Reading ahead around each of a search's scattered pages would read most of the store.
        first.advise(Advice::ScatteredReads, 0, first.reach());
        Ok(Mapping {
            window: Window::new(first.start(), size.min(first.reach())),
            touched: AtomicUsize::new(if first.takes_advice() { 0 } else { READS_AHEAD }),
            page_bytes: page_bytes(),
            capacity,
            reach: AtomicUsize::new(first.reach().min(capacity)),
            first,
            longer: Mutex::default(),
        })
    }

    /// Memory as long as a file, for its decrypted pages.
    pub fn blank(size: usize) -> std::io::Result<Mapping> {
        let first = View::of_region(Arc::new(Region::private(size)?));
        Ok(Mapping {
            window: Window::new(first.start(), size),
            touched: AtomicUsize::new(READS_AHEAD),
            page_bytes: page_bytes(),
            capacity: size,
            reach: AtomicUsize::new(size),
            first,
            longer: Mutex::default(),
        })
    }

    /// Writes into a [`Mapping::blank`], under a lock, where it has lent nothing.
    pub fn fill(&self, bytes: &[u8], offset: usize) {
        self.first.fill(bytes, offset);
    }

    /// Catches up with the length of `file`, which must be the very file that is mapped.
    pub fn follow(&self, file: &File) -> Result<()> {
        let size = file.size()?.min(self.capacity);
        let mut longer = lock(&self.longer);
        if size > self.reach() {
            let view = file.map(size, self.capacity)?;
            self.window.move_to(view.start());
            self.reach.store(view.reach().min(self.capacity), Ordering::Release);
            longer.push(view);
        }
        self.grow_to(size);
        Ok(())
    }

    /// How far writes to the file show through without [`Mapping::follow`].
    #[inline]
    pub fn reach(&self) -> usize {
        self.reach.load(Ordering::Acquire)
    }

    /// Records that the file is at least `size` bytes long.
    pub fn grow_to(&self, size: usize) {
        self.window.grow_to(size.min(self.reach()));
    }

    #[inline]
    pub fn size(&self) -> usize {
        self.window.len()
    }

    /// `len` bytes from `start`, if the file has them.
    #[inline]
    pub fn get(&self, start: usize, len: usize) -> Option<&[u8]> {
        let file = self.window.covering(start.checked_add(len)?)?;
        // SAFETY: the range lies inside a view and the file, which never shrinks, and `self` keeps every view alive.
        // Bytes that pass their checksum are never changed; others are only ever hashed or copied.
        Some(unsafe { std::slice::from_raw_parts(file.add(start), len) })
    }

    /// Where in the file some bytes are that this mapping has lent.
    #[inline]
    pub fn offset_of(&self, lent: &[u8]) -> usize {
        let size = self.size();
        let newest = self.window.covering(size).map(|file| lent.as_ptr().addr().wrapping_sub(file.addr()));
        newest.filter(|&offset| offset < size).unwrap_or_else(|| self.offset_in_any_view(lent))
    }

    #[cold]
    fn offset_in_any_view(&self, lent: &[u8]) -> usize {
        let offset_in = |view: &View| {
            lent.as_ptr().addr().checked_sub(view.start().addr()).filter(|offset| offset + lent.len() <= view.reach())
        };
        let found = offset_in(&self.first).or_else(|| lock(&self.longer).iter().find_map(offset_in));
        found.expect("the bytes were lent by this mapping")
    }

    /// Says that a range is about to be read, perhaps for the first time.
    #[inline]
    pub fn will_read(&self, start: usize, len: usize) {
        if self.touched.load(Ordering::Relaxed) != READS_AHEAD {
            self.page_in(start, len);
        }
    }

    /// Advice changes no byte, so a race here costs only time.
    #[inline(never)]
    fn page_in(&self, start: usize, len: usize) {
        let end = start.saturating_add(len).min(self.size());
        let pages = end.saturating_sub(start).div_ceil(self.page_bytes);
        let touched = self.touched.load(Ordering::Relaxed).saturating_add(pages);
        if touched > self.size() / self.page_bytes / PAGES_PER_TOUCH {
            self.touched.store(READS_AHEAD, Ordering::Relaxed);
            self.first.advise(Advice::UsualReads, 0, self.first.reach());
            return;
        }
        self.touched.store(touched, Ordering::Relaxed);
        if len >= LARGE_READ_PAGES * self.page_bytes {
            for offset in (start..end).step_by(REQUEST_BYTES) {
                self.first.advise(Advice::ReadSoon, offset, REQUEST_BYTES.min(end - offset));
            }
        }
    }

    /// Says that a range will not be read again soon, so that its pages need not count as this process's memory.
    pub fn release(&self, start: usize, len: usize) {
        self.first.advise(Advice::NotNeeded, start, len);
    }

    /// Whether the page cache has nearly all of a file. That is false where the system does not tell.
    pub fn is_cached(&self) -> bool {
        self.first.cached_pages(self.size()).is_some_and(|pages| {
            let cached = pages.iter().filter(|&&is_cached| is_cached).count();
            pages.len() - cached <= cached / PAGES_PER_TOUCH
        })
    }
}
