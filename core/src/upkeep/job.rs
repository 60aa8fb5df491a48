//! The kinds of job.

use super::checkpoint::CheckpointJob;
use super::compaction::Slice;
use super::index_job::IndexJob;
use super::sweep::Sweep;
use crate::cancel::Cancel;
use crate::error::Result;

pub(super) enum Job {
    Checkpoint(Box<CheckpointJob>),
    Index(IndexJob),
    Compaction(Slice),
    Sweep(Sweep),
}

/// Each kind fails, and is tried again, by itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Checkpoint,
    Index,
    Compaction,
    Sweep,
}

impl Job {
    pub fn kind(&self) -> Kind {
        match self {
            Job::Checkpoint(_) => Kind::Checkpoint,
            Job::Index(_) => Kind::Index,
            Job::Compaction(_) => Kind::Compaction,
            Job::Sweep(_) => Kind::Sweep,
        }
    }

    /// The part that needs no lock.
    pub fn build(&mut self, cancel: &Cancel) -> Result<()> {
        cancel.check()?;
        match self {
            Job::Checkpoint(checkpoint) => checkpoint.build(cancel),
            Job::Index(job) => job.build(cancel),
            Job::Compaction(slice) => slice.build(cancel),
            Job::Sweep(sweep) => sweep.build(),
        }
    }

    /// Lets go of what a failed build still holds.
    pub fn abandon(&mut self) {
        if let Job::Checkpoint(checkpoint) = self {
            checkpoint.abandon();
        }
    }
}
