//! The x86-64 kernels. The one that scores codes has one body, compiled for AVX2 and for AVX-512.

use std::arch::x86_64::*;
use std::convert::identity;
use std::mem::MaybeUninit;

use super::cache::prefetch_address;
use super::groups::{CODES_AHEAD, VALUES_ONLY, addresses};
use super::layout::{Batch, Bits, Four, LAST_LINE, LINE, Scorer, Terms};
use crate::narrow::to_usize;

/// Defines `$name`, which does what [`super::Isa::score`] says, from the intrinsics of one register width.
macro_rules! kernel {
    ($name:ident, $features:literal, $width:literal, $load:ident, $load_half:ident, $zero:ident, $bytes:ident,
     $words:ident, $and:ident, $shift:ident, $mul_bytes:ident, $mul_words:ident, $add_words:ident, $add:ident,
     $widen:ident, $to_float:ident, $as_float:ident, $sub_float:ident, $fma:ident, $fold:ident) => {
        /// # Safety
        /// As for [`super::Isa::score`], on a processor with these features. There is at least one slot, and `out`
        /// has room for a multiple of four keys.
        #[target_feature(enable = $features)]
        pub(super) unsafe fn $name(
            scorer: &Scorer<'_>,
            table: *const u8,
            slots: &[u32],
            batch: Batch,
            out: &mut [MaybeUninit<f32>],
        ) {
            /// Scores the batch. `BITS` is 0 for the float product and 32 for the float difference.
            #[target_feature(enable = $features)]
            unsafe fn run<const BITS: usize>(
                scorer: &Scorer<'_>,
                table: *const u8,
                slots: &[u32],
                Batch { fetched, count }: Batch,
                out: &mut [MaybeUninit<f32>],
            ) {
                let lines = scorer.lines;
                let size = scorer.lines * LINE;
                let ahead = usize::from(CODES_AHEAD[lines.min(CODES_AHEAD.len() - 1)]);
                // The first lines start all the address translations at once.
                let unfetched = slots.get(fetched..ahead.min(slots.len())).unwrap_or_default();
                for line in 0..lines {
                    for &slot in unfetched {
                        prefetch_address(table.wrapping_add(slot as usize * size + line * LINE));
                    }
                }
                // Four codes share each load of the weights, and the work of finishing their keys.
                for first in (0..count).step_by(4) {
                    let codes = addresses(table, size, slots, first);
                    let later = addresses(table, size, slots, first + ahead);
                    let mut weights = scorer.weights.as_ptr().cast::<u8>();
                    let mut line = 0;
                    let mut sums = [$zero(); 4];
                    let mut float_sums = [$as_float($zero()); 4];
                    // Adds one line of each code, which has `$used` bytes of values.
                    macro_rules! add_line {
                        ($used:expr) => {
                            // A line's products with 2 or 4 bits fit these 16-bit lanes.
                            let mut words = [$zero(); 4];
                            for at in (0..LINE / $width).map(|part| part * $width) {
                                for i in 0..4 {
                                    if at == 0 {
                                        prefetch_address(later[i].add(line));
                                    }
                                    let code = codes[i].add(line);
                                    let mut levels = $load(code.add(at).cast());
                                    if at + $width > $used {
                                        levels = $and(levels, $load(VALUES_ONLY.as_ptr().add(at).cast()));
                                    }
                                    if BITS == 2 || BITS == 4 {
                                        let mask = $bytes(if BITS == 2 { 3 } else { 15 });
                                        for field in 0..if BITS == 2 { 4 } else { 2 } {
                                            let weights = $load(weights.add(field * $used + at).cast());
                                            words[i] = $add_words(words[i], $mul_bytes($and(levels, mask), weights));
                                            levels = if BITS == 2 { $shift::<2>(levels) } else { $shift::<4>(levels) };
                                        }
                                    } else if BITS == 8 {
                                        // The trailer meets weights of zero.
                                        for at in [at, at + $width / 2] {
                                            let levels = $widen($load_half(code.add(at).cast()));
                                            let weights = $load(weights.add(2 * at).cast());
                                            sums[i] = $add(sums[i], $mul_words(levels, weights));
                                        }
                                    } else {
                                        let x = $as_float(levels);
                                        let w = $as_float($load(weights.add(at).cast()));
                                        let gap = $sub_float(x, w);
                                        let (a, b) = if BITS == 0 { (x, w) } else { (gap, gap) };
                                        float_sums[i] = $fma(a, b, float_sums[i]);
                                    }
                                }
                            }
                            for i in 0..if BITS == 2 || BITS == 4 { 4 } else { 0 } {
                                sums[i] = $add(sums[i], $mul_words(words[i], $words(1)));
                            }
                        };
                    }
                    // SAFETY: the loads stay within the codes' lines and the weights that belong to them, and `out`
                    // has room for whole groups of four.
                    unsafe {
                        for _ in 1..lines {
                            add_line!(LINE);
                            line += LINE;
                            weights = weights.add(match BITS {
                                2 => 4 * LINE,
                                4 | 8 => 2 * LINE,
                                _ => LINE,
                            });
                        }
                        add_line!(LAST_LINE);
                        let mut lanes = [_mm256_setzero_ps(); 4];
                        let mut ends = [_mm_setzero_ps(); 4];
                        for i in 0..4 {
                            lanes[i] = $fold(if BITS == 0 || BITS == 32 { float_sums[i] } else { $to_float(sums[i]) });
                            ends[i] = _mm_loadu_ps(codes[i].add(size - 16).cast());
                        }
                        let keys = keys::<BITS>(lanes, ends, &scorer.terms);
                        _mm_storeu_ps(out.as_mut_ptr().add(first).cast(), keys);
                    }
                }
            }
            // SAFETY: the caller's promises are passed on.
            unsafe {
                match scorer.bits {
                    Bits::Two => run::<2>(scorer, table, slots, batch, out),
                    Bits::Four => run::<4>(scorer, table, slots, batch, out),
                    Bits::Eight => run::<8>(scorer, table, slots, batch, out),
                    Bits::Float if scorer.terms.square == 0.0 => run::<0>(scorer, table, slots, batch, out),
                    Bits::Float => run::<32>(scorer, table, slots, batch, out),
                }
            }
        }
    };
}

kernel! {
    score_avx2, "avx2,fma", 32, _mm256_loadu_si256, _mm_loadu_si128, _mm256_setzero_si256, _mm256_set1_epi8,
    _mm256_set1_epi16, _mm256_and_si256, _mm256_srli_epi16, _mm256_maddubs_epi16, _mm256_madd_epi16, _mm256_add_epi16,
    _mm256_add_epi32, _mm256_cvtepu8_epi16, _mm256_cvtepi32_ps, _mm256_castsi256_ps, _mm256_sub_ps, _mm256_fmadd_ps,
    identity
}

kernel! {
    score_avx512, "avx512f,avx512bw", 64, _mm512_loadu_si512, _mm256_loadu_si256, _mm512_setzero_si512,
    _mm512_set1_epi8, _mm512_set1_epi16, _mm512_and_si512, _mm512_srli_epi16, _mm512_maddubs_epi16, _mm512_madd_epi16,
    _mm512_add_epi16, _mm512_add_epi32, _mm512_cvtepu8_epi16, _mm512_cvtepi32_ps, _mm512_castsi512_ps, _mm512_sub_ps,
    _mm512_fmadd_ps, fold_sixteen
}

#[inline]
#[target_feature(enable = "avx512f")]
fn fold_sixteen(lanes: __m512) -> __m256 {
    let high = _mm256_castpd_ps(_mm512_extractf64x4_pd::<1>(_mm512_castps_pd(lanes)));
    _mm256_add_ps(_mm512_castps512_ps256(lanes), high)
}

/// The keys of four codes, from eight partial sums of each and its last sixteen bytes.
#[inline]
#[target_feature(enable = "avx2,fma")]
fn keys<const BITS: usize>(lanes: [__m256; 4], [a, b, c, d]: [__m128; 4], terms: &Terms) -> __m128 {
    let front = _mm256_add_ps(_mm256_unpacklo_ps(lanes[0], lanes[1]), _mm256_unpackhi_ps(lanes[0], lanes[1]));
    let back = _mm256_add_ps(_mm256_unpacklo_ps(lanes[2], lanes[3]), _mm256_unpackhi_ps(lanes[2], lanes[3]));
    let halves =
        _mm256_add_ps(_mm256_shuffle_ps::<0b01_00_01_00>(front, back), _mm256_shuffle_ps::<0b11_10_11_10>(front, back));
    let sums = _mm_add_ps(_mm256_castps256_ps128(halves), _mm256_extractf128_ps::<1>(halves));
    match BITS {
        0 => _mm_sub_ps(_mm_setzero_ps(), sums),
        32 => sums,
        _ => {
            let front = _mm_unpackhi_ps(a, b);
            let back = _mm_unpackhi_ps(c, d);
            let steps = _mm_movelh_ps(front, back);
            let squares = _mm_movehl_ps(back, front);
            let product = _mm_fmadd_ps(sums, _mm_set1_ps(terms.gain), _mm_set1_ps(terms.shift));
            _mm_fmadd_ps(steps, product, _mm_fmadd_ps(squares, _mm_set1_ps(terms.square), _mm_set1_ps(terms.base)))
        }
    }
}

#[target_feature(enable = "avx2,fma,popcnt,bmi1")]
pub(super) fn with_avx2<R>(work: impl FnOnce() -> R) -> R {
    work()
}

/// # Safety
/// The lengths are equal, a power of two and at least 16.
#[target_feature(enable = "avx2,fma")]
pub(super) unsafe fn hadamard(values: &mut [f32], factors: &[f32]) {
    let len = values.len();
    let x = values.as_mut_ptr();
    let signs = [
        _mm256_setr_ps(1., -1., 1., -1., 1., -1., 1., -1.),
        _mm256_setr_ps(1., 1., -1., -1., 1., 1., -1., -1.),
        _mm256_setr_ps(1., 1., 1., 1., -1., -1., -1., -1.),
    ];
    let butterfly = |a, b| (_mm256_add_ps(a, b), _mm256_sub_ps(a, b));
    // SAFETY: every offset is a multiple of 8 below `len`.
    unsafe {
        let within_register = |at: usize| {
            let v = _mm256_mul_ps(_mm256_loadu_ps(x.add(at)), _mm256_loadu_ps(factors.as_ptr().add(at)));
            let v = _mm256_fmadd_ps(v, signs[0], _mm256_permute_ps::<0b10_11_00_01>(v));
            let v = _mm256_fmadd_ps(v, signs[1], _mm256_permute_ps::<0b01_00_11_10>(v));
            _mm256_fmadd_ps(v, signs[2], _mm256_permute2f128_ps::<1>(v, v))
        };
        // The passes below take two stages each, so an odd stage joins the first pass.
        let odd = len.ilog2().is_multiple_of(2);
        for at in (0..len / 16).map(|i| i * 16) {
            let a = within_register(at);
            let b = within_register(at + 8);
            let (a, b) = if odd { butterfly(a, b) } else { (a, b) };
            _mm256_storeu_ps(x.add(at), a);
            _mm256_storeu_ps(x.add(at + 8), b);
        }
        let mut gap = if odd { 16 } else { 8 };
        while gap < len {
            for i in (0..len / 32).map(|i| i * 8) {
                let p = x.add((i & !(gap - 1)) * 4 + (i & (gap - 1)));
                let (a, b) = butterfly(_mm256_loadu_ps(p), _mm256_loadu_ps(p.add(gap)));
                let (c, d) = butterfly(_mm256_loadu_ps(p.add(2 * gap)), _mm256_loadu_ps(p.add(3 * gap)));
                let (a, c) = butterfly(a, c);
                let (b, d) = butterfly(b, d);
                _mm256_storeu_ps(p, a);
                _mm256_storeu_ps(p.add(gap), b);
                _mm256_storeu_ps(p.add(2 * gap), c);
                _mm256_storeu_ps(p.add(3 * gap), d);
            }
            gap *= 4;
        }
    }
}

/// See [`super::at_most`].
#[inline(always)]
pub(super) fn at_most(keys: &[f32; 4], bound: f32) -> u64 {
    // SAFETY: SSE is part of x86-64, and the load is of the four keys.
    unsafe { _mm_movemask_ps(_mm_cmple_ps(_mm_loadu_ps(keys.as_ptr()), _mm_set1_ps(bound))) as u64 }
}

/// Moves the numbers above `limit` up by one, of which the last is lost, and fills the gap. Returns its place.
#[target_feature(enable = "avx2")]
pub(super) fn insert(blocks: &mut [Four], number: u64, limit: u64) -> usize {
    // The comparison is a signed one.
    let sign = _mm256_set1_epi64x(i64::MIN);
    let limit = _mm256_xor_si256(_mm256_set1_epi64x(limit as i64), sign);
    let mut carried = _mm256_set1_epi64x(number as i64);
    let mut above = _mm256_setzero_si256();
    let number = carried;
    for block in &mut *blocks {
        let old: __m256i = bytemuck::cast(*block);
        let moves = _mm256_cmpgt_epi64(_mm256_xor_si256(old, sign), limit);
        // Each place offers the next one its own number if that moves, and the new number if not.
        let offered = _mm256_permute4x64_epi64::<0b10_01_00_11>(_mm256_blendv_epi8(number, old, moves));
        *block = bytemuck::cast(_mm256_blendv_epi8(old, _mm256_blend_epi32::<0b11>(offered, carried), moves));
        carried = offered;
        above = _mm256_sub_epi64(above, moves);
    }
    4 * blocks.len() - to_usize(bytemuck::cast::<_, [u64; 4]>(above).iter().sum::<u64>())
}

/// The sums of `a * b` and of `b * b`, or with `GAP` the sum of `(a - b)²` and zero. Prefetches as much from `next`.
#[target_feature(enable = "avx2,fma")]
pub(super) fn sums<const GAP: bool>(a: &[f32], b: &[f32], mut next: *const u8) -> [f64; 2] {
    let mut sums = [[_mm256_setzero_ps(); 4]; 2];
    let mut add = |lane: usize, a: [f32; 8], b: [f32; 8]| {
        let a = bytemuck::cast(a);
        let b = bytemuck::cast(b);
        if GAP {
            sums[0][lane] = _mm256_fmadd_ps(_mm256_sub_ps(a, b), _mm256_sub_ps(a, b), sums[0][lane]);
        } else {
            sums[0][lane] = _mm256_fmadd_ps(a, b, sums[0][lane]);
            sums[1][lane] = _mm256_fmadd_ps(b, b, sums[1][lane]);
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
        for lane in 0..4 {
            add(lane, a[lane], b[lane]);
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
    let total = |[a, b, c, d]: [__m256; 4]| {
        let eight = _mm256_add_ps(_mm256_add_ps(a, b), _mm256_add_ps(c, d));
        let four = _mm256_cvtps_pd(_mm_add_ps(_mm256_castps256_ps128(eight), _mm256_extractf128_ps::<1>(eight)));
        let [a, b, c, d]: [f64; 4] = bytemuck::cast(four);
        (a + b) + (c + d)
    };
    [total(sums[0]), total(sums[1])]
}
