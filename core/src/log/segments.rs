//! The row of segments that one state of the store reads from.

use std::sync::{Arc, OnceLock};

use nearbox_vector::prefetch;

use super::envelope::Scratch;
use super::{HEADER_BYTES, Location, Position, Segment, checksum, decrypted};
use crate::crypto::{ENABLED, Tag};
use crate::disk::{Arena, Arenas, TicketRow};
use crate::error::{Error, Result};
use crate::model::record::Stored;

/// Consecutive segments; never none.
pub(crate) struct Segments {
    first: u32,
    list: Arc<[Arc<Segment>]>,
    /// `None` if all are plain.
    tickets: Option<Arc<TicketRow>>,
    /// What this very value lends decrypted records from, since its first read.
    arenas: OnceLock<Arenas>,
}

/// A clone has lent nothing yet, so it does not keep an old generation of arenas alive.
impl Clone for Segments {
    #[inline]
    fn clone(&self) -> Segments {
        let tickets = self.tickets().cloned();
        Segments { first: self.first, list: self.list.clone(), tickets, arenas: OnceLock::new() }
    }
}

impl Segments {
    pub fn new(list: Vec<Arc<Segment>>) -> Segments {
        let ticket = |segment: &Arc<Segment>| Some(segment.encryption()?.ticket.clone());
        let tickets = ENABLED.then(|| TicketRow::new(list.iter().map(ticket).collect())).flatten();
        Segments { first: list[0].number, list: list.into(), tickets, arenas: OnceLock::new() }
    }

    #[inline]
    fn tickets(&self) -> Option<&Arc<TicketRow>> {
        self.tickets.as_ref().filter(|_| ENABLED)
    }

    /// Whether any of them is encrypted.
    #[inline]
    pub fn is_encrypted(&self) -> bool {
        self.tickets().is_some()
    }

    /// Whether reading more records for later use fits the budget for decrypted bytes.
    pub fn has_room(&self) -> bool {
        self.tickets().is_none_or(|tickets| tickets.cache.has_room())
    }

    /// Gives up the decrypted records that have been lent.
    #[inline]
    pub fn let_go(&mut self) {
        if self.is_encrypted() {
            self.arenas.take();
        }
    }

    /// `None` for a plain segment.
    #[inline]
    fn arena(&self, number: u32) -> Option<&Arc<Arena>> {
        let tickets = self.tickets()?;
        self.arenas.get_or_init(|| tickets.arenas()).get(number.wrapping_sub(self.first) as usize)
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

    /// The cells of an object's record. It is checked, and decrypted, at the first touch.
    #[inline(always)]
    pub fn record(&self, location: Location, entity: usize, id: u64) -> Result<&[Stored]> {
        let segment = self.get(location.position().segment())?;
        let offset = location.position().offset();
        segment.known_record(offset, entity, id).map_or_else(|| self.unknown_record(segment, offset, entity, id), Ok)
    }

    #[inline(never)]
    fn unknown_record<'a>(
        &'a self,
        segment: &'a Segment,
        offset: usize,
        entity: usize,
        id: u64,
    ) -> Result<&'a [Stored]> {
        match self.arena(segment.number) {
            None => segment.first_touch(offset, entity, id),
            Some(arena) => decrypted::kept(arena, offset, entity, id)
                .map_or_else(|| decrypted::keep(segment, arena, offset, entity, id), Ok),
        }
    }

    /// Like [`Segments::record`], for a reader that is done with the record at once. An encrypted one is then only kept if
    /// the budget has room, so a scan of any size stays within that.
    #[inline(always)]
    pub fn visit<R>(
        &self,
        location: Location,
        entity: usize,
        id: u64,
        visit: impl FnOnce(&[Stored]) -> Result<R>,
    ) -> Result<R> {
        let mut scratch;
        visit(if self.is_encrypted() {
            scratch = Scratch::new();
            self.passing_record(location, entity, id, &mut scratch)?
        } else {
            self.record(location, entity, id)?
        })
    }

    #[inline(never)]
    fn passing_record<'a>(
        &'a self,
        location: Location,
        entity: usize,
        id: u64,
        scratch: &'a mut Scratch,
    ) -> Result<&'a [Stored]> {
        let at = location.position();
        let Some(arena) = self.arena(at.segment()) else { return self.record(location, entity, id) };
        match decrypted::kept(arena, at.offset(), entity, id) {
            Some(cells) => Ok(cells),
            None if self.has_room() => decrypted::keep(self.get(at.segment())?, arena, at.offset(), entity, id),
            None => self.get(at.segment())?.checked_record(at.offset(), entity, id, scratch),
        }
    }

    /// Where some bytes are of the record at `location`, which [`Segments::record`] has lent.
    #[inline]
    pub fn position_of(&self, location: Location, lent: &[u8]) -> Option<Position> {
        let at = location.position();
        match self.arena(at.segment()) {
            None => Some(self.find(at.segment())?.position_of(lent)),
            Some(arena) => Some(at.after(lent.as_ptr().addr() - arena.get(at.offset(), 0)?.as_ptr().addr())),
        }
    }

    /// Bytes of a record that has passed its checks in this or another state; `None` if they have yet to be decrypted here.
    #[inline]
    pub fn checked_bytes(&self, at: Position, len: usize) -> Option<&[u8]> {
        match self.arena(at.segment()) {
            None => self.find(at.segment())?.bytes(at.offset(), len),
            Some(arena) => arena.get(at.offset(), len),
        }
    }

    /// Keeps what has been lent of the record at `location` in place, without the other segments.
    pub fn pin(&self, location: Location) -> impl Send + Sync + use<> {
        let number = location.position().segment();
        (self.find(number).cloned(), self.arena(number).cloned())
    }

    /// Asks the cache for the start of a record.
    #[inline]
    pub fn prefetch(&self, location: Location) {
        let at = location.position();
        match self.arena(at.segment()).and_then(|arena| arena.get(at.offset(), 1)) {
            Some(decrypted) => prefetch(decrypted),
            None => _ = self.find(at.segment()).inspect(|segment| segment.prefetch(location)),
        }
    }

    /// Asks the cache for the end of a plain record, where its cells are.
    #[inline]
    pub fn prefetch_cells(&self, location: Location) {
        let at = location.position();
        let plain = self.find(at.segment()).filter(|segment| segment.encryption().is_none());
        plain.inspect(|segment| segment.prefetch_cells(at.offset()));
    }

    #[cold]
    pub fn missing(&self, number: u32) -> Error {
        Error::damaged(&self.first().path.with_file_name(Segment::name(number)), 0, "the file is missing")
    }

    pub fn push(&mut self, segment: Arc<Segment>) {
        *self = Segments::new([&self.list[..], &[segment]].concat());
    }

    pub fn replace_last(&mut self, segment: Arc<Segment>) {
        *self = Segments::new([&self.list[..self.list.len() - 1], &[segment]].concat());
    }

    /// Lets go of the segments before `first`, but never of the last.
    pub fn drop_before(&mut self, first: u32) {
        if first > self.first {
            *self = Segments::new(self.list[((first - self.first) as usize).min(self.list.len() - 1)..].to_vec());
        }
    }

    /// Lets go of the segments after `last`.
    pub fn drop_after(&mut self, last: u32) {
        *self = Segments::new(self.list.iter().take_while(|segment| segment.number <= last).cloned().collect());
    }

    /// A hash of the log just before `end`, which tells this store from a copy that has gone its own way.
    pub fn fingerprint(&self, end: Position) -> Option<u64> {
        let len = end.offset().min(4096);
        self.find(end.segment())?.bytes(end.offset() - len, len).map(checksum)
    }

    /// What the trailer of a frame at `at` must link to. `None` if the frame before is no longer in these segments.
    pub fn link_before(&self, at: Position) -> Option<Tag> {
        let mut segment = self.find(at.segment())?;
        let mut end = at.offset();
        while end <= HEADER_BYTES && segment.number > 1 {
            end = segment.previous_end;
            segment = self.find(segment.number - 1)?;
        }
        let has_tag = end > HEADER_BYTES && segment.encryption().is_some();
        let tag = has_tag.then(|| segment.bytes(end - size_of::<Tag>(), size_of::<Tag>())).flatten();
        Some(tag.map_or(Tag::default(), bytemuck::pod_read_unaligned))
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
