//! The one writer of a store: it owns the log's tail and the graphs, and decides when upkeep is due.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::State;
use super::checkpoint::{self, Request};
use super::derive::OnProgress;
use super::recovery::{holds_store, recover};
use crate::disk::{Folder, UNFINISHED, file_numbers};
use crate::error::{Error, Result, error};
use crate::index::file::{self, Alarm, IndexFile};
use crate::index::vector::Graph;
use crate::log::frame::Action;
use crate::log::{self, Appender, Position, Segment};
use crate::tuning::Tuning;

/// A checkpoint is due when one vector in this many has changed. Linking those again after a crash takes under a
/// tenth of the time that loading them all took.
const VECTORS_PER_UNSAVED: usize = 20;

pub(crate) struct Writer {
    /// The last committed state.
    pub state: Arc<State>,
    pub alarm: Alarm,
    /// Why the last checkpoint or compaction failed, until one succeeds.
    pub upkeep_failure: Option<Error>,
    pub(super) folder: Folder,
    pub(super) tuning: Tuning,
    pub(super) appender: Appender,
    pub(super) graphs: Vec<Graph>,
    /// The graphs have run ahead of the log, in a commit that then failed.
    pub(super) graphs_are_stale: bool,
    /// Indexes were built that the log's growth does not account for.
    pub(super) built_indexes: bool,
    /// Whether a commit waits for its sync.
    durable: bool,
    /// The segment in which this writer last put a catalog.
    catalog_segment: u32,
    checkpointed: Position,
    last_index_file: u32,
    /// How far the log must grow past the checkpoint before the next is considered.
    patience: u64,
    /// Where the log ended when upkeep last failed.
    failed_at: Position,
    _lock: Box<dyn Send + Sync>,
}

impl Writer {
    pub fn open(
        folder: Folder,
        tuning: Tuning,
        create: bool,
        durable: bool,
        progress: OnProgress<'_>,
    ) -> Result<Writer> {
        let path = folder.path("");
        let lock = folder.lock()?.ok_or_else(|| {
            error!(
                Locked,
                "{} is already open for writing, in this process or another; close it there, clone that Store, or open \
                 this one read-only",
                path.display()
            )
            .in_file(&path)
        })?;
        let names = folder.list()?;
        if create && !holds_store(&names) {
            let harmless = |name: &&String| name.starts_with('.') || *name == "lost+found" || is_unfinished(name);
            if let Some(name) = names.iter().find(|name| !harmless(name)) {
                let message = error!(
                    NotAStore,
                    "{} holds no store but other files, such as {name}; choose a new or empty folder",
                    path.display()
                );
                return Err(message.in_file(&path));
            }
            Appender::create_log(&folder, &tuning)?;
        }
        let alarm = Alarm::default();
        let mut recovered = recover(&folder, &alarm, None, progress)?;
        let mut appender = Appender::resume(&folder, tuning, &recovered.state.segments, &recovered.scanner)?;
        // A checkpoint that was passed over may end further on than the last commit.
        if recovered.checkpointed.is_some() || recovered.last_index_file == 0 {
            appender.retreat(&mut recovered.state.segments, recovered.scanner.committed().segment())?;
            recovered.state.end = appender.end();
        }
        Ok(Writer {
            checkpointed: recovered.checkpointed.unwrap_or(recovered.state.segments.start()),
            built_indexes: recovered.checkpointed.is_none() && recovered.last_index_file > 0,
            catalog_segment: 0,
            state: Arc::new(recovered.state),
            graphs: recovered.graphs,
            last_index_file: recovered.last_index_file,
            alarm,
            upkeep_failure: None,
            folder,
            tuning,
            appender,
            graphs_are_stale: false,
            durable,
            patience: 0,
            failed_at: Position::default(),
            _lock: lock,
        })
    }

    /// Loads the indexes again if a failed commit or a damaged checkpoint has made them untrustworthy, and says so.
    pub fn repair(&mut self, progress: OnProgress<'_>) -> Result<bool> {
        if !self.graphs_are_stale && !self.alarm.load(Ordering::Relaxed) {
            return Ok(false);
        }
        self.appender.begin().and_then(|()| self.appender.check_in_place())?;
        let recovered = recover(&self.folder, &self.alarm, Some(self.appender.settled_end()), progress)?;
        // The appender's own mapping of the tail is the one that grows.
        let segments = self.state.segments.clone();
        self.state = Arc::new(State { bindings: self.state.bindings.clone(), segments, ..recovered.state });
        (self.graphs, self.graphs_are_stale) = (recovered.graphs, false);
        self.checkpointed = recovered.checkpointed.unwrap_or(self.state.segments.start());
        if recovered.checkpointed.is_none() {
            self.built_indexes = true;
            self.keep_up(true);
        }
        Ok(true)
    }

    /// Starts a transaction, and returns its copy of the state.
    pub(super) fn begin(&mut self) -> Result<State> {
        self.appender.begin()?;
        Ok(State::clone(&self.state))
    }

    /// Ends a transaction, committed or not. Of an abandoned one, the parts in its first segment stay as garbage.
    pub(super) fn end(&mut self, state: &State) {
        if self.state.end != self.appender.end() {
            let committed = Arc::make_mut(&mut self.state);
            let known = committed.segments.last().number;
            let added = state.segments.all().iter().filter(|new| new.number > known);
            added.for_each(|new| committed.segments.push(new.clone()));
            // If this fails, the segments are garbage too.
            let _ = self.appender.retreat(&mut committed.segments, known);
            committed.end = self.appender.settled_end();
        }
    }

    /// Fails unless every segment is still in the folder.
    pub fn check_in_place(&self) -> Result<()> {
        self.state.segments.all().iter().try_for_each(|segment| segment.check_in_place(&self.folder))
    }

    /// Each segment that a commit ends in gets a catalog, so that losing one file does not lose the schema.
    pub(super) fn append_catalog(&mut self, state: &mut State, changed: bool) -> Result<()> {
        if changed || self.catalog_segment != self.appender.segment().number {
            let bytes = state.catalog().to_bytes();
            if bytes.len() > crate::model::MAX_RECORD_BYTES {
                return Err(error!(Limit, "the schema, with its defaults, is larger than the largest record"));
            }
            self.appender.append(&mut state.segments, Action::Catalog, 0, 0, &bytes)?;
        }
        Ok(())
    }

    /// Commits the open transaction, whose result is `state`.
    pub(super) fn commit(&mut self, state: &mut State) -> Result<()> {
        self.appender.commit()?;
        if self.durable {
            self.appender.sync()?;
        }
        state.end = self.appender.end();
        self.state = Arc::new(state.clone());
        (self.graphs_are_stale, self.catalog_segment) = (false, state.end.segment());
        Ok(())
    }

    pub fn sync(&mut self) -> Result<()> {
        self.appender.sync()
    }

    /// Compacts and checkpoints if either is due. The commit before it stands whatever happens, so a failure is only
    /// noted, and upkeep is tried again once the log has grown.
    pub fn keep_up(&mut self, at_rest: bool) {
        let waiting =
            self.state.segments.distance(self.failed_at, self.state.end) < self.tuning.least_segment_bytes as u64 / 8;
        if self.graphs_are_stale || (self.upkeep_failure.is_some() && waiting && !at_rest) {
            return;
        }
        let compacted = if at_rest { Ok(()) } else { self.compact_if_due() };
        let saved = if self.checkpoint_is_due(at_rest) { self.checkpoint(false) } else { Ok(()) };
        self.upkeep_failure = compacted.and(saved).err().inspect(|_| self.failed_at = self.state.end);
    }

    /// The log behind the checkpoint must reach half of what the next would write, so that the cost of checkpoints
    /// stays proportional to the data written.
    fn checkpoint_is_due(&mut self, at_rest: bool) -> bool {
        let Some(usual) = self.tuning.checkpoint_bytes else { return false };
        let tail = self.state.segments.distance(self.checkpointed, self.state.end);
        let most_unsaved = |graph: &Graph| match at_rest {
            true => 0,
            false => self.tuning.checkpoint_vectors.max(graph.index.reader().len() / VECTORS_PER_UNSAVED),
        };
        let vectors = self
            .graphs
            .iter()
            .any(|graph| graph.index.can_save() && graph.unsaved > 0 && graph.unsaved > most_unsaved(graph));
        if vectors || self.built_indexes || (at_rest && tail >= self.tuning.closing_checkpoint_bytes) {
            return true;
        }
        if tail < usual.max(self.patience) {
            return false;
        }
        self.patience = checkpoint::usage(&self.state, &self.graphs, false).unsaved / 2;
        tail >= self.patience
    }

    /// Saves the indexes and removes the files that nothing needs any more.
    pub(super) fn checkpoint(&mut self, afresh: bool) -> Result<()> {
        self.appender.check_in_place()?;
        self.appender.sync()?;
        let saved = self.tuning.checkpoint_bytes.map_or(Ok(()), |_| self.save_indexes(afresh));
        // This goes ahead even so: on a full disk it is what makes room.
        let swept = self.sweep(saved.is_ok());
        saved.and(swept)
    }

    fn save_indexes(&mut self, afresh: bool) -> Result<()> {
        self.last_index_file = self.last_index_file.saturating_add(1);
        let small_file_bytes = self.tuning.least_segment_bytes as u64 / 2;
        let request = Request {
            folder: &self.folder,
            alarm: &self.alarm,
            number: self.last_index_file,
            afresh,
            small_file_bytes,
        };
        self.state = Arc::new(checkpoint::save(&self.state, &mut self.graphs, &request)?);
        (self.checkpointed, self.patience, self.built_indexes) = (self.state.end, 0, false);
        Ok(())
    }

    /// Removals need no sync: recovery ignores any of these files that comes back.
    fn sweep(&mut self, old_checkpoints: bool) -> Result<()> {
        let names = self.folder.list()?;
        let mut obsolete: Vec<String> = names.iter().filter(|name| is_unfinished(name)).cloned().collect();
        let segments = file_numbers(&names, log::SUFFIX).into_iter();
        obsolete.extend(segments.filter(|&number| number < self.state.segments.first().number).map(Segment::name));
        let unused = |number: &u32| old_checkpoints && self.state.index_files.iter().all(|file| file.number != *number);
        obsolete.extend(file_numbers(&names, file::SUFFIX).into_iter().filter(unused).map(IndexFile::name));
        obsolete.iter().try_for_each(|name| self.folder.remove(name))
    }

    /// Makes everything durable and leaves the store quick to open.
    pub fn close(mut self) -> Result<()> {
        self.appender.sync()?;
        if self.alarm.load(Ordering::Relaxed) {
            self.appender.check_in_place()?;
            // Without its checkpoint, the next open rebuilds the indexes.
            let names = self.folder.list()?;
            return file_numbers(&names, file::SUFFIX)
                .into_iter()
                .try_for_each(|number| self.folder.remove(&IndexFile::name(number)));
        }
        self.keep_up(true);
        Ok(())
    }
}

fn is_unfinished(name: &str) -> bool {
    name.strip_suffix(UNFINISHED).is_some_and(|name| holds_store(&[name.to_owned()]))
}
