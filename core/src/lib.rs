//! An embedded object database with built-in vector search.
//!
//! Declare structs, store them with their embeddings in one transaction, and ask for the nearest objects that match
//! a filter.
//!
//! ```
//! use nearbox::{Entity, Id, Store};
//!
//! #[derive(Entity)]
//! struct Photo {
//!     id: Id<Photo>,
//!     #[nearbox(index)]
//!     label: String,
//!     #[nearbox(vector(dims = 3, metric = "cosine"))]
//!     embedding: Vec<f32>,
//! }
//!
//! let store = Store::builder().entity::<Photo>().in_memory()?; // or .open("photos.nearbox")
//! let photos = store.collection::<Photo>()?;
//! photos.put(&Photo { id: Id::NEW, label: "Sneaker".into(), embedding: vec![0.9, 0.1, 0.0] })?;
//! photos.put(&Photo { id: Id::NEW, label: "Bag".into(), embedding: vec![1.0, 0.0, 0.0] })?;
//!
//! let sneakers = photos.query().filter(Photo::LABEL.eq("Sneaker"));
//! let hits = sneakers.nearest(Photo::EMBEDDING, &[1.0, 0.0, 0.0], 10).find()?;
//! assert_eq!(hits[0].object.label, "Sneaker");
//! # Ok::<(), nearbox::Error>(())
//! ```
//!
//! Start at [`Store`], [`Collection`] and [`Query`]. [`derive@Entity`] lists the attributes, [`Property`] the field
//! types, and [`Filter`] the text syntax. [`dynamic`] works on any store without structs.
//!
//! # Cargo features
//!
//! | Feature | Adds |
//! |---|---|
//! | `encryption` | stores that are encrypted with a password or a key |
//! | `full_text` | full-text indexes, word search and hybrid search |
//! | `serde` | `Serialize` and `Deserialize` for [`Id`], [`Timestamp`], hits, and dynamic values and objects |
//! | `serde_json` | free-form fields of type `serde_json::Value` |
//! | `sync` | synced entities; the crate `nearbox-sync` turns it on |
//! | `uuid` | fields of type `uuid::Uuid` |
//! | `jiff` | fields of type `jiff::Timestamp` |
//! | `chrono` | fields of type `chrono::DateTime<Utc>` |
//! | `hnsw_rs` | the reference search engine |
//!
//! # Compatibility
//!
//! A program written against a release keeps working, and a store written by a release opens in every later one. That
//! leaves out hidden items, the wording of errors, `Debug` and `explain`, which objects an approximate search finds,
//! and implementations written by hand of any trait but [`Convert`].
#![deny(missing_docs, unsafe_code)]
#![deny(clippy::unwrap_used, clippy::print_stdout, clippy::print_stderr, clippy::exit)]
// Ids and positions have 64 bits where `usize` has 32. `narrow` has the conversions.
#![deny(clippy::cast_possible_truncation)]

#[cfg(not(all(any(unix, windows), target_endian = "little", target_has_atomic = "64")))]
compile_error!("Nearbox runs on Unix and Windows, on little-endian processors with 64-bit atomics");

mod admin;
mod cancel;
mod crypto;
mod disk;
mod error;
mod index;
mod lock;
mod log;
mod model;
mod narrow;
mod primitives;
mod query;
mod recovery;
mod sort;
mod state;
mod store;
mod tuning;
mod typed;
mod upkeep;
mod write;

pub use admin::{Loss, Salvaged, Verified};
#[cfg(feature = "encryption")]
pub use crypto::Secret;
pub use error::{BoxError, Error, ErrorKind, Result};
pub use index::Progress;
#[cfg(feature = "full_text")]
pub use model::Words;
pub use model::{Id, Timestamp};
pub use nearbox_derive::{Embedded, Entity};
pub use query::Params;
pub use store::{
    Builder, Changes, Collection, CollectionMut, CollectionStats, Hit, Nearest, Query, Snapshot, Stats, Store, Task,
    Transaction, VectorIndexStats, Views, Watch, WatchStream,
};
#[cfg(feature = "full_text")]
pub use store::{Scored, Search};
pub use typed::{Convert, Entity, Field, Filter, Property, Record};

/// Schemas, values and objects for programs that learn a store's shape at run time.
///
/// ```
/// use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Object};
/// use nearbox::{Filter, Store};
///
/// let notes = EntitySchema::new("notes").with_field(FieldSchema::new("text", Kind::Text));
/// let store = Store::builder().declare(notes).in_memory()?;
/// let notes = store.dynamic("notes")?;
/// notes.put(&Object::new().with("text", "milk"))?;
/// let found = notes.query().filter(Filter::parse("text LIKE 'm%'")?).find()?;
/// assert_eq!(found[0].get("text"), Some(&"milk".into()));
/// # Ok::<(), nearbox::Error>(())
/// ```
pub mod dynamic {
    pub use crate::model::{
        EntitySchema, FieldSchema, IndexSchema, Kind, Metric, OnRemove, Schema, SearchEngine, TextIndex, Value,
        VectorIndex,
    };
    pub use crate::typed::{Object, ObjectView};
}

/// The traits and markers that make a wrong query a compile error. Programs seldom need to name them, and only
/// Nearbox and its derive macros implement them.
pub mod bounds {
    pub use crate::store::{Many, One, Source, Targets};
    pub use crate::typed::{
        Container, Key, Keyed, MapKey, Number, Operand, Ordered, Reference, Text, Vector, VectorElement, VectorOf,
        Within, Wrapper,
    };
}

/// What the derive macros expand to. Not part of the stable API.
#[doc(hidden)]
pub mod __derive {
    pub use crate::model::misfit::Misfit;
    pub use crate::typed::{
        Adapter, AsItIs, Class, Either, Fields, Inside, Lend, Members, Probe, RowRef, Survey, Unfit, Visitor, With,
        embedded_kind, map_of,
    };

    /// Whether this build has full-text indexes.
    pub const HAS_FULL_TEXT: bool = cfg!(feature = "full_text");
}

/// What the crate `nearbox-sync` builds on. Not part of the stable API.
#[cfg(feature = "sync")]
#[doc(hidden)]
pub mod __sync {
    pub use crate::model::ledger::Ledger;
    pub use crate::model::wire::{
        Action, Edit, Merge, Op, OpWriter, Part, decode_value, encode_value, is_value, merge_of,
    };
    pub use crate::store::replica::{Applied, Claim, Records, Replica, SyncedEntity, may_be_writing, remove_entries};
}

/// The I/O trait and the engine's thresholds, for the project's own tests. Not part of the stable API.
#[cfg(feature = "testing")]
#[doc(hidden)]
pub mod testing {
    #[cfg(feature = "encryption")]
    pub use crate::crypto::witness::{Encryption, assume_aes, record_encryptions};
    pub use crate::disk::{Access, Disk, DiskFile, Identity, MemoryDisk, View};
    pub use crate::tuning::Tuning;
    pub use crate::upkeep::Pace;
    #[cfg(feature = "sync")]
    pub use crate::write::session::simulate_device;
}
