//! The inner loops that score codes against a query, and the choice of instruction set.
//!
//! A code is a whole number of 64-byte lines, of which the last 12 bytes are its [`Trailer`]. A line with `n` bytes of
//! values holds its first `n` values in the lowest bits of those bytes, the next `n` in the bits above, and so on.

mod portable;
mod real;
mod sorted;
#[cfg(test)]
mod tests;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::ops::Add;
use std::sync::OnceLock;

use bytemuck::{Pod, Zeroable};

pub(crate) use sorted::Sorted;

use crate::random::mix;

/// The bytes in a cache line.
pub(crate) const LINE: usize = 64;
/// The bytes of values in a code's last line.
pub(crate) const LAST_LINE: usize = LINE - size_of::<Trailer>();

/// An aligned cache line.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Line([u8; LINE]);

/// The numbers at the end of every code.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Trailer {
    /// The distance between the point and what its code stands for.
    pub error: f32,
    /// The size of one step between levels.
    pub step: f32,
    /// The point's squared length.
    pub square: f32,
}

impl Trailer {
    #[inline(always)]
    pub fn of(code: &[u8]) -> Trailer {
        bytemuck::pod_read_unaligned(&code[code.len() - size_of::<Trailer>()..])
    }
}

/// How a code stores each value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Bits {
    /// Scored against `i8` weights.
    Two = 2,
    /// Scored against `i8` weights.
    Four = 4,
    /// Scored against `i16` weights of at most [`WIDE_WEIGHT`].
    Eight = 8,
    /// Scored against `f32` weights.
    Float = 32,
}

/// The largest `i16` weight with which no 32-bit lane overflows at the most dimensions.
pub(crate) const WIDE_WEIGHT: f32 = 8000.0;

impl Bits {
    pub const ALL: [Bits; 4] = [Bits::Two, Bits::Four, Bits::Eight, Bits::Float];

    /// The lines of weights that a kernel reads for each line of code.
    pub fn weight_lines(self) -> usize {
        match self {
            Bits::Two => 4,
            Bits::Four | Bits::Eight => 2,
            Bits::Float => 1,
        }
    }
}

/// Turns the sum of weights times levels into a key: `base + square * trailer.square + trailer.step * (gain * sum +
/// shift)`. For floats the key is the squared difference, or the negated product if `square` is zero.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Terms {
    pub base: f32,
    pub square: f32,
    pub gain: f32,
    pub shift: f32,
}

impl Terms {
    #[inline(always)]
    fn key(&self, sum: f32, trailer: Trailer) -> f32 {
        self.base + self.square * trailer.square + trailer.step * (self.gain * sum + self.shift)
    }
}

/// A query, ready to be scored against codes of one shape.
#[derive(Clone, Copy)]
pub(crate) struct Scorer<'a> {
    pub bits: Bits,
    pub lines: usize,
    /// One weight per value, then zeros.
    pub weights: &'a [Line],
    pub terms: Terms,
}

/// Which of a list of slots to score. The codes of the rest are asked from the cache meanwhile, for the next call.
#[derive(Clone, Copy)]
pub(crate) struct Stretch {
    /// How many to score, from the first.
    pub count: usize,
    /// How many the last call had behind its own.
    pub fetched: usize,
}

impl Stretch {
    #[inline(always)]
    pub fn all(slots: &[u32]) -> Stretch {
        Stretch { count: slots.len(), fetched: 0 }
    }
}

/// An instruction set that this processor has. Only [`Isa::available`] makes one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Isa(Level);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Level {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

impl Isa {
    /// Slowest first.
    pub fn available() -> Vec<Isa> {
        #[allow(unused_mut)]
        let mut found = vec![Isa(Level::Portable)];
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            found.push(Isa(Level::Avx2));
            if is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512bw") {
                found.push(Isa(Level::Avx512));
            }
        }
        found
    }

    /// The fastest that gives right answers on this machine.
    #[inline]
    pub fn chosen() -> Isa {
        static CHOSEN: OnceLock<Isa> = OnceLock::new();
        *CHOSEN.get_or_init(|| {
            let (all, cap) = (Isa::available(), std::env::var_os("NEARBOX_KERNEL").unwrap_or_default());
            let allowed = all.iter().position(|isa| cap == isa.name()).map_or(&all[..], |last| &all[..=last]);
            allowed
                .iter()
                .copied()
                .rfind(|&isa| {
                    agrees_with_portable(&|scorer, codes, slots, keys| isa.score_slice(scorer, codes, slots, keys))
                })
                .unwrap_or(Isa(Level::Portable))
        })
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn has_avx2(self) -> bool {
        self.0 != Level::Portable
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Level::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => "avx512",
        }
    }

    /// Appends to `keys` the key of each of the `slots` in `stretch`.
    ///
    /// # Safety
    /// For each slot, the `scorer.lines` lines at `table + slot * scorer.lines * LINE` are readable, and nothing
    /// writes to them.
    #[inline]
    pub unsafe fn score(
        self,
        scorer: &Scorer<'_>,
        table: *const u8,
        slots: &[u32],
        stretch: Stretch,
        keys: &mut Vec<f32>,
    ) {
        assert!(scorer.lines > 0 && scorer.weights.len() >= scorer.lines * scorer.bits.weight_lines());
        let count = stretch.count;
        if slots[..count].is_empty() {
            return;
        }
        let (start, room) = (keys.len(), count.next_multiple_of(4));
        keys.reserve(room);
        let out = &mut keys.spare_capacity_mut()[..room];
        // SAFETY: the caller vouches for the codes, the assertion for the weights and `available` for the
        // instructions. Every kernel writes a key for each slot.
        unsafe {
            match self.0 {
                Level::Portable => portable::score(scorer, table, slots, &mut out[..count]),
                #[cfg(target_arch = "x86_64")]
                Level::Avx2 => x86::score_avx2(scorer, table, slots, stretch, out),
                #[cfg(target_arch = "x86_64")]
                Level::Avx512 => x86::score_avx512(scorer, table, slots, stretch, out),
            }
            keys.set_len(start + count);
        }
    }

    /// Like [`Isa::score`], for codes in a slice.
    pub fn score_slice(self, scorer: &Scorer<'_>, codes: &[u8], slots: &[u32], keys: &mut Vec<f32>) {
        let count = codes.len() / (scorer.lines * LINE);
        assert!(slots.iter().all(|&slot| (slot as usize) < count));
        // SAFETY: every slot lies inside the borrowed slice.
        unsafe { self.score(scorer, codes.as_ptr(), slots, Stretch::all(slots), keys) }
    }

    /// Multiplies `values` by `factors`, then applies the unscaled Hadamard transform. The length is a power of two
    /// and at least 16.
    pub fn hadamard(self, values: &mut [f32], factors: &[f32]) {
        assert!(values.len().is_power_of_two() && values.len() >= 16 && factors.len() == values.len());
        match self.0 {
            Level::Portable => portable::hadamard(values, factors),
            // SAFETY: both levels have AVX2, and the lengths are checked above.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 | Level::Avx512 => unsafe { x86::hadamard(values, factors) },
        }
    }
}

type Score<'a> = &'a dyn Fn(&Scorer<'_>, &[u8], &[u32], &mut Vec<f32>);

/// Whether `score` gives the portable keys for a fixed input of every kind. A processor or an emulator can announce
/// instructions that it gets wrong, and wrong keys would spoil searches without any error.
#[cold]
fn agrees_with_portable(score: Score<'_>) -> bool {
    const LINES: usize = 3;
    const SLOTS: [u32; 5] = [4, 0, 3, 1, 2];
    // As floats these words lie between 1 and 2, and as integers they are mixed.
    let word = |i: usize| mix(i as u64) as u32 >> 9 | 1f32.to_bits();
    let codes: Vec<u32> = (0..SLOTS.len() * LINES * LINE / 4).map(word).collect();
    Bits::ALL.into_iter().flat_map(|bits| [(bits, 0.0), (bits, 1.0)]).all(|(bits, square)| {
        let mut weights = vec![Line::zeroed(); LINES * bits.weight_lines()];
        let words = (LINES * LINE - size_of::<Trailer>()) * bits.weight_lines() / 4;
        bytemuck::cast_slice_mut(&mut weights)[..words].iter_mut().zip(1000..).for_each(|(w, i)| *w = word(i));
        let terms = Terms { base: 1.0, square, gain: -2.0, shift: 3.0 };
        let (scorer, mut keys, mut right) = (Scorer { bits, lines: LINES, weights: &weights, terms }, vec![], vec![]);
        score(&scorer, bytemuck::cast_slice(&codes), &SLOTS, &mut keys);
        Isa(Level::Portable).score_slice(&scorer, bytemuck::cast_slice(&codes), &SLOTS, &mut right);
        keys.iter().zip(right).all(|(key, right)| (key - right).abs() <= 1e-4 * right.abs())
    })
}

/// The instruction set that the code kernels use: `avx512`, `avx2` or `portable`. The environment variable
/// `NEARBOX_KERNEL`, read once, selects a slower one.
pub fn kernel_name() -> &'static str {
    Isa::chosen().name()
}

/// Runs plain loops, inlined into `work`, with AVX2 where the processor has it.
#[inline(always)]
pub(crate) fn widest<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if Isa::chosen().has_avx2() {
        // SAFETY: the processor has AVX2.
        return unsafe { x86::with_avx2(work) };
    }
    work()
}

/// The sum of `term` over pairs, in an order that the compiler can vectorise.
#[inline(always)]
pub(crate) fn sum_pairs<T: Copy + Default + Add<Output = T>>(a: &[T], b: &[T], term: impl Fn(T, T) -> T) -> T {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<16>(), b.as_chunks::<16>());
    let mut sums = [T::default(); 16];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..16 {
            sums[lane] = sums[lane] + term(a[lane], b[lane]);
        }
    }
    let rest = a_rest.iter().zip(b_rest).fold(T::default(), |sum, (&a, &b)| sum + term(a, b));
    sums.into_iter().fold(rest, T::add)
}

/// A bit for each of up to 64 keys, set if it is at most `bound`. Few are, so going through the bits costs less than a
/// branch or a store for each key.
#[inline(always)]
pub(crate) fn at_most(keys: &[f32], bound: f32) -> u64 {
    let plain = |keys: &[f32]| keys.iter().rfold(0, |bits, &key| bits << 1 | u64::from(key <= bound));
    #[cfg(target_arch = "x86_64")]
    if let Some(last) = keys.last_chunk() {
        // The last four overlap the others, which spares a loop for the odd ones.
        let front = keys.as_chunks().0.iter().rfold(0, |bits, four| bits << 4 | x86::at_most(four, bound));
        return front | x86::at_most(last, bound) << (keys.len() - 4);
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

/// Hints that the first cache line of `bytes` is about to be read.
#[inline(always)]
pub fn prefetch(bytes: &[u8]) {
    prefetch_address(bytes.as_ptr());
}

#[inline(always)]
pub(crate) fn prefetch_address(address: *const u8) {
    // SAFETY: a prefetch never faults, whatever the address, and SSE is part of x86-64.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    // SAFETY: a prefetch never faults, whatever the address, and changes no state.
    #[cfg(target_arch = "aarch64")]
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}
