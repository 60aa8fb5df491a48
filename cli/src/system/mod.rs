//! What the command does differently on Unix and on Windows. Both modules have the same items.

#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(unix)]
pub use unix::{Access, lock_privately, move_folder, sync_folder};
#[cfg(windows)]
pub use windows::{Access, lock_privately, move_folder, sync_folder};
