//! Takes the parts of a transaction that will never be committed off the end of the log.
//!
//! Without this, a transaction that fills the disk would leave no room even for the compaction that could clear it away.

use std::sync::Arc;

use super::head::Head;
use super::{Appender, HEADER_BYTES, Position, Purpose, Segment, Segments};
use crate::disk::Access;
use crate::error::Result;

impl Appender {
    /// Removes the segments after `last_needed`.
    pub fn retreat(&mut self, segments: &mut Segments, last_needed: u32) -> Result<()> {
        for number in last_needed..self.segment.number {
            self.check()?;
            self.check_in_place()?;
            let segment = segments.get(number)?.clone();
            let file = self.folder.open(&Segment::name(number), Access::Write)?;
            let end = segment.position(segments.get(number + 1)?.previous_end);
            segment.follow(&file)?;
            // Leftover bytes are disowned only by the header of the next segment, which must then stay.
            if segment.is_blank(end.offset()) {
                self.fuse.guard(self.remove_segments_after(end))?;
                self.move_to(segment, file, end);
                segments.drop_after(number);
                self.link = segments.link_before(end).unwrap_or_default();
                break;
            }
        }
        Ok(())
    }

    /// Where the last transaction began if it was not committed, and otherwise where it ended.
    pub fn abandoned_from(&self) -> Position {
        self.undecided.unwrap_or(self.start).max(self.committed).min(self.end)
    }

    /// Frees what the last segment holds past `keep`, if that is `least` bytes or more. A mapped file must not shrink,
    /// so a shorter copy takes its place, and those who still read the old file keep it. Where a mapped file cannot be
    /// replaced, the bytes stay until compaction reaches them.
    pub fn shorten_tail(&mut self, segments: &mut Segments, keep: Position, least: usize) -> Result<()> {
        self.check()?;
        self.check_in_place()?;
        let end = keep.max(self.segment.position(HEADER_BYTES));
        let has_next = self.folder.identify(&Segment::name(self.segment.number + 1))?.is_some();
        if self.measure_tail()? < end.offset() + least || has_next {
            return Ok(());
        }
        if self.segment.is_blank(end.offset()) {
            // The write failed before its first byte.
            self.spoiled = false;
            self.undecided = None;
            return Ok(());
        }
        if !self.folder.replaces_atomically() {
            return Ok(());
        }
        let copy = |this: &Appender| this.segment.draft_shortened(&this.folder, end.offset());
        let (segment, file) = self.with_room(Purpose::Freeing, copy)?;
        self.fuse.guard(self.replace_tail(end))?;
        let segment = Arc::new(segment);
        segments.replace_last(segment.clone());
        self.move_to(segment, file, end);
        self.link = segments.link_before(end).unwrap_or_default();
        Ok(())
    }

    fn replace_tail(&self, end: Position) -> Result<()> {
        self.lower_head(end.min(self.synced))?;
        self.folder.publish(&Segment::name(end.segment()))?;
        self.folder.sync()
    }

    /// They go from the last, so that no crash leaves a gap. A segment that failed to be started may be there too.
    fn remove_segments_after(&self, end: Position) -> Result<()> {
        self.lower_head(end)?;
        for number in (end.segment() + 1..=self.segment.number + 1).rev() {
            if self.folder.identify(&Segment::name(number))?.is_some() {
                self.folder.remove(&Segment::name(number))?;
                self.folder.sync()?;
            }
        }
        Ok(())
    }

    /// The head must stop vouching for bytes before they go.
    fn lower_head(&self, end: Position) -> Result<()> {
        Head::write(&self.head, self.segment.store, end)?;
        self.head.sync()
    }
}
