//! Kernels in plain Rust, shaped so that the compiler vectorises them for any processor.

use std::mem::MaybeUninit;

use super::cache::prefetch_address;
use super::layout::{Batch, Bits, LAST_LINE, LINE, Scorer, Trailer};
use super::sums::sum_pairs;

/// How many codes ahead to prefetch: enough to cover a trip to memory at this kernel's pace.
const AHEAD: usize = 2;

/// # Safety
/// As for [`super::Isa::score`].
pub(super) unsafe fn score(
    scorer: &Scorer<'_>,
    table: *const u8,
    slots: &[u32],
    batch: Batch,
    out: &mut [MaybeUninit<f32>],
) {
    let size = scorer.lines * LINE;
    let prefetch = |slot: u32| {
        for line in 0..scorer.lines {
            prefetch_address(table.wrapping_add(slot as usize * size + line * LINE));
        }
    };
    for &slot in slots.iter().take(AHEAD).skip(batch.fetched) {
        prefetch(slot);
    }
    for (i, (&slot, out)) in slots[..batch.count].iter().zip(out).enumerate() {
        if let Some(&next) = slots.get(i + AHEAD) {
            prefetch(next);
        }
        // SAFETY: the caller vouches for these bytes.
        let code = unsafe { std::slice::from_raw_parts(table.add(slot as usize * size), size) };
        out.write(key(scorer, code));
    }
}

fn key(scorer: &Scorer<'_>, code: &[u8]) -> f32 {
    let values = &code[..code.len() - (LINE - LAST_LINE)];
    let sum = match scorer.bits {
        Bits::Two => packed::<2>(values, bytemuck::cast_slice(scorer.weights)),
        Bits::Four => packed::<4>(values, bytemuck::cast_slice(scorer.weights)),
        Bits::Eight => {
            let weights: &[i16] = bytemuck::cast_slice(scorer.weights);
            let line = |(levels, weights): (&[u8], &[i16])| {
                levels.iter().zip(weights).map(|(&l, &w)| i32::from(l) * i32::from(w)).sum::<i32>()
            };
            values.chunks(LINE).zip(weights.chunks(LINE)).map(line).map(i64::from).sum::<i64>() as f32
        }
        Bits::Float => return floats(values, bytemuck::cast_slice(scorer.weights), scorer.terms.square != 0.0),
    };
    scorer.terms.key(sum, Trailer::of(code))
}

fn packed<const BITS: usize>(values: &[u8], mut weights: &[i8]) -> f32 {
    let mut sum = 0;
    for line in values.chunks(LINE) {
        for shift in (0..8).step_by(BITS) {
            let (now, later) = weights.split_at(line.len());
            let product = |(&byte, &w): (&u8, &i8)| i16::from((byte >> shift) & ((1 << BITS) - 1)) * i16::from(w);
            sum += line.iter().zip(now).map(product).map(i32::from).sum::<i32>();
            weights = later;
        }
    }
    sum as f32
}

fn floats(values: &[u8], weights: &[f32], difference: bool) -> f32 {
    let copy: Vec<f32>;
    let values = match bytemuck::try_cast_slice(values) {
        Ok(aligned) => aligned,
        Err(_) => {
            copy = values.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect();
            &copy[..]
        }
    };
    let weights = &weights[..values.len()];
    if difference {
        sum_pairs(values, weights, |x, w| (x - w) * (x - w))
    } else {
        -sum_pairs(values, weights, |x, w| x * w)
    }
}

pub(super) fn hadamard(values: &mut [f32], factors: &[f32]) {
    values.iter_mut().zip(factors).for_each(|(x, factor)| *x *= factor);
    for half in (0..values.len().ilog2()).map(|stage| 1 << stage) {
        for block in values.chunks_exact_mut(2 * half) {
            let (low, high) = block.split_at_mut(half);
            low.iter_mut().zip(high).for_each(|(a, b)| (*a, *b) = (*a + *b, *a - *b));
        }
    }
}
