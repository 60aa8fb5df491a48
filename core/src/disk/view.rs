//! A stretch of address space that shows the start of a file.
#![allow(unsafe_code)]

use std::io;
use std::sync::Arc;

use memmap2::{MmapOptions, MmapRaw};

/// A read-only view of a file from its first byte. Later writes to the file show through.
pub struct View {
    region: Arc<Region>,
    reach: usize,
    backing: Backing,
    #[cfg(feature = "testing")]
    _token: Option<Arc<dyn Send + Sync>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Backing {
    Memory,
    File { tells_what_is_cached: bool },
}

/// What is about to happen to a range of a view. Advice changes no byte, and a system may ignore it.
#[derive(Clone, Copy)]
pub(super) enum Advice {
    ScatteredReads,
    UsualReads,
    ReadSoon,
    NotNeeded,
}

impl View {
    pub(super) fn of_file(file: &std::fs::File, reach: usize, tells_what_is_cached: bool) -> io::Result<View> {
        let region = Region(MmapOptions::new().len(reach).map_raw_read_only(file)?);
        Ok(View::new(Arc::new(region), Backing::File { tells_what_is_cached }))
    }

    pub(super) fn of_region(region: Arc<Region>) -> View {
        View::new(region, Backing::Memory)
    }

    fn new(region: Arc<Region>, backing: Backing) -> View {
        View {
            reach: region.capacity(),
            region,
            backing,
            #[cfg(feature = "testing")]
            _token: None,
        }
    }

    /// For a simulated disk: the view ends at `reach`, and holds `token` for as long as it lives.
    #[cfg(feature = "testing")]
    pub fn restricted(self, reach: usize, token: Arc<dyn Send + Sync>) -> View {
        View { reach: reach.min(self.reach), _token: Some(token), ..self }
    }

    pub(super) fn start(&self) -> *mut u8 {
        self.region.0.as_mut_ptr()
    }

    pub(super) fn fill(&self, bytes: &[u8], offset: usize) {
        assert!(self.backing == Backing::Memory);
        self.region.write(bytes, offset);
    }

    /// How far into the file the view can show. The file may be shorter.
    pub(super) fn reach(&self) -> usize {
        self.reach
    }

    pub(super) fn takes_advice(&self) -> bool {
        cfg!(unix) && self.backing != Backing::Memory
    }

    /// The range need not be aligned: memmap2 widens it to whole pages, of whatever size the system has.
    #[cfg(unix)]
    pub(super) fn advise(&self, advice: Advice, start: usize, len: usize) {
        if !self.takes_advice() || start.saturating_add(len) > self.reach {
            return;
        }
        let map = &self.region.0;
        let _ = match advice {
            Advice::ScatteredReads => map.advise_range(memmap2::Advice::Random, start, len),
            Advice::UsualReads => map.advise_range(memmap2::Advice::Normal, start, len),
            Advice::ReadSoon => map.advise_range(memmap2::Advice::WillNeed, start, len),
            // SAFETY: the mapping is a shared one of a file, so a page that is touched again comes back unchanged.
            Advice::NotNeeded => unsafe { map.unchecked_advise_range(memmap2::UncheckedAdvice::DontNeed, start, len) },
        };
    }

    #[cfg(not(unix))]
    pub(super) fn advise(&self, _advice: Advice, _start: usize, _len: usize) {}

    /// For each page of the first `len` bytes, whether it is in the page cache; `None` where the system does not tell.
    pub(super) fn cached_pages(&self, len: usize) -> Option<Vec<bool>> {
        if self.backing == (Backing::File { tells_what_is_cached: true }) {
            resident_pages(&self.region.0, len.min(self.reach))
        } else {
            None
        }
    }
}

#[cfg(unix)]
fn resident_pages(map: &MmapRaw, len: usize) -> Option<Vec<bool>> {
    let mut flags = vec![0u8; len.div_ceil(page_bytes())];
    // SAFETY: the range is inside the mapping, and there is a flag for each of its pages.
    let is_known = unsafe { libc::mincore(map.as_mut_ptr().cast(), len, flags.as_mut_ptr().cast()) } == 0;
    is_known.then(|| flags.iter().map(|flag| flag & 1 == 1).collect())
}

#[cfg(not(unix))]
fn resident_pages(_map: &MmapRaw, _len: usize) -> Option<Vec<bool>> {
    None
}

/// The size of a page of memory: 16 KiB on Apple's processors, and up to 64 KiB on other ARM systems.
pub(super) fn page_bytes() -> usize {
    const SMALLEST: usize = 4096;
    #[cfg(unix)]
    // SAFETY: the call takes no pointer.
    return usize::try_from(unsafe { libc::sysconf(libc::_SC_PAGESIZE) }).unwrap_or(SMALLEST);
    #[cfg(not(unix))]
    SMALLEST
}

/// Address space that a [`View`] shares with the in-memory file behind it.
pub(super) struct Region(MmapRaw);

impl Region {
    pub fn zeroed(capacity: usize) -> io::Result<Region> {
        Ok(Region(MmapOptions::new().len(capacity.max(1)).map_anon()?.into()))
    }

    /// For decrypted bytes. Linux is asked to keep them out of core dumps, and to spend no huge page on one small piece.
    pub fn private(capacity: usize) -> io::Result<Region> {
        let region = Region::zeroed(capacity)?;
        #[cfg(target_os = "linux")]
        for advice in [memmap2::Advice::DontDump, memmap2::Advice::NoHugePage] {
            let _ = region.0.advise(advice);
        }
        Ok(region)
    }

    #[inline]
    pub fn start(&self) -> *const u8 {
        self.0.as_ptr()
    }

    pub fn capacity(&self) -> usize {
        self.0.len()
    }

    /// Only for regions that map no file, under a lock, and where nothing has been lent.
    pub fn write(&self, bytes: &[u8], offset: usize) {
        assert!(offset + bytes.len() <= self.capacity());
        // SAFETY: the range is inside a writable mapping, and the engine writes only where it has lent nothing.
        unsafe { std::ptr::copy(bytes.as_ptr(), self.0.as_mut_ptr().add(offset), bytes.len()) }
    }

    /// Only under the lock of the region's file.
    pub fn read(&self, start: usize, len: usize) -> &[u8] {
        assert!(start + len <= self.capacity());
        // SAFETY: the range is inside the mapping, and the lock keeps writers out.
        unsafe { std::slice::from_raw_parts(self.0.as_ptr().add(start), len) }
    }
}
