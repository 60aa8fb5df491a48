//! Places in the log.

use crate::narrow::low_half;

/// A byte of the log. Positions order as the log does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position(pub u64);

impl Position {
    #[inline]
    pub fn new(segment: u32, offset: usize) -> Position {
        Position(u64::from(segment) << 32 | offset as u64)
    }

    #[inline]
    pub fn segment(self) -> u32 {
        (self.0 >> 32) as u32
    }

    #[inline]
    pub fn offset(self) -> usize {
        low_half(self.0) as usize
    }

    #[inline]
    pub fn after(self, bytes: usize) -> Position {
        Position(self.0 + bytes as u64)
    }
}

/// Where an object's entry is and about how large: 28 bits of segment, 28 of offset in words, 8 of size.
///
/// The size lets the store count its live bytes without touching the records that it replaces. It is never zero,
/// which the id table uses for "none".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Location(pub u64);

impl Location {
    pub const LAST_SEGMENT: u32 = (1 << 28) - 1;

    /// The size is kept as a tiny float, rounded up: a 5-bit exponent and a 3-bit mantissa.
    #[inline]
    pub fn new(at: Position, bytes: usize) -> Location {
        let exponent = (bytes as u64 | 8).ilog2() - 3;
        let mantissa = (bytes as u64).div_ceil(1 << exponent).max(8) - 8;
        let size = (u64::from(exponent) << 3) + mantissa;
        Location(u64::from(at.segment()) << 36 | (at.offset() as u64 / 8) << 8 | size)
    }

    #[inline]
    pub fn position(self) -> Position {
        Position::new((self.0 >> 36) as u32, (self.0 >> 8 & 0xFFF_FFFF) as usize * 8)
    }

    /// The size of the entry, at most an eighth too high.
    #[inline]
    pub fn bytes(self) -> u64 {
        (8 + (self.0 & 7)) << (self.0 >> 3 & 31)
    }
}
