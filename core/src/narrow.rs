//! Conversions to narrower integers. A lint denies `as` for them, so that each says what becomes of a large value.

/// An id's distance, an offset or a length as an index. What a 32-bit `usize` cannot hold becomes an index that no
/// slice has, and never that of another item.
#[inline(always)]
pub(crate) fn index(wide: u64) -> usize {
    usize::try_from(wide).unwrap_or(usize::MAX)
}

/// A count or length that a limit of the store keeps within 32 bits.
#[inline(always)]
pub(crate) fn bounded(count: usize) -> u32 {
    debug_assert!(u32::try_from(count).is_ok(), "{count} is past its limit");
    low_half(count as u64)
}

/// Drops the high half, on purpose.
#[inline(always)]
#[expect(clippy::cast_possible_truncation)]
pub(crate) fn low_half(wide: u64) -> u32 {
    wide as u32
}
