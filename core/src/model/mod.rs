//! What is stored: values, their types, the schema, and the record that holds an object.

pub(crate) mod aliases;
pub(crate) mod binding;
pub(crate) mod catalog;
pub(crate) mod codec;
pub(crate) mod conform;
pub(crate) mod evolve;
mod features;
mod field;
pub(crate) mod filter;
pub(crate) mod flat;
pub(crate) mod free_form;
mod id;
pub(crate) mod infer;
pub(crate) mod inherit;
pub(crate) mod key;
#[cfg(feature = "sync")]
pub(crate) mod ledger;
pub(crate) mod misfit;
pub(crate) mod names;
pub(crate) mod path;
pub(crate) mod record;
mod role;
pub(crate) mod row;
mod schema;
mod text_index;
mod time;
pub(crate) mod validate;
mod value;
mod vector_index;
#[cfg(feature = "sync")]
pub(crate) mod wire;

pub(crate) use features::Features;
pub use field::{FieldSchema, Kind, OnRemove};
pub use id::Id;
pub(crate) use schema::FieldPath;
pub use schema::{EntitySchema, IndexSchema, Schema};
pub(crate) use text_index::Need;
pub use text_index::{TextIndex, Words};
pub use time::Timestamp;
pub(crate) use time::duration_from_nanos;
pub use value::Value;
pub(crate) use value::WholeFloatsAsIntegers;
pub use vector_index::{Metric, SearchEngine, VectorIndex};

/// How deeply lists, maps and embedded structs may nest.
pub(crate) const MAX_NESTING: usize = 32;
/// The largest record. One must fit a segment, and a location must be able to describe it.
pub(crate) const MAX_RECORD_BYTES: usize = 256 << 20;
