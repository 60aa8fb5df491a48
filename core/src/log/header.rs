//! The header of a segment.

use std::path::Path;

use bytemuck::{Pod, Zeroable, bytes_of};

use super::{StoreId, checksum};
use crate::error::{Error, Result, error};
use crate::model::Features;

pub(crate) const FORMAT_VERSION: u32 = 1;
pub(crate) const HEADER_BYTES: usize = size_of::<Header>();
pub(super) const MAGIC: [u8; 8] = *b"NEARBOX\n";

/// Every later format keeps the places of `magic`, `version`, `features` and `check`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Header {
    pub magic: [u8; 8],
    pub version: u32,
    /// The [`Features`] that a reader must understand.
    pub features: u32,
    pub store: StoreId,
    pub number: u32,
    pub capacity: u32,
    /// Where the log leaves the previous segment.
    pub previous_end: u64,
    /// The id of the data key, if the segment is encrypted.
    pub key_id: u64,
    pub check: u64,
}

impl Header {
    pub fn checksum(&self) -> u64 {
        checksum(&bytes_of(self)[..HEADER_BYTES - 8])
    }

    /// `None` if the segment is plain.
    pub fn named_key(&self) -> Option<u64> {
        Features(self.features).includes(Features::ENCRYPTED).then_some(self.key_id)
    }

    pub fn check_in(&self, path: &Path) -> Result<()> {
        let sound = self.magic == MAGIC && self.check == self.checksum();
        if sound { Ok(()) } else { Err(Error::damaged(path, 0, "the segment header fails its checksum")) }
    }

    pub fn check_understood(&self, path: &Path) -> Result<()> {
        let Header { version, features, .. } = *self;
        let lack = if version > FORMAT_VERSION || !Features::KNOWN.includes(Features(features)) {
            let features = if features == 0 { String::new() } else { format!(" with features {features:#x}") };
            format!(
                "has format version {version}{features}, and this release reads version {FORMAT_VERSION}; open it with a \
                 newer Nearbox"
            )
        } else if Features(features).includes(Features::FULL_TEXT) && !cfg!(feature = "full_text") {
            "has a full-text index; build this program with nearbox's cargo feature `full_text`".to_owned()
        } else if Features(features).includes(Features::SYNC) && !cfg!(feature = "sync") {
            "is synced with other devices; add the crate nearbox-sync to this program".to_owned()
        } else {
            return Ok(());
        };
        Err(error!(NewerFormat, "{} {lack}", path.display()).in_file(path))
    }
}
