//! The changes that a transaction has made to an ordered index and not yet sorted into a run.

use std::collections::HashMap;

use super::keys::Keys;
use super::run::{Entry, Key, Run, RunBuilder};
use super::runs::Runs;
use crate::error::Result;
use crate::log::checksum;
use crate::narrow::bounded;

/// Edits become a run at this count, or with this many bytes of long keys, which bounds their memory.
const MOST_EDITS: usize = 1 << 16;
const MOST_TAIL_BYTES: usize = 16 << 20;

#[derive(Clone, Copy)]
struct Edit {
    head: u64,
    id: u64,
    tail_start: u32,
    /// Twice the tail's length, plus 1 for a removal.
    mark: u32,
}

#[derive(Default)]
pub(crate) struct Edits {
    edits: Vec<Edit>,
    tails: Vec<u8>,
    /// For lookups: the last edit with each hash of a key, and for each edit the one before it with the same hash.
    /// Edits are entered only when a lookup comes, so that an index nobody asks pays nothing.
    latest: HashMap<u64, u32>,
    earlier: Vec<Option<u32>>,
}

impl Edits {
    /// Records that an object's keys change from `old` to `new`.
    #[inline]
    pub fn replace(&mut self, id: u64, old: &Keys, new: &Keys) {
        old.without(new).for_each(|key| self.push(key, id, true));
        new.without(old).for_each(|key| self.push(key, id, false));
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.edits.len() >= MOST_EDITS || self.tails.len() >= MOST_TAIL_BYTES
    }

    #[inline]
    fn push(&mut self, key: &[u8], id: u64, removal: bool) {
        let Key { head, tail } = Key::new(key);
        let mark = 2 * bounded(tail.len()) + u32::from(removal);
        self.edits.push(Edit { head, id, tail_start: bounded(self.tails.len()), mark });
        self.tails.extend_from_slice(tail);
    }

    /// The ids that have exactly this key once the edits are applied to `index`, in order.
    pub fn holders(&mut self, index: &Runs, key: &[u8]) -> Result<Vec<u64>> {
        let hash = |key: Key<'_>| if key.tail.is_empty() { key.head } else { key.head ^ checksum(key.tail) };
        for at in self.earlier.len()..self.edits.len() {
            self.earlier.push(self.latest.insert(hash(entry(&self.edits[at], &self.tails).key), bounded(at)));
        }
        let mut ids = index.holders(key)?;
        let key = Key::new(key);
        let mut next = self.latest.get(&hash(key)).copied();
        while let Some(at) = next.map(|at| at as usize) {
            ids.extend(Some(entry(&self.edits[at], &self.tails)).filter(|edit| edit.key == key).map(|edit| edit.id));
            next = self.earlier[at];
        }
        // An id's additions and removals alternate, so it holds the key if it is listed an odd number of times.
        ids.sort_unstable();
        Ok(ids.chunk_by(u64::eq).filter(|same| same.len() % 2 == 1).map(|same| same[0]).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.edits.is_empty()
    }

    /// Sorts the edits into a run, and forgets them.
    pub fn take_run(&mut self) -> Run {
        let tails = &self.tails;
        let order = |a: &Edit, b: &Edit| a.head.cmp(&b.head).then_with(|| entry(a, tails).order(&entry(b, tails)));
        self.edits.sort_unstable_by(order);
        let mut run = RunBuilder::with_capacity(self.edits.len());
        for same in self.edits.chunk_by(|a, b| order(a, b).is_eq()) {
            let removals = same.iter().filter(|edit| edit.mark % 2 == 1).count();
            if 2 * removals != same.len() {
                run.push(Entry { removal: 2 * removals > same.len(), ..entry(&same[0], tails) });
            }
        }
        self.edits.clear();
        self.tails.clear();
        self.latest.clear();
        self.earlier.clear();
        run.finish()
    }
}

#[inline]
fn entry<'a>(edit: &Edit, tails: &'a [u8]) -> Entry<'a> {
    let tail = &tails[edit.tail_start as usize..][..edit.mark as usize / 2];
    Entry { key: Key { head: edit.head, tail }, id: edit.id, removal: edit.mark % 2 == 1 }
}
