//! Sums over real vectors, in `f32`.
//!
//! A search reads each real vector once, from memory. simsimd would leave it waiting for every one in turn, so with
//! AVX2 or NEON a loop of our own asks for a line of the `next` vector with each line that it sums. The two add in the
//! same order, and so give the same bits.

use super::cache::prefetch;
use super::isa::Isa;
use super::layout::LINE;

impl Isa {
    /// The squared distance between vectors of one length.
    #[inline]
    pub fn square_distance(self, a: &[f32], b: &[f32], next: &[u8]) -> f64 {
        #[cfg(target_arch = "x86_64")]
        if self.has_avx2() {
            // SAFETY: the processor has AVX2.
            return unsafe { super::x86::sums::<true>(a, b, next.as_ptr())[0] };
        }
        #[cfg(target_arch = "aarch64")]
        if self.has_neon() {
            // SAFETY: NEON is part of aarch64.
            return unsafe { super::neon::sums::<true>(a, b, next.as_ptr())[0] };
        }
        prefetch_start(next);
        fallback::square_distance(a, b)
    }

    /// The products `a · b` and `b · b` of vectors of one length.
    #[inline]
    pub fn products(self, a: &[f32], b: &[f32], next: &[u8]) -> [f64; 2] {
        #[cfg(target_arch = "x86_64")]
        if self.has_avx2() {
            // SAFETY: the processor has AVX2.
            return unsafe { super::x86::sums::<false>(a, b, next.as_ptr()) };
        }
        #[cfg(target_arch = "aarch64")]
        if self.has_neon() {
            // SAFETY: NEON is part of aarch64.
            return unsafe { super::neon::sums::<false>(a, b, next.as_ptr()) };
        }
        prefetch_start(next);
        [fallback::product(a, b), fallback::product(b, b)]
    }
}

/// More lines at once would only queue up.
fn prefetch_start(bytes: &[u8]) {
    bytes.chunks(LINE).take(32).for_each(prefetch);
}

/// Below AVX2 and NEON simsimd has only plain loops too, and linking it would add all its kernels to every program.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod fallback {
    use crate::kernel::sums::sum_pairs;

    pub fn square_distance(a: &[f32], b: &[f32]) -> f64 {
        sum_pairs(a, b, |x, y| (x - y) * (x - y)).into()
    }

    pub fn product(a: &[f32], b: &[f32]) -> f64 {
        sum_pairs(a, b, |x, y| x * y).into()
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod fallback {
    use simsimd::SpatialSimilarity;

    pub fn square_distance(a: &[f32], b: &[f32]) -> f64 {
        f32::l2sq(a, b).unwrap_or(f64::NAN)
    }

    pub fn product(a: &[f32], b: &[f32]) -> f64 {
        f32::dot(a, b).unwrap_or(f64::NAN)
    }
}
