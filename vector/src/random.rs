//! Repeatable pseudo-random numbers. Saved images depend on them, so they never change.

use crate::error::Result;
use crate::narrow::to_usize;
use crate::workers::Job;

/// The SplitMix64 output for step `n`.
pub(crate) fn mix(n: u64) -> u64 {
    let mut z = n.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// Moves a random choice of `count` items, in random order, to the front.
pub(crate) fn shuffle_front(items: &mut [u64], count: usize, job: &mut Job<'_>) -> Result<()> {
    let len = items.len();
    for i in 0..count.min(len) {
        job.tick_at(i)?;
        let pick = mix(((len as u64) << 32) + i as u64) % (len - i) as u64;
        items.swap(i, i + to_usize(pick));
    }
    Ok(())
}
