//! An ordered index behind the common interface, with its editor, its merges and its part in a checkpoint.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::edits::Edits;
use super::keys::Keys;
use super::run::Run;
use super::runs::Runs;
use crate::cancel::Cancel;
use crate::error::Result;
use crate::index::column::{Loader, Saver, Usage};
use crate::index::interface::{
    Change, Editor, Finishing, Index, Job, Save, Sizes, Urgency, Version, add_all, disagrees,
};
use crate::index::records::Records;
use crate::model::{FieldPath, IndexSchema};
use crate::tuning::Tuning;

#[derive(Clone)]
pub(crate) struct OrderedIndex {
    number: u32,
    /// Most significant first.
    columns: Arc<[FieldPath]>,
    pub runs: Runs,
}

impl OrderedIndex {
    pub fn empty(schema: &IndexSchema) -> OrderedIndex {
        OrderedIndex { number: schema.number, columns: schema.columns[..].into(), runs: Runs::default() }
    }

    fn with_runs(&self, runs: Runs) -> Arc<dyn Index> {
        Arc::new(OrderedIndex { number: self.number, columns: self.columns.clone(), runs })
    }

    fn editor(&self, runs: Runs, tuning: &Tuning) -> OrderedEditor {
        OrderedEditor {
            index: OrderedIndex { number: self.number, columns: self.columns.clone(), runs },
            edits: Edits::default(),
            old_keys: Keys::default(),
            new_keys: Keys::default(),
            most_merged: tuning.merged_entries(),
            added: 0,
        }
    }
}

impl Index for OrderedIndex {
    fn number(&self) -> u32 {
        self.number
    }

    fn edit(&self, tuning: &Tuning) -> Box<dyn Editor> {
        Box::new(self.editor(self.runs.clone(), tuning))
    }

    fn load(&self, loader: &mut Loader<'_>) -> Result<Option<Arc<dyn Index>>> {
        let runs = Runs::load(loader).ok_or_else(|| loader.malformed())?;
        Ok(Some(self.with_runs(runs)))
    }

    fn plan_save(&self, _afresh: bool) -> Box<dyn Save> {
        Box::new(SaveRuns { planned: self.runs.clone(), saved: Runs::default() })
    }

    fn tally(&self, usage: &mut Usage) {
        self.runs.tally(usage);
    }

    fn plan_job(&self, _tuning: &Tuning, urgency: Urgency) -> Option<Box<dyn Job>> {
        let runs = match urgency {
            // One run has no removals.
            Urgency::Thorough => Some(self.runs.all()).filter(|all| all.len() > 1)?,
            Urgency::AtRest | Urgency::Usual => self.runs.due_to_merge()?,
        };
        runs.iter().for_each(|run| run.is_claimed.store(true, Relaxed));
        Some(Box::new(Merge { runs: runs.to_vec(), into_one: urgency == Urgency::Thorough, merged: None }))
    }

    fn measure(&self, sizes: &mut Sizes) {
        let mut usage = Usage::default();
        self.runs.tally(&mut usage);
        sizes.ordered += usage.total();
    }

    fn verify(&self, records: Records<'_>, tuning: &Tuning) -> Result<()> {
        let mut rebuilt = self.editor(Runs::default(), tuning);
        add_all(&mut rebuilt, records)?;
        if self.runs.has_same_entries(rebuilt.runs()?)? {
            return Ok(());
        }
        let fields: Vec<String> = self.columns.iter().map(|column| column.name(records.schema)).collect();
        Err(disagrees(format_args!("the index over {} ({})", records.schema.name, fields.join(", "))))
    }
}

/// A transaction may merge this many entries for each that it adds, so that a bulk load leaves little to jobs.
const MERGED_PER_ADDED: usize = 4;
/// About what one entry costs in one merge. For each merge that is overdue, the writer pauses for this long per entry.
const MERGE_TIME: Duration = Duration::from_nanos(20);
/// So many are due as a matter of course while a job runs.
const USUAL_MERGES_DUE: usize = 2;

pub(crate) struct OrderedEditor {
    index: OrderedIndex,
    edits: Edits,
    /// The keys of the staged change.
    old_keys: Keys,
    new_keys: Keys,
    /// The most entries of a merge in a small transaction, and how many this one has added.
    most_merged: usize,
    added: usize,
}

impl OrderedEditor {
    /// The ids that have exactly this key, in order.
    pub fn holders(&mut self, key: &[u8]) -> Result<Vec<u64>> {
        self.edits.holders(&self.index.runs, key)
    }

    /// The ids that have a key that the staged change would give to its object.
    pub fn holders_of_staged(&mut self) -> Result<Vec<u64>> {
        let mut holders = Vec::new();
        for key in self.new_keys.without(&self.old_keys) {
            holders.extend(self.edits.holders(&self.index.runs, key)?);
        }
        Ok(holders)
    }

    /// The runs, with all edits sorted in.
    fn runs(&mut self) -> Result<&Runs> {
        if !self.edits.is_empty() {
            let run = self.edits.take_run();
            self.added += run.len();
            self.index.runs.push(run, self.most_merged + MERGED_PER_ADDED * self.added)?;
        }
        Ok(&self.index.runs)
    }
}

impl Editor for OrderedEditor {
    fn number(&self) -> u32 {
        self.index.number
    }

    fn stage(&mut self, change: &Change<'_>) {
        self.old_keys.fill(change.schema, &self.index.columns, change.old.map(Version::stored));
        self.new_keys.fill(change.schema, &self.index.columns, change.new);
    }

    fn apply(&mut self, id: u64) -> Result<()> {
        self.edits.replace(id, &self.old_keys, &self.new_keys);
        if self.edits.is_full() {
            self.runs()?;
        }
        Ok(())
    }

    fn clear(&mut self) -> Result<()> {
        self.edits = Edits::default();
        self.index.runs = Runs::default();
        Ok(())
    }

    fn preview(&mut self) -> Result<Arc<dyn Index>> {
        self.runs()?;
        Ok(Arc::new(self.index.clone()))
    }

    fn finish(mut self: Box<Self>, _records: Records<'_>, finishing: &mut Finishing<'_>) -> Result<Arc<dyn Index>> {
        let overdue = self.runs()?.merges_due().saturating_sub(USUAL_MERGES_DUE);
        finishing.pause += MERGE_TIME.mul_f64((overdue * self.added) as f64);
        Ok(Arc::new(self.index))
    }
}

/// Does the merges that are due among the oldest runs.
struct Merge {
    runs: Vec<Arc<Run>>,
    into_one: bool,
    merged: Option<Runs>,
}

impl Job for Merge {
    fn build(&mut self, _records: Records<'_>, cancel: &Cancel) -> Result<()> {
        self.merged = Some(Runs::merged(&self.runs, self.into_one, cancel)?);
        Ok(())
    }

    fn install(&self, current: &dyn Index) -> Option<Arc<dyn Index>> {
        self.runs.iter().for_each(|run| run.is_claimed.store(false, Relaxed));
        let current = current.of_kind::<OrderedIndex>()?;
        let mut runs = current.runs.clone();
        runs.replace(&self.runs, self.merged.as_ref()?.all()).then(|| current.with_runs(runs))
    }
}

/// Writes the runs that are new, and swaps each for its mapped copy.
struct SaveRuns {
    planned: Runs,
    /// One for each planned run, once the checkpoint is durable.
    saved: Runs,
}

impl Job for SaveRuns {
    fn build(&mut self, _records: Records<'_>, _cancel: &Cancel) -> Result<()> {
        Ok(())
    }

    fn install(&self, current: &dyn Index) -> Option<Arc<dyn Index>> {
        let current = current.of_kind::<OrderedIndex>()?;
        let mut runs = current.runs.clone();
        for (planned, saved) in self.planned.all().chunks(1).zip(self.saved.all().chunks(1)) {
            runs.replace(planned, saved);
        }
        Some(current.with_runs(runs))
    }
}

impl Save for SaveRuns {
    fn tally(&self, usage: &mut Usage) {
        self.planned.tally(usage);
    }

    fn write(&mut self, saver: &mut Saver) -> Result<()> {
        self.planned.save(saver)
    }

    fn adopt(&mut self, saved: Option<&dyn Index>) {
        if let Some(saved) = saved.and_then(<dyn Index>::of_kind::<OrderedIndex>) {
            self.saved = saved.runs.clone();
        }
    }
}
