//! The aarch64 kernels. Every such processor has NEON, and most since ARMv8.2 have its dot-product instructions too.

mod accumulators;
mod codes;
mod compare;
mod floats;

pub(super) use codes::{score, score_with_dot};
pub(super) use compare::{at_most, insert};
pub(super) use floats::{hadamard, sums};
