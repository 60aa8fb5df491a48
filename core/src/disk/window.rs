//! How much of a growing file can be read, and at which address. Readers take no lock.
//!
//! `tests/publication.rs` model-checks this file.

use crate::primitives::{AtomicPtr, AtomicUsize, Ordering};

pub(super) struct Window {
    start: AtomicPtr<u8>,
    len: AtomicUsize,
}

impl Window {
    pub fn new(start: *mut u8, len: usize) -> Window {
        Window { start: AtomicPtr::new(start), len: AtomicUsize::new(len) }
    }

    /// Goes on at the address of a longer view of the same file. It must be called before the window grows into that.
    pub fn move_to(&self, start: *mut u8) {
        self.start.store(start, Ordering::Release);
    }

    /// Whoever sees the new length also sees the bytes, and the move that made room for them.
    pub fn grow_to(&self, len: usize) {
        self.len.fetch_max(len, Ordering::Release);
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len.load(Ordering::Acquire)
    }

    /// The address of the file's first byte, in a view that is readable up to `end`. The length is read first, because
    /// any view that is current afterwards is at least that long.
    #[inline]
    pub fn covering(&self, end: usize) -> Option<*const u8> {
        (end <= self.len()).then(|| self.start.load(Ordering::Acquire).cast_const())
    }
}
