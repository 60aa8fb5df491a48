//! Checkpoint files: written once, mapped, and checked page by page at the first touch.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use bytemuck::{Pod, Zeroable, bytes_of, cast_slice};

use crate::cancel::Cancel;
use crate::disk::{Access, File, Folder, Mapping, numbered_name};
use crate::error::{Error, Result};
use crate::log::{StoreId, checksum, placed_checksum};
use crate::narrow::index;

pub(crate) const SUFFIX: &str = ".index";
const PAGE_BYTES: usize = 4096;
const MAGIC: [u8; 8] = *b"NBINDEX1";

/// Ends the file, behind the pages and their checksums.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Footer {
    check: u64,
    magic: [u8; 8],
    store: StoreId,
    /// Tells this file from any other that has had its number.
    stamp: u64,
    data_bytes: u64,
    manifest_offset: u64,
    manifest_bytes: u64,
}

/// Raised when a page fails its checksum, to tell the store that it must rebuild its indexes.
pub(crate) type Alarm = Arc<AtomicBool>;

pub(crate) struct IndexFile {
    mapping: Mapping,
    checked: Box<[AtomicU64]>,
    footer: Footer,
    alarm: Alarm,
    pub number: u32,
    pub path: PathBuf,
}

impl IndexFile {
    pub fn name(number: u32) -> String {
        numbered_name(number, SUFFIX)
    }

    pub fn open(folder: &Folder, number: u32, store: StoreId, alarm: &Alarm) -> Result<IndexFile> {
        IndexFile::map(&folder.open(&IndexFile::name(number), Access::Read)?, number, store, alarm)
    }

    fn map(file: &File, number: u32, store: StoreId, alarm: &Alarm) -> Result<IndexFile> {
        let size = file.size()?;
        let mapping = Mapping::of(file, size)?;
        let at = size.saturating_sub(size_of::<Footer>());
        let footer =
            mapping.get(at, size_of::<Footer>()).map(bytemuck::pod_read_unaligned).filter(|footer: &Footer| {
                (footer.check, footer.magic, footer.store) == (checksum(&bytes_of(footer)[8..]), MAGIC, store)
                    && footer.data_bytes <= at as u64
                    && footer.data_bytes + 4 * footer.data_bytes.div_ceil(PAGE_BYTES as u64) == at as u64
            });
        let footer = footer.ok_or_else(|| Error::damaged_index(&file.path, at, "the footer fails its checksum"))?;
        let checked = bytemuck::zeroed_slice_box(size / PAGE_BYTES / 64 + 1);
        Ok(IndexFile { mapping, checked, footer, alarm: alarm.clone(), number, path: file.path.clone() })
    }

    pub fn stamp(&self) -> u64 {
        self.footer.stamp
    }

    pub fn size(&self) -> usize {
        self.mapping.size()
    }

    pub fn data_bytes(&self) -> usize {
        index(self.footer.data_bytes)
    }

    pub fn manifest(&self) -> Result<&[u8]> {
        self.read(index(self.footer.manifest_offset), index(self.footer.manifest_bytes))
    }

    #[inline]
    pub fn read(&self, offset: usize, len: usize) -> Result<&[u8]> {
        let Some(bytes) = self.mapping.get(offset, len).filter(|_| offset + len <= self.data_bytes()) else {
            return Err(self.damaged(offset, "a part lies outside the file"));
        };
        for page in offset / PAGE_BYTES..(offset + len).div_ceil(PAGE_BYTES) {
            if self.checked[page / 64].load(Ordering::Relaxed) >> (page % 64) & 1 == 0 {
                self.check_pages(page..(offset + len).div_ceil(PAGE_BYTES))?;
            }
        }
        Ok(bytes)
    }

    #[inline(never)]
    fn check_pages(&self, mut pages: Range<usize>) -> Result<()> {
        self.mapping.will_read(pages.start * PAGE_BYTES, pages.len() * PAGE_BYTES);
        pages.try_for_each(|page| self.check_page(page))
    }

    /// The word at a multiple of 8 inside the data, if its page has been checked.
    #[inline(always)]
    pub fn checked_word(&self, offset: usize) -> Option<u64> {
        let page = offset / PAGE_BYTES;
        let checked = self.checked.get(page / 64)?.load(Ordering::Relaxed) >> (page % 64) & 1 == 1;
        self.mapping.get(offset, 8).filter(|_| checked).map(bytemuck::pod_read_unaligned)
    }

    /// Checks every page afresh, and lends the whole file.
    pub fn checked_bytes(&self) -> Result<&[u8]> {
        self.check_pages(0..self.data_bytes().div_ceil(PAGE_BYTES))?;
        Ok(self.mapping.get(0, self.size()).unwrap_or_default())
    }

    fn check_page(&self, page: usize) -> Result<()> {
        let offset = page * PAGE_BYTES;
        let bytes = self.mapping.get(offset, PAGE_BYTES.min(self.data_bytes() - offset)).unwrap_or_default();
        let actual = page_checksum(bytes, self.footer.store, self.stamp(), page);
        if self.mapping.get(self.data_bytes() + 4 * page, 4) != Some(bytes_of(&actual)) {
            return Err(self.damaged(offset, "a page fails its checksum"));
        }
        self.checked[page / 64].fetch_or(1 << (page % 64), Ordering::Relaxed);
        Ok(())
    }

    #[cold]
    pub fn damaged(&self, offset: usize, what: &str) -> Error {
        self.alarm.store(true, Ordering::Relaxed);
        Error::damaged_index(&self.path, offset, what)
    }
}

fn page_checksum(bytes: &[u8], store: StoreId, stamp: u64, page: usize) -> u32 {
    placed_checksum(bytes, store, stamp.wrapping_add(page as u64))
}

/// Streams a new checkpoint file.
pub(crate) struct IndexFileWriter {
    file: File,
    number: u32,
    store: StoreId,
    stamp: u64,
    buffer: Vec<u8>,
    written: usize,
    checks: Vec<u32>,
    cancel: Cancel,
}

impl IndexFileWriter {
    const BUFFER_BYTES: usize = 128 * PAGE_BYTES;
    /// The sync of a commit waits for whatever the disk has been given before it, so that is never more than this.
    const UNSYNCED_BYTES: usize = 8 * Self::BUFFER_BYTES;

    pub fn create(folder: &Folder, number: u32, store: StoreId, cancel: Cancel) -> Result<IndexFileWriter> {
        let file = folder.draft(&IndexFile::name(number))?;
        let stamp = StoreId::random().salt();
        Ok(IndexFileWriter { file, number, store, stamp, buffer: Vec::new(), written: 0, checks: Vec::new(), cancel })
    }

    pub fn offset(&self) -> usize {
        self.written + self.buffer.len()
    }

    /// Pads to a multiple of `alignment`, at most 64, and returns the offset reached.
    pub fn align(&mut self, alignment: usize) -> Result<usize> {
        self.write(&[0; 64][..self.offset().next_multiple_of(alignment) - self.offset()])?;
        Ok(self.offset())
    }

    pub fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            let (now, later) = bytes.split_at(bytes.len().min(Self::BUFFER_BYTES - self.buffer.len()));
            self.buffer.extend_from_slice(now);
            bytes = later;
            if self.buffer.len() == Self::BUFFER_BYTES {
                self.write_buffer()?;
            }
        }
        Ok(())
    }

    fn write_buffer(&mut self) -> Result<()> {
        self.cancel.check()?;
        self.checksum_buffer();
        self.file.write_at(&self.buffer, self.written)?;
        self.file.write_back(self.written, self.buffer.len());
        self.written += self.buffer.len();
        self.buffer.clear();
        if self.written.is_multiple_of(Self::UNSYNCED_BYTES) { self.file.sync() } else { Ok(()) }
    }

    fn checksum_buffer(&mut self) {
        for page in self.buffer.chunks(PAGE_BYTES) {
            self.checks.push(page_checksum(page, self.store, self.stamp, self.checks.len()));
        }
    }

    /// Appends the manifest and makes the file durable under its final name.
    pub fn finish(mut self, manifest: &[u8], folder: &Folder, alarm: &Alarm) -> Result<IndexFile> {
        let manifest_offset = self.offset() as u64;
        self.write(manifest)?;
        self.checksum_buffer();
        let mut footer = Footer {
            check: 0,
            magic: MAGIC,
            store: self.store,
            stamp: self.stamp,
            data_bytes: self.offset() as u64,
            manifest_offset,
            manifest_bytes: manifest.len() as u64,
        };
        footer.check = checksum(&bytes_of(&footer)[8..]);
        self.buffer.extend_from_slice(cast_slice(&self.checks));
        self.buffer.extend_from_slice(bytes_of(&footer));
        self.file.write_at(&self.buffer, self.written)?;
        self.file.sync()?;
        let file = IndexFile::map(&self.file, self.number, self.store, alarm)?;
        folder.publish(&IndexFile::name(self.number))?;
        folder.sync()?;
        Ok(file)
    }
}

/// A stretch of a checkpoint file.
#[derive(Clone)]
pub(crate) struct Blob {
    pub file: Arc<IndexFile>,
    pub offset: usize,
    pub len: usize,
}

impl Blob {
    /// Says that a range has been copied, and will not be read again soon.
    pub fn release(&self, range: Range<usize>) {
        self.file.mapping.release(self.offset + range.start, range.len());
    }

    #[inline]
    pub fn read(&self, range: Range<usize>) -> Result<&[u8]> {
        if range.start > range.end || range.end > self.len {
            return Err(self.file.damaged(self.offset, "an offset points outside its part"));
        }
        self.file.read(self.offset + range.start, range.len())
    }
}
