//! States of the store, and every way from one to the next: recovery, writes, migration and upkeep.

pub(crate) mod backup;
mod checkpoint;
mod compaction;
mod derive;
mod draft;
mod follower;
mod migration;
mod put;
mod recovery;
mod references;
mod remove;
pub(crate) mod salvage;
mod state;
pub(crate) mod stranded;
pub(crate) mod verify;
mod writer;

pub use derive::Progress;
pub(crate) use derive::{OnProgress, quietly};
pub(crate) use draft::Draft;
pub(crate) use follower::Follower;
pub(crate) use migration::Migration;
pub(crate) use put::PutMode;
pub(crate) use state::{State, Table};
pub(crate) use writer::Writer;
