//! Takes a store's one job from its plan to its result: on a worker, or inline on the thread that has the write lock.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use super::job::{Job, Kind};
use super::workers::submit;
use crate::cancel::Cancel;
use crate::error::{Result, error};
use crate::lock::{lock, wait, wait_at_most};

/// Who builds jobs, and when.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    /// A worker, as soon as they are planned.
    Background,
    /// The writer, one step after each commit, so that the same calls always lead to the same writes.
    Stepwise,
}

#[derive(Default)]
enum Stage {
    /// Nothing was due when that was last looked at.
    #[default]
    Resting,
    /// Between one job and the plan of the next.
    Vacant,
    Planned(Job),
    Building,
    Built(Job, Result<()>),
}

/// Where a job is handed to a worker and back.
#[derive(Default)]
pub(crate) struct Mailbox {
    stage: Mutex<Stage>,
    changed: Condvar,
    cancel: Cancel,
    /// How many slices of compaction have been built.
    slices: AtomicU64,
}

impl Mailbox {
    /// Whether a job waits to be installed.
    pub fn has_result(&self) -> bool {
        matches!(*lock(&self.stage), Stage::Built(..))
    }

    /// Builds the planned job, unless another thread has come first. Returns whether it did.
    fn build(&self) -> bool {
        let mut stage = lock(&self.stage);
        let mut job = match std::mem::replace(&mut *stage, Stage::Building) {
            Stage::Planned(job) => job,
            other => {
                *stage = other;
                return false;
            }
        };
        drop(stage);
        let outcome = catch_unwind(AssertUnwindSafe(|| job.build(&self.cancel)));
        let outcome = outcome.unwrap_or_else(|_| Err(error!(Panicked, "upkeep panicked; no commit is affected")));
        if outcome.is_err() {
            job.abandon();
        }
        self.slices.fetch_add((job.kind() == Kind::Compaction).into(), Ordering::Relaxed);
        *lock(&self.stage) = Stage::Built(job, outcome);
        self.changed.notify_all();
        true
    }
}

/// What a writer that outruns upkeep waits for, once it has let go of the write lock.
#[must_use]
pub(crate) struct Pause {
    for_indexes: Duration,
    /// The count of slices to wait for, and for how long at most.
    slices: u64,
    for_compaction: Duration,
    mailbox: Arc<Mailbox>,
}

impl Pause {
    /// It ends early if upkeep catches up.
    pub fn wait(self) {
        let Mailbox { stage, changed, slices, .. } = &*self.mailbox;
        let is_busy = |stage: &mut Stage| !matches!(stage, Stage::Resting);
        let stage = wait_at_most(changed, lock(stage), self.for_indexes, is_busy);
        drop(wait_at_most(changed, stage, self.for_compaction, |stage| {
            is_busy(stage) && slices.load(Ordering::Relaxed) < self.slices
        }));
    }
}

pub(crate) struct Runner {
    pub(super) pace: Pace,
    mailbox: Arc<Mailbox>,
    /// Called on the worker when it has built a job, to get that installed.
    on_built: Arc<dyn Fn() + Send + Sync>,
    process: u32,
}

impl Runner {
    pub fn new(pace: Pace, mailbox: Arc<Mailbox>, on_built: Arc<dyn Fn() + Send + Sync>) -> Runner {
        Runner { pace, mailbox, on_built, process: std::process::id() }
    }

    /// For a store that never leaves the call that opened it.
    pub fn inline() -> Runner {
        Runner::new(Pace::Stepwise, Arc::default(), Arc::new(|| ()))
    }

    pub(super) fn has_job(&self) -> bool {
        !matches!(*lock(&self.mailbox.stage), Stage::Resting | Stage::Vacant)
    }

    /// Keeps a job for [`Runner::build_here`].
    pub(super) fn hold(&self, job: Job) {
        *lock(&self.mailbox.stage) = Stage::Planned(job);
    }

    /// Returns false if no worker can be had, and the job is only held.
    pub(super) fn hand_over(&self, job: Job) -> bool {
        self.hold(job);
        let mailbox = self.mailbox.clone();
        let on_built = self.on_built.clone();
        submit(move || {
            if mailbox.build() {
                on_built();
            }
        })
    }

    /// Says that nothing is due, which ends every pause.
    pub(super) fn rest(&self) {
        let mut stage = lock(&self.mailbox.stage);
        if matches!(*stage, Stage::Vacant) {
            *stage = Stage::Resting;
            self.mailbox.changed.notify_all();
        }
    }

    /// Builds the job on this thread, or waits for the worker that is at it.
    pub(super) fn build_here(&self) {
        self.mailbox.build();
        let mut stage = lock(&self.mailbox.stage);
        while matches!(*stage, Stage::Building) {
            stage = wait(&self.mailbox.changed, stage);
        }
    }

    /// Ends the job's build as soon as it can be ended.
    pub(super) fn interrupt(&self) {
        self.mailbox.cancel.set(true);
        self.build_here();
        self.mailbox.cancel.set(false);
    }

    pub(super) fn take_result(&self) -> Option<(Job, Result<()>)> {
        let mut stage = lock(&self.mailbox.stage);
        match std::mem::replace(&mut *stage, Stage::Vacant) {
            Stage::Built(job, outcome) => Some((job, outcome)),
            other => {
                *stage = other;
                None
            }
        }
    }

    /// A pause of `for_indexes`, and then until `slices` more have been built or `for_compaction` has passed.
    pub(super) fn pause(&self, for_indexes: Duration, slices: u64, for_compaction: Duration) -> Pause {
        let slices = self.mailbox.slices.load(Ordering::Relaxed) + slices;
        Pause { for_indexes, slices, for_compaction, mailbox: self.mailbox.clone() }
    }
}

impl Drop for Runner {
    /// No job may write to a folder whose lock is about to go. A forked child has no worker to wait for.
    fn drop(&mut self) {
        if self.process == std::process::id() {
            self.interrupt();
            self.take_result();
            self.rest();
        }
    }
}
