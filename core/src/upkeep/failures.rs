//! Remembers which kinds of job have failed, tells the program, and says when to try again.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use super::job::Kind;
use crate::error::{Error, ErrorKind, Result};
use crate::lock::lock;
use crate::log::Position;
use crate::state::State;

/// The newest failure that no success has followed, for `stats`.
pub(crate) type LastFailure = Arc<Mutex<Option<Error>>>;

struct Failure {
    kind: Kind,
    error: Error,
    /// Where the log ended; `None` if the next try need not wait.
    at: Option<Position>,
}

pub(super) struct Failures {
    path: PathBuf,
    /// At most one of each kind, oldest first.
    list: Vec<Failure>,
    last: LastFailure,
}

impl Failures {
    pub fn new(path: PathBuf, last: LastFailure) -> Failures {
        Failures { path, list: Vec::new(), last }
    }

    /// A job that was cancelled has neither failed nor succeeded.
    pub fn note(&mut self, kind: Kind, outcome: &Result<()>, state: &State) {
        if outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Cancelled) {
            return;
        }
        let earlier = self.list.iter().position(|failure| failure.kind == kind).map(|at| self.list.remove(at));
        if let Err(error) = outcome {
            if earlier.is_none_or(|earlier| earlier.error.kind() != error.kind()) {
                let work = match kind {
                    Kind::Checkpoint => "a checkpoint",
                    Kind::Index => "work on an index",
                    Kind::Compaction => "compaction",
                    Kind::Sweep => "removing old files",
                };
                ::log::warn!(target: "nearbox", "{work} failed in {}, and will be tried again: {error}", self.path.display());
            }
            self.list.push(Failure { kind, error: error.clone(), at: Some(state.end) });
        }
        *lock(&self.last) = self.list.last().map(|failure| failure.error.clone());
    }

    pub fn has(&self, kind: Kind) -> bool {
        self.list.iter().any(|failure| failure.kind == kind)
    }

    /// After a failure, a kind waits until the log has grown by `bytes`, so that trying costs in step with the writes.
    pub fn allows(&self, kind: Kind, state: &State, bytes: u64) -> bool {
        let failed_at = self.list.iter().find(|failure| failure.kind == kind).and_then(|failure| failure.at);
        failed_at.is_none_or(|at| state.segments.distance(at, state.end) >= bytes)
    }

    /// Gives each of these kinds one more try at once.
    pub fn retry(&mut self, kinds: &[Kind]) {
        self.list.iter_mut().filter(|failure| kinds.contains(&failure.kind)).for_each(|failure| failure.at = None);
    }
}
