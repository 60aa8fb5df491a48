//! The changes that commits have made to a field's vectors, and that its graph does not have yet.

use std::sync::Arc;

/// A commit copies the last chunk and a pointer for each of the others.
const CHUNK_IDS: usize = 256;

/// A list of ids that grows at the end, shrinks at the start, and is cheap to clone.
#[derive(Clone, Default)]
struct IdQueue {
    /// How many ids have left.
    start: usize,
    chunks: Vec<Arc<[u64]>>,
    last_chunk: Vec<u64>,
}

impl IdQueue {
    fn len(&self) -> usize {
        self.chunks.len() * CHUNK_IDS + self.last_chunk.len()
    }

    fn push(&mut self, id: u64) {
        self.last_chunk.push(id);
        if self.last_chunk.len() == CHUNK_IDS {
            self.chunks.push(self.last_chunk[..].into());
            self.last_chunk.clear();
        }
    }

    /// The ids behind the first `count` that were ever pushed.
    fn after(&self, count: usize) -> impl Iterator<Item = u64> {
        let chunks = self.chunks.iter().map(|chunk| &chunk[..]).chain([&self.last_chunk[..]]);
        chunks.flatten().copied().skip(count.saturating_sub(self.start))
    }

    fn without_first(&self, count: usize) -> IdQueue {
        let mut rest = IdQueue { start: count.max(self.start), ..IdQueue::default() };
        self.after(count).for_each(|id| rest.push(id));
        rest
    }

    fn sorted(&self) -> Vec<u64> {
        let mut ids: Vec<u64> = self.after(0).collect();
        ids.sort_unstable();
        ids.dedup();
        ids
    }
}

/// A place in a backlog, which holds in each of its later versions.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Mark {
    lost: usize,
    gained: usize,
}

/// The objects that have lost a vector, and those that have gained one. A replaced vector counts as both.
#[derive(Clone, Default)]
pub(super) struct Backlog {
    lost: IdQueue,
    gained: IdQueue,
}

/// A backlog as two sets of rising ids.
pub(crate) struct Unlinked {
    /// Whatever the graph has for these objects is out of date.
    pub outdated: Vec<u64>,
    /// These objects have vectors that the graph lacks, unless they have lost them again.
    pub added: Vec<u64>,
}

impl Backlog {
    pub fn record(&mut self, id: u64, loses: bool, gains: bool) {
        if loses {
            self.lost.push(id);
        }
        if gains {
            self.gained.push(id);
        }
    }

    /// About how many vectors there are to link.
    pub fn len(&self) -> usize {
        self.lost.len().max(self.gained.len())
    }

    pub fn end(&self) -> Mark {
        Mark { lost: self.lost.start + self.lost.len(), gained: self.gained.start + self.gained.len() }
    }

    /// What is left for a graph that has all changes before `mark`.
    pub fn after(&self, mark: Mark) -> Backlog {
        Backlog { lost: self.lost.without_first(mark.lost), gained: self.gained.without_first(mark.gained) }
    }

    pub fn unlinked(&self) -> Unlinked {
        Unlinked { outdated: self.lost.sorted(), added: self.gained.sorted() }
    }
}
