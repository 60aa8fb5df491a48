//! The writing end of the log: gathers entries into frames, starts new segments, and syncs.

use std::sync::Arc;

use bytemuck::bytes_of;

use super::envelope::{Destination, ENVELOPE_BYTES, TRAILER_BYTES, encrypt_frame};
use super::frame::{self, Action, ENTRY_HEADER_BYTES, EntryHeader, FRAME_HEADER_BYTES, FrameHeader};
use super::head::{self, Head};
use super::reserve::{Purpose, Reserve};
use super::tail::{Fuse, PendingSync};
use super::{HEADER_BYTES, Location, Position, Scanner, Segment, Segments, StoreId};
use crate::crypto::Tag;
use crate::disk::{Access, File, Folder};
use crate::error::{Result, error};
use crate::model::Features;
use crate::tuning::Tuning;

/// A block of most file systems. Nothing but speed depends on it.
const BLOCK_BYTES: usize = 4096;

pub(crate) struct Appender {
    pub(super) folder: Folder,
    tuning: Tuning,
    pub(super) segment: Arc<Segment>,
    file: Arc<File>,
    pub(super) head: File,
    /// Where the next frame goes.
    pub(super) end: Position,
    pub(super) synced: Position,
    /// How far into the tail the disk has been told to start writing.
    written_back: usize,
    /// The frame being gathered, behind room for its header.
    frame: Vec<u8>,
    /// Its encrypted copy. The frame itself must stay as it is, in case the write fails.
    encrypted: Vec<u8>,
    /// What the trailer of the next encrypted frame links to.
    pub(super) link: Tag,
    /// Where the open transaction began.
    pub(super) start: Position,
    /// Where the last commit of this writer ended.
    pub(super) committed: Position,
    /// What the open transaction does.
    pub purpose: Purpose,
    /// What new segments are marked with.
    features: Features,
    /// Bytes past `end` are left from a crash or a failed write. They are never overwritten, because a shorter
    /// frame could bring one of them back to life, so the next frame goes to a new segment.
    pub(super) spoiled: bool,
    /// Where a transaction began whose commit frame failed to be written, and may be in the file all the same.
    /// The tail is then spoiled, so no commit follows before this has been settled.
    pub(super) undecided: Option<Position>,
    /// How many zeros were last written ahead of the tail.
    zeros: usize,
    reserve: Reserve,
    /// Whether a write has found the disk full since this was last asked.
    found_disk_full: bool,
    pub(super) fuse: Arc<Fuse>,
}

impl Appender {
    /// Creates the first segment of a new store.
    pub fn create_log(folder: &Folder, tuning: &Tuning) -> Result<()> {
        // `resume` syncs the folder.
        Segment::create(folder, StoreId::random(), Features::default(), Position::default(), tuning.segment_bytes(0))
            .map(drop)
    }

    /// Takes over a log that `scanner` has read to its end, and makes all that it read durable.
    pub fn resume(folder: &Folder, tuning: Tuning, segments: &Segments, scanner: &Scanner) -> Result<Appender> {
        let segment = segments.last().clone();
        let end = scanner.position();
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
        if Head::read(folder).is_some_and(|found| found.is_sealed(folder)) {
            Head::unseal(&head)?;
        }
        let mut appender = Appender {
            folder: folder.clone(),
            tuning,
            spoiled: !segment.is_blank(end.offset()),
            features: segment.features,
            segment,
            file: Arc::new(file),
            head,
            end,
            synced: end,
            frame: vec![0; FRAME_HEADER_BYTES],
            encrypted: Vec::new(),
            link: segments.link_before(end).unwrap_or_default(),
            start: end,
            committed: Position::default(),
            undecided: None,
            zeros: 0,
            written_back: end.offset(),
            purpose: Purpose::Adding,
            reserve: Reserve::default(),
            found_disk_full: false,
            fuse: Arc::default(),
        };
        appender.fit_reserve(segments);
        appender.reserve.take_over(&appender.head, end.offset());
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
    pub fn begin(&mut self, purpose: Purpose) -> Result<()> {
        self.purpose = purpose;
        self.check()?;
        self.frame.truncate(FRAME_HEADER_BYTES);
        self.frame.shrink_to(2 * self.tuning.part_bytes);
        self.encrypted.clear();
        self.encrypted.shrink_to(2 * self.tuning.part_bytes);
        self.start = self.end;
        // A segment has one key, so a change of the store's takes a new segment.
        self.spoiled |= self.segment.key_id() != self.folder.vault.keys_for_writing().map(|keys| keys.current.id);
        Ok(())
    }

    /// Marks new segments with these features.
    pub fn set_features(&mut self, features: Features) {
        self.features = features;
    }

    /// Goes on in a segment that is marked with these features, so that a release without them refuses the store.
    pub fn require(&mut self, segments: &mut Segments, features: Features) -> Result<()> {
        self.features = features;
        if self.segment.features.includes(features) {
            return Ok(());
        }
        self.flush()?;
        self.start_segment(segments, 0)
    }

    /// About how much the open transaction has written.
    pub fn written(&self, segments: &Segments) -> u64 {
        segments.distance(self.start, self.end)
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
        let envelope = self.segment.envelope_bytes();
        let start = self.frame.len() + envelope;
        self.frame.resize(start + bytes, 0);
        let (header, body) = self.frame[start..].split_at_mut(ENTRY_HEADER_BYTES);
        header.copy_from_slice(bytes_of(&EntryHeader::unsealed(action, entity, id, body_bytes)));
        Ok((Location::new(self.end.after(start), envelope + bytes), &mut body[..body_bytes]))
    }

    /// Room is always kept for an empty commit frame, in case these entries go out as a part.
    #[inline]
    fn has_room(&self, bytes: usize) -> bool {
        let overhead = FRAME_HEADER_BYTES + self.segment.envelope_bytes() + 2 * self.segment.trailer_bytes();
        !self.spoiled && self.end.offset() + self.frame.len() + bytes + overhead <= self.segment.capacity
    }

    fn make_room(&mut self, segments: &mut Segments, bytes: usize) -> Result<()> {
        self.flush()?;
        self.write_back();
        if self.has_room(bytes) { Ok(()) } else { self.start_segment(segments, bytes) }
    }

    /// Lets the disk work on what is written while more is gathered. The last block is still to be added to.
    pub fn write_back(&mut self) {
        let end = self.end.offset() / BLOCK_BYTES * BLOCK_BYTES;
        if self.written_back < end {
            self.file.write_back(self.written_back, end - self.written_back);
            self.written_back = end;
        }
    }

    /// Writes the gathered entries as a part, so that they can be read through the map.
    pub fn flush(&mut self) -> Result<()> {
        if self.frame.len() > FRAME_HEADER_BYTES { self.write_frame(false) } else { Ok(()) }
    }

    /// Writes the frame that commits the open transaction.
    pub fn commit(&mut self) -> Result<()> {
        self.check_in_place()?;
        self.write_frame(true)?;
        self.committed = self.end;
        Ok(())
    }

    /// Gives the gathered frame its checksums, or its encrypted copy.
    fn finish_frame(&mut self, commits: bool) -> Result<()> {
        let store = self.segment.store;
        let payload_bytes = self.frame.len() - FRAME_HEADER_BYTES + self.segment.trailer_bytes();
        let header = FrameHeader::new(payload_bytes, commits, self.start, self.synced);
        if let Some(encryption) = self.segment.encryption() {
            self.encrypted.clone_from(&self.frame);
            let destination = Destination { key: &encryption.key, store, at: self.end, link: self.link };
            encrypt_frame(&mut self.encrypted, header, destination)?;
            header.write_into(&mut self.encrypted, store, self.end);
        } else {
            frame::seal_entries(&mut self.frame[FRAME_HEADER_BYTES..], store, self.end.after(FRAME_HEADER_BYTES));
            header.write_into(&mut self.frame, store, self.end);
        }
        Ok(())
    }

    fn finished_frame(&self) -> &[u8] {
        if self.segment.encryption().is_some() { &self.encrypted } else { &self.frame }
    }

    fn write_frame(&mut self, commits: bool) -> Result<()> {
        self.check()?;
        self.finish_frame(commits)?;
        let end = self.end.after(self.finished_frame().len());
        if self.purpose == Purpose::Adding {
            if self.reserve.is_spent() {
                self.folder.clear_away();
            }
            let filled = self.reserve.fill(&self.head, end.offset());
            self.found_disk_full |= filled.is_err();
            filled?;
        }
        if end.offset() > self.segment.reach() {
            self.with_room(self.purpose, |this| this.lengthen_tail(end.offset()))?;
        }
        // A second try writes the same bytes to the same place, so what the first has left does no harm.
        let written = self.with_room(self.purpose, |this| this.file.write_at(this.finished_frame(), this.end.offset()));
        if written.is_err() {
            self.spoiled = true;
            if commits {
                self.undecided.get_or_insert(self.start);
            }
            return written;
        }
        self.segment.grow_to(end.offset());
        if commits && self.end.segment() == self.start.segment() {
            self.write_zeros_ahead(end.offset(), end.offset() - self.start.offset());
        }
        self.end = end;
        self.link = self.segment.encryption().and(self.encrypted.last_chunk().copied()).unwrap_or_default();
        self.frame.truncate(FRAME_HEADER_BYTES);
        Ok(())
    }

    /// Where a view ends with its file, the file must have its length before it is written. Each new length takes a view
    /// of its own, so the file doubles, as far as the disk has room.
    #[cold]
    fn lengthen_tail(&self, needed: usize) -> Result<()> {
        let mut spare = if self.reserve.is_spent() { 0 } else { needed };
        loop {
            match self.file.lengthen((needed + spare).next_multiple_of(BLOCK_BYTES).min(self.segment.capacity)) {
                Err(failure) if failure.is_disk_full() && spare > BLOCK_BYTES => spare /= 2,
                outcome => return outcome.and_then(|()| self.segment.follow(&self.file)),
            }
        }
    }

    /// Does a write, and again for as long as the disk is full and `purpose` may use some of the reserve.
    pub(super) fn with_room<T>(&mut self, purpose: Purpose, write: impl Fn(&Appender) -> Result<T>) -> Result<T> {
        let mut may_clear = true;
        loop {
            match write(self) {
                Err(failure) if failure.is_disk_full() => {
                    self.found_disk_full = true;
                    let has_cleared = std::mem::take(&mut may_clear) && self.folder.clear_away();
                    if !has_cleared && !self.reserve.spend(&self.head, purpose, self.end.offset()) {
                        return Err(failure);
                    }
                }
                outcome => return outcome,
            }
        }
    }

    /// Whether a write has found the disk full since the last call.
    pub fn take_disk_full(&mut self) -> bool {
        std::mem::take(&mut self.found_disk_full)
    }

    /// Takes back what has been spent of the reserve, as far as the disk has room.
    pub fn regain_reserve(&mut self) {
        self.folder.clear_away();
        self.reserve.regain(&self.head, self.end.offset());
    }

    /// Sizes the reserve for compacting any of these segments.
    pub fn fit_reserve(&mut self, segments: &Segments) {
        let lengths = segments.all().iter().skip(1).map(|next| next.previous_end);
        self.reserve.fit_segments(lengths.max().unwrap_or(0));
    }

    /// A sync is cheaper when it need not record a new file length, so small commits land on zeros written earlier.
    /// The stretch doubles each time, which keeps a store that is rarely written small. The zeros come after the frame:
    /// if that failed behind them, it would leave a hole, and reading a hole on a full tmpfs raises SIGBUS.
    fn write_zeros_ahead(&mut self, end: usize, commit_bytes: usize) {
        let most = self.tuning.zero_bytes;
        if !self.reserve.is_spent() && commit_bytes <= most / 32 && end + commit_bytes > self.segment.size() {
            self.zeros = (2 * self.zeros).clamp(BLOCK_BYTES.min(most), most);
            let from = end.max(self.segment.size());
            let to = (end + self.zeros).next_multiple_of(BLOCK_BYTES.min(most)).min(self.segment.reach());
            // Block by block, because one large write makes large pages in the cache, which each sync then walks.
            // The commit does not need the zeros, so it goes ahead if they fail.
            let mut at = from;
            while at < to {
                let next = (at + 1).next_multiple_of(BLOCK_BYTES).min(to);
                if self.file.write_at(&[0; BLOCK_BYTES][..next - at], at).is_err() {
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
            self.fuse.sync(&self.file)?;
            self.note_synced(self.end);
        }
        Ok(())
    }

    /// What a job needs to make all that has been written so far durable.
    pub fn pending_sync(&self) -> PendingSync {
        let file = (self.synced < self.end).then(|| self.file.clone());
        PendingSync { file, fuse: self.fuse.clone(), end: self.end }
    }

    /// Records that the log is durable up to `end`.
    pub fn note_synced(&mut self, end: Position) {
        if self.synced < end.min(self.end) {
            self.synced = end.min(self.end);
            self.write_head();
        }
    }

    /// Ends the present segment and starts one with room for an entry of `bytes`.
    pub fn start_segment(&mut self, segments: &mut Segments, bytes: usize) -> Result<()> {
        let usual = self.tuning.segment_bytes(segments.distance(segments.start(), self.end));
        let capacity = usual.max(HEADER_BYTES + 2 * (FRAME_HEADER_BYTES + TRAILER_BYTES) + ENVELOPE_BYTES + bytes);
        self.check_address_space(segments, capacity)?;
        self.check_in_place()?;
        self.sync()?;
        // If this fails, the new file may exist all the same, and its header has ended the present segment.
        self.spoiled = true;
        let create =
            |this: &Appender| Segment::create(&this.folder, this.segment.store, this.features, this.end, capacity);
        let (segment, file) = self.with_room(self.purpose, create)?;
        self.fuse.guard(self.folder.sync())?;
        let began_here = self.start == self.end;
        let first_frame = segment.position(HEADER_BYTES);
        self.move_to(Arc::new(segment), file, first_frame);
        if began_here {
            self.start = self.end;
        }
        segments.push(self.segment.clone());
        self.fit_reserve(segments);
        Ok(())
    }

    /// Stops a store from growing while there is still address space to open it again, remove objects and compact.
    fn check_address_space(&mut self, segments: &Segments, capacity: usize) -> Result<()> {
        let mapped: u64 = segments.all().iter().map(|segment| segment.capacity as u64).sum();
        if self.purpose != Purpose::Adding || mapped + capacity as u64 <= self.tuning.most_log_bytes {
            return Ok(());
        }
        // Compaction then starts early, and goes one segment at a time.
        self.found_disk_full = true;
        let path = self.folder.path("");
        let cause = std::io::Error::from(std::io::ErrorKind::OutOfMemory);
        Err(error!(
            Limit,
            "{} has reached the {} MiB that a 32-bit program has address space for; nothing is lost, so remove objects \
             and compact, or open it in a 64-bit program",
            path.display(),
            self.tuning.most_log_bytes >> 20
        )
        .in_file(&path)
        .caused_by(cause))
    }

    /// Goes on at `end` of another file, which is durable up to there and blank from there on.
    pub(super) fn move_to(&mut self, segment: Arc<Segment>, file: File, end: Position) {
        self.segment = segment;
        self.file = Arc::new(file);
        self.spoiled = false;
        self.undecided = None;
        self.end = end;
        self.synced = end;
        self.written_back = end.offset();
    }

    /// The length of the tail's file, which a failed write may have added to.
    pub(super) fn measure_tail(&self) -> Result<usize> {
        self.segment.follow(&self.file)?;
        Ok(self.segment.size())
    }

    pub fn check_in_place(&self) -> Result<()> {
        self.segment.check_in_place(&self.folder)
    }

    /// A head that lags is still true, so a failure here harms nothing.
    fn write_head(&self) {
        let _ = Head::write(&self.head, self.segment.store, self.synced);
    }

    /// Passes on the outcome of a step after whose failure nothing more may be written.
    #[cfg(feature = "encryption")]
    pub fn guard(&self, outcome: Result<()>) -> Result<()> {
        self.fuse.guard(outcome)
    }

    pub fn check(&self) -> Result<()> {
        self.fuse.check()
    }
}
