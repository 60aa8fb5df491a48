//! Saves all indexes as they are at one position of the log, and maps them again.
//!
//! A checkpoint is the newest index file. It holds what changed and a manifest that also points into older files.

use std::sync::Arc;

use super::derive::vector_indexes;
use super::{State, Table};
use crate::disk::Folder;
use crate::error::{Error, Result};
use crate::index::column::{Loader, Saver, Usage};
use crate::index::file::{Alarm, IndexFile, IndexFileWriter};
use crate::index::ids::IdTable;
use crate::index::ordered::OrderedIndex;
use crate::index::vector::{Graph, Images};
use crate::log::{Position, StoreId};
use crate::model::catalog::Catalog;
use crate::model::codec::{Decoder, Encoder};

pub(super) struct Checkpoint {
    pub end: Position,
    /// Of the log before `end`.
    pub fingerprint: u64,
    pub catalog: Catalog,
    pub tables: Vec<Table>,
    /// The saved vector indexes, by number.
    pub images: Vec<(u32, Images)>,
    /// The newest file, then the older ones that it keeps.
    pub files: Vec<Arc<IndexFile>>,
}

impl Checkpoint {
    pub fn open(folder: &Folder, number: u32, store: StoreId, alarm: &Alarm) -> Result<Checkpoint> {
        let file = IndexFile::open(folder, number, store, alarm)?;
        Checkpoint::read(Arc::new(file), &|number| IndexFile::open(folder, number, store, alarm).map(Arc::new))
    }

    fn read(file: Arc<IndexFile>, older: &dyn Fn(u32) -> Result<Arc<IndexFile>>) -> Result<Checkpoint> {
        let malformed = || Error::damaged_index(&file.path, 0, "the manifest is malformed");
        let mut manifest = Decoder(file.manifest()?);
        let mut files = vec![file.clone()];
        for (number, stamp) in
            manifest.list(|input| Some((input.number()?, input.number::<u64>()?))).ok_or_else(malformed)?
        {
            let in_order = number < file.number && files[1..].last().is_none_or(|last| last.number < number);
            files.push(Some(older(number)?).filter(|older| in_order && older.stamp() == stamp).ok_or_else(malformed)?);
        }
        Checkpoint::parse(&mut Loader { manifest, files: &files }).ok_or_else(malformed)
    }

    fn parse(loader: &mut Loader<'_>) -> Option<Checkpoint> {
        let (end, fingerprint) = (Position(loader.manifest.number()?), loader.manifest.number()?);
        let catalog = Catalog::from_bytes(loader.manifest.bytes()?)?;
        let (mut tables, mut images) = (Vec::new(), Vec::new());
        for (entity, &last_id) in catalog.schema.entities.iter().zip(&catalog.last_ids) {
            let ids = IdTable::load(loader)?;
            let ordered =
                entity.indexes.iter().map(|index| OrderedIndex::load(index.number, loader)).collect::<Option<_>>()?;
            for field in entity.fields().filter(|field| field.vector.is_some()) {
                images.extend(Images::load(loader)?.map(|saved| (field.vector_number, saved)));
            }
            tables.push(Table { ids, last_id, ordered, ..Table::default() });
        }
        Some(Checkpoint { end, fingerprint, catalog, tables, images, files: loader.files.to_vec() })
    }
}

/// Where the bytes of the indexes are, and how many a checkpoint would write.
pub(super) fn usage(state: &State, graphs: &[Graph], afresh: bool) -> Usage {
    let mut usage = Usage::default();
    state.tables.iter().for_each(|table| table.tally(&mut usage));
    graphs.iter().for_each(|graph| graph.tally(&mut usage, afresh));
    usage
}

/// How a checkpoint is to be written.
pub(super) struct Request<'a> {
    pub folder: &'a Folder,
    pub alarm: &'a Alarm,
    pub number: u32,
    /// Whether to copy everything, keeping no older file.
    pub afresh: bool,
    /// An older file with less in use than this may be copied into the new one.
    pub small_file_bytes: u64,
}

/// Saves `state`, which must be durable, and returns it with its indexes mapped in place of their heap copies.
pub(super) fn save(state: &State, graphs: &mut [Graph], request: &Request<'_>) -> Result<State> {
    let kept = files_to_keep(state, graphs, request);
    let file = IndexFileWriter::create(request.folder, request.number, state.segments.first().store)?;
    let mut saver = Saver { file, manifest: Encoder::default(), kept: kept.iter().map(|file| file.number).collect() };
    saver.manifest.list(&kept, |out, file| _ = out.number(file.number.into()).number(file.stamp()));
    let fingerprint = state.segments.fingerprint(state.end).unwrap_or_default();
    saver.manifest.number(state.end.0).number(fingerprint).bytes(&state.catalog().to_bytes());
    let vectors = vector_indexes(state);
    for (entity, table) in state.tables.iter().enumerate() {
        table.ids.save(&mut saver)?;
        table.ordered.iter().try_for_each(|index| index.save(&mut saver))?;
        for index in vectors.iter().filter(|index| index.0 == entity) {
            match graphs.iter_mut().find(|graph| graph.number == index.2) {
                Some(graph) => graph.save(&mut saver, request.afresh)?,
                None => _ = saver.manifest.size(0),
            }
        }
    }
    let file = Arc::new(saver.file.finish(&saver.manifest.0, request.folder, request.alarm)?);
    let older = |number| {
        let found = kept.iter().find(|file| file.number == number).cloned();
        found.ok_or_else(|| Error::damaged_index(&file.path, 0, "the manifest names an unknown file"))
    };
    let saved = Checkpoint::read(file.clone(), &older)?;
    for graph in graphs {
        graph.images =
            saved.images.iter().find(|(number, _)| *number == graph.number).map(|(_, images)| images.clone());
        graph.unsaved = 0;
    }
    let remap = |(saved, old): (Table, &Arc<Table>)| {
        Arc::new(Table { searchers: old.searchers.clone(), version: old.version, ..saved })
    };
    let tables = saved.tables.into_iter().zip(&state.tables).map(remap).collect();
    Ok(State { tables, index_files: saved.files.into(), ..state.clone() })
}

/// A file stays while at least half of it is in use. A small one stays only if it is larger than what is being
/// written, which keeps the files few and the copying proportional to the changes.
fn files_to_keep(state: &State, graphs: &[Graph], request: &Request<'_>) -> Vec<Arc<IndexFile>> {
    let usage = usage(state, graphs, request.afresh);
    let (mut kept, mut written) = (Vec::new(), usage.unsaved);
    for (&number, &used) in usage.saved.iter().rev().filter(|_| !request.afresh) {
        let file = state.index_files.iter().find(|file| file.number == number);
        match file.filter(|file| 2 * used >= file.size() as u64 && used > request.small_file_bytes.min(2 * written)) {
            Some(file) => kept.insert(0, file.clone()),
            None => written += used,
        }
    }
    kept
}
