//! What is derived from the log: the id table, ordered indexes and vector indexes, and their checkpoint files.

pub(crate) mod column;
pub(crate) mod edits;
pub(crate) mod file;
pub(crate) mod ids;
pub(crate) mod keys;
mod leaf;
pub(crate) mod ordered;
mod run;
pub(crate) mod searcher;
pub(crate) mod vector;
