//! Saves all indexes as they are at one position of the log, and swaps their heap copies for the mapped ones.

use std::sync::Arc;

use crate::cancel::Cancel;
use crate::disk::Folder;
use crate::error::{Error, Result};
use crate::index::column::{Saver, Usage};
use crate::index::file::{Alarm, IndexFile};
use crate::index::{IndexFileWriter, Save};
use crate::log::PendingSync;
use crate::model::codec::Encoder;
use crate::recovery::Checkpoint;
use crate::state::State;
use crate::write::Writer;

pub(super) struct CheckpointJob {
    folder: Folder,
    alarm: Alarm,
    number: u32,
    /// Whether to copy everything, keeping no older file.
    afresh: bool,
    /// Whether recovery would have to build indexes from nothing without it.
    pub is_needed: bool,
    /// An older file with less in use than this may be copied into the new one.
    small_file_bytes: u64,
    pub snapshot: Arc<State>,
    /// A checkpoint must never be ahead of the log.
    pub sync: PendingSync,
    /// In the order of the manifest.
    parts: Vec<Part>,
    saved: Option<Checkpoint>,
}

/// One index's part in the checkpoint.
struct Part {
    entity: usize,
    number: u32,
    save: Box<dyn Save>,
}

impl CheckpointJob {
    pub fn plan(writer: &Writer, number: u32, afresh: bool, is_needed: bool) -> CheckpointJob {
        let mut parts = Vec::new();
        for (entity, table) in writer.state.tables.iter().enumerate() {
            parts.extend(table.indexes.iter().map(|index| Part {
                entity,
                number: index.number(),
                save: index.plan_save(afresh),
            }));
        }
        CheckpointJob {
            folder: writer.folder.clone(),
            alarm: writer.alarm.clone(),
            number,
            afresh,
            is_needed,
            small_file_bytes: writer.tuning.least_segment_bytes as u64 / 2,
            snapshot: writer.state.clone(),
            sync: writer.appender.pending_sync(),
            parts,
            saved: None,
        }
    }

    pub fn build(&mut self, cancel: &Cancel) -> Result<()> {
        self.sync.run()?;
        for part in &mut self.parts {
            part.save.build(self.snapshot.records(part.entity), cancel)?;
        }
        self.snapshot.segments.last().check_in_place(&self.folder)?;
        let kept = self.files_to_keep();
        let file = self.write(&kept, cancel).inspect_err(|_| self.folder.discard(&IndexFile::name(self.number)))?;
        let older = |number| {
            let found = kept.iter().find(|file| file.number == number).cloned();
            found.ok_or_else(|| Error::damaged_index(&file.path, 0, "the manifest names an unknown file"))
        };
        let saved = Checkpoint::read(file.clone(), &older)?;
        for part in &mut self.parts {
            part.save.adopt(saved.tables[part.entity].index(part.number).map(|index| &**index));
        }
        self.saved = Some(saved);
        Ok(())
    }

    pub fn abandon(&mut self) {
        self.parts.iter_mut().for_each(|part| part.save.abandon());
    }

    /// A file stays while at least half of it is in use. A small one stays only if it is larger than what is being
    /// written, which keeps the files few and the copying proportional to the changes.
    fn files_to_keep(&self) -> Vec<Arc<IndexFile>> {
        let mut usage = Usage::default();
        self.snapshot.tables.iter().for_each(|table| table.ids.tally(&mut usage));
        self.parts.iter().for_each(|part| part.save.tally(&mut usage));
        let mut kept = Vec::new();
        let mut written = usage.unsaved;
        for &(number, used) in usage.saved.iter().rev().filter(|_| !self.afresh) {
            let is_worth_keeping = |file: &&Arc<IndexFile>| {
                2 * used >= file.size() as u64 && used > self.small_file_bytes.min(2 * written)
            };
            match self.snapshot.index_files.iter().find(|file| file.number == number).filter(is_worth_keeping) {
                Some(file) => kept.insert(0, file.clone()),
                None => written += used,
            }
        }
        kept
    }

    fn write(&mut self, kept: &[Arc<IndexFile>], cancel: &Cancel) -> Result<Arc<IndexFile>> {
        let state = &self.snapshot;
        let file = IndexFileWriter::create(&self.folder, self.number, state.segments.first().store, cancel.clone())?;
        let mut saver =
            Saver { file, manifest: Encoder::default(), kept: kept.iter().map(|file| file.number).collect() };
        saver.manifest.list(kept, |out, file| _ = out.number(file.number.into()).number(file.stamp()));
        let fingerprint = state.segments.fingerprint(state.end).unwrap_or_default();
        saver.manifest.number(state.end.0).number(fingerprint).bytes(&state.catalog().to_bytes());
        let mut parts = self.parts.iter_mut().peekable();
        for (entity, table) in state.tables.iter().enumerate() {
            table.ids.save(&mut saver)?;
            while let Some(part) = parts.next_if(|part| part.entity == entity) {
                part.save.write(&mut saver)?;
            }
        }
        saver.file.finish(&saver.manifest.0, &self.folder, &self.alarm).map(Arc::new)
    }

    /// Moves `state` onto what was saved, and keeps what it has gained since the snapshot.
    pub fn install(&self, state: &mut State) -> Result<()> {
        for part in &self.parts {
            state.table_mut(part.entity).update_index(part.number, |current| part.save.install(current));
        }
        let Some(saved) = &self.saved else { return Ok(()) };
        for (entity, (saved, planned)) in saved.tables.iter().zip(&self.snapshot.tables).enumerate() {
            let table = state.table_mut(entity);
            table.ids = saved.ids.with_changes(&planned.ids, &table.ids)?;
        }
        state.index_files = saved.files[..].into();
        Ok(())
    }
}
