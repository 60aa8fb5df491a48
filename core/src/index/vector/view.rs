//! A vector index as one state of the store has it.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use super::backlog::{Backlog, Mark, Unlinked};
use super::columns::{ColumnCache, Journal, Request};
use super::graph::WritableGraph;
use super::searcher::Searcher;
use super::slot::GraphSlot;
use super::source::LogVectors;
use crate::error::Result;
use crate::index::records::Records;
use crate::model::VectorIndex;

/// A snapshot of the graph, and the changes since. A search walks the one and scans the other.
pub(crate) struct GraphIndex {
    pub(super) number: u32,
    /// Of the field.
    pub(super) position: usize,
    pub(super) settings: VectorIndex,
    pub searcher: Arc<Searcher>,
    pub(super) backlog: Backlog,
    /// The backlog as searches use it, worked out by the first.
    unlinked: OnceLock<Unlinked>,
    pub(super) columns: Arc<ColumnCache>,
    pub(super) journal: Journal,
    pub(super) slot: Arc<GraphSlot>,
    pub(super) link_time: Duration,
    /// How many vectors have changed since the index was loaded, and how many of those the last checkpoint has.
    pub(super) changes: u64,
    pub(super) saved_changes: u64,
}

/// What a graph was like when its last user gave it back.
pub(super) struct Linked {
    searcher: Arc<Searcher>,
    end: Mark,
    link_time: Duration,
}

impl Linked {
    pub fn of(graph: &WritableGraph) -> Linked {
        Linked { searcher: Arc::new(Searcher::new(graph.reader())), end: graph.linked, link_time: graph.link_time }
    }
}

impl GraphIndex {
    pub fn empty(number: u32, position: usize, settings: VectorIndex) -> Result<GraphIndex> {
        Ok(GraphIndex::new(number, position, settings, WritableGraph::empty(settings)?))
    }

    pub(super) fn new(number: u32, position: usize, settings: VectorIndex, graph: WritableGraph) -> GraphIndex {
        GraphIndex {
            number,
            position,
            settings,
            searcher: Arc::new(Searcher::new(graph.reader())),
            backlog: Backlog::default(),
            unlinked: OnceLock::new(),
            columns: Arc::default(),
            journal: Journal::default(),
            link_time: graph.link_time,
            slot: GraphSlot::holding(Box::new(graph)),
            changes: 0,
            saved_changes: 0,
        }
    }

    /// A copy to change.
    pub(super) fn copy(&self) -> GraphIndex {
        GraphIndex {
            searcher: self.searcher.clone(),
            backlog: self.backlog.clone(),
            unlinked: OnceLock::new(),
            columns: self.columns.clone(),
            journal: self.journal.clone(),
            slot: self.slot.clone(),
            ..*self
        }
    }

    /// The index once its graph has come as far as `linked`.
    pub(super) fn after(&self, linked: &Linked) -> GraphIndex {
        let mut next = self.copy();
        next.searcher = linked.searcher.clone();
        next.backlog = self.backlog.after(linked.end);
        next.link_time = linked.link_time;
        next
    }

    pub fn unlinked(&self) -> &Unlinked {
        self.unlinked.get_or_init(|| self.backlog.unlinked())
    }

    pub fn source<'a>(&self, records: Records<'a>) -> LogVectors<'a> {
        LogVectors { records, position: self.position }
    }

    /// A search's access to the columns of this state.
    pub fn request<'a>(&'a self, records: Records<'a>, most_bytes: usize, counts: bool) -> Request<'a> {
        let reader = &self.searcher.reader;
        Request { cache: &self.columns, journal: &self.journal, reader, records, most_bytes, counts }
    }

    /// Whether the engine has images. If not, the index is built again at every open.
    pub(super) fn can_save(&self) -> bool {
        self.settings.settings().engine == nearbox_vector::Engine::Tuned
    }
}
