//! The AVX2 and AVX-512 kernels: one body, compiled for each register width.

use std::arch::x86_64::*;
use std::mem::MaybeUninit;

use super::{Bits, LAST_LINE, LINE, Scorer, Terms, prefetch_address};

/// How many codes ahead to prefetch, by the lines in a code: some 24 lines, a little more than can be under way.
const CODES_AHEAD: [u8; 13] = [0, 16, 12, 8, 6, 5, 4, 4, 3, 3, 3, 3, 2];

/// Clears the trailer from a code's last line.
static VALUES_ONLY: [u8; LINE] = {
    let mut mask = [0; LINE];
    let mut i = 0;
    while i < LAST_LINE {
        mask[i] = 0xff;
        i += 1;
    }
    mask
};

/// Defines `$name`, which does what [`super::Isa::score`] says, from the intrinsics of one register width.
macro_rules! kernel {
    ($name:ident, $features:literal, $width:literal, $load:ident, $load_half:ident, $zero:ident, $bytes:ident,
     $words:ident, $and:ident, $shift:ident, $mul_bytes:ident, $mul_words:ident, $add_words:ident, $add:ident,
     $widen:ident, $to_float:ident, $as_float:ident, $sub_float:ident, $fma:ident, $fold:ident) => {
        /// # Safety
        /// As for [`super::Isa::score`], on a processor with these features. There is at least one slot, and `out`
        /// has room for a multiple of four keys.
        #[target_feature(enable = $features)]
        pub(super) unsafe fn $name(scorer: &Scorer<'_>, table: *const u8, slots: &[u32], out: &mut [MaybeUninit<f32>]) {
            /// Scores every slot. `BITS` is 0 for the float product and 32 for the float difference.
            #[target_feature(enable = $features)]
            unsafe fn run<const BITS: usize>(
                scorer: &Scorer<'_>,
                table: *const u8,
                slots: &[u32],
                out: &mut [MaybeUninit<f32>],
            ) {
                let (lines, last) = (scorer.lines, slots.len() - 1);
                let address = |i: usize| table.wrapping_add(slots[i.min(last)] as usize * lines * LINE);
                let ahead = usize::from(CODES_AHEAD[lines.min(CODES_AHEAD.len() - 1)]);
                for code in (0..ahead.min(slots.len())).map(address) {
                    for line in 0..lines {
                        prefetch_address(code.wrapping_add(line * LINE));
                    }
                }
                let mut group = [[_mm_setzero_ps(); 2]; 4];
                for i in 0..slots.len() {
                    let (mut code, mut next) = (address(i), address(i + ahead));
                    let mut weights = scorer.weights.as_ptr().cast::<u8>();
                    let (mut sum, mut float_sum) = ($zero(), $as_float($zero()));
                    // Adds one line, which has `$used` bytes of values.
                    macro_rules! add_line {
                        ($used:expr) => {
                            prefetch_address(next);
                            for part in 0..LINE / $width {
                                let at = part * $width;
                                let mut levels = $load(code.add(at).cast());
                                if $used < LINE {
                                    levels = $and(levels, $load(VALUES_ONLY.as_ptr().add(at).cast()));
                                }
                                if BITS == 2 || BITS == 4 {
                                    let mask = $bytes(if BITS == 2 { 3 } else { 15 });
                                    let mut words = $mul_bytes($and(levels, mask), $load(weights.add(at).cast()));
                                    for field in 1..if BITS == 2 { 4 } else { 2 } {
                                        levels = if BITS == 2 { $shift::<2>(levels) } else { $shift::<4>(levels) };
                                        let weights = $load(weights.add(field * $used + at).cast());
                                        words = $add_words(words, $mul_bytes($and(levels, mask), weights));
                                    }
                                    sum = $add(sum, $mul_words(words, $words(1)));
                                } else if BITS == 8 {
                                    // The trailer meets weights of zero.
                                    for at in [at, at + $width / 2] {
                                        let levels = $widen($load_half(code.add(at).cast()));
                                        sum = $add(sum, $mul_words(levels, $load(weights.add(2 * at).cast())));
                                    }
                                } else {
                                    let (x, w) = ($as_float(levels), $as_float($load(weights.add(at).cast())));
                                    let (a, b) = if BITS == 0 { (x, w) } else { ($sub_float(x, w), $sub_float(x, w)) };
                                    float_sum = $fma(a, b, float_sum);
                                }
                            }
                        };
                    }
                    // SAFETY: the loads stay within the code's lines and the weights that belong to them.
                    let end = unsafe {
                        for _ in 1..lines {
                            add_line!(LINE);
                            code = code.add(LINE);
                            next = next.add(LINE);
                            weights = weights.add(match BITS {
                                2 => 4 * LINE,
                                4 | 8 => 2 * LINE,
                                _ => LINE,
                            });
                        }
                        add_line!(LAST_LINE);
                        _mm_loadu_ps(code.add(LINE - 16).cast())
                    };
                    group[i % 4] = [$fold(if BITS == 0 || BITS == 32 { float_sum } else { $to_float(sum) }), end];
                    if i % 4 == 3 || i == last {
                        // SAFETY: `out` has room for whole groups of four.
                        unsafe {
                            _mm_storeu_ps(out.as_mut_ptr().add(i & !3).cast(), keys::<BITS>(&group, &scorer.terms))
                        };
                    }
                }
            }
            // SAFETY: the caller's promises are passed on.
            unsafe {
                match scorer.bits {
                    Bits::Two => run::<2>(scorer, table, slots, out),
                    Bits::Four => run::<4>(scorer, table, slots, out),
                    Bits::Eight => run::<8>(scorer, table, slots, out),
                    Bits::Float if scorer.terms.square == 0.0 => run::<0>(scorer, table, slots, out),
                    Bits::Float => run::<32>(scorer, table, slots, out),
                }
            }
        }
    };
}

kernel! {
    score_avx2, "avx2,fma", 32, _mm256_loadu_si256, _mm_loadu_si128, _mm256_setzero_si256, _mm256_set1_epi8,
    _mm256_set1_epi16, _mm256_and_si256, _mm256_srli_epi16, _mm256_maddubs_epi16, _mm256_madd_epi16, _mm256_add_epi16,
    _mm256_add_epi32, _mm256_cvtepu8_epi16, _mm256_cvtepi32_ps, _mm256_castsi256_ps, _mm256_sub_ps, _mm256_fmadd_ps,
    fold_eight
}

kernel! {
    score_avx512, "avx512f,avx512bw", 64, _mm512_loadu_si512, _mm256_loadu_si256, _mm512_setzero_si512,
    _mm512_set1_epi8, _mm512_set1_epi16, _mm512_and_si512, _mm512_srli_epi16, _mm512_maddubs_epi16, _mm512_madd_epi16,
    _mm512_add_epi16, _mm512_add_epi32, _mm512_cvtepu8_epi16, _mm512_cvtepi32_ps, _mm512_castsi512_ps, _mm512_sub_ps,
    _mm512_fmadd_ps, fold_sixteen
}

#[inline]
#[target_feature(enable = "avx2")]
fn fold_eight(lanes: __m256) -> __m128 {
    _mm_add_ps(_mm256_castps256_ps128(lanes), _mm256_extractf128_ps::<1>(lanes))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn fold_sixteen(lanes: __m512) -> __m128 {
    let high = _mm256_castpd_ps(_mm512_extractf64x4_pd::<1>(_mm512_castps_pd(lanes)));
    fold_eight(_mm256_add_ps(_mm512_castps512_ps256(lanes), high))
}

/// The keys of four codes, each given as four partial sums and its last sixteen bytes. For short codes, finishing
/// them one at a time would cost as much as summing them.
#[inline]
#[target_feature(enable = "avx2,fma")]
fn keys<const BITS: usize>(&[a, b, c, d]: &[[__m128; 2]; 4], terms: &Terms) -> __m128 {
    let sums = _mm_hadd_ps(_mm_hadd_ps(a[0], b[0]), _mm_hadd_ps(c[0], d[0]));
    match BITS {
        0 => _mm_sub_ps(_mm_setzero_ps(), sums),
        32 => sums,
        _ => {
            let (front, back) = (_mm_unpackhi_ps(a[1], b[1]), _mm_unpackhi_ps(c[1], d[1]));
            let (steps, squares) = (_mm_movelh_ps(front, back), _mm_movehl_ps(back, front));
            let product = _mm_fmadd_ps(sums, _mm_set1_ps(terms.gain), _mm_set1_ps(terms.shift));
            _mm_fmadd_ps(steps, product, _mm_fmadd_ps(squares, _mm_set1_ps(terms.square), _mm_set1_ps(terms.base)))
        }
    }
}

#[target_feature(enable = "avx2,fma")]
pub(super) fn with_avx2<R>(work: impl FnOnce() -> R) -> R {
    work()
}

/// # Safety
/// The lengths are equal, a power of two and at least 16.
#[target_feature(enable = "avx2,fma")]
pub(super) unsafe fn hadamard(values: &mut [f32], factors: &[f32]) {
    let (len, x) = (values.len(), values.as_mut_ptr());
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
        let odd = len.ilog2() % 2 == 0;
        for at in (0..len / 16).map(|i| i * 16) {
            let (a, b) = (within_register(at), within_register(at + 8));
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
                let ((a, c), (b, d)) = (butterfly(a, c), butterfly(b, d));
                _mm256_storeu_ps(p, a);
                _mm256_storeu_ps(p.add(gap), b);
                _mm256_storeu_ps(p.add(2 * gap), c);
                _mm256_storeu_ps(p.add(3 * gap), d);
            }
            gap *= 4;
        }
    }
}
