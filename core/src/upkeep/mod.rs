//! Upkeep: checkpoints, compaction, the work that indexes leave for later, and removing files.
//!
//! Each is a job that is planned under the write lock, built from a snapshot without it, and installed under it. A store
//! has one job at a time.

mod checkpoint;
mod compaction;
mod failures;
mod index_job;
mod job;
mod keeper;
mod pacing;
mod runner;
mod schedule;
mod sweep;
mod workers;

pub(crate) use failures::LastFailure;
pub(crate) use keeper::Upkeep;
pub use runner::Pace;
pub(crate) use runner::{Mailbox, Runner};
pub(crate) use workers::submit;
