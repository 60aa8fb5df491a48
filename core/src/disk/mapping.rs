//! Mapped memory: the only place where a pointer becomes a slice.
#![allow(unsafe_code)]

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use memmap2::{MmapOptions, MmapRaw};

/// A read-only view of a file that may still be growing.
pub struct Mapping {
    region: Arc<Region>,
    /// How much of the mapping the file is known to back. Reading further would raise SIGBUS.
    backed: AtomicUsize,
}

impl Mapping {
    pub(super) fn of_file(file: &std::fs::File, capacity: usize) -> io::Result<Mapping> {
        Ok(Mapping::of_region(Arc::new(Region(MmapOptions::new().len(capacity.max(1)).map_raw_read_only(file)?))))
    }

    pub(super) fn of_region(region: Arc<Region>) -> Mapping {
        Mapping { region, backed: AtomicUsize::new(0) }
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
