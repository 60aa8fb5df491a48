//! The files of the log, mapped, and the checked way to a record inside them.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use bytemuck::{Pod, Zeroable, bytes_of};
use nearbox_vector::prefetch;

use super::frame::{Action, ENTRY_HEADER_BYTES, EntryHeader, FRAME_HEADER_BYTES, FrameHeader};
use super::{Location, Position, StoreId, checksum};
use crate::disk::{Access, File, Folder, Identity, Mapping, numbered_name};
use crate::error::{Error, Result, error};
use crate::model::Features;
use crate::model::record::{self, Stored, StoredRecord};
use crate::narrow::{bounded, index};

pub(crate) const SUFFIX: &str = ".log";
pub(crate) const FORMAT_VERSION: u32 = 1;
pub(crate) const HEADER_BYTES: usize = size_of::<Header>();
const MAGIC: [u8; 8] = *b"NEARBOX\n";
/// A location has 31 bits for the offset.
const MAX_CAPACITY: u32 = 1 << 31;

/// Every later format keeps the places of `magic`, `version`, `features` and `check`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Header {
    magic: [u8; 8],
    version: u32,
    /// The [`Features`] that a reader must understand.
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

    fn check_in(&self, path: &Path) -> Result<()> {
        let sound = self.magic == MAGIC && self.check == self.checksum();
        if sound { Ok(()) } else { Err(Error::damaged(path, 0, "the segment header fails its checksum")) }
    }

    fn check_understood(&self, path: &Path) -> Result<()> {
        let Header { version, features, .. } = *self;
        let lack = if version > FORMAT_VERSION || !Features::KNOWN.includes(Features(features)) {
            let features = if features == 0 { String::new() } else { format!(" with features {features:#x}") };
            format!(
                "has format version {version}{features}, and this release reads version {FORMAT_VERSION}; open it with a \
                 newer Nearbox"
            )
        } else if Features(features).includes(Features::FULL_TEXT) && !cfg!(feature = "full_text") {
            "has a full-text index; build this program with nearbox's cargo feature `full_text`".to_owned()
        } else {
            return Ok(());
        };
        Err(error!(NewerFormat, "{} {lack}", path.display()).in_file(path))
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
    pub features: Features,
    pub identity: Identity,
    pub path: PathBuf,
}

impl Segment {
    pub fn name(number: u32) -> String {
        numbered_name(number, SUFFIX)
    }

    /// Creates a segment durably. It has its header from the moment that it has its name.
    pub fn create(
        folder: &Folder,
        store: StoreId,
        features: Features,
        after: Position,
        capacity: usize,
    ) -> Result<(Segment, File)> {
        let number = after.segment() + 1;
        if number > Location::LAST_SEGMENT {
            return Err(error!(Limit, "the store has used all its segment numbers; salvage copies it to a new one"));
        }
        let mut header = Header {
            magic: MAGIC,
            version: FORMAT_VERSION,
            features: features.0,
            store,
            number,
            capacity: bounded(capacity),
            previous_end: after.offset() as u64,
            ..Header::zeroed()
        };
        header.check = header.checksum();
        let name = Segment::name(number);
        let (segment, file) = Segment::draft(folder, &name, &header, &[])?;
        folder.publish(&name)?;
        Ok((segment, file))
    }

    /// Writes a durable copy of the segment up to `end`, for [`Folder::publish`] to put in its place.
    pub fn draft_shortened(&self, folder: &Folder, end: usize) -> Result<(Segment, File)> {
        let bytes = self.scan(0, end).ok_or_else(|| self.damaged(self.size(), "the file is too short"))?;
        let (header, frames) = bytes.split_at(HEADER_BYTES);
        Segment::draft(folder, &Segment::name(self.number), &bytemuck::pod_read_unaligned(header), frames)
    }

    fn draft(folder: &Folder, name: &str, header: &Header, frames: &[u8]) -> Result<(Segment, File)> {
        let file = folder.draft(name)?;
        let written = file.write_at(bytes_of(header), 0).and_then(|()| match frames {
            [] => Ok(()),
            frames => file.write_at(frames, HEADER_BYTES),
        });
        let mapped = written.and_then(|()| Segment::map(&file, header));
        // After a failure the file is closed first, which lets Windows delete it.
        mapped.and_then(|segment| file.sync().map(|()| (segment, file))).inspect_err(|_| folder.discard(name))
    }

    pub fn open(folder: &Folder, number: u32) -> Result<Segment> {
        let file = folder.open(&Segment::name(number), Access::Read)?;
        let size = file.size()?;
        if size < HEADER_BYTES {
            return Err(Error::damaged(&file.path, size, "the file ends inside its header"));
        }
        let mut header = Header::zeroed();
        file.read_at(bytemuck::bytes_of_mut(&mut header), 0)?;
        header.check_in(&file.path)?;
        header.check_understood(&file.path)?;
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
        let capacity = bounded(file.size()?.min(MAX_CAPACITY as usize));
        Segment::map(&file, &Header { store, number, capacity, ..Header::zeroed() })
    }

    /// The store that a header names, whether or not it passes its checksum.
    pub fn claimed_store(&self) -> Option<StoreId> {
        Some(bytemuck::pod_read_unaligned::<Header>(self.bytes(0, HEADER_BYTES)?).store)
    }

    /// Checks the header as it is now.
    pub fn check_header(&self) -> Result<()> {
        self.bytes(0, HEADER_BYTES).map_or(Header::zeroed(), bytemuck::pod_read_unaligned).check_in(&self.path)
    }

    /// Fails if the segment's name no longer leads to this file. Writing on would lose commits, and upkeep would
    /// change the files of whatever store is there now, such as a restored backup.
    pub fn check_in_place(&self, folder: &Folder) -> Result<()> {
        if folder.identify(&Segment::name(self.number))? == Some(self.identity) {
            return Ok(());
        }
        let path = self.path.display();
        Err(error!(NeedsReopen, "{path} was moved, replaced or deleted while the store was open; open the store again")
            .in_file(&self.path))
    }

    fn map(file: &File, header: &Header) -> Result<Segment> {
        Ok(Segment {
            mapping: Mapping::of(file, header.capacity as usize)?,
            checked: OnceLock::new(),
            number: header.number,
            capacity: header.capacity as usize,
            previous_end: index(header.previous_end),
            store: header.store,
            features: Features(header.features),
            identity: file.identity()?,
            path: file.path.clone(),
        })
    }

    /// Catches up with the length of `file`, which must be this segment's own.
    pub fn follow(&self, file: &File) -> Result<()> {
        self.mapping.follow(file)
    }

    /// How far a write to the file shows through without [`Segment::follow`]. On Unix that is the capacity.
    #[inline]
    pub fn reach(&self) -> usize {
        self.mapping.reach()
    }

    /// Records that the file has been written up to `size`, which is within reach.
    pub fn grow_to(&self, size: usize) {
        self.mapping.grow_to(size);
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

    /// Like [`Segment::bytes`], for a range that is about to be read through and may not be in memory.
    #[inline]
    pub fn scan(&self, offset: usize, len: usize) -> Option<&[u8]> {
        self.mapping.will_read(offset, len);
        self.mapping.get(offset, len)
    }

    /// Whether reading all of it would take next to nothing from the disk.
    pub fn is_cached(&self) -> bool {
        self.mapping.is_cached()
    }

    /// Where some bytes are that the segment has lent.
    #[inline]
    pub fn position_of(&self, lent: &[u8]) -> Position {
        self.position(self.mapping.offset_of(lent))
    }

    /// The bytes at `offset` as an entry's header, unchecked.
    #[inline]
    pub fn entry_header(&self, offset: usize) -> Option<EntryHeader> {
        self.bytes(offset, ENTRY_HEADER_BYTES).map(bytemuck::pod_read_unaligned)
    }

    /// The body of the entry at `offset`, unchecked.
    #[inline]
    pub fn entry_body(&self, offset: usize, header: &EntryHeader) -> Option<&[u8]> {
        self.bytes(offset + ENTRY_HEADER_BYTES, header.body_bytes())
    }

    #[inline]
    pub fn is_sound_entry(&self, offset: usize, header: &EntryHeader) -> bool {
        header.is_sound(self.store, self.position(offset))
    }

    /// The bytes at `offset` as a frame's header, unchecked.
    pub fn unchecked_frame(&self, offset: usize) -> Option<FrameHeader> {
        self.bytes(offset, FRAME_HEADER_BYTES).map(bytemuck::pod_read_unaligned)
    }

    /// The frame's header at `offset`, if there is a sound one.
    pub fn frame(&self, offset: usize) -> Option<FrameHeader> {
        self.unchecked_frame(offset).filter(|header| header.is_sound(self.store, self.position(offset), self.capacity))
    }

    /// Whether the payload of the frame at `offset` is all there and passes its checksum.
    pub fn is_whole_frame(&self, offset: usize, header: &FrameHeader) -> bool {
        let payload = self.scan(offset + FRAME_HEADER_BYTES, header.frame_bytes() - FRAME_HEADER_BYTES);
        payload.is_some_and(|payload| header.vouches_for(payload))
    }

    /// Whether the segment holds only zeros from `offset` on.
    pub fn is_blank(&self, offset: usize) -> bool {
        let rest = self.scan(offset, self.size().saturating_sub(offset)).unwrap_or_default();
        rest.chunks(4096).all(|chunk| chunk.iter().fold(0, |any, byte| any | byte) == 0)
    }

    pub fn damaged(&self, offset: usize, what: &str) -> Error {
        Error::damaged(&self.path, offset, what)
    }

    /// Asks the cache for the start of a record, all of a small one, and the bit that says if it is checked.
    #[inline]
    pub fn prefetch(&self, location: Location) {
        let offset = location.position().offset();
        let last_word = if location.bytes() <= 192 { index(location.bytes()) - 8 } else { 0 };
        for step in [0, last_word / 2, last_word] {
            self.bytes(offset + step, 1).inspect(|line| prefetch(line));
        }
        if let Some(word) = self.checked.get().and_then(|checked| checked.get(offset / 512)) {
            std::hint::black_box(word.load(Ordering::Relaxed));
        }
    }

    /// Asks the cache for the two lines after a record's first, so that a small one arrives in one wait and not two.
    #[inline(always)]
    pub fn prefetch_rest(&self, location: Location) {
        if let Some(lines) = self.bytes(location.position().offset() + 64, 65) {
            prefetch(&lines[..1]);
            prefetch(&lines[64..]);
        }
    }

    /// Asks the cache for as many lines after a record's first as a processor can have under way. It drops the requests
    /// beyond that, and reads ahead by itself once a longer record is being read.
    #[inline]
    pub fn prefetch_body(&self, location: Location) {
        const MOST_BYTES: usize = 20 * 64;
        let len = index(location.bytes()).min(MOST_BYTES + 64);
        if let Some(bytes) = self.bytes(location.position().offset(), len) {
            bytes.chunks(64).skip(1).for_each(prefetch);
        }
    }

    /// Asks the cache for the end of a record, where its cells are. This reads the entry's header.
    #[inline]
    pub fn prefetch_cells(&self, offset: usize) {
        if let Some(body) = self.entry_header(offset).and_then(|header| self.entry_body(offset, &header)) {
            prefetch(&body[body.len().saturating_sub(1)..]);
            prefetch(&body[body.len().saturating_sub(64)..]);
        }
    }

    /// The cells of the object's record at `offset`. Checksums and validation run at the first touch.
    #[inline(always)]
    #[allow(unsafe_code)]
    pub fn record(&self, offset: usize, entity: usize, id: u64) -> Result<&[Stored]> {
        let word = self.checked.get().and_then(|checked| checked.get(offset / 512));
        if let Some(header) = self.entry_header(offset)
            && word.is_some_and(|word| word.load(Ordering::Relaxed) >> (offset / 8 % 64) & 1 == 1)
            && (header.id, header.entity(), offset % 8) == (id, entity, 0)
            && let Some(body) = self.entry_body(offset, &header)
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
        let header = self.entry_header(offset).filter(|header| {
            self.is_sound_entry(offset, header)
                && (header.id, header.entity(), header.action()) == (id, entity, Some(Action::Put))
        });
        let body = header.and_then(|header| {
            self.scan(offset + ENTRY_HEADER_BYTES, header.body_bytes()).filter(|body| header.vouches_for(body))
        });
        body.ok_or_else(|| self.damaged(offset, &format!("the record of object {id} fails its checksum")))
    }
}
