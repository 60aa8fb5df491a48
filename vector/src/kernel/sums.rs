//! Sums that the compiler vectorises for any processor.

use std::ops::Add;

/// The sum of `term` over pairs, in an order that the compiler can vectorise.
#[inline(always)]
pub(crate) fn sum_pairs<T: Copy + Default + Add<Output = T>>(a: &[T], b: &[T], term: impl Fn(T, T) -> T) -> T {
    let (a, a_rest) = a.as_chunks::<16>();
    let (b, b_rest) = b.as_chunks::<16>();
    let mut sums = [T::default(); 16];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..16 {
            sums[lane] = sums[lane] + term(a[lane], b[lane]);
        }
    }
    let rest = a_rest.iter().zip(b_rest).fold(T::default(), |sum, (&a, &b)| sum + term(a, b));
    sums.into_iter().fold(rest, T::add)
}
