//! Scores codes four at a time, which share each load of the weights.

use std::arch::aarch64::{vandq_u8, vld1q_u8};
use std::mem::MaybeUninit;

use super::accumulators::{Accumulator, Bytes, DotBytes, Floats, Packed, REGISTER};
use crate::kernel::cache::prefetch_address;
use crate::kernel::groups::{CODES_AHEAD, VALUES_ONLY, addresses};
use crate::kernel::layout::{Batch, Bits, LAST_LINE, LINE, Scorer, Trailer};

/// # Safety
/// As for `Isa::score`. There is at least one slot, and `out` has room for a multiple of four keys.
pub(crate) unsafe fn score(
    scorer: &Scorer<'_>,
    table: *const u8,
    slots: &[u32],
    batch: Batch,
    out: &mut [MaybeUninit<f32>],
) {
    // SAFETY: the caller's promises are passed on, and NEON is part of aarch64.
    unsafe {
        match scorer.bits {
            Bits::Two => run::<Packed<2, false>>(scorer, table, slots, batch, out),
            Bits::Four => run::<Packed<4, false>>(scorer, table, slots, batch, out),
            Bits::Eight => run::<Bytes>(scorer, table, slots, batch, out),
            Bits::Float if scorer.terms.square == 0.0 => run::<Floats<false>>(scorer, table, slots, batch, out),
            Bits::Float => run::<Floats<true>>(scorer, table, slots, batch, out),
        }
    }
}

/// # Safety
/// As for [`score`], on a processor with the dot-product instructions.
#[target_feature(enable = "dotprod")]
pub(crate) unsafe fn score_with_dot(
    scorer: &Scorer<'_>,
    table: *const u8,
    slots: &[u32],
    batch: Batch,
    out: &mut [MaybeUninit<f32>],
) {
    // SAFETY: the caller's promises are passed on.
    unsafe {
        match scorer.bits {
            Bits::Two => run::<Packed<2, true>>(scorer, table, slots, batch, out),
            Bits::Four => run::<Packed<4, true>>(scorer, table, slots, batch, out),
            Bits::Eight => run::<DotBytes>(scorer, table, slots, batch, out),
            Bits::Float => score(scorer, table, slots, batch, out),
        }
    }
}

/// It is inlined so that it is compiled with its caller's instructions.
///
/// # Safety
/// As for [`score`]. `A` suits the scorer's bits, and the processor has its instructions.
#[inline(always)]
unsafe fn run<A: Accumulator>(
    scorer: &Scorer<'_>,
    table: *const u8,
    slots: &[u32],
    batch: Batch,
    out: &mut [MaybeUninit<f32>],
) {
    let lines = scorer.lines;
    let size = lines * LINE;
    let weight_bytes = scorer.bits.weight_lines() * LINE;
    let ahead = usize::from(CODES_AHEAD[lines.min(CODES_AHEAD.len() - 1)]);
    // The first lines start all the address translations at once.
    let unfetched = slots.get(batch.fetched..ahead.min(slots.len())).unwrap_or_default();
    for line in 0..lines {
        for &slot in unfetched {
            prefetch_address(table.wrapping_add(slot as usize * size + line * LINE));
        }
    }
    for first in (0..batch.count).step_by(4) {
        let codes = addresses(table, size, slots, first);
        let later = addresses(table, size, slots, first + ahead);
        let mut group = Group { codes, later, sums: [A::zeroed(); 4] };
        let keys = &mut out[first..first + 4];
        let weights = scorer.weights.as_ptr().cast::<u8>();
        // SAFETY: each code has `lines` lines and ends in its trailer, and there are weights for each line.
        unsafe {
            for line in 0..lines - 1 {
                group.add_line::<LINE>(line, weights.add(line * weight_bytes));
            }
            group.add_line::<LAST_LINE>(lines - 1, weights.add((lines - 1) * weight_bytes));
            for i in 0..4 {
                let trailer = Trailer::of(std::slice::from_raw_parts(codes[i], size));
                keys[i].write(group.sums[i].key(&scorer.terms, trailer));
            }
        }
    }
}

/// Four codes that are being scored.
struct Group<A> {
    codes: [*const u8; 4],
    /// The codes to prefetch meanwhile.
    later: [*const u8; 4],
    sums: [A; 4],
}

impl<A: Accumulator> Group<A> {
    /// Adds one line of each code, which has `USED` bytes of values.
    ///
    /// # Safety
    /// The codes have this line, `weights` points to its weights, and the processor has the instructions of `A`.
    #[inline(always)]
    unsafe fn add_line<const USED: usize>(&mut self, line: usize, weights: *const u8) {
        for code in self.later {
            prefetch_address(code.wrapping_add(line * LINE));
        }
        // SAFETY: the caller's promises are passed on. The steps are written out so that their offsets are constants.
        unsafe {
            self.add_register::<USED>(line, 0, weights);
            self.add_register::<USED>(line, REGISTER, weights);
            self.add_register::<USED>(line, 2 * REGISTER, weights);
            self.add_register::<USED>(line, 3 * REGISTER, weights);
            for sum in &mut self.sums {
                sum.end_line();
            }
        }
    }

    /// # Safety
    /// As for [`Group::add_line`], and a register from `at` on ends within the line.
    #[inline(always)]
    unsafe fn add_register<const USED: usize>(&mut self, line: usize, at: usize, weights: *const u8) {
        for i in 0..4 {
            // SAFETY: the caller vouches for the line, its weights and the instructions.
            unsafe {
                let mut bytes = vld1q_u8(self.codes[i].add(line * LINE + at));
                if at + REGISTER > USED {
                    bytes = vandq_u8(bytes, vld1q_u8(VALUES_ONLY.as_ptr().add(at)));
                }
                self.sums[i].add(bytes, weights, at, USED);
            }
        }
    }
}
