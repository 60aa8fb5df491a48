//! Turns a vector into a point, and a point into codes.

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};

use super::codec::{CodeKind, Codec, Layout};
use crate::kernel::{Bits, LAST_LINE, LINE, Line, Trailer, sum_pairs, widest};
use crate::narrow::{low_byte, to_f32};
use crate::settings::Metric;
use crate::source::Vector;

/// Longer points are shortened to this, so that their squares fit an `f32`. The usual length is 1.
const LONGEST: f64 = 1e15;
/// Shorter points are encoded as the centre itself.
pub(super) const SHORTEST: f32 = 1e-15;
/// What `f32` rounding can move a point by on its way through the rotation, as a share of its length.
const ROTATION_ERROR: f32 = 4e-6;
/// The same for a point that is only converted to `f32`.
const CONVERSION_ERROR: f32 = 1.2e-7;

/// Rounds to the nearest integer, in a way that vectorises. Right for sizes below 2^22.
#[inline(always)]
pub(super) fn round(x: f32) -> i32 {
    const NO_FRACTION_BITS: f32 = 12_582_912.0;
    ((x + NO_FRACTION_BITS).to_bits() as i32).wrapping_sub(NO_FRACTION_BITS.to_bits() as i32)
}

#[inline(always)]
pub(super) fn largest_size(values: &[f32]) -> f32 {
    f32::from_bits(values.iter().fold(0, |largest, x| x.abs().to_bits().max(largest)))
}

/// A vector as a codec centres, scales and rotates it, with the buffers to encode it.
#[derive(Default)]
pub(crate) struct Point {
    /// The values, aligned, because the rotation passes over them many times.
    lines: Vec<Line>,
    count: usize,
    /// The squared length.
    pub square: f32,
    /// How far `values` can be from the true point; infinite if it was shortened.
    pub(super) error: f32,
    wide: Vec<f64>,
    levels: Vec<f32>,
    code: Vec<u8>,
}

impl Point {
    /// Becomes the point of a stored vector, which has the codec's length.
    pub fn place(&mut self, codec: &Codec, vector: Vector<'_>) {
        self.transform(codec, vector, false);
    }

    /// Becomes the unit vector along `vector`. Returns the length of `vector`.
    pub(super) fn place_direction(&mut self, codec: &Codec, vector: Vector<'_>) -> f64 {
        self.transform(codec, vector, true)
    }

    fn transform(&mut self, codec: &Codec, vector: Vector<'_>, direction: bool) -> f64 {
        self.wide.resize(codec.dims(), 0.0);
        self.count = codec.fine.values;
        self.lines.resize(self.count.div_ceil(LINE / 4), Line::zeroed());
        let wide = &mut self.wide[..];
        let values = &mut cast_slice_mut::<_, f32>(&mut self.lines)[..self.count];
        let centre = &codec.normalization.centre[..];
        let (length, square, shortened) = widest(
            #[inline(always)]
            || {
                vector.widen(wide);
                if !direction {
                    let unit = codec.metric == Metric::Cosine;
                    let factor = if unit { sum_pairs(wide, wide, |x, _| x * x).sqrt().recip() } else { 1.0 };
                    wide.iter_mut().zip(centre).for_each(|(x, c)| *x = *x * factor - c);
                }
                let length = sum_pairs(wide, wide, |x, _| x * x).sqrt();
                let wanted = if direction { length.max(f64::MIN_POSITIVE).recip() } else { codec.normalization.scale };
                let scale = wanted.min(LONGEST / length);
                values.iter_mut().zip(&*wide).for_each(|(value, x)| *value = to_f32(x * scale));
                values[wide.len()..].fill(0.0);
                if let Some(rotation) = &codec.rotation {
                    rotation.apply(values);
                }
                (length, to_f32((length * scale).powi(2)), scale < wanted)
            },
        );
        let share = if codec.rotation.is_some() { ROTATION_ERROR } else { CONVERSION_ERROR };
        self.square = square;
        self.error = if shortened { f32::INFINITY } else { share * square.sqrt() + SHORTEST };
        length
    }

    pub(super) fn values(&self) -> &[f32] {
        &cast_slice(&self.lines)[..self.count]
    }

    /// The point's code.
    pub fn encode(&mut self, codec: &Codec, kind: CodeKind) -> &[u8] {
        let layout = codec.layout(kind);
        self.code.clear();
        self.code.resize(layout.bytes(), 0);
        let mut trailer = Trailer { error: self.error, step: 0.0, square: self.square };
        if layout.bits == Bits::Float {
            self.code[..4 * layout.values].copy_from_slice(&cast_slice(&self.lines)[..4 * layout.values]);
        } else if self.square > SHORTEST * SHORTEST {
            let (step, error) = widest(
                #[inline(always)]
                || self.quantise(layout),
            );
            trailer.step = step;
            trailer.error += error;
        }
        self.code[layout.bytes() - size_of::<Trailer>()..].copy_from_slice(bytemuck::bytes_of(&trailer));
        &self.code
    }

    /// Fills in the levels. Returns the step and the error.
    #[inline(always)]
    fn quantise(&mut self, layout: Layout) -> (f32, f32) {
        let (held, left_out) = cast_slice::<_, f32>(&self.lines)[..self.count].split_at(layout.values);
        let middle = layout.middle();
        let deviation = (self.square / self.count as f32).sqrt();
        // The even steps that lose least on a normal variable; eight bits have room for the extremes.
        let per_step = match layout.bits {
            Bits::Two => (0.996 * deviation).recip(),
            Bits::Four => (0.335 * deviation).min(largest_size(held) / middle).recip(),
            _ => middle / largest_size(held),
        };
        self.levels.resize(held.len(), 0.0);
        for (level, x) in self.levels.iter_mut().zip(held) {
            *level = round((x * per_step + middle).max(0.0).min(2.0 * middle)) as f32;
        }
        let mut levels = &self.levels[..];
        for line in self.code[..layout.bytes() - (LINE - LAST_LINE)].chunks_mut(LINE) {
            for shift in (0..8).step_by(layout.bits as usize) {
                let (now, later) = levels.split_at(line.len().min(levels.len()));
                line.iter_mut().zip(now).for_each(|(byte, &level)| *byte |= low_byte(round(level)) << shift);
                levels = later;
            }
        }
        // This step puts the error at right angles to the point, so that it fades as a query comes nearer.
        let along = sum_pairs(held, &self.levels, |x, level| x * (level - middle));
        let step = if along > 0.0 { self.square / along } else { 0.0 };
        let missed = sum_pairs(held, &self.levels, |x, level| (x - step * (level - middle)).powi(2));
        let missed = missed + sum_pairs(left_out, left_out, |x, _| x * x);
        (step, if step > 0.0 && missed.is_finite() { missed.sqrt() * 1.001 } else { f32::INFINITY })
    }
}
