//! The files of the log, mapped, and the checked way to a record inside them.

use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use bytemuck::{Pod, Zeroable, bytes_of};
use nearbox_vector::prefetch;

use super::frame::{Action, EntryHeader};
use super::{Location, Position, checksum};
use crate::disk::{Access, File, Folder, Mapping, numbered_name};
use crate::error::{Error, Result, error};
use crate::model::record::{self, Stored, StoredRecord};

pub(crate) const SUFFIX: &str = ".log";
pub(crate) const FORMAT_VERSION: u32 = 1;
pub(crate) const HEADER_BYTES: usize = size_of::<Header>();
const MAGIC: [u8; 8] = *b"NEARBOX\n";
/// A location has 31 bits for the offset.
const MAX_CAPACITY: u32 = 1 << 31;

/// The random UUID that all files of a store share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct StoreId([u64; 2]);

impl StoreId {
    pub fn random() -> StoreId {
        // The standard library seeds these from the operating system.
        let random = || RandomState::new().hash_one((std::time::SystemTime::now(), std::process::id()));
        StoreId([random() & !(0xF0 << 48) | 0x40 << 48, random() & !0xC0 | 0x80])
    }

    #[inline]
    pub fn salt(self) -> u64 {
        self.0[0] ^ self.0[1]
    }
}

/// Every later format keeps the places of `magic`, `version`, `features` and `check`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Header {
    magic: [u8; 8],
    version: u32,
    /// Features that a reader must understand. None is defined yet.
    features: u32,
    store: StoreId,
    number: u32,
    capacity: u32,
    /// Where the log leaves the previous segment.
    previous_end: u64,
    reserved: u64,
    check: u64,
}

impl Header {
    fn checksum(&self) -> u64 {
        checksum(&bytes_of(self)[..HEADER_BYTES - 8])
    }
}

pub(crate) struct Segment {
    mapping: Mapping,
    /// One bit for each word at which a record starts that has passed its checks.
    checked: OnceLock<Box<[AtomicU64]>>,
    pub number: u32,
    pub capacity: usize,
    pub previous_end: usize,
    pub store: StoreId,
    pub path: PathBuf,
}

impl Segment {
    pub fn name(number: u32) -> String {
        numbered_name(number, SUFFIX)
    }

    /// Creates a segment durably. It has its header from the moment that it has its name.
    pub fn create(folder: &Folder, store: StoreId, after: Position, capacity: usize) -> Result<(Segment, File)> {
        let number = after.segment() + 1;
        if number > Location::LAST_SEGMENT {
            return Err(error!(Limit, "the store has used all its segment numbers; salvage copies it to a new one"));
        }
        let mut header = Header {
            magic: MAGIC,
            version: FORMAT_VERSION,
            store,
            number,
            capacity: capacity as u32,
            previous_end: after.offset() as u64,
            ..Header::zeroed()
        };
        header.check = header.checksum();
        let name = Segment::name(number);
        let file = folder.draft(&name)?;
        file.write_at(bytes_of(&header), 0)?;
        let segment = Segment::map(&file, &header)?;
        file.sync()?;
        folder.publish(&name)?;
        Ok((segment, file))
    }

    pub fn open(folder: &Folder, number: u32) -> Result<Segment> {
        let file = folder.open(&Segment::name(number), Access::Read)?;
        let size = file.size()?;
        if size < HEADER_BYTES {
            return Err(Error::damaged(&file.path, size, "the file ends inside its header"));
        }
        let mut header = Header::zeroed();
        file.read_at(bytemuck::bytes_of_mut(&mut header), 0)?;
        if header.magic != MAGIC || header.check != header.checksum() {
            return Err(Error::damaged(&file.path, 0, "the segment header fails its checksum"));
        }
        if header.version > FORMAT_VERSION || header.features != 0 {
            let Header { version, features, .. } = header;
            let features = if features == 0 { String::new() } else { format!(" with features {features:#x}") };
            return Err(error!(
                NewerFormat,
                "{} has format version {version}{features}, and this release reads version {FORMAT_VERSION}; \
                 open it with a newer Nearbox",
                file.path.display()
            )
            .in_file(&file.path));
        }
        let limit = u64::from(MAX_CAPACITY);
        if header.number != number
            || number > Location::LAST_SEGMENT
            || limit < header.previous_end.max(header.capacity.into())
        {
            return Err(Error::damaged(&file.path, 0, "the header belongs to another file"));
        }
        Segment::map(&file, &header)
    }

    /// Maps a segment whose header is lost, taking it to belong to `store`.
    pub fn open_headless(folder: &Folder, number: u32, store: StoreId) -> Result<Segment> {
        let file = folder.open(&Segment::name(number), Access::Read)?;
        let capacity = file.size()?.min(MAX_CAPACITY as usize) as u32;
        Segment::map(&file, &Header { store, number, capacity, ..Header::zeroed() })
    }

    /// The store that a header names, whether or not it passes its checksum.
    pub fn claimed_store(&self) -> Option<StoreId> {
        Some(bytemuck::pod_read_unaligned::<Header>(self.bytes(0, HEADER_BYTES)?).store)
    }

    fn map(file: &File, header: &Header) -> Result<Segment> {
        let mapping = file.map(header.capacity as usize)?;
        mapping.grow_to(file.size()?.min(header.capacity as usize));
        Ok(Segment {
            mapping,
            checked: OnceLock::new(),
            number: header.number,
            capacity: header.capacity as usize,
            previous_end: header.previous_end as usize,
            store: header.store,
            path: file.path.clone(),
        })
    }

    pub fn grow_to(&self, size: usize) {
        self.mapping.grow_to(size.min(self.capacity));
    }

    /// The length of the file, as last seen.
    pub fn size(&self) -> usize {
        self.mapping.size()
    }

    #[inline]
    pub fn position(&self, offset: usize) -> Position {
        Position::new(self.number, offset)
    }

    #[inline]
    pub fn bytes(&self, offset: usize, len: usize) -> Option<&[u8]> {
        self.mapping.get(offset, len)
    }

    pub fn damaged(&self, offset: usize, what: &str) -> Error {
        Error::damaged(&self.path, offset, what)
    }

    /// Asks the cache for the end of a record, where its cells are. This reads the entry's header.
    #[inline]
    pub fn prefetch_cells(&self, offset: usize) {
        if let Some(body) = EntryHeader::peek(self, offset).and_then(|header| header.body(self, offset)) {
            prefetch(&body[body.len().saturating_sub(1)..]);
            prefetch(&body[body.len().saturating_sub(64)..]);
        }
    }

    /// The cells of the object's record at `offset`. Checksums and validation run at the first touch.
    #[inline]
    #[allow(unsafe_code)]
    pub fn record(&self, offset: usize, entity: usize, id: u64) -> Result<&[Stored]> {
        let word = self.checked.get().and_then(|checked| checked.get(offset / 512));
        if let Some(header) = EntryHeader::peek(self, offset)
            && word.is_some_and(|word| word.load(Ordering::Relaxed) >> (offset / 8 % 64) & 1 == 1)
            && (header.id, header.entity(), offset % 8) == (id, entity, 0)
            && let Some(body) = header.body(self, offset)
        {
            // SAFETY: the bit says that these very bytes passed rkyv's validation, and they never change.
            return Ok(unsafe { rkyv::access_unchecked::<StoredRecord>(body) });
        }
        self.first_touch(offset, entity, id)
    }

    #[inline(never)]
    fn first_touch(&self, offset: usize, entity: usize, id: u64) -> Result<&[Stored]> {
        let cells = self.checked_record(offset, entity, id)?;
        let checked = self.checked.get_or_init(|| bytemuck::zeroed_slice_box(self.capacity / 512 + 1));
        if offset.is_multiple_of(8) {
            // A race can lose another thread's bit, which only repeats a check.
            let word = &checked[offset / 512];
            word.store(word.load(Ordering::Relaxed) | 1 << (offset / 8 % 64), Ordering::Relaxed);
        }
        Ok(cells)
    }

    /// Like [`Segment::record`], but always checks.
    #[inline]
    pub fn checked_record(&self, offset: usize, entity: usize, id: u64) -> Result<&[Stored]> {
        let cells = record::validate(self.checked_body(offset, entity, id)?);
        Ok(cells.ok_or_else(|| self.damaged(offset, &format!("the record of object {id} is malformed")))?)
    }

    /// The bytes of the object's record at `offset`, if they pass their checksums.
    #[inline]
    pub fn checked_body(&self, offset: usize, entity: usize, id: u64) -> Result<&[u8]> {
        let header = EntryHeader::peek(self, offset).filter(|header| {
            header.is_sound(self, offset)
                && (header.id, header.entity(), header.action()) == (id, entity, Some(Action::Put))
        });
        let body = header.and_then(|header| header.body(self, offset).filter(|body| header.vouches_for(body)));
        body.ok_or_else(|| self.damaged(offset, &format!("the record of object {id} fails its checksum")))
    }
}

/// Consecutive segments; never none.
#[derive(Clone)]
pub(crate) struct Segments {
    first: u32,
    list: Arc<[Arc<Segment>]>,
}

impl Segments {
    pub fn new(list: Vec<Arc<Segment>>) -> Segments {
        Segments { first: list[0].number, list: list.into() }
    }

    pub fn all(&self) -> &[Arc<Segment>] {
        &self.list
    }

    pub fn first(&self) -> &Arc<Segment> {
        &self.list[0]
    }

    pub fn last(&self) -> &Arc<Segment> {
        &self.list[self.list.len() - 1]
    }

    #[inline]
    pub fn find(&self, number: u32) -> Option<&Arc<Segment>> {
        self.list.get(number.wrapping_sub(self.first) as usize)
    }

    #[inline]
    pub fn get(&self, number: u32) -> Result<&Arc<Segment>> {
        self.find(number).ok_or_else(|| self.missing(number))
    }

    /// Asks the cache for the start of a record, all of a small one, and the bit that says if it is checked.
    #[inline]
    pub fn prefetch(&self, location: Location) {
        let at = location.position();
        let Some(segment) = self.find(at.segment()) else { return };
        let last_word = if location.bytes() <= 192 { location.bytes() as usize - 8 } else { 0 };
        for step in [0, last_word / 2, last_word] {
            segment.bytes(at.offset() + step, 1).inspect(|line| prefetch(line));
        }
        if let Some(word) = segment.checked.get().and_then(|checked| checked.get(at.offset() / 512)) {
            std::hint::black_box(word.load(Ordering::Relaxed));
        }
    }

    #[cold]
    pub fn missing(&self, number: u32) -> Error {
        Error::damaged(&self.first().path.with_file_name(Segment::name(number)), 0, "the file is missing")
    }

    pub fn push(&mut self, segment: Arc<Segment>) {
        *self = Segments::new([&self.list[..], &[segment]].concat());
    }

    /// Lets go of the segments before `first`, but never of the last.
    pub fn drop_before(&mut self, first: u32) {
        if first > self.first {
            *self = Segments::new(self.list[((first - self.first) as usize).min(self.list.len() - 1)..].to_vec());
        }
    }

    /// Where the log leaves a segment; `None` for the last one.
    pub fn end_of(&self, number: u32) -> Option<usize> {
        self.find(number + 1).map(|next| next.previous_end)
    }

    /// The length of the log between two positions.
    pub fn distance(&self, from: Position, to: Position) -> u64 {
        let crossed = self.list.iter().skip(1 + from.segment().saturating_sub(self.first) as usize);
        let whole: u64 = crossed.filter(|next| next.number <= to.segment()).map(|next| next.previous_end as u64).sum();
        (whole + to.offset() as u64).saturating_sub(from.offset() as u64)
    }

    /// Where the first frame is.
    pub fn start(&self) -> Position {
        self.first().position(HEADER_BYTES)
    }
}
