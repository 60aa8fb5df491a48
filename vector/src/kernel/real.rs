//! Sums over real vectors, in `f32`.
//!
//! A search reads each real vector once, from memory. simsimd would leave it waiting for every one in turn, so with
//! AVX2 a loop of our own asks for a line of the `next` vector with each line that it sums.

use simsimd::SpatialSimilarity;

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
        prefetch_start(next);
        f32::l2sq(a, b).unwrap_or(f64::NAN)
    }

    /// The products `a · b` and `b · b` of vectors of one length.
    #[inline]
    pub fn products(self, a: &[f32], b: &[f32], next: &[u8]) -> [f64; 2] {
        #[cfg(target_arch = "x86_64")]
        if self.has_avx2() {
            // SAFETY: the processor has AVX2.
            return unsafe { super::x86::sums::<false>(a, b, next.as_ptr()) };
        }
        prefetch_start(next);
        [f32::dot(a, b).unwrap_or(f64::NAN), f32::dot(b, b).unwrap_or(f64::NAN)]
    }
}

/// More lines at once would only queue up.
fn prefetch_start(bytes: &[u8]) {
    bytes.chunks(LINE).take(32).for_each(prefetch);
}
