//! Goes through a damaged log entry by entry, and finds the last that is known of each object.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::log::frame::{Action, EntryHeader, FRAME_HEADER_BYTES, FrameHeader};
use crate::log::{ENVELOPE_BYTES, HEADER_BYTES, Position, Scratch, Segment, is_torn};
use crate::model::catalog::Catalog;
use crate::recovery::Checkpoint;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fate {
    Stored,
    Removed,
    /// Its last record is unreadable. An older one is not brought back in its place.
    Lost,
}

#[derive(Default)]
pub(super) struct Sieve {
    pub objects: BTreeMap<(usize, u64), (Position, Fate)>,
    pub catalog: Option<(Position, Catalog)>,
    /// The unreadable stretches of the log.
    pub gaps: Vec<Range<Position>>,
    /// The objects last touched by a transaction that may or may not have been committed.
    pub doubts: BTreeMap<(usize, u64), Position>,
    /// The entries of the transaction being read, each with whether its body is sound.
    pending: Vec<(Position, EntryHeader, bool)>,
    pending_catalog: Option<(Position, Catalog)>,
    start: Position,
}

impl Sieve {
    pub fn run(segments: &BTreeMap<u32, Segment>, first: u32, synced: Position) -> Sieve {
        let mut sieve = Sieve::default();
        let mut expected = first;
        for (&number, segment) in segments.range(first..) {
            if number > expected {
                sieve.gap(Position::new(expected, 0)..Position::new(number, 0));
            }
            expected = number + 1;
            let end = segments.get(&expected).map(|next| next.previous_end).filter(|&end| end > 0);
            // Where no header says how far the segment was used, it ends at the first frame that can be torn.
            let surely_used = end.unwrap_or(if synced.segment() == number { synced.offset() } else { 0 });
            sieve.read_segment(segment, end.unwrap_or(segment.size()).min(segment.size()), surely_used);
            let is_followed = segments.range(expected..).next().is_some() || synced.segment() > number;
            if segment.size() < surely_used.max(HEADER_BYTES)
                || (end.is_none() && is_followed && !sieve.pending.is_empty())
            {
                sieve.gap(segment.position(segment.size())..Position::new(expected, 0));
            }
        }
        if synced.segment() >= expected {
            sieve.gap(Position::new(expected, 0)..Position::new(synced.segment().saturating_add(1), 0));
        }
        sieve
    }

    fn read_segment(&mut self, segment: &Segment, end: usize, surely_used: usize) {
        let mut offset = HEADER_BYTES;
        while offset < end {
            let frame = segment.frame(offset);
            if offset >= surely_used
                && !frame.is_some_and(|frame| segment.is_whole_frame(offset, &frame))
                && is_torn(segment, offset)
            {
                return;
            }
            let Some(frame) = frame else {
                let next = (offset + 8..end).step_by(8).find(|&later| segment.frame(later).is_some());
                let next = next.unwrap_or(if surely_used > offset { end.min(surely_used) } else { end });
                self.read_headless(segment, offset..next);
                offset = next;
                continue;
            };
            self.enter(frame.start());
            let entries_end = offset + frame.frame_bytes() - segment.trailer_bytes().min(frame.frame_bytes());
            self.read_entries(segment, offset + FRAME_HEADER_BYTES..end.min(entries_end));
            if segment.key_id().is_some() && segment.trailer(offset, &frame).is_none() {
                self.note_gap(segment.position(entries_end)..segment.position(offset + frame.frame_bytes()));
            }
            if frame.commits() {
                self.commit();
            }
            offset += frame.frame_bytes();
        }
    }

    /// Goes on with the transaction that began at `start`. Any other was abandoned.
    fn enter(&mut self, start: Position) {
        if std::mem::replace(&mut self.start, start) != start {
            self.pending = Vec::new();
            self.pending_catalog = None;
        }
    }

    /// Reads from a damaged frame header up to the next sound one. Damage does not make up a fitting start, kind or
    /// length, so those of the header are believed if they all fit.
    fn read_headless(&mut self, segment: &Segment, range: Range<usize>) {
        let fits = |frame: &FrameHeader| {
            [self.start, segment.position(range.start)].contains(&frame.start())
                && frame.has_known_kind()
                && frame.frame_bytes() == range.len()
        };
        let believed = segment.unchecked_frame(range.start).filter(fits);
        let next = segment.frame(range.end).map(|next| next.start());
        let goes_on = next.filter(|start| [self.start, segment.position(range.start)].contains(start));
        believed.map(|frame| frame.start()).or(goes_on).inspect(|&start| self.enter(start));
        self.read_entries(segment, range);
        match believed {
            Some(frame) if frame.commits() => self.commit(),
            None if goes_on.is_none() => self.commit_in_doubt(),
            _ => {}
        }
    }

    fn read_entries(&mut self, segment: &Segment, range: Range<usize>) {
        if segment.key_id().is_some() {
            return self.read_encrypted_entries(segment, range);
        }
        let mut offset = range.start;
        while offset < range.end {
            let at = segment.position(offset);
            let Some(header) = segment.entry_header(offset).filter(|header| segment.is_sound_entry(offset, header))
            else {
                self.note_gap(at..at.after(8));
                offset += 8;
                continue;
            };
            let body = segment.entry_body(offset, &header).filter(|body| header.vouches_for(body));
            match (header.action(), body) {
                (Some(Action::Catalog), Some(body)) => {
                    self.pending_catalog = Catalog::from_bytes(body).map(|catalog| (at, catalog))
                }
                (Some(Action::Catalog), None) => {
                    self.note_gap(at..segment.position(range.end.min(offset + header.entry_bytes())))
                }
                _ => self.pending.push((at, header, body.is_some())),
            }
            offset += header.entry_bytes();
        }
    }

    /// An encrypted entry is readable whole or not at all, so only a checkpoint can tell whose a damaged one was.
    fn read_encrypted_entries(&mut self, segment: &Segment, range: Range<usize>) {
        let mut scratch = Scratch::new();
        let mut offset = range.start;
        while offset < range.end {
            let at = segment.position(offset + ENVELOPE_BYTES);
            let Some((header, body)) = segment.decrypt(at.offset(), &mut scratch) else {
                self.note_gap(segment.position(offset)..segment.position(offset + 8));
                offset += 8;
                continue;
            };
            if header.action() == Some(Action::Catalog) {
                self.pending_catalog = Catalog::from_bytes(body).map(|catalog| (at, catalog));
            } else {
                self.pending.push((at, header, true));
            }
            offset = at.offset() + header.entry_bytes();
        }
    }

    fn gap(&mut self, gap: Range<Position>) {
        self.note_gap(gap);
        self.commit_in_doubt();
    }

    /// The transaction may have been committed in a stretch that is unreadable. Keeping data is the lesser risk, so
    /// its puts count and its removals do not.
    fn commit_in_doubt(&mut self) {
        let mut doubts = Vec::new();
        for (at, header, _) in &self.pending {
            let entity = header.entity();
            match header.action() {
                Some(Action::Clear) => {
                    let all = self.objects.range((entity, 0)..(entity + 1, 0));
                    doubts.extend(all.filter(|(_, last)| last.1 != Fate::Removed).map(|(&object, _)| (object, *at)));
                }
                _ => doubts.push(((entity, header.id), *at)),
            }
        }
        self.pending.retain(|(_, header, _)| header.action() == Some(Action::Put));
        self.commit();
        self.doubts.extend(doubts);
    }

    fn note_gap(&mut self, gap: Range<Position>) {
        match self.gaps.last_mut() {
            Some(last) if last.end == gap.start && last.start.segment() == gap.end.segment() => last.end = gap.end,
            _ => self.gaps.push(gap),
        }
    }

    fn commit(&mut self) {
        self.catalog = self.pending_catalog.take().or(self.catalog.take());
        for (at, header, sound) in self.pending.drain(..) {
            let entity = header.entity();
            let id = header.id;
            self.doubts.remove(&(entity, id));
            match header.action() {
                Some(Action::Put) if id != 0 => {
                    _ = self.objects.insert((entity, id), (at, if sound { Fate::Stored } else { Fate::Lost }))
                }
                Some(Action::Remove) => _ = self.objects.insert((entity, id), (at, Fate::Removed)),
                Some(Action::Clear) => self
                    .objects
                    .range_mut((entity, 0)..(entity + 1, 0))
                    .for_each(|(_, last)| *last = (at, Fate::Removed)),
                _ => {}
            }
        }
    }

    /// The checkpoint knows what the unreadable stretches before it held.
    pub fn consult(&mut self, checkpoint: &Checkpoint) {
        for (entity, table) in checkpoint.tables.iter().enumerate() {
            for (&(_, id), (at, fate)) in self.objects.range_mut((entity, 0)..(entity + 1, 0)) {
                if *at < checkpoint.end && matches!(table.ids.get(id), Ok(None)) {
                    *fate = Fate::Removed;
                }
            }
            // A damaged page of the checkpoint only ends its testimony.
            let _ = table.ids.for_each(&mut |id, location| {
                let at = location.position();
                let last = self.objects.entry((entity, id)).or_insert((at, Fate::Lost));
                if last.0 < at {
                    *last = (at, Fate::Lost);
                } else if last.0 > at && last.0 < checkpoint.end {
                    *last = (at, Fate::Stored);
                }
                Ok(())
            });
        }
    }
}
