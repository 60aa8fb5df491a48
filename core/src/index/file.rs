//! Checkpoint files: written once, mapped, and checked or decrypted page by page at the first touch.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use bytemuck::{Pod, Zeroable, bytes_of};
use rkyv::util::AlignedVec;

use super::page_cipher::{KeyLabel, PageCipher};
use crate::crypto::{ENABLED, Tag};
use crate::disk::{Access, File, Folder, IndexShare, Mapping, numbered_name};
use crate::error::{Error, Result};
use crate::lock::lock;
use crate::log::{StoreId, checksum, placed_checksum};
use crate::narrow::index;

pub(crate) const SUFFIX: &str = ".index";
pub(super) const PAGE_BYTES: usize = 4096;
pub(super) const MAGIC: [u8; 8] = *b"NBINDEX1";
pub(super) const ENCRYPTED_MAGIC: [u8; 8] = *b"NBINDEXE";

/// Ends the file, behind the pages and their checksums.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Footer {
    pub check: u64,
    pub magic: [u8; 8],
    pub store: StoreId,
    /// Tells this file from any other that has had its number.
    pub stamp: u64,
    pub data_bytes: u64,
    pub manifest_offset: u64,
    pub manifest_bytes: u64,
}

impl Footer {
    /// Where it must be in its file, going by the length of the data. `None` for an unknown kind of file.
    fn offset(&self) -> Option<u64> {
        let (per_page, label) = match self.magic {
            MAGIC => (size_of::<u32>(), 0),
            ENCRYPTED_MAGIC => (size_of::<Tag>(), size_of::<KeyLabel>()),
            _ => return None,
        };
        self.data_bytes.checked_add(per_page as u64 * self.data_bytes.div_ceil(PAGE_BYTES as u64) + label as u64)
    }
}

/// What an encrypted file has beside the memory that its pages are decrypted into.
struct Encrypted {
    stored: Mapping,
    cipher: PageCipher,
    /// Held to write a page.
    filling: Mutex<()>,
    share: IndexShare,
}

/// Raised when a page fails its checksum, to tell the store that it must rebuild its indexes.
pub(crate) type Alarm = Arc<AtomicBool>;

pub(crate) struct IndexFile {
    /// What pages are lent from.
    mapping: Mapping,
    /// One bit for each page that can be lent. Its release publishes the bytes of a decrypted one.
    checked: Box<[AtomicU64]>,
    encrypted: Option<Box<Encrypted>>,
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
        IndexFile::map(folder, &folder.open(&IndexFile::name(number), Access::Read)?, number, store, alarm)
    }

    pub(super) fn map(folder: &Folder, file: &File, number: u32, store: StoreId, alarm: &Alarm) -> Result<IndexFile> {
        let size = file.size()?;
        let mut mapping = Mapping::of(file, size)?;
        let at = size.saturating_sub(size_of::<Footer>());
        let unsound = || Error::damaged_index(&file.path, at, "the footer fails its checksum");
        let footer =
            mapping.get(at, size_of::<Footer>()).map(bytemuck::pod_read_unaligned).filter(|footer: &Footer| {
                (footer.check, footer.store) == (checksum(&bytes_of(footer)[8..]), store)
                    && footer.offset() == Some(at as u64)
            });
        let footer = footer.ok_or_else(unsound)?;
        let label: Option<KeyLabel> = (footer.magic == ENCRYPTED_MAGIC)
            .then(|| mapping.get(at - size_of::<KeyLabel>(), size_of::<KeyLabel>()).map(bytemuck::pod_read_unaligned))
            .flatten();
        let key = folder.vault.key_of(&file.path, label.map(|label| label.key_id))?;
        let mut encrypted = None;
        if let Some((key, label)) = key.zip(label).filter(|_| ENABLED) {
            let cipher = PageCipher::of_file(&key, label, bytes_of(&footer))?.ok_or_else(unsound)?;
            let blank = Mapping::blank(size).map_err(|cause| Error::no_address_space(&file.path, cause))?;
            let stored = std::mem::replace(&mut mapping, blank);
            let share = folder.vault.cache.share_for_index(size);
            encrypted = Some(Box::new(Encrypted { stored, cipher, filling: Mutex::default(), share }));
        }
        let checked = bytemuck::zeroed_slice_box(size / PAGE_BYTES / 64 + 1);
        Ok(IndexFile { mapping, checked, encrypted, footer, alarm: alarm.clone(), number, path: file.path.clone() })
    }

    fn encrypted(&self) -> Option<&Encrypted> {
        self.encrypted.as_deref().filter(|_| ENABLED)
    }

    /// The id of its data key; `None` if it is plain.
    pub fn key_id(&self) -> Option<u64> {
        self.encrypted().map(|encrypted| encrypted.cipher.key_id())
    }

    /// The file as it is on the disk.
    fn stored(&self) -> &Mapping {
        self.encrypted().map_or(&self.mapping, |encrypted| &encrypted.stored)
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
        let pages = self.pages_of(offset, len)?;
        for page in pages.clone() {
            if !self.is_checked(page) {
                self.check_pages(page..pages.end)?;
            }
        }
        Ok(self.mapping.get(offset, len).unwrap_or_default())
    }

    #[inline]
    fn pages_of(&self, offset: usize, len: usize) -> Result<Range<usize>> {
        match offset.checked_add(len).filter(|&end| end <= self.data_bytes()) {
            Some(end) => Ok(offset / PAGE_BYTES..end.div_ceil(PAGE_BYTES)),
            None => Err(self.damaged(offset, "a part lies outside the file")),
        }
    }

    #[inline(always)]
    fn is_checked(&self, page: usize) -> bool {
        self.checked.get(page / 64).is_some_and(|bits| bits.load(Ordering::Acquire) >> (page % 64) & 1 == 1)
    }

    #[inline(never)]
    fn check_pages(&self, mut pages: Range<usize>) -> Result<()> {
        self.stored().will_read(pages.start * PAGE_BYTES, pages.len() * PAGE_BYTES);
        match self.encrypted() {
            None => pages.try_for_each(|page| self.check_page(page)),
            Some(encrypted) => {
                pages.filter(|&page| !self.is_checked(page)).try_for_each(|page| self.keep_page(encrypted, page))
            }
        }
    }

    /// The word at a multiple of 8 inside the data, if its page has been checked.
    #[inline(always)]
    pub fn checked_word(&self, offset: usize) -> Option<u64> {
        if !self.is_checked(offset / PAGE_BYTES) {
            return None;
        }
        self.mapping.get(offset, 8).map(bytemuck::pod_read_unaligned)
    }

    /// Checks every page afresh, and lends the whole file as it is stored.
    pub fn checked_bytes(&self) -> Result<&[u8]> {
        let mut pages = self.pages_of(0, self.data_bytes())?;
        match self.encrypted() {
            None => self.check_pages(pages)?,
            Some(encrypted) => {
                encrypted.stored.will_read(0, self.size());
                pages.try_for_each(|page| self.decrypt_page(encrypted, page, &mut [0; PAGE_BYTES]).map(drop))?;
            }
        }
        Ok(self.stored().get(0, self.size()).unwrap_or_default())
    }

    /// Shows bytes that are about to be copied, and keeps no memory for them.
    fn read_once(&self, offset: usize, len: usize, visit: &mut dyn FnMut(&[u8])) -> Result<()> {
        if let Some(encrypted) = self.encrypted() {
            let pages = self.pages_of(offset, len)?;
            encrypted.stored.will_read(offset, len);
            let mut decrypted = AlignedVec::<64>::with_capacity(pages.len() * PAGE_BYTES);
            for page in pages {
                decrypted.extend_from_slice(self.decrypt_page(encrypted, page, &mut [0; PAGE_BYTES])?);
            }
            visit(decrypted.get(offset % PAGE_BYTES..offset % PAGE_BYTES + len).unwrap_or_default());
        } else {
            visit(self.read(offset, len)?);
        }
        self.stored().release(offset, len);
        Ok(())
    }

    fn stored_page(&self, page: usize) -> &[u8] {
        let offset = page * PAGE_BYTES;
        self.stored().get(offset, PAGE_BYTES.min(self.data_bytes() - offset)).unwrap_or_default()
    }

    fn decrypt_page<'a>(&self, encrypted: &Encrypted, page: usize, room: &'a mut [u8; PAGE_BYTES]) -> Result<&'a [u8]> {
        let stored = self.stored_page(page);
        let bytes = &mut room[..stored.len()];
        bytes.copy_from_slice(stored);
        let tag = encrypted.stored.get(self.data_bytes() + size_of::<Tag>() * page, size_of::<Tag>());
        if !tag.is_some_and(|tag| encrypted.cipher.decrypt(page, bytes, bytemuck::pod_read_unaligned(tag))) {
            return Err(self.damaged(page * PAGE_BYTES, "a page fails its authentication"));
        }
        Ok(bytes)
    }

    fn keep_page(&self, encrypted: &Encrypted, page: usize) -> Result<()> {
        let mut room = [0; PAGE_BYTES];
        let bytes = self.decrypt_page(encrypted, page, &mut room)?;
        let _filling = lock(&encrypted.filling);
        if !self.is_checked(page) {
            self.mapping.fill(bytes, page * PAGE_BYTES);
            encrypted.share.used.add(PAGE_BYTES);
            self.checked[page / 64].fetch_or(1 << (page % 64), Ordering::Release);
        }
        Ok(())
    }

    fn check_page(&self, page: usize) -> Result<()> {
        let actual = page_checksum(self.stored_page(page), self.footer.store, self.stamp(), page);
        if self.mapping.get(self.data_bytes() + 4 * page, 4) != Some(bytes_of(&actual)) {
            return Err(self.damaged(page * PAGE_BYTES, "a page fails its checksum"));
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

pub(super) fn page_checksum(bytes: &[u8], store: StoreId, stamp: u64, page: usize) -> u32 {
    placed_checksum(bytes, store, stamp.wrapping_add(page as u64))
}

/// A stretch of a checkpoint file.
#[derive(Clone)]
pub(crate) struct Blob {
    pub file: Arc<IndexFile>,
    pub offset: usize,
    pub len: usize,
}

impl Blob {
    /// Shows a range that is about to be copied, and will not be read again soon.
    pub fn read_once(&self, range: Range<usize>, visit: &mut dyn FnMut(&[u8])) -> Result<()> {
        self.check(&range)?;
        self.file.read_once(self.offset + range.start, range.len(), visit)
    }

    #[inline]
    pub fn read(&self, range: Range<usize>) -> Result<&[u8]> {
        self.check(&range)?;
        self.file.read(self.offset + range.start, range.len())
    }

    #[inline]
    fn check(&self, range: &Range<usize>) -> Result<()> {
        if range.start > range.end || range.end > self.len {
            return Err(self.file.damaged(self.offset, "an offset points outside its part"));
        }
        Ok(())
    }
}
