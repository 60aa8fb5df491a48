//! The conversions that can lose part of a number. A lint denies such casts elsewhere, so that an id or a bookmark is
//! never cut down by accident where `usize` has 32 bits.

#![expect(clippy::cast_possible_truncation, reason = "each function says what it drops")]

/// A slot, a count of slots or rows, or a setting. The limits of an index keep these far below 2^32.
#[inline(always)]
pub(crate) fn to_u32(number: usize) -> u32 {
    debug_assert!(u32::try_from(number).is_ok());
    number as u32
}

/// A number that is known to be no more than some length or count in memory.
#[inline(always)]
pub(crate) fn to_usize(number: u64) -> usize {
    debug_assert!(usize::try_from(number).is_ok());
    number as usize
}

/// The lower 32 bits, of a hash or of two numbers that are packed into one.
#[inline(always)]
pub(crate) fn low_half(packed: u64) -> u32 {
    packed as u32
}

/// The lower 8 bits.
#[inline(always)]
pub(crate) fn low_byte(number: i32) -> u8 {
    number as u8
}

/// A rounded weight, which its scale keeps within 16 bits.
#[inline(always)]
pub(crate) fn to_i16(weight: i32) -> i16 {
    weight as i16
}

/// The nearest `f32`.
#[inline(always)]
pub(crate) fn to_f32(number: f64) -> f32 {
    number as f32
}

/// An estimate without its fraction. It saturates at both ends, and NaN becomes 0.
pub(crate) trait WholePart {
    fn whole_part(self) -> usize;
}

impl WholePart for f32 {
    #[inline(always)]
    fn whole_part(self) -> usize {
        self as usize
    }
}

impl WholePart for f64 {
    #[inline(always)]
    fn whole_part(self) -> usize {
        self as usize
    }
}
