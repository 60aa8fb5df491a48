//! Files and folders on Windows.

mod directory;
mod file;

pub(super) use directory::{Directory, is_on_network};
pub(super) use file::{allocated, identify, identity, map, read_at, release, reserve, sync, write_at, write_back};
