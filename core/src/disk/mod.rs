//! The one I/O trait, with a folder of files and plain memory behind it.
//!
//! Only this floor knows how bytes are stored, paged in and lent out, and which operating system it is on. It also has
//! a folder's keys, and the memory that decrypted bytes are lent from.

mod arena;
mod cache;
mod files;
mod folder;
mod interface;
mod mapping;
mod memory;
mod paths;
#[cfg(unix)]
mod unix;
mod vault;
mod view;
mod window;
#[cfg(windows)]
mod windows;

pub(crate) use arena::Arena;
pub(crate) use cache::{Arenas, IndexShare, Ticket, TicketRow};
pub(crate) use folder::{File, Folder, UNFINISHED, file_numbers, numbered_name};
pub use interface::{Access, Identity};
#[cfg(feature = "testing")]
pub use interface::{Disk, DiskFile};
pub(crate) use mapping::Mapping;
pub use memory::MemoryDisk;
pub(crate) use paths::{open_folder, open_folder_for_copy};
pub(crate) use vault::{Keyring, needs_key};
#[cfg(feature = "testing")]
pub use view::View;
