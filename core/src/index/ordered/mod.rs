//! Ordered indexes: sorted runs of keys and ids.

mod edits;
mod index;
mod keys;
mod run;
mod runs;

pub(crate) use index::{OrderedEditor, OrderedIndex};
pub(crate) use runs::{KeyRange, Runs, Span};
