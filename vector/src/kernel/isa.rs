//! Chooses an instruction set, and calls its kernels.

use std::sync::OnceLock;

use bytemuck::Zeroable;

use super::layout::{Batch, Bits, LINE, Line, Scorer, Terms, Trailer};
#[cfg(target_arch = "aarch64")]
use super::neon;
use super::portable;
#[cfg(target_arch = "x86_64")]
use super::x86;
use crate::narrow::low_half;
use crate::random::mix;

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
    #[cfg(target_arch = "aarch64")]
    Neon,
    /// NEON with the dot-product instructions of ARMv8.2.
    #[cfg(target_arch = "aarch64")]
    NeonDot,
}

impl Isa {
    /// Slowest first.
    pub fn available() -> Vec<Isa> {
        #[allow(unused_mut)]
        let mut found = vec![Isa(Level::Portable)];
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("fma")
            && is_x86_feature_detected!("popcnt")
            && is_x86_feature_detected!("bmi1")
        {
            found.push(Isa(Level::Avx2));
            if is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512bw") {
                found.push(Isa(Level::Avx512));
            }
        }
        #[cfg(target_arch = "aarch64")]
        {
            found.push(Isa(Level::Neon));
            if std::arch::is_aarch64_feature_detected!("dotprod") {
                found.push(Isa(Level::NeonDot));
            }
        }
        found
    }

    /// The fastest that gives right answers on this machine.
    #[inline]
    pub fn chosen() -> Isa {
        static CHOSEN: OnceLock<Isa> = OnceLock::new();
        *CHOSEN.get_or_init(|| {
            let all = Isa::available();
            let cap = std::env::var_os("NEARBOX_KERNEL").unwrap_or_default();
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
    pub(super) fn has_avx2(self) -> bool {
        self.0 != Level::Portable
    }

    #[cfg(target_arch = "aarch64")]
    #[inline(always)]
    pub(super) fn has_neon(self) -> bool {
        self.0 != Level::Portable
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Level::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => "avx512",
            #[cfg(target_arch = "aarch64")]
            Level::Neon => "neon",
            #[cfg(target_arch = "aarch64")]
            Level::NeonDot => "neon-dot",
        }
    }

    /// Appends to `keys` the key of each of the `slots` in `batch`.
    ///
    /// # Safety
    /// For each slot, the `scorer.lines` lines at `table + slot * scorer.lines * LINE` are readable, and nothing
    /// writes to them.
    #[inline]
    pub unsafe fn score(self, scorer: &Scorer<'_>, table: *const u8, slots: &[u32], batch: Batch, keys: &mut Vec<f32>) {
        assert!(scorer.lines > 0 && scorer.weights.len() >= scorer.lines * scorer.bits.weight_lines());
        let count = batch.count;
        if slots[..count].is_empty() {
            return;
        }
        let start = keys.len();
        let room = count.next_multiple_of(4);
        keys.reserve(room);
        let out = &mut keys.spare_capacity_mut()[..room];
        // SAFETY: the caller vouches for the codes, the assertion for the weights and `available` for the
        // instructions. Every kernel writes a key for each slot.
        unsafe {
            match self.0 {
                Level::Portable => portable::score(scorer, table, slots, batch, out),
                #[cfg(target_arch = "x86_64")]
                Level::Avx2 => x86::score_avx2(scorer, table, slots, batch, out),
                #[cfg(target_arch = "x86_64")]
                Level::Avx512 => x86::score_avx512(scorer, table, slots, batch, out),
                #[cfg(target_arch = "aarch64")]
                Level::Neon => neon::score(scorer, table, slots, batch, out),
                #[cfg(target_arch = "aarch64")]
                Level::NeonDot => neon::score_with_dot(scorer, table, slots, batch, out),
            }
            keys.set_len(start + count);
        }
    }

    /// Like [`Isa::score`], for codes in a slice.
    pub fn score_slice(self, scorer: &Scorer<'_>, codes: &[u8], slots: &[u32], keys: &mut Vec<f32>) {
        let count = codes.len() / (scorer.lines * LINE);
        assert!(slots.iter().all(|&slot| (slot as usize) < count));
        // SAFETY: every slot lies inside the borrowed slice.
        unsafe { self.score(scorer, codes.as_ptr(), slots, Batch::all(slots), keys) }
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
            // SAFETY: NEON is part of aarch64.
            #[cfg(target_arch = "aarch64")]
            Level::Neon | Level::NeonDot => unsafe { neon::hadamard(values, factors) },
        }
    }
}

type Score<'a> = &'a dyn Fn(&Scorer<'_>, &[u8], &[u32], &mut Vec<f32>);

/// Whether `score` gives the portable keys for a fixed input of every kind. A processor or an emulator can announce
/// instructions that it gets wrong, and wrong keys would spoil searches without any error.
#[cold]
pub(super) fn agrees_with_portable(score: Score<'_>) -> bool {
    const LINES: usize = 3;
    const SLOTS: [u32; 5] = [4, 0, 3, 1, 2];
    // As floats these words lie between 1 and 2, and as integers they are mixed.
    let word = |i: usize| low_half(mix(i as u64)) >> 9 | 1f32.to_bits();
    let codes: Vec<u32> = (0..SLOTS.len() * LINES * LINE / 4).map(word).collect();
    Bits::ALL.into_iter().flat_map(|bits| [(bits, 0.0), (bits, 1.0)]).all(|(bits, square)| {
        let mut weights = vec![Line::zeroed(); LINES * bits.weight_lines()];
        let words = (LINES * LINE - size_of::<Trailer>()) * bits.weight_lines() / 4;
        bytemuck::cast_slice_mut(&mut weights)[..words].iter_mut().zip(1000..).for_each(|(w, i)| *w = word(i));
        let terms = Terms { base: 1.0, square, gain: -2.0, shift: 3.0 };
        let scorer = Scorer { bits, lines: LINES, weights: &weights, terms };
        let mut keys = vec![];
        let mut right = vec![];
        score(&scorer, bytemuck::cast_slice(&codes), &SLOTS, &mut keys);
        Isa(Level::Portable).score_slice(&scorer, bytemuck::cast_slice(&codes), &SLOTS, &mut right);
        keys.iter().zip(right).all(|(key, right)| (key - right).abs() <= 1e-4 * right.abs())
    })
}

/// The instruction set that the code kernels use: `avx512`, `avx2`, `neon-dot`, `neon` or `portable`. The environment
/// variable `NEARBOX_KERNEL`, read once, selects a slower one.
pub fn kernel_name() -> &'static str {
    Isa::chosen().name()
}

/// Runs plain loops, inlined into `work`, with AVX2 where the processor has it.
#[inline(always)]
pub fn widest<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if Isa::chosen().has_avx2() {
        // SAFETY: the processor has AVX2 and the instructions that are checked along with it.
        return unsafe { x86::with_avx2(work) };
    }
    work()
}
