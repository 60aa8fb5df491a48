//! The entries of an ordered index: a few sorted runs, each larger than the next.
//!
//! A commit adds a run, and runs of like size merge. A clone is a snapshot, and a checkpoint writes only new runs.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::run::{Entry, Key, Run};
use crate::cancel::Cancel;
use crate::error::Result;
use crate::index::column::{Loader, Saver, Usage};

/// A run is merged into the one before it unless that has more than this many halves of its size. Higher means fewer
/// runs to search, and from 4 on a quarter more merging in a large load.
const SIZE_HALVES: usize = 3;

/// Keys from `low` up to but without `high`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct KeyRange {
    pub low: Vec<u8>,
    pub high: Option<Vec<u8>>,
}

impl KeyRange {
    pub fn with_prefix(prefix: Vec<u8>) -> KeyRange {
        KeyRange { high: crate::model::key::successor(&prefix), low: prefix }
    }
}

/// Oldest first.
#[derive(Clone, Default)]
pub(crate) struct Runs {
    runs: Vec<Arc<Run>>,
}

fn are_due_to_merge(older: &Run, newer: &Run) -> bool {
    2 * older.len() <= SIZE_HALVES * newer.len()
}

impl Runs {
    /// Adds a run. A merge of more than `most_merged` entries is left to a job, and so is a run that one has claimed.
    pub(super) fn push(&mut self, run: Run, most_merged: usize) -> Result<()> {
        let may_merge =
            |older: &Run, newer: &Run| older.len() + newer.len() <= most_merged && !older.is_claimed.load(Relaxed);
        self.push_if(Arc::new(run), &|older, newer| are_due_to_merge(older, newer) && may_merge(older, newer))
    }

    fn push_if(&mut self, mut run: Arc<Run>, merges: &dyn Fn(&Run, &Run) -> bool) -> Result<()> {
        while let Some(older) = self.runs.pop_if(|older| merges(older, &run)) {
            run = Arc::new(Run::merge(&older, &run)?);
        }
        if run.len() > 0 {
            self.runs.push(run);
        }
        Ok(())
    }

    /// These runs with every merge done that is due, or as one run if `into_one`.
    pub(super) fn merged(runs: &[Arc<Run>], into_one: bool, cancel: &Cancel) -> Result<Runs> {
        let mut merged = Runs::default();
        for (at, run) in runs.iter().enumerate() {
            let merges_all = into_one && at + 1 == runs.len();
            merged.push_if(run.clone(), &|older, newer| {
                !cancel.is_set() && (merges_all || are_due_to_merge(older, newer))
            })?;
        }
        cancel.check().map(|()| merged)
    }

    pub(super) fn all(&self) -> &[Arc<Run>] {
        &self.runs
    }

    /// How many neighbours are due to merge.
    pub(super) fn merges_due(&self) -> usize {
        self.runs.windows(2).filter(|pair| are_due_to_merge(&pair[0], &pair[1])).count()
    }

    /// The runs up to the newest two that are due to merge.
    pub(super) fn due_to_merge(&self) -> Option<&[Arc<Run>]> {
        let newest = self.runs.windows(2).rposition(|pair| are_due_to_merge(&pair[0], &pair[1]))?;
        Some(&self.runs[..newest + 2])
    }

    /// Puts `new` in the place of the neighbours `old`, if they are still there.
    pub(super) fn replace(&mut self, old: &[Arc<Run>], new: &[Arc<Run>]) -> bool {
        let is_old = |runs: &[Arc<Run>]| runs.iter().zip(old).all(|(run, old)| Arc::ptr_eq(run, old));
        let Some(at) = self.runs.windows(old.len()).position(is_old) else { return false };
        self.runs.splice(at..at + old.len(), new.iter().cloned());
        true
    }

    pub fn select(&self, range: &KeyRange) -> Result<Span<'_>> {
        let low = Key::new(&range.low);
        let high = range.high.as_deref().map(Key::new);
        let mut parts = Vec::new();
        for run in &self.runs {
            let start = run.seek(low)?;
            let end = high.map_or(Ok(run.len()), |high| run.seek_from(start, high))?;
            if start < end {
                parts.push((&**run, start..end));
            }
        }
        Ok(Span { parts })
    }

    pub fn everything(&self) -> Span<'_> {
        Span { parts: self.runs.iter().map(|run| (&**run, 0..run.len())).collect() }
    }

    /// The ids that have exactly this key, in order.
    pub fn holders(&self, key: &[u8]) -> Result<Vec<u64>> {
        let key = Key::new(key);
        let mut parts = Vec::new();
        for run in &self.runs {
            let start = run.seek(key)?;
            let mut end = start;
            while end < run.len() && run.entry(end)?.key == key {
                end += 1;
            }
            if start < end {
                parts.push((&**run, start..end));
            }
        }
        let mut ids = Vec::new();
        Span { parts }.next_group(false, &mut ids)?;
        Ok(ids)
    }

    pub fn tally(&self, usage: &mut Usage) {
        self.runs.iter().for_each(|run| run.tally(usage));
    }

    pub fn save(&self, saver: &mut Saver) -> Result<()> {
        saver.manifest.size(self.runs.len());
        self.runs.iter().try_for_each(|run| run.save(saver))
    }

    pub fn load(loader: &mut Loader<'_>) -> Option<Runs> {
        Some(Runs { runs: loader.list(|loader| Run::load(loader).map(Arc::new))? })
    }

    /// Whether both have the same live entries, however these are divided into runs.
    pub(super) fn has_same_entries(&self, other: &Runs) -> Result<bool> {
        let mut spans = [self.everything(), other.everything()];
        loop {
            let mut ids = [Vec::new(), Vec::new()];
            let own_key = spans[0].next_group(false, &mut ids[0])?;
            let other_key = spans[1].next_group(false, &mut ids[1])?;
            if own_key != other_key || ids[0] != ids[1] {
                return Ok(false);
            }
            if own_key.is_none() {
                return Ok(true);
            }
        }
    }
}

/// The entries of each run that fall in a range of keys.
#[derive(Clone)]
pub(crate) struct Span<'a> {
    parts: Vec<(&'a Run, Range<usize>)>,
}

impl<'a> Span<'a> {
    /// The number of entries, counting removals and what they removed.
    pub fn size_bound(&self) -> u64 {
        self.parts.iter().map(|(_, range)| range.len() as u64).sum()
    }

    /// The number of live entries, if it can be told without reading them.
    pub fn exact_size(&self) -> Option<u64> {
        self.parts.iter().all(|(run, _)| run.removals == 0).then(|| self.size_bound())
    }

    /// Appends the ids of the live entries, in no particular order.
    pub fn collect(mut self, ids: &mut Vec<u64>) -> Result<()> {
        if self.exact_size().is_some() {
            return self.parts.into_iter().try_for_each(|(run, range)| run.ids(range).map(|found| ids.extend(found)));
        }
        while let Some((entry, live)) = self.step(false, None)? {
            ids.extend(live.then_some(entry.id));
        }
        Ok(())
    }

    /// Appends the ids that have the lowest key left, or the highest, in rising order. `None` at the end.
    pub fn next_group(&mut self, backwards: bool, ids: &mut Vec<u64>) -> Result<Option<Key<'a>>> {
        let start = ids.len();
        let mut key = None;
        while let Some((entry, live)) = self.step(backwards, key)? {
            if live {
                ids.push(entry.id);
                key = Some(entry.key);
            }
        }
        if backwards {
            ids[start..].reverse();
        }
        Ok(key)
    }

    /// Takes the next key and id from every run that has it, unless the key differs from `only`.
    #[inline]
    fn step(&mut self, backwards: bool, only: Option<Key<'_>>) -> Result<Option<(Entry<'a>, bool)>> {
        let edge = |range: &Range<usize>| if backwards { range.end - 1 } else { range.start };
        let mut next: Option<Entry<'a>> = None;
        let mut holder = 0;
        let mut shared = false;
        for (at, (run, range)) in self.parts.iter().enumerate().filter(|(_, (_, range))| !range.is_empty()) {
            let entry = run.entry(edge(range))?;
            match next.map(|next| if backwards { next.order(&entry) } else { entry.order(&next) }) {
                None | Some(std::cmp::Ordering::Less) => (next, holder, shared) = (Some(entry), at, false),
                // Runs are oldest first, and the newest entry decides.
                Some(std::cmp::Ordering::Equal) => (next, shared) = (Some(entry), true),
                Some(std::cmp::Ordering::Greater) => {}
            }
        }
        let Some(next) = next.filter(|next| only.is_none_or(|key| key == next.key)) else { return Ok(None) };
        for (at, (run, range)) in self.parts.iter_mut().enumerate().skip(holder) {
            if at == holder || (shared && !Range::is_empty(range) && run.entry(edge(range))?.order(&next).is_eq()) {
                if backwards { range.end -= 1 } else { range.start += 1 }
            }
        }
        Ok(Some((next, !next.removal)))
    }
}
