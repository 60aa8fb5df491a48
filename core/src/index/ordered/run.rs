//! A run: an immutable, sorted list of additions to an ordered index and removals from it.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::atomic::AtomicBool;

use crate::error::Result;
use crate::index::column::{Column, Loader, Saver, Usage};
use crate::narrow::index;

/// One fence for this many entries keeps the fences of a million entries in the L2 cache.
const FENCE_STRIDE: usize = 32;

/// A key, split so that most comparisons are of one integer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Key<'a> {
    /// The first eight bytes, big-endian and padded with zeros.
    pub head: u64,
    pub tail: &'a [u8],
}

impl<'a> Key<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Key<'a> {
        let (first, tail) = bytes.split_at(bytes.len().min(8));
        let head = first.iter().enumerate().fold(0, |head, (at, &byte)| head | u64::from(byte) << (56 - 8 * at));
        Key { head, tail }
    }
}

impl Ord for Key<'_> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        let no_tails = self.tail.is_empty() && other.tail.is_empty();
        self.head.cmp(&other.head).then_with(|| if no_tails { Ordering::Equal } else { self.tail.cmp(other.tail) })
    }
}

impl PartialOrd for Key<'_> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// The additions and removals of one key and id alternate, so any two of opposite sign cancel.
#[derive(Clone, Copy)]
pub(crate) struct Entry<'a> {
    pub key: Key<'a>,
    pub id: u64,
    pub removal: bool,
}

impl Entry<'_> {
    #[inline]
    pub fn order(&self, other: &Entry<'_>) -> Ordering {
        self.key.cmp(&other.key).then(self.id.cmp(&other.id))
    }
}

pub(crate) struct Run {
    /// The head of every [`FENCE_STRIDE`]th entry.
    fences: Column<u64>,
    /// Each entry's head and id.
    pairs: Column<[u64; 2]>,
    /// Twice the end of each entry's tail, plus 1 for a removal. Empty when all of these are 0.
    marks: Column<u64>,
    tails: Column<u8>,
    pub removals: usize,
    /// Whether a job is merging it, whose work a commit would waste by doing the same.
    pub is_claimed: AtomicBool,
}

impl Run {
    #[inline]
    pub fn len(&self) -> usize {
        self.pairs.len()
    }

    #[inline]
    pub fn entry(&self, at: usize) -> Result<Entry<'_>> {
        let [head, id] = self.pairs.get(at..at + 1)?[0];
        if self.marks.len() == 0 {
            return Ok(Entry { key: Key { head, tail: &[] }, id, removal: false });
        }
        let marks = self.marks.get(at.saturating_sub(1)..at + 1)?;
        let (start, mark) = if at == 0 { (0, marks[0]) } else { (marks[0] / 2, marks[1]) };
        Ok(Entry {
            key: Key { head, tail: self.tails.get(index(start)..index(mark / 2))? },
            id,
            removal: mark % 2 == 1,
        })
    }

    pub fn ids(&self, range: Range<usize>) -> Result<impl Iterator<Item = u64>> {
        Ok(self.pairs.get(range)?.iter().map(|pair| pair[1]))
    }

    /// The first entry whose key is not below `key`.
    pub fn seek(&self, key: Key<'_>) -> Result<usize> {
        let mut low = 0;
        let mut high = self.fences.len();
        // Checking all fences of a saved run at once would read 1/64 of it; this is one page at a time.
        const PAGE: usize = 256;
        while high - low > PAGE {
            let middle = low + (high - low) / 2;
            if self.fences.get(middle..middle + 1)?[0] < key.head { low = middle + 1 } else { high = middle }
        }
        let fence = low + self.fences.get(low..high)?.partition_point(|&head| head < key.head);
        let from = fence.saturating_sub(1) * FENCE_STRIDE;
        // Counting reads the stretch's cache lines all at once, where a binary search would wait for each.
        let stretch = self.pairs.get(from..self.len().min(fence * FENCE_STRIDE))?;
        self.seek_from(from + stretch.iter().filter(|pair| pair[0] < key.head).count(), key)
    }

    /// Like [`Run::seek`], for an entry at or soon after `from`.
    pub fn seek_from(&self, from: usize, key: Key<'_>) -> Result<usize> {
        let mut low = from;
        let mut high = from;
        let mut step = 1;
        while high < self.len() && self.entry(high)?.key < key {
            low = high + 1;
            high = self.len().min(high + step);
            step *= 4;
        }
        while low < high {
            let middle = low + (high - low) / 2;
            if self.entry(middle)?.key < key { low = middle + 1 } else { high = middle }
        }
        Ok(low)
    }

    pub fn merge(older: &Run, newer: &Run) -> Result<Run> {
        let mut out = RunBuilder::with_capacity(older.len() + newer.len());
        if older.marks.len() + newer.marks.len() == 0 {
            merge_plain(older.pairs.all()?, newer.pairs.all()?, &mut out.pairs);
            return Ok(out.finish());
        }
        let mut at = 0;
        for next in 0..newer.len() {
            let new = newer.entry(next)?;
            let mut cancelled = false;
            while at < older.len() && !cancelled {
                let old = older.entry(at)?;
                match old.order(&new) {
                    Ordering::Less => out.push(old),
                    Ordering::Equal => cancelled = true,
                    Ordering::Greater => break,
                }
                at += 1;
            }
            if !cancelled {
                out.push(new);
            }
        }
        (at..older.len()).try_for_each(|at| older.entry(at).map(|old| out.push(old)))?;
        Ok(out.finish())
    }

    pub fn tally(&self, usage: &mut Usage) {
        self.fences.tally(usage);
        self.pairs.tally(usage);
        self.marks.tally(usage);
        self.tails.tally(usage);
    }

    pub fn save(&self, saver: &mut Saver) -> Result<()> {
        saver.manifest.size(self.removals);
        self.fences.save(saver)?;
        self.pairs.save(saver)?;
        self.marks.save(saver)?;
        self.tails.save(saver)
    }

    pub fn load(loader: &mut Loader<'_>) -> Option<Run> {
        let run = Run {
            removals: loader.manifest.number()?,
            fences: Column::load(loader)?,
            pairs: Column::load(loader)?,
            marks: Column::load(loader)?,
            tails: Column::load(loader)?,
            is_claimed: AtomicBool::new(false),
        };
        let len = run.len();
        (run.fences.len() == len.div_ceil(FENCE_STRIDE) && [0, len].contains(&run.marks.len()) && run.removals <= len)
            .then_some(run)
    }
}

/// Merges entries that have no tails and no removals, without a branch that could be mispredicted.
fn merge_plain(left: &[[u64; 2]], right: &[[u64; 2]], out: &mut Vec<[u64; 2]>) {
    let rank = |pair: [u64; 2]| u128::from(pair[0]) << 64 | u128::from(pair[1]);
    let mut l = 0;
    let mut r = 0;
    while l < left.len() && r < right.len() {
        let from_left = rank(left[l]) < rank(right[r]);
        out.push(*std::hint::select_unpredictable(from_left, &left[l], &right[r]));
        l += usize::from(from_left);
        r += usize::from(!from_left);
    }
    out.extend_from_slice(&left[l..]);
    out.extend_from_slice(&right[r..]);
}

/// Gathers entries that arrive in order.
pub(crate) struct RunBuilder {
    pairs: Vec<[u64; 2]>,
    marks: Vec<u64>,
    tails: Vec<u8>,
    removals: usize,
}

impl RunBuilder {
    pub fn with_capacity(entries: usize) -> RunBuilder {
        RunBuilder { pairs: Vec::with_capacity(entries), marks: Vec::new(), tails: Vec::new(), removals: 0 }
    }

    #[inline]
    pub fn push(&mut self, entry: Entry<'_>) {
        if entry.removal || !entry.key.tail.is_empty() || !self.marks.is_empty() {
            self.marks.resize(self.pairs.len(), 0);
            self.tails.extend_from_slice(entry.key.tail);
            self.marks.push(2 * self.tails.len() as u64 + u64::from(entry.removal));
            self.removals += usize::from(entry.removal);
        }
        self.pairs.push([entry.key.head, entry.id]);
    }

    pub fn finish(self) -> Run {
        Run {
            fences: Column::Heap(self.pairs.iter().step_by(FENCE_STRIDE).map(|pair| pair[0]).collect()),
            pairs: Column::Heap(self.pairs),
            marks: Column::Heap(self.marks),
            tails: Column::Heap(self.tails),
            removals: self.removals,
            is_claimed: AtomicBool::new(false),
        }
    }
}
