//! Checks the records of a busy vector index, and bookmarks their vectors, before searches come to need them.
//!
//! The first search to measure a vector has to find its record and check all of it, which makes a search on a store
//! that has just been opened a fifth slower. One pass on another thread does that for the records that are in the page
//! cache already.

use std::sync::{Arc, Weak};

use nearbox_vector::{Reader, Source};

use crate::cancel::cancelled;
use crate::error::Result;
use crate::index::vector::searcher::Searcher;
use crate::index::vector::{GraphIndex, LogVectors};
use crate::state::State;

/// A record may be this much larger than twice its vector. Checking larger ones would cost more than it saves.
const SPARE_BYTES: usize = 1024;

struct WarmUp {
    state: State,
    entity: usize,
    /// The position of the vector field.
    position: usize,
    reader: Reader,
    /// The ids whose vectors are no longer those in the graph.
    outdated: Vec<u64>,
    most_bytes: usize,
    /// The index as the store has it. When nothing but this pass holds that, the pass ends.
    searcher: Weak<Searcher>,
}

/// Counts a search, and starts the pass when there have been enough.
#[inline]
pub(super) fn note_search(state: &State, entity: usize, position: usize, graph: &GraphIndex) {
    if graph.searcher.reader.has_become_busy() {
        start(state, entity, position, graph);
    }
}

#[cold]
fn start(state: &State, entity: usize, position: usize, graph: &GraphIndex) {
    let mut state = state.clone();
    // The pass needs only the records, and must not keep the indexes alive.
    (0..state.tables.len()).for_each(|entity| state.table_mut(entity).indexes.clear());
    let reader = graph.searcher.reader.clone();
    let warm_up = WarmUp {
        state,
        entity,
        position,
        most_bytes: 2 * reader.vector_bytes() + SPARE_BYTES,
        reader,
        outdated: graph.unlinked().outdated.clone(),
        searcher: Arc::downgrade(&graph.searcher),
    };
    // Without the pass, searches are as right as with it, and report the damage that they meet themselves.
    let _ = std::thread::Builder::new().name("nearbox-load".to_owned()).spawn(move || warm_up.run());
}

impl WarmUp {
    fn run(&self) -> Result<()> {
        let records = self.state.records(self.entity);
        let source = LogVectors { records, position: self.position };
        let segments = records.segments.all().iter();
        let cached: Vec<u32> = segments.filter(|segment| segment.is_cached()).map(|segment| segment.number).collect();
        records.ids.for_each(&mut |id, location| {
            if self.searcher.strong_count() == 0 || !records.segments.has_room() {
                return Err(cancelled());
            }
            let is_cheap = location.bytes() <= self.most_bytes as u64
                && cached.binary_search(&location.position().segment()).is_ok();
            if is_cheap && self.outdated.binary_search(&id).is_err() {
                self.reader.set_bookmark(id, source.bookmark(id));
            }
            Ok(())
        })
    }
}
