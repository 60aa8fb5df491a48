//! The append-only log: segments of checksummed frames of entries. `docs/format.md` gives the bytes.

mod appender;
mod checksum;
pub(crate) mod frame;
pub(crate) mod head;
mod place;
mod reserve;
mod retreat;
mod scanner;
mod segment;
mod segments;
mod tail;

pub(crate) use appender::Appender;
pub(crate) use checksum::{StoreId, checksum, placed_checksum};
pub(crate) use place::{Location, Position};
pub(crate) use reserve::Purpose;
pub(crate) use scanner::{Scanner, is_torn};
pub(crate) use segment::{FORMAT_VERSION, HEADER_BYTES, SUFFIX, Segment};
pub(crate) use segments::Segments;
pub(crate) use tail::PendingSync;
