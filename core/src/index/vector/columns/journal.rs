//! The objects that the latest transactions have changed, from which a column is brought to another state.

use crate::index::vector::id_queue::IdQueue;

/// A journal reaches back over changes to one in this many slots. With more, building a column costs little more than
/// patching it.
const SLOTS_PER_KEPT: usize = 16;
/// In a small index it reaches back this far, which takes a few kilobytes.
const LEAST_KEPT: usize = 512;

/// Changes are counted from the loading of the index, so a count names one committed state.
#[derive(Clone, Default)]
pub(crate) struct Journal {
    ids: IdQueue,
    /// The changes behind this many are those of an open transaction.
    committed: usize,
}

impl Journal {
    /// Notes a change, in an index of this many slots.
    pub fn record(&mut self, id: u64, slots: usize) {
        self.ids.push(id);
        let kept = (slots / SLOTS_PER_KEPT).max(LEAST_KEPT);
        if self.ids.len() > 2 * kept {
            self.ids = self.ids.without_first(self.ids.end() - kept);
        }
    }

    /// Counts a change that no column will ask for. None may have been recorded before.
    pub fn skip(&mut self) {
        self.ids.skip();
    }

    pub fn commit(&mut self) {
        self.committed = self.ids.end();
    }

    pub(super) fn committed(&self) -> usize {
        self.committed
    }

    /// The ascending ids of the objects that can differ between the states of two journals, whichever is older and
    /// whether or not either is rolled back. `None` if some are forgotten, or there have been more than `most` changes.
    pub(super) fn differences(&self, other: &Journal, most: usize) -> Option<Vec<u64>> {
        let shared = self.committed.min(other.committed);
        if !self.reaches(shared, most) || !other.reaches(shared, most) {
            return None;
        }
        let mut ids = self.ids.after(shared);
        ids.extend_from_slice(&other.ids.after(shared));
        ids.sort_unstable();
        ids.dedup();
        Some(ids)
    }

    /// Whether it has all changes behind the first `count`, and those are at most `most`.
    pub(super) fn reaches(&self, count: usize, most: usize) -> bool {
        self.ids.start() <= count && self.ids.end() - count <= most
    }

    pub fn memory_bytes(&self) -> usize {
        self.ids.len() * size_of::<u64>()
    }
}
