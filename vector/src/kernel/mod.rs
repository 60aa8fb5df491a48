//! The inner loops that score codes against a query, and the choice of instruction set.

mod cache;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod groups;
mod isa;
mod layout;
mod mask;
#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;
mod real;
mod sorted;
mod sums;
#[cfg(test)]
mod tests;
#[cfg(target_arch = "x86_64")]
mod x86;

pub use cache::prefetch;
pub(crate) use cache::prefetch_address;
pub(crate) use isa::Isa;
pub use isa::{kernel_name, widest};
pub(crate) use layout::{Batch, Bits, LAST_LINE, LINE, Line, Scorer, Terms, Trailer, WIDE_WEIGHT};
pub(crate) use mask::{at_most, set_bits};
pub(crate) use sorted::Sorted;
pub(crate) use sums::sum_pairs;
