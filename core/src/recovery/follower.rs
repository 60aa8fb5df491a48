//! A read-only view of a store that another process may be writing.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::recover::{Recovered, recover};
use super::survey::open_next;
use super::unlock::unlock;
use crate::disk::{Access, Folder, file_numbers};
use crate::error::{ErrorKind, Result};
use crate::index::OnProgress;
use crate::index::file::{self, Alarm};
use crate::log::head::Head;
use crate::log::{self, Segment};
use crate::state::State;
use crate::tuning::Tuning;

/// The writer may add and remove files while they are being opened. Each try starts from a fresh listing.
const TRIES: usize = 20;

pub(crate) struct Follower {
    pub folder: Folder,
    pub tuning: Tuning,
    pub alarm: Alarm,
    /// `None` after a failure, which leaves it half moved.
    recovered: Option<Recovered>,
}

impl Follower {
    pub fn new(folder: Folder, tuning: Tuning) -> Follower {
        Follower { folder, tuning, alarm: Alarm::default(), recovered: None }
    }

    /// The state that the next catching up starts from.
    pub fn state_mut(&mut self) -> Option<&mut State> {
        self.recovered.as_mut().map(|recovered| &mut recovered.state)
    }

    /// The state at the present end of the log.
    pub fn catch_up(&mut self, progress: OnProgress<'_>) -> Result<State> {
        let followed = self.recovered.take().and_then(|recovered| self.follow(recovered, progress).ok().flatten());
        let recovered = followed.map_or_else(|| self.load(progress), Ok)?;
        Ok(self.recovered.insert(recovered).state.clone())
    }

    fn load(&self, progress: OnProgress<'_>) -> Result<Recovered> {
        let mut tries = 1;
        loop {
            let names = self.folder.list()?;
            let unlocked = unlock(&self.folder, &names);
            match unlocked.and_then(|()| recover(&self.folder, &self.tuning, &self.alarm, None, progress)) {
                Err(failure)
                    if failure.kind() != ErrorKind::Cancelled && tries < TRIES && self.folder.list()? != names =>
                {
                    tries += 1
                }
                outcome => return outcome,
            }
        }
    }

    /// Replays what is new. `None` if it is better to start again: a new checkpoint frees the heap and saves linking.
    fn follow(&self, mut recovered: Recovered, progress: OnProgress<'_>) -> Result<Option<Recovered>> {
        let segments = &mut recovered.state.segments;
        let head = Head::read(&self.folder);
        let names = self.folder.list()?;
        let checkpoint = file_numbers(&names, file::SUFFIX).last().copied().unwrap_or(0);
        if checkpoint != recovered.origin.last_index_file || self.alarm.load(Ordering::Relaxed) {
            return Ok(None);
        }
        // The size must be that of the very file that is mapped, or reading up to it could raise SIGBUS.
        let last = segments.last().clone();
        let file = self.folder.open(&Segment::name(last.number), Access::Read)?;
        if file.identity()? != last.identity {
            return Ok(None);
        }
        last.follow(&file)?;
        for number in file_numbers(&names, log::SUFFIX).into_iter().filter(|&number| number > last.number) {
            let previous = segments.last();
            let next = open_next(&self.folder, Some(previous), previous.number + 1)?;
            // The writer has disowned a frame that was read here, because it saw its write fail.
            if next.number != number || previous.position(next.previous_end) < recovered.scanner.position() {
                return Ok(None);
            }
            segments.push(Arc::new(next));
        }
        let synced = head.filter(|head| head.store == last.store).map(|head| head.synced());
        recovered.advance(synced.unwrap_or_default(), None, &self.tuning, progress)?;
        Ok(Some(recovered))
    }
}
