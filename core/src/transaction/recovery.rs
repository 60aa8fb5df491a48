//! Reads a store's folder into a state: maps the checkpoint and replays the log behind it. It never writes.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::checkpoint::Checkpoint;
use super::derive::{OnProgress, update_graphs, update_ordered, vector_indexes};
use super::{State, Table};
use crate::disk::{Folder, file_numbers};
use crate::error::{Error, ErrorKind, Result, error};
use crate::index::file::{self, Alarm};
use crate::index::ids::IdTable;
use crate::index::vector::Graph;
use crate::log::frame::Action;
use crate::log::head::{self, Head};
use crate::log::{self, Position, Scanner, Segment, Segments};
use crate::model::catalog::Catalog;
use crate::model::{EntitySchema, IndexSchema};

/// A state, and what it takes to move it further along the log.
pub(super) struct Recovered {
    pub state: State,
    pub graphs: Vec<Graph>,
    pub scanner: Scanner,
    /// Where the checkpoint that it started from ends.
    pub checkpointed: Option<Position>,
    /// The highest number of any index file in the folder.
    pub last_index_file: u32,
}

/// Whether the folder holds a store, or what is left of one.
pub(super) fn holds_store(names: &[String]) -> bool {
    names.iter().any(|name| name == head::NAME)
        || [log::SUFFIX, file::SUFFIX].iter().any(|suffix| !file_numbers(names, suffix).is_empty())
}

/// Reads the log to its end, or to `until`. If `alarm` is raised, the checkpoint is passed over.
pub(super) fn recover(
    folder: &Folder,
    alarm: &Alarm,
    until: Option<Position>,
    progress: OnProgress<'_>,
) -> Result<Recovered> {
    // The head goes first: whatever it vouches for is in the files by the time that they are listed.
    let head = Head::read(folder);
    let names = folder.list()?;
    let segments = open_segments(folder, &names)?;
    let store = segments.first().store;
    let mut synced = head.filter(|head| head.store == store).map(|head| head.synced()).unwrap_or_default();
    let last_index_file = file_numbers(&names, file::SUFFIX).last().copied().unwrap_or(0);

    let trusted = last_index_file > 0 && !alarm.load(Ordering::Relaxed);
    if let Some(checkpoint) = trusted.then(|| Checkpoint::open(folder, last_index_file, store, alarm).ok()).flatten() {
        synced = synced.max(checkpoint.end);
        let attempt = resume(checkpoint, &segments).and_then(|resumed| {
            resumed.map(|mut recovered| recovered.advance(synced, until, progress).map(|()| recovered)).transpose()
        });
        match attempt {
            Ok(Some(recovered)) => return Ok(Recovered { last_index_file, ..recovered }),
            Err(failure) if failure.kind() != ErrorKind::DamagedIndex => return Err(failure),
            _ => {}
        }
    }
    let scanner = Scanner::new(segments.start());
    let mut recovered =
        Recovered { state: State::empty(segments), graphs: Vec::new(), scanner, checkpointed: None, last_index_file };
    recovered.advance(synced, until, progress)?;
    alarm.store(false, Ordering::Relaxed);
    Ok(recovered)
}

/// Opens the last unbroken row of segments. The catalog says whether any before it are still needed.
fn open_segments(folder: &Folder, names: &[String]) -> Result<Segments> {
    let numbers = file_numbers(names, log::SUFFIX);
    let Some(row) = numbers.chunk_by(|a, b| a + 1 == *b).last() else {
        return Err(if holds_store(names) {
            let lost = Head::read(folder).map_or(1, |head| head.synced().segment());
            Error::damaged(&folder.path(&Segment::name(lost)), 0, "the file is missing")
        } else {
            error!(NotAStore, "{} holds no Nearbox store", folder.path("").display()).in_file(&folder.path(""))
        });
    };
    let mut list: Vec<Arc<Segment>> = Vec::new();
    for &number in row {
        list.push(Arc::new(open_next(folder, list.last().map(|last| &**last), number)?));
    }
    Ok(Segments::new(list))
}

/// Opens a segment and checks that it follows on from `previous`.
pub(super) fn open_next(folder: &Folder, previous: Option<&Segment>, number: u32) -> Result<Segment> {
    let segment = Segment::open(folder, number)?;
    match previous {
        Some(previous) if previous.store != segment.store => {
            Err(segment.damaged(0, "the file belongs to another store"))
        }
        Some(previous) if previous.size() < segment.previous_end => {
            Err(previous.damaged(previous.size(), "the file ends inside committed data"))
        }
        _ => Ok(segment),
    }
}

/// The state at a checkpoint, unless it is of another log, or segments that it points into have since been removed.
fn resume(checkpoint: Checkpoint, segments: &Segments) -> Result<Option<Recovered>> {
    let Checkpoint { end, fingerprint, catalog, tables, images, files } = checkpoint;
    if catalog.first_segment < segments.first().number || catalog.first_segment > end.segment() {
        return Ok(None);
    }
    let last = segments.get(end.segment())?;
    if last.size() < end.offset() {
        return Err(last.damaged(last.size(), "the file ends inside committed data"));
    }
    if segments.fingerprint(end) != Some(fingerprint) {
        return Ok(None);
    }
    let mut state = State {
        end,
        tables: tables.into_iter().map(Arc::new).collect(),
        index_files: files.into(),
        ..State::empty(segments.clone())
    };
    state.segments.drop_before(catalog.first_segment);
    state.set_schema(catalog.schema);
    let mut graphs = Vec::new();
    for (_, _, number, settings) in vector_indexes(&state) {
        let saved = images.iter().find(|images| images.0 == number);
        if let Some((_, images)) = saved.filter(|_| settings.settings().engine == nearbox_vector::Engine::Tuned) {
            graphs.push(Graph::open(number, &settings, images.clone())?);
        }
    }
    Ok(Some(Recovered { state, graphs, scanner: Scanner::new(end), checkpointed: Some(end), last_index_file: 0 }))
}

impl Recovered {
    /// Applies the commits behind the state. The log is known to reach `synced`. After a failure `self` is useless.
    pub fn advance(&mut self, synced: Position, until: Option<Position>, progress: OnProgress<'_>) -> Result<()> {
        let before = self.state.clone();
        self.scanner.expect_synced(synced);
        replay(&mut self.state, &mut self.scanner, until)?;
        update_ordered(&before, &mut self.state)?;
        update_graphs(&before, &mut self.state, &mut self.graphs, &mut false, progress)
    }
}

/// Applies committed entries to the id tables and the schema.
pub(super) fn replay(state: &mut State, scanner: &mut Scanner, until: Option<Position>) -> Result<()> {
    let (before, segments) = (state.clone(), state.segments.clone());
    let mut catalog = None;
    let mut last_entry = state.end;
    scanner.run(&segments, until, &mut |entry| {
        last_entry = entry.location.position();
        if entry.action == Action::Catalog {
            catalog = Some((last_entry, entry.body.to_vec()));
            return Ok(());
        }
        // Compaction may have removed the catalog that introduced the entity. A later one describes it.
        if state.tables.len() <= entry.entity {
            state.tables.resize_with(entry.entity + 1, Arc::default);
        }
        let table: &mut Table = state.table_mut(entry.entity);
        table.last_id = table.last_id.max(entry.id);
        match entry.action {
            Action::Put => table.ids.set(entry.id, entry.location),
            Action::Remove => table.ids.remove(entry.id),
            _ => {
                table.ids = IdTable::default();
                Ok(())
            }
        }
    })?;
    state.end = scanner.position();
    let damaged = |at: Position, what| {
        segments.get(at.segment()).map_or_else(|missing| missing, |file| file.damaged(at.offset(), what))
    };
    let first = segments.first().number;
    let (catalog, is_new) = match catalog {
        Some((at, bytes)) => {
            (Catalog::from_bytes(&bytes).ok_or_else(|| damaged(at, "the catalog is malformed"))?, true)
        }
        None if before.end == segments.start() && first > 1 => return Err(segments.missing(first - 1)),
        None => (before.catalog(), false),
    };
    if catalog.first_segment < first {
        return Err(segments.missing(first - 1));
    }
    if state.tables.len() > catalog.schema.entities.len() || !extends(&catalog, &before) {
        return Err(damaged(last_entry, "the entries and the catalog disagree"));
    }
    if is_new && *catalog.schema != *state.schema {
        state.set_schema(catalog.schema);
    }
    state.segments.drop_before(catalog.first_segment);
    for (entity, last_id) in catalog.last_ids.into_iter().enumerate() {
        if !state.shares_table(&before, entity) || state.tables[entity].last_id < last_id {
            let table = state.table_mut(entity);
            table.last_id = table.last_id.max(last_id);
            table.renew_version();
        }
    }
    Ok(())
}

/// Whether a catalog keeps the positions of an earlier state's entities and fields, and the meaning of its indexes.
fn extends(catalog: &Catalog, before: &State) -> bool {
    let (old, new) = (&before.schema.entities, &catalog.schema.entities);
    let keeps = |(old, new): (&EntitySchema, &EntitySchema)| {
        let same_fields = |index: &IndexSchema| {
            old.indexes().all(|old| old.number != index.number || old.positions == index.positions)
        };
        new.dropped || (old.fields.len() <= new.fields.len() && new.indexes().all(same_fields))
    };
    old.len() <= new.len() && old.iter().zip(new).all(keeps)
}
