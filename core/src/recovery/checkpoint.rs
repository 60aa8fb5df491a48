//! Maps the indexes as they were at one position of the log.
//!
//! A checkpoint is the newest index file. It holds what changed and a manifest that also points into older files.

use std::sync::Arc;

use crate::disk::Folder;
use crate::error::{Error, Result};
use crate::index::column::Loader;
use crate::index::empty_indexes;
use crate::index::file::{Alarm, IndexFile};
use crate::index::ids::IdTable;
use crate::log::{Position, StoreId};
use crate::model::catalog::Catalog;
use crate::model::codec::Decoder;
use crate::state::Table;

pub(crate) struct Checkpoint {
    pub end: Position,
    /// Of the log before `end`.
    pub fingerprint: u64,
    pub catalog: Catalog,
    /// An index that has no saved form is missing from its table.
    pub tables: Vec<Table>,
    /// The newest file, then the older ones that it keeps.
    pub files: Vec<Arc<IndexFile>>,
}

impl Checkpoint {
    pub fn open(folder: &Folder, number: u32, store: StoreId, alarm: &Alarm) -> Result<Checkpoint> {
        let open = |number| IndexFile::open(folder, number, store, alarm).map(Arc::new);
        Checkpoint::read(open(number)?, &open)
    }

    /// `older` finds a file that the manifest names.
    pub fn read(file: Arc<IndexFile>, older: &dyn Fn(u32) -> Result<Arc<IndexFile>>) -> Result<Checkpoint> {
        let malformed = || Error::damaged_index(&file.path, 0, "the manifest is malformed");
        let mut manifest = Decoder(file.manifest()?);
        let mut files = vec![file.clone()];
        let kept: Option<Vec<(u32, u64)>> = manifest.list(|input| Some((input.number()?, input.number()?)));
        for (number, stamp) in kept.ok_or_else(malformed)? {
            let in_order = number < file.number && files[1..].last().is_none_or(|last| last.number < number);
            let older = older(number)?;
            if !in_order || older.stamp() != stamp {
                return Err(malformed());
            }
            files.push(older);
        }
        let end = Position(manifest.number().ok_or_else(malformed)?);
        let fingerprint = manifest.number().ok_or_else(malformed)?;
        let catalog = manifest.bytes().and_then(Catalog::from_bytes).ok_or_else(malformed)?;

        let mut loader = Loader { manifest, files: &files };
        let mut tables = Vec::new();
        for (entity, &last_id) in catalog.schema.entities.iter().zip(&catalog.last_ids) {
            let ids = IdTable::load(&mut loader).ok_or_else(malformed)?;
            let mut indexes = Vec::new();
            for empty in empty_indexes(entity)? {
                indexes.extend(empty.load(&mut loader)?);
            }
            tables.push(Table { ids, last_id, indexes, version: 0 });
        }
        Ok(Checkpoint { end, fingerprint, catalog, tables, files })
    }
}
