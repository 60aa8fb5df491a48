//! A fixed pseudo-random rotation, which makes every value of a point look like a draw from one normal distribution.

use std::f32::consts::FRAC_1_SQRT_2;

use crate::kernel::Isa;
use crate::random::mix;

/// With three rounds, even a vector with one non-zero value comes out evenly spread.
const ROUNDS: usize = 3;

/// Rounds of random signs and a Hadamard transform. The transform needs a power of two, so it covers the front and
/// the back in turn, and the two halves are mixed in between.
pub(super) struct Rotation {
    block: usize,
    /// For each round, the signs divided by the transform's gain.
    factors: Vec<f32>,
}

impl Rotation {
    /// A rotation of `len` values, a multiple of 16.
    pub fn new(len: usize) -> Rotation {
        let block = 1 << len.ilog2();
        let size = (block as f32).sqrt().recip();
        Rotation {
            block,
            factors: (0..ROUNDS * block).map(|i| if mix(i as u64) & 1 == 0 { size } else { -size }).collect(),
        }
    }

    #[inline(always)]
    pub fn apply(&self, values: &mut [f32]) {
        let len = values.len();
        for (round, factors) in self.factors.chunks_exact(self.block).enumerate() {
            let start = if round % 2 == 0 { 0 } else { len - self.block };
            Isa::chosen().hadamard(&mut values[start..start + self.block], factors);
            if len != self.block && round != 0 {
                let (low, high) = values.split_at_mut(len / 2);
                for (a, b) in low.iter_mut().zip(high) {
                    (*a, *b) = ((*a + *b) * FRAC_1_SQRT_2, (*a - *b) * FRAC_1_SQRT_2);
                }
            }
        }
    }
}
