//! The changes of one transaction to a full-text index.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::builder::ShardBuilder;
use super::merge::{due, merge};
use super::part::Part;
use super::words::WordIndex;
use crate::cancel::Cancel;
use crate::error::Result;
use crate::index::interface::Change;
use crate::model::FieldPath;
use crate::tuning::Tuning;

/// A transaction may merge this much for all that it adds, so that a bulk load leaves little to jobs.
const MERGED_PER_ADDED: usize = 4;
/// About what a unit of weight costs in one merge. For each part too many, the writer pauses for this long per unit.
const MERGE_TIME: Duration = Duration::from_nanos(10);
/// So many parts are due to merge as a matter of course while a job runs.
const USUAL_PARTS_DUE: usize = 8;

pub(super) struct WordEditor {
    pub index: WordIndex,
    pending: ShardBuilder,
    /// What the staged change does, and the text that it adds.
    removes: bool,
    adds: bool,
    text: String,
    /// The most weight of a merge in a small transaction, and how much this one has added.
    most_merged: usize,
    added: usize,
}

impl WordEditor {
    pub fn new(index: WordIndex, tuning: &Tuning) -> WordEditor {
        WordEditor {
            pending: ShardBuilder::new(index.tokenizer),
            index,
            removes: false,
            adds: false,
            text: String::new(),
            most_merged: tuning.merged_entries(),
            added: 0,
        }
    }

    pub fn stage_change(&mut self, change: &Change<'_>) {
        let old = change.old.map(|old| old.value(self.index.position));
        let new = change.new.map(|new| new.value_at(&FieldPath::of_field(self.index.position)));
        self.removes = old.is_some() && old != new;
        self.adds = new.is_some() && old != new;
        self.text.clear();
        if self.adds {
            self.text.push_str(new.as_ref().and_then(|new| new.as_str()).unwrap_or_default());
        }
    }

    pub fn apply_change(&mut self, id: u64) -> Result<()> {
        if self.removes {
            self.remove(id)?;
        }
        if self.adds {
            self.pending.add(id, &self.text);
        }
        if self.pending.is_full() { self.seal() } else { Ok(()) }
    }

    fn remove(&mut self, id: u64) -> Result<()> {
        for part in &mut self.index.parts {
            if part.remove(id)? {
                return Ok(());
            }
        }
        self.pending.remove(id);
        Ok(())
    }

    pub fn forget_all(&mut self) {
        self.index.parts.clear();
        self.pending = ShardBuilder::new(self.index.tokenizer);
    }

    /// Makes a part of the pending texts, and does the merge that is due unless it is work for a job.
    pub fn seal(&mut self) -> Result<()> {
        let parts = &mut self.index.parts;
        if !self.pending.is_empty() {
            let shard = std::mem::replace(&mut self.pending, ShardBuilder::new(self.index.tokenizer)).finish();
            self.added += shard.weight();
            parts.push(Part::new(shard)?);
            if let Some(range) =
                due(parts, self.most_merged.saturating_add(self.added.saturating_mul(MERGED_PER_ADDED)), false)
            {
                let merged = merge(&parts[range.clone()], &Cancel::default())?;
                parts.splice(range, [merged]);
            }
        }
        parts.retain(|part| part.live_texts > 0 || part.shard.is_claimed.load(Relaxed));
        Ok(())
    }

    /// How long the writer is to pause, so that it does not outrun the merges.
    pub fn pause(&self) -> Duration {
        let overdue =
            due(&self.index.parts, usize::MAX, false).map_or(0, |parts| parts.len().saturating_sub(USUAL_PARTS_DUE));
        MERGE_TIME.mul_f64(overdue as f64 * self.added as f64)
    }
}
