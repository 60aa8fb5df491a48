//! The append-only log: segments of checksummed frames of entries. `docs/format.md` gives the bytes.

mod appender;
mod checksum;
mod decrypted;
mod envelope;
pub(crate) mod frame;
pub(crate) mod head;
mod header;
pub(crate) mod key_file;
mod place;
mod reserve;
mod retreat;
mod scanner;
mod segment;
mod segments;
mod tail;

pub(crate) use appender::Appender;
pub(crate) use checksum::{StoreId, checksum, placed_checksum};
pub(crate) use envelope::{ENVELOPE_BYTES, Scratch};
pub(crate) use header::{FORMAT_VERSION, HEADER_BYTES};
pub(crate) use place::{Location, Position};
pub(crate) use reserve::Purpose;
pub(crate) use scanner::{Scanner, is_torn};
pub(crate) use segment::{SUFFIX, Segment};
pub(crate) use segments::Segments;
pub(crate) use tail::PendingSync;
