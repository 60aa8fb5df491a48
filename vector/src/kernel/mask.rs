//! Picks the few keys that are within a bound.

#[cfg(target_arch = "aarch64")]
use super::neon::at_most as four_at_most;
#[cfg(target_arch = "x86_64")]
use super::x86::at_most as four_at_most;

/// A bit for each of up to 64 keys, set if it is at most `bound`. Few are, so going through the bits costs less than a
/// branch or a store for each key.
#[inline(always)]
pub(crate) fn at_most(keys: &[f32], bound: f32) -> u64 {
    let plain = |keys: &[f32]| keys.iter().rfold(0, |bits, &key| bits << 1 | u64::from(key <= bound));
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    if let Some(last) = keys.last_chunk() {
        // The last four overlap the others, which spares a loop for the odd ones.
        let front = keys.as_chunks().0.iter().rfold(0, |bits, four| bits << 4 | four_at_most(four, bound));
        return front | four_at_most(last, bound) << (keys.len() - 4);
    }
    plain(keys)
}

/// The places of the set bits, lowest first.
#[inline(always)]
pub(crate) fn set_bits(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let place = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        place
    })
}
