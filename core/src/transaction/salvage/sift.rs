//! Goes through a damaged log entry by entry, and finds the last that is known of each object.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Loss;
use crate::disk::{Folder, file_numbers};
use crate::error::{Error, ErrorKind, Result, error};
use crate::index::file::{self, Alarm};
use crate::log::frame::{Action, EntryHeader, FRAME_HEADER_BYTES, FrameHeader};
use crate::log::head::Head;
use crate::log::{self, HEADER_BYTES, Position, Segment, StoreId, is_torn};
use crate::model::catalog::Catalog;
use crate::transaction::checkpoint::Checkpoint;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fate {
    Stored,
    Removed,
    /// Its last record is unreadable. An older one is not brought back in its place.
    Lost,
}

pub(super) struct Findings {
    pub segments: BTreeMap<u32, Segment>,
    pub catalog: Catalog,
    /// By entity and id.
    pub objects: BTreeMap<(usize, u64), (Position, Fate)>,
    pub losses: Vec<Loss>,
}

pub(super) fn loss(folder: &Folder, at: Position, reason: String) -> Loss {
    Loss { path: folder.path(&Segment::name(at.segment())), offset: at.offset() as u64, object: None, reason }
}

pub(super) fn sift(folder: &Folder) -> Result<Findings> {
    let (head, names) = (Head::read(folder), folder.list()?);
    let (segments, store) = open_segments(folder, &names, head)?;
    let checkpoint = file_numbers(&names, file::SUFFIX)
        .last()
        .and_then(|&last| Checkpoint::open(folder, last, store, &Alarm::default()).ok());
    let synced = head
        .filter(|head| head.store == store)
        .map(|head| head.synced())
        .max(checkpoint.as_ref().map(|saved| saved.end));
    let synced = synced.unwrap_or_default();

    let mut sieve = Sieve::run(&segments, 1, synced);
    let newer = checkpoint.as_ref().filter(|saved| sieve.catalog.as_ref().is_none_or(|(at, _)| *at < saved.end));
    let catalog = newer.map(|saved| saved.catalog.clone()).or(sieve.catalog.take().map(|(_, catalog)| catalog));
    let catalog = match catalog {
        Some(catalog) => catalog,
        None if sieve.gaps.is_empty() => Catalog { schema: Default::default(), last_ids: Vec::new(), first_segment: 1 },
        None => {
            return Err(error!(
                Damaged,
                "{} has no readable schema, so its objects cannot be read; restore a backup",
                folder.path("").display()
            ));
        }
    };
    if catalog.first_segment > 1 {
        sieve = Sieve::run(&segments, catalog.first_segment, synced);
    }
    if let Some(checkpoint) = checkpoint.filter(|_| !sieve.gaps.is_empty()) {
        sieve.consult(&checkpoint);
    }
    let describe = |gap: &Range<Position>| {
        let extent = match gap.end.segment() - gap.start.segment() {
            0 => format!("{} bytes are unreadable", gap.end.offset() - gap.start.offset()),
            1 => "the rest of the file is missing".to_owned(),
            files => format!("{files} files are missing"),
        };
        loss(folder, gap.start, format!("{extent}; objects written there may be missing or out of date"))
    };
    let mut losses: Vec<Loss> = sieve.gaps.iter().map(describe).collect();
    let undescribed =
        sieve.objects.range((catalog.last_ids.len(), 0)..).filter(|(_, (_, fate))| *fate != Fate::Removed);
    losses.extend(undescribed.map(|((_, id), (at, _))| {
        loss(folder, *at, format!("object {id} is of an entity that only a lost schema describes"))
    }));
    let objects = sieve.objects;
    Ok(Findings { segments, catalog, objects, losses })
}

/// Maps every segment, with or without a sound header.
fn open_segments(folder: &Folder, names: &[String], head: Option<Head>) -> Result<(BTreeMap<u32, Segment>, StoreId)> {
    let (mut segments, mut headless) = (BTreeMap::new(), Vec::new());
    for number in file_numbers(names, log::SUFFIX).into_iter().filter(|&number| number <= log::Location::LAST_SEGMENT) {
        match Segment::open(folder, number) {
            Ok(segment) => _ = segments.insert(number, segment),
            Err(failure) if failure.kind() == ErrorKind::Damaged => headless.push(number),
            Err(failure) => return Err(failure),
        }
    }
    let mut store = head.map(|head| head.store).or(segments.values().next_back().map(|last: &Segment| last.store));
    if let (None, Some(&number)) = (store, headless.first()) {
        store = Segment::open_headless(folder, number, StoreId::random())?.claimed_store();
    }
    let not_a_store =
        || -> Error { error!(NotAStore, "{} holds nothing that can be salvaged", folder.path("").display()) };
    let store = store.ok_or_else(not_a_store)?;
    segments.retain(|_, segment| segment.store == store);
    for number in headless {
        segments.insert(number, Segment::open_headless(folder, number, store)?);
    }
    Ok((segments, store))
}

#[derive(Default)]
struct Sieve {
    objects: BTreeMap<(usize, u64), (Position, Fate)>,
    catalog: Option<(Position, Catalog)>,
    /// The unreadable stretches of the log.
    gaps: Vec<Range<Position>>,
    /// The entries of the transaction being read, each with whether its body is sound.
    pending: Vec<(Position, EntryHeader, bool)>,
    pending_catalog: Option<(Position, Catalog)>,
    start: Position,
}

impl Sieve {
    fn run(segments: &BTreeMap<u32, Segment>, first: u32, synced: Position) -> Sieve {
        let (mut sieve, mut expected) = (Sieve::default(), first);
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
            let frame = FrameHeader::read(segment, offset);
            if offset >= surely_used
                && !frame.is_some_and(|frame| frame.is_whole(segment, offset))
                && is_torn(segment, offset)
            {
                return;
            }
            let Some(frame) = frame else {
                let next = (offset + 8..end).step_by(8).find(|&later| FrameHeader::read(segment, later).is_some());
                let next = next.unwrap_or(if surely_used > offset { end.min(surely_used) } else { end });
                self.read_entries(segment, offset..next);
                self.commit();
                offset = next;
                continue;
            };
            if std::mem::replace(&mut self.start, frame.start()) != frame.start() {
                (self.pending, self.pending_catalog) = (Vec::new(), None);
            }
            self.read_entries(segment, offset + FRAME_HEADER_BYTES..end.min(offset + frame.frame_bytes()));
            if frame.commits() {
                self.commit();
            }
            offset += frame.frame_bytes();
        }
    }

    fn read_entries(&mut self, segment: &Segment, range: Range<usize>) {
        let mut offset = range.start;
        while offset < range.end {
            let at = segment.position(offset);
            let Some(header) = EntryHeader::peek(segment, offset).filter(|header| header.is_sound(segment, offset))
            else {
                self.note_gap(at..at.after(8));
                offset += 8;
                continue;
            };
            let body = header.body(segment, offset).filter(|body| header.vouches_for(body));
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

    /// A commit may have been in a stretch that is missing, and keeping data is the lesser risk.
    fn gap(&mut self, gap: Range<Position>) {
        self.note_gap(gap);
        self.commit();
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
            let (entity, id) = (header.entity(), header.id);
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
    fn consult(&mut self, checkpoint: &Checkpoint) {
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
                }
                Ok(())
            });
        }
    }
}
