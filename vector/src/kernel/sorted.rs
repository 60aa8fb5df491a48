//! A short sorted array of numbers that takes insertions without a branch that cannot be predicted.

use std::ops::{Deref, DerefMut};

use bytemuck::{cast_slice, cast_slice_mut};

use super::layout::Four;

/// Past this length, a binary search and a move cost less than a pass over everything.
#[cfg(target_arch = "x86_64")]
const LONGEST_PASS: usize = 96;
/// Half of that, since a register holds half as many numbers.
#[cfg(target_arch = "aarch64")]
const LONGEST_PASS: usize = 48;

#[derive(Default)]
pub(crate) struct Sorted {
    /// The numbers, then `u64::MAX`.
    blocks: Vec<Four>,
    len: usize,
}

impl Sorted {
    /// Puts `number` behind all that are at most `limit`, which is below `u64::MAX`, and returns its place.
    #[inline(always)]
    pub fn insert(&mut self, number: u64, limit: u64) -> usize {
        if self.len == 4 * self.blocks.len() {
            self.blocks.push(Four([u64::MAX; 4]));
        }
        self.len += 1;
        #[cfg(target_arch = "x86_64")]
        if self.len <= LONGEST_PASS && super::isa::Isa::chosen().has_avx2() {
            // SAFETY: the processor has AVX2.
            return unsafe { super::x86::insert(&mut self.blocks[..self.len.div_ceil(4)], number, limit) };
        }
        #[cfg(target_arch = "aarch64")]
        if self.len <= LONGEST_PASS {
            // SAFETY: NEON is part of aarch64.
            return unsafe { super::neon::insert(&mut self.blocks[..self.len.div_ceil(4)], number, limit) };
        }
        let at = self.partition_point(|&other| other <= limit);
        let last = self.len - 1;
        self.copy_within(at..last, at + 1);
        self[at] = number;
        at
    }

    #[cold]
    pub fn remove(&mut self, at: usize) {
        self[at..].rotate_left(1);
        self.pop();
    }

    #[inline(always)]
    pub fn pop(&mut self) {
        if let Some(last) = self.last_mut() {
            *last = u64::MAX;
            self.len -= 1;
        }
    }

    pub fn clear(&mut self) {
        self.fill(u64::MAX);
        self.len = 0;
    }
}

impl Deref for Sorted {
    type Target = [u64];

    #[inline(always)]
    fn deref(&self) -> &[u64] {
        &cast_slice(&self.blocks)[..self.len]
    }
}

impl DerefMut for Sorted {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u64] {
        &mut cast_slice_mut(&mut self.blocks)[..self.len]
    }
}
