//! The parts of the `nearbox` command. This library serves the binary and the fuzz targets, and has no stable API.
#![forbid(unsafe_code)]

mod cells;
pub mod commands;
mod format;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzzing;
pub mod import;
pub mod inspector;
mod parameters;
mod ranking;
mod read;
mod required_keys;
pub mod secrets;
mod selecting;
mod signals;
mod system;
pub mod terminal;
mod write;
