//! Loops over vectors of floats. Each gives the same bits as its counterpart for x86-64.

use std::arch::aarch64::*;

use bytemuck::{Zeroable, cast};

use crate::kernel::cache::prefetch_address;
use crate::kernel::layout::LINE;

/// The lengths are equal, a power of two and at least 16.
#[target_feature(enable = "neon")]
pub(crate) fn hadamard(values: &mut [f32], factors: &[f32]) {
    let fours = values.as_chunks_mut::<4>().0;
    let odd_negated: float32x4_t = cast([1f32, -1.0, 1.0, -1.0]);
    let back_negated: float32x4_t = cast([1f32, 1.0, -1.0, -1.0]);
    // The first two stages stay within a register.
    for (four, &factors) in fours.iter_mut().zip(factors.as_chunks::<4>().0) {
        let scaled = vmulq_f32(cast(*four), cast(factors));
        let paired = vfmaq_f32(vrev64q_f32(scaled), scaled, odd_negated);
        *four = cast(vfmaq_f32(vextq_f32::<2>(paired, paired), paired, back_negated));
    }
    for stage in 0..fours.len().ilog2() {
        let half = 1 << stage;
        for block in fours.chunks_exact_mut(2 * half) {
            let (front, back) = block.split_at_mut(half);
            for (a, b) in front.iter_mut().zip(back) {
                let sum = vaddq_f32(cast(*a), cast(*b));
                *b = cast(vsubq_f32(cast(*a), cast(*b)));
                *a = cast(sum);
            }
        }
    }
}

/// Eight lanes, as one register of AVX2 has.
type Eight = [float32x4_t; 2];

/// The sums of `a * b` and of `b * b`, or with `GAP` the sum of `(a - b)²` and zero. Prefetches as much from `next`.
#[target_feature(enable = "neon")]
pub(crate) fn sums<const GAP: bool>(a: &[f32], b: &[f32], mut next: *const u8) -> [f64; 2] {
    let mut first = [Eight::zeroed(); 4];
    let mut second = [Eight::zeroed(); 4];
    let mut add = |group: usize, a: [f32; 8], b: [f32; 8]| {
        let a: Eight = cast(a);
        let b: Eight = cast(b);
        for half in 0..2 {
            if GAP {
                let gap = vsubq_f32(a[half], b[half]);
                first[group][half] = vfmaq_f32(first[group][half], gap, gap);
            } else {
                first[group][half] = vfmaq_f32(first[group][half], a[half], b[half]);
                second[group][half] = vfmaq_f32(second[group][half], b[half], b[half]);
            }
        }
    };
    let (a, a_odd) = a.as_chunks::<8>();
    let (b, b_odd) = b.as_chunks::<8>();
    let (a, a_rest) = a.as_chunks::<4>();
    let (b, b_rest) = b.as_chunks::<4>();
    for (a, b) in a.iter().zip(b) {
        prefetch_address(next);
        prefetch_address(next.wrapping_add(LINE));
        next = next.wrapping_add(2 * LINE);
        for group in 0..4 {
            add(group, a[group], b[group]);
        }
    }
    prefetch_address(next);
    for (&a, &b) in a_rest.iter().zip(b_rest) {
        add(0, a, b);
    }
    if !a_odd.is_empty() {
        let padded = |odd: &[f32]| std::array::from_fn(|i| odd.get(i).copied().unwrap_or(0.0));
        add(1, padded(a_odd), padded(b_odd));
    }
    [total(first), total(second)]
}

#[inline]
#[target_feature(enable = "neon")]
fn total([a, b, c, d]: [Eight; 4]) -> f64 {
    let half = |i: usize| vaddq_f32(vaddq_f32(a[i], b[i]), vaddq_f32(c[i], d[i]));
    let four: [f32; 4] = cast(vaddq_f32(half(0), half(1)));
    let [a, b, c, d] = four.map(f64::from);
    (a + b) + (c + d)
}
