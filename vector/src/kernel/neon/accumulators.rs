//! The running sum of one code's values times their weights, for each width of code.

use std::arch::aarch64::*;
use std::arch::asm;

use bytemuck::Zeroable;

use crate::kernel::layout::{Terms, Trailer};

/// The bytes in a register.
pub(super) const REGISTER: usize = 16;

/// Starts as all zeros.
///
/// # Safety
/// Each method needs NEON, and the dot-product instructions if the type says so.
pub(super) trait Accumulator: Copy + Zeroable {
    /// Adds the bytes from `at` on of a line that has `used` bytes of values. `weights` points to all weights of that
    /// line, and those of its trailer are zeros.
    unsafe fn add(&mut self, bytes: uint8x16_t, weights: *const u8, at: usize, used: usize);

    /// Called after each line.
    #[inline(always)]
    unsafe fn end_line(&mut self) {}

    unsafe fn key(self, terms: &Terms, trailer: Trailer) -> f32;
}

/// Fuses as the x86-64 kernels do, so that equal sums give equal keys.
#[inline(always)]
fn fused_key(sum: f32, terms: &Terms, trailer: Trailer) -> f32 {
    trailer.step.mul_add(sum.mul_add(terms.gain, terms.shift), trailer.square.mul_add(terms.square, terms.base))
}

/// Adds to each lane the products of its four signed bytes. Stable Rust has no intrinsic for this.
#[inline]
#[target_feature(enable = "dotprod")]
fn signed_dot(mut sums: int32x4_t, a: int8x16_t, b: int8x16_t) -> int32x4_t {
    // SAFETY: the instruction is enabled, and touches only these registers.
    unsafe {
        asm!(
            "sdot {sums:v}.4s, {a:v}.16b, {b:v}.16b",
            sums = inout(vreg) sums, a = in(vreg) a, b = in(vreg) b,
            options(pure, nomem, nostack, preserves_flags),
        );
    }
    sums
}

/// The same for unsigned bytes.
#[inline]
#[target_feature(enable = "dotprod")]
fn unsigned_dot(mut sums: uint32x4_t, a: uint8x16_t, b: uint8x16_t) -> uint32x4_t {
    // SAFETY: the instruction is enabled, and touches only these registers.
    unsafe {
        asm!(
            "udot {sums:v}.4s, {a:v}.16b, {b:v}.16b",
            sums = inout(vreg) sums, a = in(vreg) a, b = in(vreg) b,
            options(pure, nomem, nostack, preserves_flags),
        );
    }
    sums
}

/// Levels of 2 or 4 bits. With `DOT` it needs the dot-product instructions.
#[derive(Clone, Copy, Zeroable)]
pub(super) struct Packed<const BITS: usize, const DOT: bool> {
    sums: int32x4_t,
    /// The products of the present line, which fit these lanes. Unused with `DOT`.
    line: int16x8_t,
}

impl<const BITS: usize, const DOT: bool> Accumulator for Packed<BITS, DOT> {
    #[inline(always)]
    unsafe fn add(&mut self, mut bytes: uint8x16_t, weights: *const u8, at: usize, used: usize) {
        // SAFETY: the caller vouches for the instructions, and each load ends within the line's weights.
        unsafe {
            let mask = vdupq_n_u8((1 << BITS) - 1);
            for field in 0..8 / BITS {
                let levels = vreinterpretq_s8_u8(vandq_u8(bytes, mask));
                let weights = vld1q_s8(weights.add(field * used + at).cast());
                if DOT {
                    self.sums = signed_dot(self.sums, levels, weights);
                } else {
                    self.line = vmlal_s8(self.line, vget_low_s8(levels), vget_low_s8(weights));
                    self.line = vmlal_high_s8(self.line, levels, weights);
                }
                bytes = if BITS == 2 { vshrq_n_u8::<2>(bytes) } else { vshrq_n_u8::<4>(bytes) };
            }
        }
    }

    #[inline(always)]
    unsafe fn end_line(&mut self) {
        if !DOT {
            // SAFETY: the caller vouches for the instructions.
            self.sums = unsafe { vpadalq_s16(self.sums, self.line) };
            self.line = Zeroable::zeroed();
        }
    }

    #[inline(always)]
    unsafe fn key(self, terms: &Terms, trailer: Trailer) -> f32 {
        // SAFETY: the caller vouches for the instructions.
        fused_key(unsafe { vaddvq_s32(self.sums) } as f32, terms, trailer)
    }
}

/// Levels of 8 bits, widened to their 16-bit weights. With fewer than eight lanes the sums could overflow.
#[derive(Clone, Copy, Zeroable)]
pub(super) struct Bytes {
    front: int32x4_t,
    back: int32x4_t,
}

impl Accumulator for Bytes {
    #[inline(always)]
    unsafe fn add(&mut self, bytes: uint8x16_t, weights: *const u8, at: usize, _used: usize) {
        // SAFETY: the caller vouches for the instructions, and each load ends within the line's weights.
        unsafe {
            for (half, levels) in [vmovl_u8(vget_low_u8(bytes)), vmovl_high_u8(bytes)].into_iter().enumerate() {
                let levels = vreinterpretq_s16_u16(levels);
                let weights = vld1q_s16(weights.add(2 * at + half * REGISTER).cast());
                self.front = vmlal_s16(self.front, vget_low_s16(levels), vget_low_s16(weights));
                self.back = vmlal_high_s16(self.back, levels, weights);
            }
        }
    }

    #[inline(always)]
    unsafe fn key(self, terms: &Terms, trailer: Trailer) -> f32 {
        // SAFETY: the caller vouches for the instructions.
        let sum = unsafe { vaddlvq_s32(self.front) + vaddlvq_s32(self.back) };
        fused_key(sum as f32, terms, trailer)
    }
}

/// Levels of 8 bits, for the dot-product instructions, which multiply only bytes of one signedness. So each weight is
/// split into two unsigned bytes, as `256 * (high - BIAS) + low`.
#[derive(Clone, Copy, Zeroable)]
pub(super) struct DotBytes {
    low: uint32x4_t,
    high: uint32x4_t,
    /// What the bias has added to `high`.
    excess: uint32x4_t,
}

impl DotBytes {
    const BIAS: u8 = 128;
}

impl Accumulator for DotBytes {
    #[inline(always)]
    unsafe fn add(&mut self, bytes: uint8x16_t, weights: *const u8, at: usize, _used: usize) {
        // SAFETY: the caller vouches for the instructions, and the load ends within the line's weights.
        unsafe {
            let uint8x16x2_t(low, signed_high) = vld2q_u8(weights.add(2 * at));
            let bias = vdupq_n_u8(DotBytes::BIAS);
            self.low = unsigned_dot(self.low, bytes, low);
            self.high = unsigned_dot(self.high, bytes, vaddq_u8(signed_high, bias));
            self.excess = unsigned_dot(self.excess, bytes, bias);
        }
    }

    #[inline(always)]
    unsafe fn key(self, terms: &Terms, trailer: Trailer) -> f32 {
        // SAFETY: the caller vouches for the instructions.
        let sum = unsafe {
            let high = vreinterpretq_s32_u32(vsubq_u32(self.high, self.excess));
            256 * i64::from(vaddvq_s32(high)) + i64::from(vaddvq_u32(self.low))
        };
        fused_key(sum as f32, terms, trailer)
    }
}

/// Floats: their squared differences from the weights with `GAP`, and otherwise their products.
#[derive(Clone, Copy, Zeroable)]
pub(super) struct Floats<const GAP: bool> {
    /// The two take turns, so that one addition need not wait for the last.
    sums: [float32x4_t; 2],
}

impl<const GAP: bool> Accumulator for Floats<GAP> {
    #[inline(always)]
    unsafe fn add(&mut self, bytes: uint8x16_t, weights: *const u8, at: usize, _used: usize) {
        let sum = &mut self.sums[at / REGISTER % 2];
        // SAFETY: the caller vouches for the instructions, and the load ends within the line's weights.
        unsafe {
            let values = vreinterpretq_f32_u8(bytes);
            let weights = vld1q_f32(weights.add(at).cast());
            let gap = vsubq_f32(values, weights);
            *sum = if GAP { vfmaq_f32(*sum, gap, gap) } else { vfmaq_f32(*sum, values, weights) };
        }
    }

    #[inline(always)]
    unsafe fn key(self, _terms: &Terms, _trailer: Trailer) -> f32 {
        // SAFETY: the caller vouches for the instructions.
        let sum = unsafe { vaddvq_f32(vaddq_f32(self.sums[0], self.sums[1])) };
        if GAP { sum } else { 0.0 - sum }
    }
}
