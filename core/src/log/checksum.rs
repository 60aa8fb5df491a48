//! Checksums, and the id that ties them to one store.

use std::hash::{BuildHasher, RandomState};

use bytemuck::{Pod, Zeroable};
use xxhash_rust::xxh3;

/// The random UUID that all files of a store share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct StoreId([u64; 2]);

impl StoreId {
    pub fn random() -> StoreId {
        // The standard library seeds these from the operating system.
        let random = || RandomState::new().hash_one((std::time::SystemTime::now(), std::process::id()));
        StoreId([random() & !(0xF0 << 48) | 0x40 << 48, random() & !0xC0 | 0x80])
    }

    #[inline]
    pub fn salt(self) -> u64 {
        self.0[0] ^ self.0[1]
    }
}

#[inline]
pub(crate) fn checksum(bytes: &[u8]) -> u64 {
    xxh3::xxh3_64(bytes)
}

/// A checksum that only holds for one store and one place in it, so that neither misplaced data nor a user's bytes
/// that look like a header pass for one.
#[inline]
pub(crate) fn placed_checksum(bytes: &[u8], store: StoreId, place: u64) -> u32 {
    let place = (store.salt() ^ place).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    ((checksum(bytes) ^ place) >> 32) as u32
}
