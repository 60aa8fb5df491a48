//! What every face of Nearbox needs on top of the dynamic API, written once: the Python package, the C library and
//! the command build on it. A binding is left with converting its language's values and errors.
//!
//! | Need | Start at |
//! |---|---|
//! | Schemas from a language's classes, and their defaults | [`EntityDescription`], [`Defaults`] |
//! | Models as text, and objects as a model sees them | [`parse_model`], [`project`] |
//! | Handles without lifetimes, which retry after a repair | [`Store`], [`Snapshot`], [`Transaction`], [`Scope`] |
//! | Putting one object or many | [`Put`] |
//! | Filters, sorting and searches | [`Selection`], [`Order`], [`Operands`], [`Search`], [`WordSearch`] |
//! | Objects and schemas as JSON | the module `json`, with the cargo feature of that name |
//! | Sync with a hub | `Link`, with the cargo feature `sync` |
//!
//! This crate changes with each release. Rust programs use `nearbox` itself.
#![deny(missing_docs, unsafe_code)]
#![deny(clippy::unwrap_used, clippy::undocumented_unsafe_blocks, clippy::print_stdout, clippy::print_stderr)]

#[cfg(feature = "sync")]
mod calls;
mod declarations;
mod defaults;
mod description;
#[cfg(feature = "sync")]
mod edits;
mod error;
mod host;
#[cfg(feature = "json")]
pub mod json;
mod keys;
pub mod kinds;
#[cfg(feature = "sync")]
mod link;
mod lock;
mod model_text;
mod model_tokens;
mod operands;
mod path;
mod projection;
mod put;
mod quotes;
mod scope;
mod search;
mod selection;
mod snapshot;
mod store;
mod transaction;
mod words;

#[cfg(feature = "sync")]
pub use calls::{Answer, Call};
pub use defaults::Defaults;
pub use description::{
    DEFAULT_METRIC, DefaultValue, EntityDescription, Factory, FieldDescription, SyncMode, Type, VectorDescription,
    on_remove_named,
};
#[cfg(feature = "sync")]
pub use edits::{fields_of_edit, id_of_edit, labelled_fields_of_edit, name_of_edit};
pub use error::{Error, Result};
pub use host::{Host, INTERRUPT_INTERVAL, Native};
#[cfg(feature = "sync")]
pub use link::{Credential, Link, LinkOptions};
pub use lock::lock;
pub use model_text::parse_model;
pub use operands::{Operands, Placeholder};
pub use projection::{Projected, project};
pub use put::{Mode, Put};
pub use scope::{Reading, Scope};
pub use search::{Effort, NoSuchField, Search, only_vector_field};
pub use selection::{Order, Selection};
pub use snapshot::Snapshot;
pub use store::{Hook, OpenOptions, Store, restore, salvage};
pub use transaction::{Holder, Transaction};
pub use words::{Hybrid, Match, WordSearch, only_text_field};
