//! What the kernels read: codes, and a query prepared for them.
//!
//! A code is a whole number of 64-byte lines, of which the last 12 bytes are its [`Trailer`]. A line with `n` bytes of
//! values holds its first `n` values in the lowest bits of those bytes, the next `n` in the bits above, and so on.

use bytemuck::{Pod, Zeroable};

/// The bytes in a cache line.
pub(crate) const LINE: usize = 64;
/// The bytes of values in a code's last line.
pub(crate) const LAST_LINE: usize = LINE - size_of::<Trailer>();

/// An aligned cache line.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Line([u8; LINE]);

/// The numbers at the end of every code.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Trailer {
    /// The distance between the point and what its code stands for.
    pub error: f32,
    /// The size of one step between levels.
    pub step: f32,
    /// The point's squared length.
    pub square: f32,
}

impl Trailer {
    #[inline(always)]
    pub fn of(code: &[u8]) -> Trailer {
        bytemuck::pod_read_unaligned(&code[code.len() - size_of::<Trailer>()..])
    }
}

/// How a code stores each value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Bits {
    /// Scored against `i8` weights.
    Two = 2,
    /// Scored against `i8` weights.
    Four = 4,
    /// Scored against `i16` weights of at most [`WIDE_WEIGHT`].
    Eight = 8,
    /// Scored against `f32` weights.
    Float = 32,
}

/// The largest `i16` weight with which no 32-bit lane overflows at the most dimensions.
pub(crate) const WIDE_WEIGHT: f32 = 8000.0;

impl Bits {
    pub const ALL: [Bits; 4] = [Bits::Two, Bits::Four, Bits::Eight, Bits::Float];

    /// The lines of weights that a kernel reads for each line of code.
    pub fn weight_lines(self) -> usize {
        match self {
            Bits::Two => 4,
            Bits::Four | Bits::Eight => 2,
            Bits::Float => 1,
        }
    }
}

/// Turns the sum of weights times levels into a key: `base + square * trailer.square + trailer.step * (gain * sum +
/// shift)`. For floats the key is the squared difference, or the negated product if `square` is zero.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Terms {
    pub base: f32,
    pub square: f32,
    pub gain: f32,
    pub shift: f32,
}

impl Terms {
    #[inline(always)]
    pub(super) fn key(&self, sum: f32, trailer: Trailer) -> f32 {
        self.base + self.square * trailer.square + trailer.step * (self.gain * sum + self.shift)
    }
}

/// A query, ready to be scored against codes of one shape.
#[derive(Clone, Copy)]
pub(crate) struct Scorer<'a> {
    pub bits: Bits,
    pub lines: usize,
    /// One weight per value, then zeros.
    pub weights: &'a [Line],
    pub terms: Terms,
}

/// Which of a list of slots to score. The codes of the rest are asked from the cache meanwhile, for the next call.
#[derive(Clone, Copy)]
pub(crate) struct Batch {
    /// How many to score, from the first.
    pub count: usize,
    /// How many the last call had behind its own.
    pub fetched: usize,
}

impl Batch {
    #[inline(always)]
    pub fn all(slots: &[u32]) -> Batch {
        Batch { count: slots.len(), fetched: 0 }
    }
}

/// Four numbers, aligned for a wide register.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(32))]
pub(super) struct Four(pub [u64; 4]);
