//! Sizes and counts.

use super::Store;
use crate::error::Error;
use crate::index::Sizes;
use crate::index::column::Usage;
use crate::index::vector::GraphIndex;
use crate::lock::lock;
use crate::log::FORMAT_VERSION;
use crate::model::FieldSchema;

/// The sizes of a store, from [`Store::stats`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stats {
    /// The version of the file format.
    pub format_version: u32,
    /// The bytes of the log, replaced and removed objects included.
    pub log_bytes: u64,
    /// The bytes of the index files.
    pub index_file_bytes: u64,
    /// The collections, oldest first.
    pub collections: Vec<CollectionStats>,
    /// Why a checkpoint, a compaction or other upkeep last failed, until the same work succeeds. Commits are not
    /// affected. The `log` crate gets a warning too.
    pub upkeep_failure: Option<Error>,
    /// Whether the folder is on a network file system, where locks and syncs may not hold.
    pub on_network_file_system: bool,
    /// Whether the store needs a password or a key.
    pub is_encrypted: bool,
    /// Whether a change of its encryption is under way, or has failed midway. Some files may then be plain.
    pub is_converting: bool,
    /// The memory that decrypted records and pages of index files take.
    pub decrypted_bytes: u64,
}

/// The sizes of one collection.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CollectionStats {
    /// The name.
    pub name: String,
    /// The number of objects.
    pub objects: u64,
    /// The bytes of their records, at most an eighth too high.
    pub object_bytes: u64,
    /// The bytes of the id table and the ordered indexes.
    pub index_bytes: u64,
    /// The bytes of the vector indexes: codes and links.
    pub vector_index_bytes: u64,
    /// The bytes of the full-text indexes.
    pub text_index_bytes: u64,
    /// The bytes of the columns that filtered vector searches have built. They are only in memory, and those of one
    /// vector index take at most 256 MiB.
    pub filter_column_bytes: u64,
    /// One entry for each field that has a vector index.
    pub vector_indexes: Vec<VectorIndexStats>,
}

/// What is known of one vector index.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct VectorIndexStats {
    /// The name of the field.
    pub field: String,
    /// The recall of default searches for ten neighbours, as the index last measured it against exact answers. `None`
    /// if it has not measured it: it is small, it has the `hnsw_rs` engine, or an earlier release saved it.
    pub measured_recall: Option<f64>,
}

impl Store {
    /// The store's present sizes and counts. No object is read.
    pub fn stats(&self) -> Stats {
        let state = self.engine().state();
        let describe = |(at, entity): (usize, &crate::model::EntitySchema)| {
            let table = &state.tables[at];
            let mut ids = Usage::default();
            table.ids.tally(&mut ids);
            let mut sizes = Sizes::default();
            table.indexes.iter().for_each(|index| index.measure(&mut sizes));
            let describe_vector_index = |field: &FieldSchema| {
                let graph = table.index(field.vector_number)?.of_kind::<GraphIndex>()?;
                let measured_recall = graph.searcher.reader.measured_recall();
                Some(VectorIndexStats { field: field.name().to_owned(), measured_recall })
            };
            CollectionStats {
                name: entity.name.clone(),
                objects: table.ids.count(),
                object_bytes: table.ids.live_bytes(),
                index_bytes: ids.total() + sizes.ordered,
                vector_index_bytes: sizes.vector,
                text_index_bytes: sizes.text,
                filter_column_bytes: sizes.columns,
                vector_indexes: entity.fields.iter().filter_map(describe_vector_index).collect(),
            }
        };
        Stats {
            format_version: FORMAT_VERSION,
            log_bytes: state.log_bytes(),
            index_file_bytes: state.index_files.iter().map(|file| file.size() as u64).sum(),
            collections: state.entities().filter(|(_, entity)| !entity.is_internal()).map(describe).collect(),
            upkeep_failure: lock(&self.engine().upkeep_failure).clone(),
            on_network_file_system: self.engine().on_network,
            is_encrypted: self.engine().folder.vault.keys().is_some(),
            is_converting: self.engine().folder.vault.keys().is_some_and(|keys| keys.is_converting()),
            decrypted_bytes: self.engine().folder.vault.cache.used_bytes() as u64,
        }
    }
}
