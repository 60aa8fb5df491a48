//! The files of the log, mapped, and the checked way to a record inside them.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use bytemuck::{Zeroable, bytes_of};
use nearbox_vector::prefetch;

use super::envelope::{ENVELOPE_BYTES, Envelope, Scratch, TRAILER_BYTES, Trailer};
use super::frame::{ENTRY_HEADER_BYTES, EntryHeader, FRAME_HEADER_BYTES, FrameHeader};
use super::header::{FORMAT_VERSION, HEADER_BYTES, Header, MAGIC};
use super::{Location, Position, StoreId};
use crate::crypto::{Aead, DataKey, ENABLED};
use crate::disk::{Access, File, Folder, Identity, Mapping, Ticket, numbered_name};
use crate::error::{Error, Result, error};
use crate::model::Features;
use crate::model::record::{self, Stored, StoredRecord};
use crate::narrow::{bounded, index};

pub(crate) const SUFFIX: &str = ".log";
/// A location has 31 bits for the offset.
const MAX_CAPACITY: u32 = 1 << 31;

/// What it takes to read and write an encrypted segment.
pub(super) struct Encryption {
    key_id: u64,
    pub key: Aead,
    pub ticket: Arc<Ticket>,
}

pub(crate) struct Segment {
    mapping: Mapping,
    /// In a plain segment, one bit for each word at which a record starts that has passed its checks.
    checked: OnceLock<Box<[AtomicU64]>>,
    encryption: Option<Encryption>,
    pub number: u32,
    pub capacity: usize,
    pub previous_end: usize,
    pub store: StoreId,
    /// Those of the schema.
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
        mut features: Features,
        after: Position,
        capacity: usize,
    ) -> Result<(Segment, File)> {
        let number = after.segment() + 1;
        if number > Location::LAST_SEGMENT {
            return Err(error!(Limit, "the store has used all its segment numbers; salvage copies it to a new one"));
        }
        let key_id = folder.vault.keys_for_writing().map(|keys| keys.current.id);
        features.add_if(key_id.is_some(), Features::ENCRYPTED);
        let mut header = Header {
            magic: MAGIC,
            version: FORMAT_VERSION,
            features: features.0,
            store,
            number,
            capacity: bounded(capacity),
            previous_end: after.offset() as u64,
            key_id: key_id.unwrap_or(0),
            check: 0,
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
        let mapped = written.and_then(|()| Segment::map(folder, &file, header));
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
        Segment::map(folder, &file, &header)
    }

    /// Maps a segment whose header is lost, taking it to belong to `store`.
    pub fn open_headless(folder: &Folder, number: u32, store: StoreId) -> Result<Segment> {
        let file = folder.open(&Segment::name(number), Access::Read)?;
        let capacity = bounded(file.size()?.min(MAX_CAPACITY as usize));
        let mut claimed = Header::zeroed();
        let _ = file.read_at(bytemuck::bytes_of_mut(&mut claimed), 0);
        let key = folder.vault.keys().and_then(|keys| match keys.find(claimed.key_id) {
            None if keys.admits(None) && claimed.named_key().is_none() => None,
            found => Some(found.unwrap_or(&keys.current).clone()),
        });
        Segment::map_with(folder, &file, &Header { store, number, capacity, ..Header::zeroed() }, key)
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

    fn map(folder: &Folder, file: &File, header: &Header) -> Result<Segment> {
        Segment::map_with(folder, file, header, folder.vault.key_of(&file.path, header.named_key())?)
    }

    fn map_with(folder: &Folder, file: &File, header: &Header, key: Option<DataKey>) -> Result<Segment> {
        let encryption = match key.filter(|_| ENABLED) {
            Some(key) => {
                let ticket = folder.vault.cache.ticket(header.capacity as usize);
                Some(Encryption { key_id: key.id, key: key.for_segment(header.number)?, ticket })
            }
            None => None,
        };
        Ok(Segment {
            encryption,
            mapping: Mapping::of(file, header.capacity as usize)?,
            checked: OnceLock::new(),
            number: header.number,
            capacity: header.capacity as usize,
            previous_end: index(header.previous_end),
            store: header.store,
            features: Features(header.features).without(Features::ENCRYPTED),
            identity: file.identity()?,
            path: file.path.clone(),
        })
    }

    #[inline]
    pub(super) fn encryption(&self) -> Option<&Encryption> {
        self.encryption.as_ref().filter(|_| ENABLED)
    }

    /// The id of its data key; `None` if it is plain.
    #[inline]
    pub fn key_id(&self) -> Option<u64> {
        self.encryption().map(|encryption| encryption.key_id)
    }

    /// What stands before each of its entries.
    #[inline]
    pub fn envelope_bytes(&self) -> usize {
        self.encryption().map_or(0, |_| ENVELOPE_BYTES)
    }

    /// What stands after the entries of each of its frames.
    #[inline]
    pub fn trailer_bytes(&self) -> usize {
        self.encryption().map_or(0, |_| TRAILER_BYTES)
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

    /// The trailer of the encrypted frame at `offset`, if it vouches for that header there.
    pub fn trailer(&self, offset: usize, header: &FrameHeader) -> Option<Trailer> {
        let start = header.frame_bytes().checked_sub(TRAILER_BYTES).filter(|&start| start >= FRAME_HEADER_BYTES)?;
        let trailer: Trailer = bytemuck::pod_read_unaligned(self.bytes(offset + start, TRAILER_BYTES)?);
        trailer.is_authentic(&self.encryption()?.key, self.position(offset), *header).then_some(trailer)
    }

    /// The envelope of the encrypted entry at `offset`, if there is a sound one.
    #[inline]
    pub fn envelope(&self, offset: usize) -> Option<Envelope> {
        let envelope: Envelope =
            bytemuck::pod_read_unaligned(self.bytes(offset.checked_sub(ENVELOPE_BYTES)?, ENVELOPE_BYTES)?);
        envelope.is_sound(self.store, self.position(offset)).then_some(envelope)
    }

    /// The header and the body of the encrypted entry at `offset`, if it is authentic. `scratch` then holds all of it.
    pub fn decrypt<'a>(&self, offset: usize, scratch: &'a mut Scratch) -> Option<(EntryHeader, &'a [u8])> {
        let key = &self.encryption()?.key;
        let envelope = self.envelope(offset)?;
        let header = envelope.open(key, self.position(offset), self.scan(offset, envelope.entry_bytes())?, scratch)?;
        Some((header, &scratch[ENTRY_HEADER_BYTES..ENTRY_HEADER_BYTES + header.body_bytes()]))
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

    /// The cells of the object's record at `offset`, if it is plain and has passed its checks before.
    #[inline(always)]
    #[allow(unsafe_code)]
    pub fn known_record(&self, offset: usize, entity: usize, id: u64) -> Option<&[Stored]> {
        let word = self.checked.get()?.get(offset / 512)?;
        let header = self.entry_header(offset)?;
        if word.load(Ordering::Relaxed) >> (offset / 8 % 64) & 1 == 1
            && (header.id, header.entity(), offset % 8) == (id, entity, 0)
            && let Some(body) = self.entry_body(offset, &header)
        {
            // SAFETY: the bit says that these very bytes passed rkyv's validation, and they never change.
            return Some(unsafe { rkyv::access_unchecked::<StoredRecord>(body) });
        }
        None
    }

    /// Checks a plain record, and remembers that.
    #[inline]
    pub fn first_touch(&self, offset: usize, entity: usize, id: u64) -> Result<&[Stored]> {
        let cells = self.validate(offset, id, self.plain_body(offset, entity, id)?)?;
        let checked = self.checked.get_or_init(|| bytemuck::zeroed_slice_box(self.capacity / 512 + 1));
        if offset.is_multiple_of(8) {
            // A race can lose another thread's bit, which only repeats a check.
            let word = &checked[offset / 512];
            word.store(word.load(Ordering::Relaxed) | 1 << (offset / 8 % 64), Ordering::Relaxed);
        }
        Ok(cells)
    }

    /// The cells of the object's record at `offset`, checked afresh. An encrypted one is decrypted into `scratch`.
    #[inline]
    pub fn checked_record<'a>(
        &'a self,
        offset: usize,
        entity: usize,
        id: u64,
        scratch: &'a mut Scratch,
    ) -> Result<&'a [Stored]> {
        self.validate(offset, id, self.checked_body(offset, entity, id, scratch)?)
    }

    #[inline]
    fn validate<'a>(&self, offset: usize, id: u64, body: &'a [u8]) -> Result<&'a [Stored]> {
        let cells = record::validate(body);
        Ok(cells.ok_or_else(|| self.damaged(offset, &format!("the record of object {id} is malformed")))?)
    }

    /// The bytes of the object's record at `offset`, if they pass their checksums or their tag.
    #[inline]
    pub fn checked_body<'a>(
        &'a self,
        offset: usize,
        entity: usize,
        id: u64,
        scratch: &'a mut Scratch,
    ) -> Result<&'a [u8]> {
        if self.encryption().is_none() {
            return self.plain_body(offset, entity, id);
        }
        match self.decrypt(offset, scratch) {
            Some((header, body)) if header.puts(entity, id) => Ok(body),
            _ => Err(self.damaged(offset, &format!("the record of object {id} fails its authentication"))),
        }
    }

    #[inline]
    fn plain_body(&self, offset: usize, entity: usize, id: u64) -> Result<&[u8]> {
        let header =
            self.entry_header(offset).filter(|header| self.is_sound_entry(offset, header) && header.puts(entity, id));
        let body = header.and_then(|header| {
            self.scan(offset + ENTRY_HEADER_BYTES, header.body_bytes()).filter(|body| header.vouches_for(body))
        });
        body.ok_or_else(|| self.damaged(offset, &format!("the record of object {id} fails its checksum")))
    }
}
