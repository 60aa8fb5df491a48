//! Checks on real vectors, and the exact distances between them.

use crate::error::{Error, Result};
use crate::kernel::{Isa, sum_pairs, widest};
use crate::settings::Metric;
use crate::source::{Source, Vector};

/// Below this, an `f32` sum of squares may have lost terms to underflow.
const SMALLEST_SUM: f64 = 1e-28;
/// A result this much smaller than its terms keeps only four digits in `f32`, so it is redone in `f64`.
const CANCELLED: f64 = 1e-3;

impl<'a> Vector<'a> {
    pub(crate) fn len(self) -> usize {
        self.bytes().len() / 4
    }

    pub(crate) fn bytes(self) -> &'a [u8] {
        match self {
            Vector::F32(values) => bytemuck::cast_slice(values),
            Vector::I32(values) => bytemuck::cast_slice(values),
        }
    }

    /// Refuses a vector of another length, which the kernels must never see.
    pub(crate) fn of_length(self, dims: usize) -> Result<Self> {
        if self.len() == dims { Ok(self) } else { Err(Error::Unsupported(wrong_length(self, dims))) }
    }

    /// Copies the values into `out`, which has the same length.
    #[inline(always)]
    pub(crate) fn widen(self, out: &mut [f64]) {
        match self {
            Vector::F32(values) => out.iter_mut().zip(values).for_each(|(out, &x)| *out = x.into()),
            Vector::I32(values) => out.iter_mut().zip(values).for_each(|(out, &x)| *out = x.into()),
        }
    }
}

/// The vectors of `ids`, each checked to have `dims` values.
pub(crate) fn fetch<'a>(source: &'a dyn Source, ids: &[u64], dims: usize, out: &mut Vec<Vector<'a>>) -> Result<()> {
    out.clear();
    source.vectors(ids, out)?;
    if out.len() != ids.len() {
        return Err(Error::Unsupported(format!("the source gave {} vectors for {} ids", out.len(), ids.len())));
    }
    out.iter().try_for_each(|vector| vector.of_length(dims).map(drop))
}

/// Like [`fetch`], but shows each vector to `visit` with its place in `ids`.
pub(crate) fn fetch_each(
    source: &dyn Source,
    ids: &[u64],
    dims: usize,
    mut visit: impl FnMut(usize, Vector<'_>),
) -> Result<()> {
    let mut seen = 0;
    let mut outcome = Ok(());
    source.visit(ids, &mut |vector| {
        if seen < ids.len() && outcome.is_ok() {
            outcome = vector.of_length(dims).map(|vector| visit(seen, vector));
        }
        seen += 1;
    })?;
    if seen != ids.len() {
        return Err(Error::Unsupported(format!("the source gave {seen} vectors for {} ids", ids.len())));
    }
    outcome
}

fn wrong_length(vector: Vector<'_>, dims: usize) -> String {
    format!("expected {dims} dimensions, got {}", vector.len())
}

/// Says why `vector` cannot be stored or searched for: a wrong length, a value that is not finite, or all zeros
/// under [`Metric::Cosine`].
pub fn check(vector: Vector<'_>, dims: usize, metric: Metric) -> std::result::Result<(), String> {
    if vector.len() != dims {
        return Err(wrong_length(vector, dims));
    }
    let zero = match vector {
        Vector::I32(values) => values.iter().all(|&x| x == 0),
        Vector::F32(values) => {
            let largest = widest(
                #[inline(always)]
                || values.iter().fold(0, |largest, x| x.abs().to_bits().max(largest)),
            );
            if largest >= f32::INFINITY.to_bits() {
                let position = values.iter().position(|x| !x.is_finite()).unwrap_or(0);
                let name = match values[position] {
                    f32::INFINITY => "inf",
                    f32::NEG_INFINITY => "-inf",
                    _ => "NaN",
                };
                return Err(format!("the value at position {position} is {name}; every value must be finite"));
            }
            largest == 0
        }
    };
    if zero && metric == Metric::Cosine {
        return Err("a zero vector has no direction, so it has no cosine distance".to_owned());
    }
    Ok(())
}

/// The exact distance between two vectors that pass [`check`]. Vectors of different lengths give NaN.
pub fn distance(metric: Metric, a: Vector<'_>, b: Vector<'_>) -> f64 {
    if a.len() == b.len() { ExactDistances::new(metric, a).distance(b, b) } else { f64::NAN }
}

/// Measures exact distances from one vector.
pub(crate) struct ExactDistances<'a> {
    metric: Metric,
    from: Vector<'a>,
    /// Its squared length, where the metric needs that.
    square: f64,
}

impl<'a> ExactDistances<'a> {
    pub fn new(metric: Metric, from: Vector<'a>) -> ExactDistances<'a> {
        let square = match from {
            Vector::F32(values) if metric != Metric::L2 => Isa::chosen().products(values, values, from.bytes())[0],
            _ => 0.0,
        };
        ExactDistances { metric, from, square }
    }

    /// The distance to a vector of the same length. Meanwhile `next` is asked from the cache.
    #[inline]
    pub fn distance(&self, to: Vector<'_>, next: Vector<'_>) -> f64 {
        let single = match (self.from, to) {
            (Vector::F32(a), Vector::F32(b)) => self.in_single_precision(a, b, next.bytes()),
            _ => None,
        };
        single.unwrap_or_else(|| in_double_precision(self.metric, self.from, to))
    }

    /// `None` if `f32` sums cannot be trusted.
    #[inline]
    fn in_single_precision(&self, a: &[f32], b: &[f32], next: &[u8]) -> Option<f64> {
        let in_range = |sum: &f64| (SMALLEST_SUM..f64::INFINITY).contains(sum);
        if self.metric == Metric::L2 {
            return Some(Isa::chosen().square_distance(a, b, next)).filter(in_range).map(f64::sqrt);
        }
        let [product, square] = Isa::chosen().products(a, b, next);
        let cosine = product / (self.square * square).sqrt();
        let (distance, kept) = match self.metric {
            Metric::Cosine => ((1.0 - cosine).min(2.0), 1.0 - cosine),
            _ => (-product, cosine.abs()),
        };
        (in_range(&square) && in_range(&self.square) && product.is_finite() && kept > CANCELLED).then_some(distance)
    }
}

fn in_double_precision(metric: Metric, a: Vector<'_>, b: Vector<'_>) -> f64 {
    let mut both = vec![0.0; 2 * a.len()];
    let (x, y) = both.split_at_mut(a.len());
    widest(
        #[inline(always)]
        || {
            a.widen(x);
            b.widen(y);
            let dot = |x: &[f64], y: &[f64]| sum_pairs(x, y, |x, y| x * y);
            match metric {
                Metric::L2 => sum_pairs(x, y, |x, y| (x - y) * (x - y)).sqrt(),
                Metric::Dot => 0.0 - dot(x, y),
                Metric::Cosine => {
                    // Half the squared distance between the unit vectors, which does not cancel near zero.
                    let p = dot(x, x).sqrt().recip();
                    let q = dot(y, y).sqrt().recip();
                    (sum_pairs(x, y, |x, y| (x * p - y * q) * (x * p - y * q)) / 2.0).min(2.0)
                }
            }
        },
    )
}
