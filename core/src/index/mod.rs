//! What is derived from the log: the id table, the indexes, and their checkpoint files.
//!
//! A kind of index implements the traits of `interface`, and is listed in `kinds`. Nothing else knows the kinds, except
//! for the queries and constraints that use one.

pub(crate) mod column;
pub(crate) mod file;
mod file_writer;
pub(crate) mod ids;
mod interface;
mod kinds;
pub(crate) mod ordered;
mod page_cipher;
mod records;
#[cfg(feature = "full_text")]
pub(crate) mod text;
pub(crate) mod vector;

pub(crate) use file_writer::IndexFileWriter;
pub use interface::Progress;
pub(crate) use interface::{
    Change, Editor, Finishing, Index, Job, Occasion, OnProgress, Save, Sizes, Urgency, Version, add_all, disagrees,
    quietly,
};
pub(crate) use kinds::empty_indexes;
pub(crate) use records::Records;
