//! The one I/O trait, with a folder of files and plain memory behind it.
//!
//! The floors above write readable bytes and get readable bytes back. Only this one knows how they are stored, paged in
//! and lent out, and which operating system it is on.

mod files;
mod folder;
mod interface;
mod mapping;
mod memory;
mod paths;
#[cfg(unix)]
mod unix;
mod view;
mod window;
#[cfg(windows)]
mod windows;

pub(crate) use folder::{File, Folder, UNFINISHED, file_numbers, numbered_name};
pub use interface::{Access, Identity};
#[cfg(feature = "testing")]
pub use interface::{Disk, DiskFile};
pub(crate) use mapping::Mapping;
pub use memory::MemoryDisk;
pub(crate) use paths::{open_folder, open_folder_for_copy};
#[cfg(feature = "testing")]
pub use view::View;
