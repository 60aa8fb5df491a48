//! The append-only log: segments of checksummed frames of entries. `docs/format.md` gives the bytes.

mod appender;
pub(crate) mod frame;
pub(crate) mod head;
mod place;
mod scanner;
mod segment;
mod segments;

pub(crate) use appender::Appender;
pub(crate) use place::{Location, Position};
pub(crate) use scanner::{Scanner, is_torn};
pub(crate) use segment::{FORMAT_VERSION, HEADER_BYTES, SUFFIX, Segment, StoreId};
pub(crate) use segments::Segments;
use xxhash_rust::xxh3;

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
