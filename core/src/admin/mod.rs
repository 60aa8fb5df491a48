//! Work on a store as a whole: backup, restore, verification and salvage.

mod backup;
mod restore;
mod salvage;
mod verify;

pub(crate) use backup::{backup, is_empty};
pub(crate) use restore::restore;
pub(crate) use salvage::salvage;
pub use salvage::{Loss, Salvaged};
pub use verify::Verified;
pub(crate) use verify::verify;
