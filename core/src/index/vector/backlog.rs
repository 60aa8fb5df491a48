//! The changes that commits have made to a field's vectors, and that its graph does not have yet.

use super::id_queue::IdQueue;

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
        Mark { lost: self.lost.end(), gained: self.gained.end() }
    }

    /// What is left for a graph that has all changes before `mark`.
    pub fn after(&self, mark: Mark) -> Backlog {
        Backlog { lost: self.lost.without_first(mark.lost), gained: self.gained.without_first(mark.gained) }
    }

    pub fn unlinked(&self) -> Unlinked {
        Unlinked { outdated: self.lost.sorted(), added: self.gained.sorted() }
    }
}
