//! Vector indexes: a graph, and a backlog of the changes that it does not have yet.

mod backlog;
pub(crate) mod columns;
mod editor;
mod graph;
mod id_queue;
mod index;
mod jobs;
pub(crate) mod searcher;
mod slot;
mod source;
mod view;

pub(crate) use backlog::Unlinked;
pub(crate) use source::{LogVectors, own_error};
pub(crate) use view::GraphIndex;
