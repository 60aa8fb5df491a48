//! Files and folders on Linux, Android, macOS, iOS and the other Unix systems.

mod directory;
mod file;
mod hints;
mod lock;

pub(super) use directory::Directory;
pub(super) use file::{allocated, identify, identity, map, read_at, release, sync, write_at};
pub(super) use hints::{is_on_network, reserve, write_back};
