//! Reads the log forward, commit by commit, and tells a torn tail from damage.

use super::envelope::{ENVELOPE_BYTES, Scratch, TRAILER_BYTES, Trailer};
use super::frame::{Action, FRAME_HEADER_BYTES, FrameHeader};
use super::{HEADER_BYTES, Location, Position, Segment, Segments};
use crate::error::Result;

/// An entry of a frame that has passed its checksum.
pub(crate) struct Entry<'a> {
    pub action: Action,
    pub entity: usize,
    pub id: u64,
    pub body: &'a [u8],
    pub location: Location,
}

/// A frame that has passed its checksum.
#[derive(Clone)]
struct Part {
    at: Position,
    bytes: usize,
    /// If it is encrypted.
    trailer: Option<Trailer>,
}

/// A place in the log, and the parts read before it that still wait for their commit.
#[derive(Clone)]
pub(crate) struct Scanner {
    at: Position,
    /// Where the transaction of `parts` began.
    start: Position,
    parts: Vec<Part>,
    /// The furthest that the log is known to have been durable.
    synced: Position,
    /// The end of the last commit, or where the scan began.
    committed: Position,
}

impl Scanner {
    pub fn new(at: Position) -> Scanner {
        Scanner { at, start: at, parts: Vec::new(), synced: at, committed: at }
    }

    /// The end of the last sound frame.
    pub fn position(&self) -> Position {
        self.at
    }

    pub fn synced(&self) -> Position {
        self.synced
    }

    pub fn committed(&self) -> Position {
        self.committed
    }

    pub fn expect_synced(&mut self, synced: Position) {
        self.synced = self.synced.max(synced);
    }

    /// Passes each committed entry up to the end of the log, or to `until`, to `visit`.
    pub fn run(
        &mut self,
        segments: &Segments,
        until: Option<Position>,
        visit: &mut dyn FnMut(Entry<'_>) -> Result<()>,
    ) -> Result<()> {
        while until.is_none_or(|until| self.at < until) {
            let segment = segments.get(self.at.segment())?;
            let offset = self.at.offset();
            let end = segments.end_of(segment.number);
            if end == Some(offset) {
                self.at = Position::new(segment.number + 1, HEADER_BYTES);
                continue;
            }
            let fits = |frame: &FrameHeader| end.is_none_or(|end| offset + frame.frame_bytes() <= end);
            let Some(frame) = whole_frame(segment, offset).filter(fits) else {
                if end.is_some() || self.at < self.synced.max(until.unwrap_or_default()) {
                    return Err(self.loss(segments, segment));
                }
                return if is_torn(segment, offset) { Ok(()) } else { Err(self.loss(segments, segment)) };
            };
            let trailer = segment.key_id().map(|_| linked_trailer(segments, segment, offset, &frame)).transpose()?;
            self.expect_synced(frame.synced());
            if frame.start() != self.start {
                self.start = frame.start();
                self.parts.clear();
            }
            self.parts.push(Part { at: self.at, bytes: frame.frame_bytes(), trailer });
            self.at = self.at.after(frame.frame_bytes());
            if frame.commits() {
                self.committed = self.at;
                for Part { at, bytes, trailer } in self.parts.drain(..) {
                    let segment = segments.get(at.segment())?;
                    match trailer.filter(|_| segments.is_encrypted()) {
                        None => visit_entries(segment, at.offset(), bytes, visit)?,
                        Some(trailer) => visit_encrypted_entries(segment, at.offset(), bytes, &trailer, visit)?,
                    }
                }
            }
        }
        Ok(())
    }

    /// The error for a log that stops short of where it is known to reach.
    fn loss(&self, segments: &Segments, segment: &Segment) -> crate::Error {
        let offset = self.at.offset();
        let needed = segment.frame(offset).map_or(FRAME_HEADER_BYTES, |frame| frame.frame_bytes());
        if self.synced.segment() > segments.last().number {
            segments.missing(segments.last().number + 1)
        } else if offset + needed > segment.size() {
            segment.damaged(segment.size(), "the file ends inside committed data")
        } else {
            segment.damaged(offset, "a committed frame fails its checksum")
        }
    }
}

fn whole_frame(segment: &Segment, offset: usize) -> Option<FrameHeader> {
    segment.frame(offset).filter(|frame| segment.is_whole_frame(offset, frame))
}

/// A frame with a sound checksum was written whole, so a fault in its trailer is never a torn tail.
fn linked_trailer(segments: &Segments, segment: &Segment, offset: usize, frame: &FrameHeader) -> Result<Trailer> {
    let Some(trailer) = segment.trailer(offset, frame) else {
        return Err(segment.damaged(offset, "a frame fails its authentication"));
    };
    if segments.link_before(segment.position(offset)).is_some_and(|link| link != trailer.link) {
        return Err(segment.damaged(offset, "a frame does not follow from the one before it"));
    }
    Ok(trailer)
}

/// Whether the unreadable frame at `offset` can be an unfinished write. Unsynced writes land in any order, so a later
/// frame proves nothing by being there: only by saying that the log had been synced past this one.
pub(crate) fn is_torn(segment: &Segment, offset: usize) -> bool {
    let at = segment.position(offset);
    let vouches = |later| segment.frame(later).is_some_and(|frame| frame.synced() > at);
    // A writer in another process may have finished the frame, and more, since it was read.
    segment.is_blank(offset)
        || !(offset + 8..segment.size()).step_by(8).any(vouches)
        || whole_frame(segment, offset).is_some()
}

fn visit_entries(
    segment: &Segment,
    frame: usize,
    frame_bytes: usize,
    visit: &mut dyn FnMut(Entry<'_>) -> Result<()>,
) -> Result<()> {
    let mut offset = frame + FRAME_HEADER_BYTES;
    let end = frame + frame_bytes;
    while offset < end {
        let entry = segment.entry_header(offset).filter(|header| header.entry_bytes() <= end - offset);
        let Some((header, action, body)) =
            entry.and_then(|at| Some((at, at.action()?, segment.entry_body(offset, &at)?)))
        else {
            return Err(segment.damaged(offset, "an entry is malformed"));
        };
        let location = Location::new(segment.position(offset), header.entry_bytes());
        visit(Entry { action, entity: header.entity(), id: header.id, body, location })?;
        offset += header.entry_bytes();
    }
    Ok(())
}

fn visit_encrypted_entries(
    segment: &Segment,
    frame: usize,
    frame_bytes: usize,
    trailer: &Trailer,
    visit: &mut dyn FnMut(Entry<'_>) -> Result<()>,
) -> Result<()> {
    let mut scratch = Scratch::new();
    let mut offset = frame + FRAME_HEADER_BYTES;
    while offset < frame + frame_bytes - TRAILER_BYTES {
        offset += ENVELOPE_BYTES;
        let belongs = segment.envelope(offset).is_some_and(|envelope| envelope.belongs_to(trailer));
        let entry = belongs.then(|| segment.decrypt(offset, &mut scratch)).flatten();
        let Some((header, action, body)) = entry.and_then(|(header, body)| Some((header, header.action()?, body)))
        else {
            return Err(segment.damaged(offset, "an entry fails its authentication"));
        };
        let location = Location::new(segment.position(offset), ENVELOPE_BYTES + header.entry_bytes());
        visit(Entry { action, entity: header.entity(), id: header.id, body, location })?;
        offset += header.entry_bytes();
    }
    Ok(())
}
