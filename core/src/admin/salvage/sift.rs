//! Opens whatever files a damaged store has, and gathers what they hold and what is lost.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::loss::Loss;
use super::sieve::{Fate, Sieve};
use crate::disk::{Access, Folder, MemoryDisk, file_numbers};
use crate::error::{Error, ErrorKind, Result, error};
use crate::index::file::{self, Alarm, IndexFile};
use crate::log::head::Head;
use crate::log::{self, Position, Segment, StoreId};
use crate::model::catalog::Catalog;
use crate::recovery::{Checkpoint, unlock};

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
    let head = Head::read(folder);
    let names = folder.list()?;
    unlock(folder, &names)?;
    let (segments, store) = open_segments(folder, &names, head)?;
    let index_files = file_numbers(&names, file::SUFFIX);
    let checkpoint = index_files
        .last()
        .filter(|_| index_files.iter().all(|&number| is_readable(folder, &IndexFile::name(number))))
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
    losses.extend(sieve.doubts.iter().filter_map(|(&(entity, id), &at)| {
        let reason = "a transaction put or removed it whose outcome is unreadable; its last record is kept".to_owned();
        Some(Loss { object: Some((catalog.schema.live(entity).ok()?.name.clone(), id)), ..loss(folder, at, reason) })
    }));
    let objects = sieve.objects;
    Ok(Findings { segments, catalog, objects, losses })
}

/// Maps every segment, with or without a sound header.
fn open_segments(folder: &Folder, names: &[String], head: Option<Head>) -> Result<(BTreeMap<u32, Segment>, StoreId)> {
    let mut segments = BTreeMap::new();
    let mut headless = Vec::new();
    for number in file_numbers(names, log::SUFFIX).into_iter().filter(|&number| number <= log::Location::LAST_SEGMENT) {
        let name = Segment::name(number);
        let folder = if is_readable(folder, &name) { folder.clone() } else { copy_good_sectors(folder, &name)? };
        match Segment::open(&folder, number) {
            Ok(segment) => _ = segments.insert(number, segment),
            Err(failure) if failure.kind() == ErrorKind::Damaged => headless.push((folder, number)),
            Err(failure) => return Err(failure),
        }
    }
    let mut store = head.map(|head| head.store);
    if segments.values().all(|segment: &Segment| Some(segment.store) != store) {
        store = segments.values().next_back().map(|last| last.store).or(store);
    }
    if let (None, Some((folder, number))) = (store, headless.first()) {
        store = Segment::open_headless(folder, *number, StoreId::random())?.claimed_store();
    }
    let not_a_store =
        || -> Error { error!(NotAStore, "{} holds nothing that can be salvaged", folder.path("").display()) };
    let store = store.ok_or_else(not_a_store)?;
    segments.retain(|_, segment| segment.store == store);
    for (folder, number) in headless {
        segments.insert(number, Segment::open_headless(&folder, number, store)?);
    }
    Ok((segments, store))
}

/// A bad sector is an error to a read, but SIGBUS to a map, so a file is read through before it is mapped.
fn is_readable(folder: &Folder, name: &str) -> bool {
    let read = || {
        let file = folder.open(name, Access::Read)?;
        let mut buffer = vec![0; 1 << 20];
        let size = file.size()?;
        let step = buffer.len();
        (0..size).step_by(step).try_for_each(|at| file.read_at(&mut buffer[..step.min(size - at)], at))
    };
    read().is_ok()
}

/// A folder in memory with a copy of the file. What cannot be read is filled with bytes that fail every checksum.
fn copy_good_sectors(folder: &Folder, name: &str) -> Result<Folder> {
    const SECTOR: usize = 512;
    let file = folder.open(name, Access::Read)?;
    let memory = Folder { disk: Arc::new(MemoryDisk::default()), vault: folder.vault.clone() };
    let size = file.size()?;
    let copy = memory.open(name, Access::Create)?;
    for at in (0..size).step_by(SECTOR) {
        let sector = &mut [0; SECTOR][..SECTOR.min(size - at)];
        if file.read_at(sector, at).is_err() {
            sector.fill(0xFF);
        }
        copy.write_at(sector, at)?;
    }
    Ok(memory)
}
