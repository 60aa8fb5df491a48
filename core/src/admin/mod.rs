//! Work on a store as a whole: backup, restore, verification, salvage, and changes of its encryption.

mod backup;
#[cfg(feature = "encryption")]
mod conversion;
mod restore;
mod salvage;
mod verify;

pub(crate) use backup::{Source, backup, is_empty};
#[cfg(feature = "encryption")]
pub(crate) use conversion::Conversion;
pub(crate) use restore::restore;
pub(crate) use salvage::salvage;
pub use salvage::{Loss, Salvaged};
pub use verify::Verified;
pub(crate) use verify::verify;
