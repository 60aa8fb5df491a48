//! Lets the owner of a busy index fill in its bookmarks ahead of the searches.

use std::sync::atomic::Ordering::{Relaxed, Release};

use crate::reader::Reader;
use crate::view::Nodes;

/// A graph is busy once it has had a search for every so many vectors, and at least this many searches.
const VECTORS_PER_SEARCH: u32 = 1024;
const FEWEST_SEARCHES: u32 = 64;
/// The searches on a smaller graph soon meet all its vectors themselves.
const FEWEST_VECTORS: u32 = 8192;
/// The count of searches from then on.
const BUSY: u32 = u32::MAX / 2;

impl Reader {
    /// Counts a search. This is true once in the life of a large graph in memory, when it has had so many searches
    /// that many more are likely.
    #[inline]
    pub fn has_become_busy(&self) -> bool {
        let Some(Nodes::Memory(graph)) = self.view().map(|view| view.nodes) else { return false };
        let live = self.horizon().live;
        if live < FEWEST_VECTORS || graph.searches.load(Relaxed) >= BUSY {
            return false;
        }
        let is_due = graph.searches.fetch_add(1, Relaxed) >= (live / VECTORS_PER_SEARCH).max(FEWEST_SEARCHES);
        is_due && graph.searches.swap(BUSY, Relaxed) < BUSY
    }

    /// The size of one real vector.
    pub fn vector_bytes(&self) -> usize {
        self.view().map_or(0, |view| size_of::<f32>() * view.codec.dims())
    }

    /// Keeps what [`Source::bookmark`](crate::Source::bookmark) gives for the vector that this snapshot has under `id`.
    pub fn set_bookmark(&self, id: u64, bookmark: u64) {
        let place = self.view().zip(self.slot_of(id)).and_then(|(view, slot)| view.bookmark(slot));
        // Pairs with the acquire in `Nearest::measure_nodes`.
        place.inspect(|place| place.store(bookmark, Release));
    }
}
