//! A query in the form that the kernels score, and bounds on how wrong their keys can be.
//!
//! A key is the estimated squared distance between points. Under the dot metric it is the negated product of the
//! query's direction and the point. Either way it grows with the real distance.

use bytemuck::{Zeroable, cast_slice_mut};

use super::codec::{CodeKind, Codec};
use super::point::{Point, SHORTEST, largest_size, round};
use crate::kernel::{Bits, LAST_LINE, LINE, Line, Scorer, Terms, Trailer, WIDE_WEIGHT, sum_pairs, widest};
use crate::narrow::{low_byte, to_i16};
use crate::settings::Metric;
use crate::source::Vector;

/// What `f32` sums can be off by, as a share of their terms.
const SUM_ERROR: f32 = 3e-5;

#[derive(Default)]
pub(crate) struct Probe {
    point: Point,
    weights: Vec<Line>,
    /// For the walk code and the fine code.
    terms: [Terms; 2],
    /// Whether keys are negated products rather than squared distances.
    product: bool,
    floats: bool,
    length: f32,
    /// How far the weights can be from the true point.
    error: f32,
    /// A real distance (squared, under L2) times this is a key.
    to_key: f64,
}

impl Probe {
    /// Stands for `query`, which has the codec's length.
    pub fn aim(&mut self, codec: &Codec, query: Vector<'_>) {
        let scale = codec.normalization.scale;
        self.product = codec.metric == Metric::Dot;
        self.to_key = if self.product {
            scale / self.point.place_direction(codec, query).max(1e-100)
        } else {
            self.point.place(codec, query);
            scale * scale * if codec.metric == Metric::Cosine { 2.0 } else { 1.0 }
        };
        self.clear_weights(codec);
        let values = self.point.values();
        let weights = &mut self.weights[..];
        let (step, missed) = widest(
            #[inline(always)]
            || {
                let top = if codec.fine.bits == Bits::Eight { WIDE_WEIGHT } else { 127.0 };
                let step = largest_size(values).max(SHORTEST) / top;
                let per_step = step.recip();
                let level = |x: &f32| round(x * per_step);
                match codec.fine.bits {
                    Bits::Float => {
                        cast_slice_mut(weights)[..values.len()].copy_from_slice(values);
                        return (0.0, 0.0);
                    }
                    Bits::Eight => {
                        for (weight, x) in cast_slice_mut::<_, i16>(weights).iter_mut().zip(values) {
                            *weight = to_i16(level(x));
                        }
                    }
                    _ => {
                        for (weight, x) in cast_slice_mut::<_, i8>(weights).iter_mut().zip(values) {
                            *weight = low_byte(level(x)).cast_signed();
                        }
                    }
                }
                (step, sum_pairs(values, values, |x, _| (x - level(&x) as f32 * step).powi(2)))
            },
        );
        self.error = self.point.error + missed.sqrt() * 1.001;
        self.set_terms(codec, step, self.point.square);
    }

    /// Stands for the node with this fine code. Keys are squared distances whatever the metric.
    pub fn aim_at_code(&mut self, codec: &Codec, code: &[u8]) {
        self.clear_weights(codec);
        let trailer = Trailer::of(code);
        let weights = &mut self.weights[..];
        let count = codec.fine.values;
        widest(
            #[inline(always)]
            || match codec.fine.bits {
                Bits::Float => cast_slice_mut(weights)[..4 * count].copy_from_slice(&code[..4 * count]),
                Bits::Eight => {
                    let weights = &mut cast_slice_mut::<_, i16>(weights)[..count];
                    weights.iter_mut().zip(code).for_each(|(w, &level)| *w = 2 * i16::from(level) - 255);
                }
                _ => {
                    let weights = cast_slice_mut::<_, i8>(weights);
                    let (lines, last) = code[..code.len() - (LINE - LAST_LINE)].as_chunks::<LINE>();
                    for (line, weights) in lines.iter().zip(weights.chunks_exact_mut(2 * LINE)) {
                        unpack_nibbles(line, weights);
                    }
                    unpack_nibbles(&last[..LAST_LINE], &mut weights[2 * LINE * lines.len()..]);
                    weights[count..].fill(0);
                }
            },
        );
        self.product = false;
        self.error = trailer.error;
        self.set_terms(codec, trailer.step / 2.0, trailer.square);
    }

    fn clear_weights(&mut self, codec: &Codec) {
        let [walk, fine] = [codec.walk, codec.fine].map(|layout| layout.lines * layout.bits.weight_lines());
        self.weights.clear();
        self.weights.resize(walk.max(fine), Line::zeroed());
    }

    fn set_terms(&mut self, codec: &Codec, step: f32, square: f32) {
        let weights = &self.weights[..];
        let (shared, extra) = widest(
            #[inline(always)]
            || {
                let walk = codec.walk.values;
                let fine = codec.fine.values;
                let narrow = |weights: &[i8]| weights.iter().map(|&w| i32::from(w)).sum::<i32>();
                match codec.fine.bits {
                    Bits::Float => (0, 0),
                    Bits::Eight => (bytemuck::cast_slice::<_, i16>(weights).iter().map(|&w| i32::from(w)).sum(), 0),
                    _ => (
                        narrow(&bytemuck::cast_slice(weights)[..walk]),
                        narrow(&bytemuck::cast_slice(weights)[walk..fine]),
                    ),
                }
            },
        );
        let (base, own, gain) = if self.product { (0.0, 0.0, -step) } else { (square, 1.0, -2.0 * step) };
        let terms = |middle: f32, sum: i32| Terms { base, square: own, gain, shift: -gain * middle * sum as f32 };
        self.terms = [terms(codec.walk.middle(), shared), terms(codec.fine.middle(), shared + extra)];
        self.length = square.sqrt();
        self.floats = codec.fine.bits == Bits::Float;
    }

    #[inline]
    pub fn scorer(&self, codec: &Codec, kind: CodeKind) -> Scorer<'_> {
        let layout = codec.layout(kind);
        Scorer { bits: layout.bits, lines: layout.lines, weights: &self.weights, terms: self.terms[kind as usize] }
    }

    /// A number that is seldom the same for two queries.
    pub fn fingerprint(&self) -> u64 {
        u64::from(self.point.values()[0].to_bits()) << 32 | u64::from(self.length.to_bits())
    }

    /// The squared length of the point.
    pub fn square(&self) -> f32 {
        self.length * self.length
    }

    /// What rounding the query can add to the key of a node close to it.
    pub fn rounding(&self) -> f32 {
        if self.floats { 0.0 } else { 2.0 * (self.error * self.length + SUM_ERROR * self.square()) }
    }

    /// Whether the query lies so far out that its keys mean nothing.
    pub fn is_out_of_range(&self) -> bool {
        !self.error.is_finite()
    }

    /// The key that a perfect code at this real distance would have.
    pub fn key_at(&self, metric: Metric, distance: f64) -> f64 {
        (if metric == Metric::L2 { distance * distance } else { distance }) * self.to_key
    }

    /// For a code, `(a, b)` such that its key is within `2 * a * distance + b` of the truth. That always holds for a
    /// `share` of 1, and usually for a small multiple of [`Codec::typical_share`].
    #[inline(always)]
    fn error_bound(&self, trailer: Trailer, share: f32) -> (f32, f32) {
        let length = trailer.square.sqrt();
        let error = trailer.error;
        let weights = self.error * (length + error);
        if self.product {
            (0.0, share * (self.length * error + weights + SUM_ERROR * length))
        } else if self.floats {
            let both = error + self.error;
            (both, both * both)
        } else {
            (share * error, share * (2.0 * weights + SUM_ERROR * (trailer.square + self.square())))
        }
    }

    /// The least that the true key can be. Never NaN.
    #[inline(always)]
    pub fn at_least(&self, key: f32, trailer: Trailer, share: f32) -> f32 {
        let (a, b) = self.error_bound(trailer, share);
        if self.product {
            return (key - b).max(f32::NEG_INFINITY);
        }
        ((key - b + a * a).sqrt() - a).max(0.0).powi(2)
    }

    /// The most that the true key can be. Never NaN.
    #[inline]
    pub fn at_most(&self, key: f32, trailer: Trailer, share: f32) -> f32 {
        let (a, b) = self.error_bound(trailer, share);
        let most = if self.product { key + b } else { ((key.max(0.0) + b + a * a).sqrt() + a).powi(2) };
        most.min(f32::INFINITY)
    }
}

/// Turns 4-bit levels into weights that are twice their distance from the middle.
#[inline(always)]
fn unpack_nibbles(line: &[u8], weights: &mut [i8]) {
    let (low, high) = weights.split_at_mut(line.len());
    for ((byte, low), high) in line.iter().zip(low).zip(high) {
        *low = 2 * (byte & 15) as i8 - 15;
        *high = 2 * (byte >> 4) as i8 - 15;
    }
}
