//! The writing end of the log: gathers entries into frames, starts new segments, and syncs.

use std::sync::Arc;

use bytemuck::bytes_of;

use super::frame::{self, Action, ENTRY_HEADER_BYTES, EntryHeader, FRAME_HEADER_BYTES, FrameHeader};
use super::head::{self, Head};
use super::scanner::is_blank;
use super::{HEADER_BYTES, Location, Position, SUFFIX, Scanner, Segment, Segments, StoreId};
use crate::disk::{Access, File, Folder, file_numbers};
use crate::error::{Error, Result, error};
use crate::tuning::Tuning;

const PAGE_BYTES: usize = 4096;

pub(crate) struct Appender {
    folder: Folder,
    tuning: Tuning,
    segment: Arc<Segment>,
    file: File,
    head: File,
    /// Where the next frame goes.
    end: Position,
    synced: Position,
    /// The frame being gathered, behind room for its header.
    frame: Vec<u8>,
    /// Where the open transaction began.
    start: Position,
    /// Bytes past `end` are left from a crash or a failed write. They are never overwritten, because a shorter
    /// frame could bring one of them back to life, so the next frame goes to a new segment.
    spoiled: bool,
    /// Where a transaction began whose commit frame failed to be written, and may be in the file all the same.
    undecided: Option<Position>,
    /// How many zeros were last written ahead of the tail.
    zeros: usize,
    /// The failure after which nothing more may be written.
    failure: Option<Error>,
}

impl Appender {
    /// Creates the first segment of a new store.
    pub fn create_log(folder: &Folder, tuning: &Tuning) -> Result<()> {
        // `resume` syncs the folder.
        Segment::create(folder, StoreId::random(), Position::default(), tuning.segment_bytes(0)).map(drop)
    }

    /// Takes over a log that `scanner` has read to its end, and makes all that it read durable.
    pub fn resume(folder: &Folder, tuning: Tuning, segments: &Segments, scanner: &Scanner) -> Result<Appender> {
        let (segment, end) = (segments.last().clone(), scanner.position());
        let file = folder.open(&Segment::name(segment.number), Access::Write)?;
        let durable = scanner.synced().max(segment.position(HEADER_BYTES));
        if durable < end {
            // After a failed sync the kernel shows pages as clean that never reached the disk, and only writing
            // them again makes the next sync cover them.
            for offset in (durable.offset()..end.offset()).step_by(tuning.part_bytes) {
                let bytes = segment.bytes(offset, tuning.part_bytes.min(end.offset() - offset)).unwrap_or_default();
                file.write_at(&Vec::from(bytes), offset)?;
            }
            file.sync()?;
        }
        if end.offset() == HEADER_BYTES {
            // Whoever created this segment may have stopped before its name was durable.
            folder.sync()?;
        }
        let head = folder.open(head::NAME, Access::Write).or_else(|_| folder.open(head::NAME, Access::Create))?;
        let appender = Appender {
            folder: folder.clone(),
            tuning,
            spoiled: !is_blank(&segment, end.offset()),
            segment,
            file,
            head,
            end,
            synced: end,
            frame: vec![0; FRAME_HEADER_BYTES],
            start: end,
            undecided: None,
            zeros: 0,
            failure: None,
        };
        appender.write_head();
        Ok(appender)
    }

    pub fn end(&self) -> Position {
        self.end
    }

    /// The furthest place from which replay can start. Starting between the parts of an undecided transaction and its
    /// commit frame would apply only the end of it.
    pub fn settled_end(&self) -> Position {
        self.undecided.unwrap_or(self.end)
    }

    pub fn segment(&self) -> &Arc<Segment> {
        &self.segment
    }

    /// Forgets any unfinished transaction and starts another. Its parts stay in the log, never committed.
    pub fn begin(&mut self) -> Result<()> {
        self.check()?;
        self.frame.truncate(FRAME_HEADER_BYTES);
        self.frame.shrink_to(2 * self.tuning.part_bytes);
        self.start = self.end;
        Ok(())
    }

    /// Whether the open transaction has any entries.
    pub fn has_entries(&self) -> bool {
        self.end != self.start || self.frame.len() > FRAME_HEADER_BYTES
    }

    /// Adds an entry to the open transaction. A new segment, if one is needed, joins `segments`.
    #[inline]
    pub fn append(
        &mut self,
        segments: &mut Segments,
        action: Action,
        entity: usize,
        id: u64,
        body: &[u8],
    ) -> Result<Location> {
        let (location, room) = self.reserve(segments, action, entity, id, body.len())?;
        room.copy_from_slice(body);
        Ok(location)
    }

    /// Like [`Appender::append`], with a body of zeros for the caller to fill in.
    #[inline(always)]
    pub fn reserve(
        &mut self,
        segments: &mut Segments,
        action: Action,
        entity: usize,
        id: u64,
        body_bytes: usize,
    ) -> Result<(Location, &mut [u8])> {
        let bytes = frame::entry_bytes(body_bytes);
        if self.frame.len() >= self.tuning.part_bytes || !self.has_room(bytes) {
            self.make_room(segments, bytes)?;
        }
        let start = self.frame.len();
        self.frame.resize(start + bytes, 0);
        let (header, body) = self.frame[start..].split_at_mut(ENTRY_HEADER_BYTES);
        header.copy_from_slice(bytes_of(&EntryHeader::unsealed(action, entity, id, body_bytes)));
        Ok((Location::new(self.end.after(start), bytes), &mut body[..body_bytes]))
    }

    /// Room is always kept for an empty commit frame, in case these entries go out as a part.
    #[inline]
    fn has_room(&self, bytes: usize) -> bool {
        !self.spoiled && self.end.offset() + self.frame.len() + bytes + FRAME_HEADER_BYTES <= self.segment.capacity
    }

    fn make_room(&mut self, segments: &mut Segments, bytes: usize) -> Result<()> {
        let written = self.end;
        self.flush()?;
        // The disk works on this part while the next is gathered. The last page is still to be added to.
        let pages = |at: Position| at.offset() / PAGE_BYTES * PAGE_BYTES;
        if pages(written) < pages(self.end) {
            self.file.write_back(pages(written), pages(self.end) - pages(written));
        }
        if self.has_room(bytes) { Ok(()) } else { self.start_segment(segments, bytes) }
    }

    /// Writes the gathered entries as a part, so that they can be read through the map.
    pub fn flush(&mut self) -> Result<()> {
        if self.frame.len() > FRAME_HEADER_BYTES { self.write_frame(false) } else { Ok(()) }
    }

    /// Writes the frame that commits the open transaction.
    pub fn commit(&mut self) -> Result<()> {
        self.check_in_place()?;
        self.write_frame(true).inspect_err(|_| _ = self.undecided.get_or_insert(self.start))
    }

    fn write_frame(&mut self, commits: bool) -> Result<()> {
        self.check()?;
        let (room, payload) = self.frame.split_at_mut(FRAME_HEADER_BYTES);
        frame::seal_entries(payload, self.segment.store, self.end.after(FRAME_HEADER_BYTES));
        let header = FrameHeader::new(self.segment.store, self.end, payload, commits, self.start, self.synced);
        room.copy_from_slice(bytes_of(&header));
        let end = self.end.after(self.frame.len());
        if commits && self.end.segment() == self.start.segment() {
            self.write_zeros_ahead(end.offset(), end.offset() - self.start.offset());
        }
        self.file.write_at(&self.frame, self.end.offset()).inspect_err(|_| self.spoiled = true)?;
        self.segment.grow_to(end.offset());
        self.end = end;
        self.frame.truncate(FRAME_HEADER_BYTES);
        Ok(())
    }

    /// A sync is cheaper when it need not record a new file length, so small commits land on zeros written earlier.
    /// The stretch doubles each time, which keeps a store that is rarely written small.
    fn write_zeros_ahead(&mut self, end: usize, commit_bytes: usize) {
        let most = self.tuning.zero_bytes;
        if commit_bytes <= most / 32 && end + commit_bytes > self.segment.size() {
            self.zeros = (2 * self.zeros).clamp(PAGE_BYTES.min(most), most);
            let from = end.max(self.segment.size());
            let to = (end + self.zeros).next_multiple_of(PAGE_BYTES.min(most)).min(self.segment.capacity);
            // Page by page, because one large write makes large pages in the cache, which each sync then walks.
            // The commit does not need the zeros, so it goes ahead if they fail.
            let mut at = from;
            while at < to {
                let next = (at + 1).next_multiple_of(PAGE_BYTES).min(to);
                if self.file.write_at(&[0; PAGE_BYTES][..next - at], at).is_err() {
                    break;
                }
                self.segment.grow_to(next);
                at = next;
            }
        }
    }

    /// Makes all that has been written durable.
    #[track_caller]
    pub fn sync(&mut self) -> Result<()> {
        self.check()?;
        if self.synced < self.end {
            // A second try could report success for pages that the kernel has dropped.
            self.file.sync().inspect_err(|failure| self.failure = Some(failure.clone()))?;
            self.synced = self.end;
            self.write_head();
        }
        Ok(())
    }

    /// Ends the present segment and starts one with room for an entry of `bytes`.
    pub fn start_segment(&mut self, segments: &mut Segments, bytes: usize) -> Result<()> {
        self.check_in_place()?;
        self.sync()?;
        // If this fails, the new file may exist all the same, and its header has ended the present segment.
        self.spoiled = true;
        let usual = self.tuning.segment_bytes(segments.distance(segments.start(), self.end));
        let capacity = usual.max(HEADER_BYTES + 2 * FRAME_HEADER_BYTES + bytes);
        let (segment, file) = Segment::create(&self.folder, self.segment.store, self.end, capacity)?;
        self.folder.sync().inspect_err(|failure| self.failure = Some(failure.clone()))?;
        let began_here = self.start == self.end;
        (self.segment, self.file, self.spoiled, self.undecided) = (Arc::new(segment), file, false, None);
        self.end = self.segment.position(HEADER_BYTES);
        self.synced = self.end;
        if began_here {
            self.start = self.end;
        }
        segments.push(self.segment.clone());
        Ok(())
    }

    /// Removes the segments after `last_needed`, which hold only parts that will never be committed. Without this, a
    /// transaction that fills the disk would leave no room even for the compaction that could clear it away.
    pub fn retreat(&mut self, segments: &mut Segments, last_needed: u32) -> Result<()> {
        for number in last_needed..self.segment.number {
            self.check().and_then(|()| self.check_in_place())?;
            let (segment, file) =
                (segments.get(number)?.clone(), self.folder.open(&Segment::name(number), Access::Write)?);
            let end = segment.position(segments.get(number + 1)?.previous_end);
            segment.grow_to(file.size()?);
            // Leftover bytes are disowned only by the header of the next segment, which must then stay.
            if is_blank(&segment, end.offset()) {
                self.remove_segments_after(end).inspect_err(|failure| self.failure = Some(failure.clone()))?;
                (self.segment, self.file, self.spoiled, self.undecided) = (segment, file, false, None);
                (self.end, self.synced) = (end, end);
                segments.drop_after(number);
                break;
            }
        }
        Ok(())
    }

    /// The head stops vouching for them first, and they go from the last, so that no crash leaves a gap.
    fn remove_segments_after(&self, end: Position) -> Result<()> {
        Head::write(&self.head, self.segment.store, end)?;
        self.head.sync()?;
        let numbers = file_numbers(&self.folder.list()?, SUFFIX);
        for number in numbers.into_iter().rev().take_while(|&number| number > end.segment()) {
            self.folder.remove(&Segment::name(number))?;
            self.folder.sync()?;
        }
        Ok(())
    }

    pub fn check_in_place(&self) -> Result<()> {
        self.segment.check_in_place(&self.folder)
    }

    /// A head that lags is still true, so a failure here harms nothing.
    fn write_head(&self) {
        let _ = Head::write(&self.head, self.segment.store, self.synced);
    }

    fn check(&self) -> Result<()> {
        match &self.failure {
            None => Ok(()),
            Some(failure) => Err(error!(NeedsReopen, "the store takes no writes until it is reopened: {failure}")),
        }
    }
}
