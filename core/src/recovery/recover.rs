//! From the newest checkpoint, or from nothing, to the state at the end of the log.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::checkpoint::Checkpoint;
use super::replay::replay;
use super::survey::{check_unmixed, open_segments};
use crate::disk::{Folder, file_numbers};
use crate::error::{ErrorKind, Result};
use crate::index::OnProgress;
use crate::index::file::{self, Alarm};
use crate::log::head::Head;
use crate::log::{Position, Scanner, Segments};
use crate::state::{State, reindex};
use crate::tuning::Tuning;

/// A state, and what it takes to move it further along the log.
pub(crate) struct Recovered {
    pub state: State,
    pub scanner: Scanner,
    pub origin: Origin,
}

/// The checkpoint that a recovery started from.
#[derive(Clone, Copy)]
pub(crate) struct Origin {
    /// Where it ends in the log; `None` if the indexes were built from nothing.
    pub checkpointed: Option<Position>,
    /// The highest number of any index file in the folder.
    pub last_index_file: u32,
}

/// Reads the log to its end, or to `until`. If `alarm` is raised, the checkpoint is passed over.
pub(crate) fn recover(
    folder: &Folder,
    tuning: &Tuning,
    alarm: &Alarm,
    until: Option<Position>,
    progress: OnProgress<'_>,
) -> Result<Recovered> {
    // The head goes first: whatever it vouches for is in the files by the time that they are listed.
    let head = Head::read(folder);
    let names = folder.list()?;
    if let Some(head) = &head {
        check_unmixed(folder, &names, head, None)?;
    }
    let segments = open_segments(folder, &names)?;
    let store = segments.first().store;
    let head = head.filter(|head| head.store == store);
    let mut synced = head.map(|head| head.synced()).unwrap_or_default();
    let last_index_file = file_numbers(&names, file::SUFFIX).last().copied().unwrap_or(0);

    if last_index_file > 0 && !alarm.load(Ordering::Relaxed) {
        match Checkpoint::open(folder, last_index_file, store, alarm) {
            Ok(checkpoint) => {
                if let Some(head) = &head {
                    check_unmixed(folder, &names, head, Some(checkpoint.end))?;
                }
                synced = synced.max(checkpoint.end);
                let origin = Origin { checkpointed: Some(checkpoint.end), last_index_file };
                if let Some(state) = resume(checkpoint, &segments)? {
                    let mut recovered = Recovered { scanner: Scanner::new(state.end), state, origin };
                    match recovered.advance(synced, until, tuning, progress) {
                        Err(failure) if failure.kind() == ErrorKind::DamagedIndex => {}
                        outcome => return outcome.map(|()| recovered),
                    }
                }
            }
            // A writer in another process has replaced it. Listing again is far quicker than building every index.
            Err(failure) if failure.kind() == ErrorKind::Io && folder.list()? != names => return Err(failure),
            // Building the indexes on the heap would take as much again.
            Err(failure) if failure.is_out_of_address_space() => return Err(failure),
            Err(_) => {}
        }
    }
    let scanner = Scanner::new(segments.start());
    let origin = Origin { checkpointed: None, last_index_file };
    let mut recovered = Recovered { state: State::empty(segments), scanner, origin };
    recovered.advance(synced, until, tuning, progress)?;
    alarm.store(false, Ordering::Relaxed);
    Ok(recovered)
}

/// The state at a checkpoint, unless it is of another log, or segments that it points into have since been removed.
fn resume(checkpoint: Checkpoint, segments: &Segments) -> Result<Option<State>> {
    let Checkpoint { end, fingerprint, catalog, tables, files } = checkpoint;
    if catalog.first_segment < segments.first().number || catalog.first_segment > end.segment() {
        return Ok(None);
    }
    let last = segments.get(end.segment())?;
    if last.size() < end.offset() {
        return Err(last.damaged(last.size(), "the file ends inside committed data"));
    }
    if segments.fingerprint(end) != Some(fingerprint) {
        return Ok(None);
    }
    let mut state = State {
        end,
        tables: tables.into_iter().map(Arc::new).collect(),
        index_files: files.into(),
        ..State::empty(segments.clone())
    };
    state.segments.drop_before(catalog.first_segment);
    state.set_schema(catalog.schema);
    Ok(Some(state))
}

impl Recovered {
    /// Applies the commits behind the state. The log is known to reach `synced`. After a failure `self` is useless.
    pub fn advance(
        &mut self,
        synced: Position,
        until: Option<Position>,
        tuning: &Tuning,
        progress: OnProgress<'_>,
    ) -> Result<()> {
        self.state.column_bytes = tuning.column_bytes;
        let before = self.state.clone();
        self.scanner.expect_synced(synced);
        replay(&mut self.state, &mut self.scanner, until)?;
        reindex(&before, &mut self.state, tuning, progress)?;
        self.state.segments.let_go();
        Ok(())
    }
}
