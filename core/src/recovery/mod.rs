//! Reads a store's folder into a state: maps the checkpoint and replays the log behind it. It never writes.

mod checkpoint;
mod follower;
mod recover;
mod replay;
mod survey;
mod unlock;

pub(crate) use checkpoint::Checkpoint;
pub(crate) use follower::Follower;
pub(crate) use recover::{Origin, recover};
pub(crate) use replay::replay;
pub(crate) use survey::{UNFINISHED_RESTORE, UNFINISHED_SALVAGE, check_finished, holds_store, is_draft, is_key_file};
pub(crate) use unlock::unlock;
