//! Writing: the log's tail, a transaction's draft, its constraints, and migration.

mod draft;
mod migration;
mod put;
mod references;
mod remove;
#[cfg(feature = "sync")]
pub(crate) mod session;
mod stranded;
#[cfg(feature = "sync")]
pub(crate) mod sync;
mod unique;
mod writer;

pub(crate) use draft::{Committed, Draft};
pub(crate) use migration::Migration;
pub(crate) use put::PutMode;
pub(crate) use stranded::check_nothing_is_stranded;
pub(crate) use writer::{Writer, check_vacant, lock_folder};
