//! A snapshot of an index, and the searches on it.

use std::sync::{Arc, Weak};

use crate::error::{Error, Fault, Result, ensure};
use crate::graph::{Graph, GraphState, Horizon, Ledger};
use crate::opened::Opened;
use crate::search::{self, Breadth, Experience, Hit, Nearest, Selection};
use crate::settings::{Effort, Settings};
use crate::source::{Source, Vector};
use crate::view::{Nodes, View};
use crate::workers;

pub(crate) enum Content {
    Empty,
    Memory(Arc<Graph>, GraphState),
    Opened(Arc<Opened>),
    #[cfg(feature = "hnsw_rs")]
    Reference(crate::reference::Reference),
}

struct Snapshot {
    settings: Settings,
    content: Content,
    experience: Arc<Experience>,
}

/// An index as it was after one commit. It never waits for the writer, nor the writer for it, except that
/// with the hnsw_rs engine single searches and insertions take turns.
#[derive(Clone)]
pub struct Reader(Arc<Snapshot>);

impl Reader {
    pub(crate) fn new(settings: Settings, content: Content, experience: Arc<Experience>) -> Reader {
        Reader(Arc::new(Snapshot { settings, content, experience }))
    }

    /// The tuned graph, if that is the engine and it has nodes.
    pub(crate) fn view(&self) -> Option<View<'_>> {
        match &self.0.content {
            Content::Memory(graph, state) => Some(View::of(graph, *state)),
            Content::Opened(opened) => Some(opened.view()),
            _ => None,
        }
    }

    pub(crate) fn horizon(&self) -> Horizon {
        #[cfg(feature = "hnsw_rs")]
        if let Content::Reference(reference) = &self.0.content {
            return reference.horizon;
        }
        self.view().map_or_else(Horizon::default, |view| view.state.horizon)
    }

    /// `None` if there are no nodes, or they are still in an image.
    pub(crate) fn ledger(&self) -> Option<&Ledger> {
        #[cfg(feature = "hnsw_rs")]
        if let Content::Reference(reference) = &self.0.content {
            return Some(&reference.ledger);
        }
        match self.view()?.nodes {
            Nodes::Memory(graph) => Some(&graph.ledger),
            Nodes::Saved(_) => None,
        }
    }

    /// What a selection names this snapshot by.
    pub(crate) fn identity(&self) -> Weak<dyn Send + Sync> {
        Arc::<Snapshot>::downgrade(&self.0)
    }

    /// The number of vectors.
    pub fn len(&self) -> usize {
        self.horizon().live as usize
    }

    /// Whether there are no vectors.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The bytes of codes, links and tables in use. For the hnsw_rs engine this is an estimate.
    pub fn memory_bytes(&self) -> usize {
        #[cfg(feature = "hnsw_rs")]
        if let Content::Reference(reference) = &self.0.content {
            return reference.memory_bytes(self.0.settings);
        }
        let tables = self.view().map_or(0, |view| view.state.table_bytes(view.codec, view.width()));
        tables + self.horizon().slots as usize * (Ledger::LOOKUP_BYTES + Graph::BOOKMARK_BYTES)
    }

    /// The recall of default searches for ten neighbours, as last measured against exact answers. `None` if the index
    /// has not measured it.
    pub fn measured_recall(&self) -> Option<f64> {
        self.0.experience.calibration.measured_recall()
    }

    /// The ids of all vectors, in no particular order.
    pub fn ids(&self) -> Result<Vec<u64>> {
        #[cfg(feature = "hnsw_rs")]
        if let Content::Reference(reference) = &self.0.content {
            return Ok(reference.ledger.ids(reference.horizon));
        }
        let Some(view) = self.view() else { return Ok(Vec::new()) };
        view.live_slots()?.into_iter().map(|slot| Ok(view.record(slot)?.id)).collect()
    }

    /// Checks that the structure is sound, that every vector is reachable, and that its codes agree with `source`.
    pub fn verify(&self, source: &dyn Source) -> Result<()> {
        self.verify_except(&[], source)
    }

    /// Like [`Reader::verify`], where `source` no longer has the same vectors for the rising ids in `outdated`.
    pub fn verify_except(&self, outdated: &[u64], source: &dyn Source) -> Result<()> {
        match &self.0.content {
            #[cfg(feature = "hnsw_rs")]
            Content::Reference(reference) => return reference.verify(self.0.settings, outdated, source),
            Content::Opened(opened) => opened.verify()?,
            _ => {}
        }
        self.view().map_or(Ok(()), |view| view.verify(outdated, source))
    }

    /// Whether a search among this many matches starts as a scan. A walk can still turn into one.
    pub fn would_scan(&self, matches: usize, k: usize, effort: Effort) -> bool {
        #[cfg(feature = "hnsw_rs")]
        if let Content::Reference(reference) = &self.0.content {
            return reference.would_scan(matches, k, effort);
        }
        let breadth = Breadth::new(&self.0.experience.calibration, k.min(matches).max(1), effort);
        self.view().is_none_or(|view| search::would_scan(&view, matches, &breadth))
    }

    /// `None` if there is nothing to find.
    fn begin<'a>(&self, query: Vector<'a>, k: usize, source: &'a dyn Source) -> Result<Option<Nearest<'a>>> {
        let query = query.of_length(self.0.settings.dims)?;
        workers::note_search();
        if let Content::Opened(opened) = &self.0.content {
            opened.note_search();
        }
        Ok((k > 0).then(|| Nearest::new(self.0.settings.metric, query, k, source)))
    }

    /// The `k` nearest vectors, or all if there are fewer, with exact distances, nearest first and ties by id.
    /// `source` is asked only for ids that are in this snapshot and in `among`.
    pub fn search(
        &self,
        query: Vector<'_>,
        k: usize,
        effort: Effort,
        among: Option<&Selection>,
        source: &dyn Source,
    ) -> Result<Vec<Hit>> {
        if among.is_some_and(|among| !std::ptr::addr_eq(among.snapshot.as_ptr(), Arc::as_ptr(&self.0))) {
            return Err(Error::Unsupported("the selection was made for another snapshot".to_owned()));
        }
        let k = k.min(among.map_or(self.len(), Selection::len));
        let Some(mut nearest) = self.begin(query, k, source)? else { return Ok(Vec::new()) };
        #[cfg(feature = "hnsw_rs")]
        if let Content::Reference(reference) = &self.0.content {
            reference.search(effort, among, &mut nearest)?;
        }
        if let Some(view) = self.view() {
            search::search(&view, &self.0.experience, effort, among, &mut nearest)?;
        }
        let hits = nearest.into_hits();
        let distinct = hits.windows(2).all(|pair| pair[0].id != pair[1].id);
        ensure(hits.len() == k && distinct, "its nodes contradict their count").map(|()| hits)
    }

    /// Like [`Reader::search`], among the ids that pass `test`, which is called at most `budget` times and once per
    /// id. `None` means that the filter is too narrow around this query: use [`Reader::select`] instead.
    pub fn search_where(
        &self,
        query: Vector<'_>,
        k: usize,
        effort: Effort,
        test: &mut dyn FnMut(u64) -> std::result::Result<bool, Fault>,
        budget: usize,
        source: &dyn Source,
    ) -> Result<Option<Vec<Hit>>> {
        let k = k.min(self.len());
        let Some(mut nearest) = self.begin(query, k, source)? else { return Ok(Some(Vec::new())) };
        let Some(view) = self.view() else { return Ok(None) };
        let found = search::search_where(&view, &self.0.experience, effort, test, budget, &mut nearest)?;
        Ok(Some(nearest.into_hits()).filter(|hits| found && hits.len() == k))
    }
}
