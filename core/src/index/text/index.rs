//! A full-text index behind the common interface.

use std::sync::Arc;

use super::builder::ShardBuilder;
use super::editor::WordEditor;
use super::jobs::{Merge, SaveParts};
use super::merge::merge;
use super::part::Part;
use super::words::WordIndex;
use crate::cancel::Cancel;
use crate::error::Result;
use crate::index::column::{Loader, Saver, Usage};
use crate::index::interface::{Change, Editor, Finishing, Index, Job, Save, Sizes, Urgency, disagrees};
use crate::index::records::Records;
use crate::tuning::Tuning;

impl Index for WordIndex {
    fn number(&self) -> u32 {
        self.number
    }

    fn edit(&self, tuning: &Tuning) -> Box<dyn Editor> {
        Box::new(WordEditor::new(self.clone(), tuning))
    }

    fn load(&self, loader: &mut Loader<'_>) -> Result<Option<Arc<dyn Index>>> {
        let version = loader.manifest.text().ok_or_else(|| loader.malformed())?;
        let parts = loader.list(Part::load).ok_or_else(|| loader.malformed())?;
        Ok((version == self.tokenizer.version()).then(|| Arc::new(self.with_parts(parts)) as Arc<dyn Index>))
    }

    fn plan_save(&self, _afresh: bool) -> Box<dyn Save> {
        Box::new(SaveParts { planned: self.clone(), saved: Vec::new() })
    }

    fn tally(&self, usage: &mut Usage) {
        self.parts.iter().for_each(|part| part.tally(usage));
    }

    /// An index that was built again for a new tokenizer is unsaved, however short the log behind the checkpoint.
    fn wants_checkpoint(&self, tuning: &Tuning, urgency: Urgency) -> bool {
        if urgency != Urgency::AtRest {
            return false;
        }
        let mut usage = Usage::default();
        self.tally(&mut usage);
        usage.unsaved / 4 > tuning.closing_checkpoint_bytes
    }

    fn plan_job(&self, _tuning: &Tuning, urgency: Urgency) -> Option<Box<dyn Job>> {
        Merge::plan(self, urgency).map(|merge| Box::new(merge) as Box<dyn Job>)
    }

    fn measure(&self, sizes: &mut Sizes) {
        let mut usage = Usage::default();
        self.tally(&mut usage);
        sizes.text += usage.total();
    }

    fn verify(&self, records: Records<'_>, _tuning: &Tuning) -> Result<()> {
        let mut ids = Vec::new();
        let mut agrees = true;
        for part in &self.parts {
            let left = merge(std::slice::from_ref(part), &Cancel::default())?;
            let mut rebuilt = ShardBuilder::new(self.tokenizer);
            for &id in left.shard.ids.all()? {
                let Some(location) = records.ids.get(id)? else { continue };
                records.visit_at(id, location, |row| {
                    rebuilt.add(id, row.value(self.position).as_str().unwrap_or_default());
                    Ok(())
                })?;
                ids.push(id);
            }
            agrees &= left.shard.has_same_contents(&rebuilt.finish())?
                && (left.live_texts, left.live_words) == (part.live_texts, part.live_words);
        }
        ids.sort_unstable();
        if agrees && ids.is_sorted_by(|a, b| a < b) && ids.len() as u64 == records.ids.count() {
            return Ok(());
        }
        let field = records.schema.fields[self.position].name();
        Err(disagrees(format_args!("the full-text index of {}.{field}", records.schema.name)))
    }
}

impl Editor for WordEditor {
    fn number(&self) -> u32 {
        self.index.number
    }

    fn stage(&mut self, change: &Change<'_>) {
        self.stage_change(change);
    }

    fn apply(&mut self, id: u64) -> Result<()> {
        self.apply_change(id)
    }

    fn clear(&mut self) -> Result<()> {
        self.forget_all();
        Ok(())
    }

    fn preview(&mut self) -> Result<Arc<dyn Index>> {
        self.seal()?;
        Ok(Arc::new(self.index.clone()))
    }

    fn finish(mut self: Box<Self>, _records: Records<'_>, finishing: &mut Finishing<'_>) -> Result<Arc<dyn Index>> {
        self.seal()?;
        finishing.pause += self.pause();
        Ok(Arc::new(self.index))
    }
}

impl Job for Merge {
    fn build(&mut self, _records: Records<'_>, cancel: &Cancel) -> Result<()> {
        self.run(cancel)
    }

    fn install(&self, current: &dyn Index) -> Option<Arc<dyn Index>> {
        Some(Arc::new(self.apply_to(current.of_kind())?))
    }
}

impl Job for SaveParts {
    fn build(&mut self, _records: Records<'_>, _cancel: &Cancel) -> Result<()> {
        Ok(())
    }

    fn install(&self, current: &dyn Index) -> Option<Arc<dyn Index>> {
        Some(Arc::new(self.apply_to(current.of_kind()?)))
    }
}

impl Save for SaveParts {
    fn tally(&self, usage: &mut Usage) {
        self.planned.tally(usage);
    }

    fn write(&mut self, saver: &mut Saver) -> Result<()> {
        self.write_to(saver)
    }

    fn adopt(&mut self, saved: Option<&dyn Index>) {
        if let Some(saved) = saved.and_then(<dyn Index>::of_kind::<WordIndex>) {
            self.saved.clone_from(&saved.parts);
        }
    }
}
