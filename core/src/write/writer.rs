//! The one writer of a store: it holds the folder's lock, the log's tail and the last committed state.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::crypto::{DataKey, Former, Keys};
use crate::disk::{Folder, Keyring};
use crate::error::{Result, error};
use crate::index::OnProgress;
use crate::index::file::Alarm;
use crate::log::frame::Action;
use crate::log::{Appender, Purpose, key_file};
use crate::model::{Features, MAX_RECORD_BYTES};
use crate::recovery::{Origin, holds_store, is_draft, is_key_file, recover, unlock};
use crate::state::State;
use crate::tuning::Tuning;

pub(crate) struct Writer {
    /// The last committed state.
    pub state: Arc<State>,
    pub alarm: Alarm,
    pub folder: Folder,
    pub tuning: Tuning,
    pub appender: Appender,
    /// Whether a commit waits for its sync.
    pub(super) durable: bool,
    /// Whether a commit or a job has failed that may have left an index broken.
    pub suspects_indexes: bool,
    /// The segment in which this writer last put a catalog.
    catalog_segment: u32,
    #[cfg(feature = "sync")]
    pub session: super::session::Session,
    _lock: Box<dyn Send + Sync>,
}

/// Takes the writer's lock on a folder, or says who has it.
pub(crate) fn lock_folder(folder: &Folder) -> Result<Box<dyn Send + Sync>> {
    let path = folder.path("");
    folder.lock()?.ok_or_else(|| {
        error!(
            Locked,
            "{} is already open for writing, in this process or another; close it there, clone that Store, or open \
             this one read-only",
            path.display()
        )
        .in_file(&path)
    })
}

/// Refuses to make a store of a folder that holds other things.
pub(crate) fn check_vacant(folder: &Folder, names: &[String]) -> Result<()> {
    let is_harmless =
        |name: &&String| name.starts_with('.') || *name == "lost+found" || is_draft(name) || is_key_file(name);
    let Some(name) = names.iter().find(|name| !is_harmless(name)) else { return Ok(()) };
    let path = folder.path("");
    Err(error!(
        NotAStore,
        "{} holds no store but other files, such as {name}; choose a new or empty folder",
        path.display()
    )
    .in_file(&path))
}

impl Writer {
    pub fn open(
        folder: Folder,
        tuning: Tuning,
        create: bool,
        durable: bool,
        progress: OnProgress<'_>,
    ) -> Result<(Box<Writer>, Origin)> {
        let lock = lock_folder(&folder)?;
        let names = folder.list()?;
        unlock(&folder, &names)?;
        if folder.vault.keys().is_some() {
            key_file::secure(&folder)?;
        }
        if create && !holds_store(&names) {
            check_vacant(&folder, &names)?;
            if let Keyring::Locked(secret) = folder.vault.keyring() {
                let keys = Keys::new(&secret, DataKey::random()?, Former::Nothing)?;
                key_file::publish(&folder, &key_file::draft(&folder, keys.record)?)?;
                folder.vault.set(Keyring::Open(Arc::new(keys)));
            }
            Appender::create_log(&folder, &tuning)?;
        }
        folder.clear_away();
        let alarm = Alarm::default();
        let mut recovered = recover(&folder, &tuning, &alarm, None, progress)?;
        if folder.vault.keys().is_some() {
            key_file::remove_older(&folder)?;
        }
        let segments = &mut recovered.state.segments;
        let mut appender = Appender::resume(&folder, tuning, segments, &recovered.scanner)?;
        // A checkpoint that was passed over may end further on than the last commit.
        if recovered.origin.checkpointed.is_some() || recovered.origin.last_index_file == 0 {
            let committed = recovered.scanner.committed();
            appender.retreat(segments, committed.segment())?;
            // If the copy fails, what a crash has left stays as garbage.
            let _ = appender.shorten_tail(segments, committed, tuning.least_segment_bytes / 8);
            appender.check()?;
            folder.clear_away();
            recovered.state.end = appender.end();
        }
        let state = Arc::new(recovered.state);
        let writer = Writer {
            state,
            alarm,
            folder,
            tuning,
            appender,
            durable,
            suspects_indexes: false,
            catalog_segment: 0,
            #[cfg(feature = "sync")]
            session: super::session::Session::new(),
            _lock: lock,
        };
        Ok((Box::new(writer), recovered.origin))
    }

    /// Whether a damaged checkpoint, or a failed commit or job, has made the indexes untrustworthy.
    pub fn needs_reload(&mut self) -> bool {
        if self.suspects_indexes {
            self.suspects_indexes =
                self.state.tables.iter().flat_map(|table| &table.indexes).any(|index| index.is_broken());
        }
        self.suspects_indexes || self.alarm.load(Ordering::Relaxed)
    }

    /// Loads the indexes again from the files. No job may be running.
    pub fn reload(&mut self, progress: OnProgress<'_>) -> Result<Origin> {
        self.appender.check()?;
        self.appender.check_in_place()?;
        let recovered = recover(&self.folder, &self.tuning, &self.alarm, Some(self.appender.settled_end()), progress)?;
        // The appender's own mapping of the tail is the one that grows.
        let segments = self.state.segments.clone();
        self.state = Arc::new(State { bindings: self.state.bindings.clone(), segments, ..recovered.state });
        self.suspects_indexes = false;
        Ok(recovered.origin)
    }

    /// Starts a transaction, and returns its copy of the state.
    pub fn begin(&mut self, purpose: Purpose) -> Result<State> {
        self.appender.begin(purpose)?;
        Ok(State::clone(&self.state))
    }

    /// Ends a transaction, committed or not. Of an abandoned one, the parts in its first segment stay as garbage.
    pub fn end(&mut self, state: State) {
        if self.state.end != self.appender.end() {
            let committed = Arc::make_mut(&mut self.state);
            let known = committed.segments.last().number;
            let added = state.segments.all().iter().filter(|new| new.number > known);
            added.for_each(|new| committed.segments.push(new.clone()));
            let has_added = committed.segments.last().number > known;
            drop(state);
            self.appender.set_features(Features::of(&committed.schema));
            // If this fails, the segments are garbage too.
            let _ = self.appender.retreat(&mut committed.segments, known);
            if has_added {
                self.folder.clear_away();
            }
            committed.end = self.appender.settled_end();
        }
    }

    /// Frees those parts too, after a transaction that has found the disk full.
    pub fn free_abandoned(&mut self) -> Result<()> {
        let state = Arc::make_mut(&mut self.state);
        let abandoned = self.appender.abandoned_from();
        self.appender.shorten_tail(&mut state.segments, abandoned, 0)?;
        state.end = self.appender.settled_end();
        Ok(())
    }

    /// Fails unless every segment is still in the folder.
    pub fn check_in_place(&self) -> Result<()> {
        self.state.segments.all().iter().try_for_each(|segment| segment.check_in_place(&self.folder))
    }

    /// Each segment that a commit ends in gets a catalog, so that losing one file does not lose the schema.
    pub fn append_catalog(&mut self, state: &mut State, changed: bool) -> Result<()> {
        if changed || self.catalog_segment != self.appender.segment().number {
            self.appender.require(&mut state.segments, Features::of(&state.schema))?;
            let bytes = state.catalog().to_bytes();
            if bytes.len() > MAX_RECORD_BYTES {
                return Err(error!(Limit, "the schema, with its defaults, is larger than the largest record"));
            }
            self.appender.append(&mut state.segments, Action::Catalog, 0, 0, &bytes)?;
        }
        Ok(())
    }

    /// Commits the open transaction, whose result is `state`, and syncs it if `durably`.
    pub fn commit(&mut self, state: &mut State, durably: bool) -> Result<()> {
        self.appender.commit()?;
        if durably {
            self.appender.sync()?;
        }
        state.end = self.appender.end();
        self.state = Arc::new(state.clone());
        self.catalog_segment = state.end.segment();
        Ok(())
    }

    pub fn sync(&mut self) -> Result<()> {
        self.appender.sync()
    }
}
