//! Merging the parts of a full-text index, and saving them.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::merge::{due, merge};
use super::part::Part;
use super::words::WordIndex;
use crate::cancel::Cancel;
use crate::error::Result;
use crate::index::column::Saver;
use crate::index::interface::Urgency;

/// A part is written again once one in this many of its texts is gone.
const TEXTS_PER_GONE: usize = 3;

pub(super) struct Merge {
    parts: Vec<Part>,
    merged: Option<Part>,
}

impl Merge {
    pub fn plan(index: &WordIndex, urgency: Urgency) -> Option<Merge> {
        let is_thorough = urgency == Urgency::Thorough;
        let is_wasteful = |part: &Part| {
            part.gone_texts() > 0 && (is_thorough || part.gone_texts() * TEXTS_PER_GONE >= part.shard.texts())
        };
        let range = due(&index.parts, usize::MAX, is_thorough);
        let range = range.or_else(|| index.parts.iter().position(is_wasteful).map(|at| at..at + 1))?;
        let parts = index.parts[range].to_vec();
        parts.iter().for_each(|part| part.shard.is_claimed.store(true, Relaxed));
        Some(Merge { parts, merged: None })
    }

    pub fn run(&mut self, cancel: &Cancel) -> Result<()> {
        self.merged = Some(merge(&self.parts, cancel)?);
        Ok(())
    }

    /// `current` with the merged part in the place of its sources, if it still has them.
    pub fn apply_to(&self, current: Option<&WordIndex>) -> Option<WordIndex> {
        self.parts.iter().for_each(|part| part.shard.is_claimed.store(false, Relaxed));
        let current = current?;
        let are_sources = |parts: &[Part]| parts.iter().zip(&self.parts).all(|(a, b)| Arc::ptr_eq(&a.shard, &b.shard));
        let start = current.parts.windows(self.parts.len()).position(are_sources)?;
        let mut merged = self.merged.clone()?;
        let mut parts = current.parts.clone();
        for (now, planned) in parts.drain(start..start + self.parts.len()).zip(&self.parts) {
            // A damaged page has raised the alarm, and the index is built again.
            remove_newly_gone(&now, planned, &mut merged).ok()?;
        }
        if merged.live_texts > 0 {
            parts.insert(start, merged);
        }
        Some(current.with_parts(parts))
    }
}

/// Takes the texts out of `merged` that commits have taken out of one of its sources during the merge.
fn remove_newly_gone(now: &Part, planned: &Part, merged: &mut Part) -> Result<()> {
    let before = planned.gone.all()?;
    for (at, word) in now.gone.all()?.iter().enumerate() {
        let mut new = word & !before.get(at).unwrap_or(&0);
        while new != 0 {
            merged.remove(now.shard.id(64 * at + new.trailing_zeros() as usize)?)?;
            new &= new - 1;
        }
    }
    Ok(())
}

/// Writes the parts that are new, and swaps each for its mapped copy.
pub(super) struct SaveParts {
    pub planned: WordIndex,
    /// One for each planned part, once the checkpoint is durable.
    pub saved: Vec<Part>,
}

impl SaveParts {
    pub fn write_to(&self, saver: &mut Saver) -> Result<()> {
        saver.manifest.text(&self.planned.tokenizer.version()).size(self.planned.parts.len());
        self.planned.parts.iter().try_for_each(|part| part.save(saver))
    }

    pub fn apply_to(&self, current: &WordIndex) -> WordIndex {
        let mut parts = current.parts.clone();
        for (planned, saved) in self.planned.parts.iter().zip(&self.saved) {
            if let Some(part) = parts.iter_mut().find(|part| Arc::ptr_eq(&part.shard, &planned.shard)) {
                part.shard = saved.shard.clone();
                if Arc::ptr_eq(&part.gone, &planned.gone) {
                    part.gone = saved.gone.clone();
                }
            }
        }
        current.with_parts(parts)
    }
}
