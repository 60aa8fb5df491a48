//! Comparisons of several numbers at once, which spare a walk branches that cannot be predicted.

use std::arch::aarch64::*;

use bytemuck::{cast, cast_slice_mut};

use crate::kernel::layout::Four;
use crate::narrow::to_usize;

/// A bit for each key, set if it is at most `bound`.
#[inline(always)]
pub(crate) fn at_most(keys: &[f32; 4], bound: f32) -> u64 {
    const BITS: [u32; 4] = [1, 2, 4, 8];
    // SAFETY: NEON is part of aarch64.
    u64::from(unsafe { vaddvq_u32(vandq_u32(vcleq_f32(cast(*keys), vdupq_n_f32(bound)), cast(BITS))) })
}

/// Moves the numbers above `limit` up by one, of which the last is lost, and fills the gap. Returns its place.
#[inline]
#[target_feature(enable = "neon")]
pub(crate) fn insert(blocks: &mut [Four], number: u64, limit: u64) -> usize {
    let limit = vdupq_n_u64(limit);
    let number = vdupq_n_u64(number);
    let mut carried = number;
    let mut above = vdupq_n_u64(0);
    for pair in cast_slice_mut::<Four, uint64x2_t>(blocks) {
        let moves = vcgtq_u64(*pair, limit);
        // Each place offers the next one its own number if that moves, and the new number if not.
        let offered = vbslq_u64(moves, *pair, number);
        *pair = vbslq_u64(moves, vextq_u64::<1>(carried, offered), *pair);
        carried = offered;
        above = vsubq_u64(above, moves);
    }
    4 * blocks.len() - to_usize(vaddvq_u64(above))
}
