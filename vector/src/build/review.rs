//! Chooses the centre, the scale and the precision of the codes from a sample, again and again as the data changes.

use std::sync::Arc;

use crate::codes::{Codec, Normalization, Point, Precision};
use crate::error::Result;
use crate::exact::fetch_each;
use crate::kernel::{Bits, sum_pairs, widest};
use crate::narrow::{WholePart, to_f32};
use crate::random::shuffle_front;
use crate::search::{key_of, pack};
use crate::settings::{Metric, Settings};
use crate::source::{Source, Vector};
use crate::workers::Job;

/// A smaller index keeps floats: it is too small to measure, and too small for codes to save anything.
const FEWEST_FOR_CODES: usize = 256;
/// The mean of this many vectors is within a sixteenth of their spread from the true one.
const CENTRE_SAMPLE: usize = 256;
/// How many vectors have their neighbourhood measured, of which a third are among the newest.
const PROBES: usize = 24;
/// Neighbours are looked for among an eighth of the vectors, but at least this many.
const FEWEST_COMPARED: usize = 4096;
/// The gap between the neighbours of these ranks is what the codes have to resolve.
const NEAR_RANK: usize = 4;
const FAR_RANK: usize = 16;
/// The noise of a code is its error over that gap. With more than this, a walk follows so many uncertain nodes that
/// finer codes are faster.
const MOST_NOISE: f64 = 0.6;
/// The same for a code that leaves values out, which saves a line and not half of them.
const MOST_SHORTENED_NOISE: f64 = 0.5;
/// A coarser code than the present one has to stay within this share of those limits, so that chance does not flip
/// the choice back and forth.
const HYSTERESIS: f64 = 0.7;
/// Links that were chosen by codes with this much noise are not worth keeping.
const MOST_LINKING_NOISE: f64 = 3.0 * MOST_NOISE;
/// The error of a query that is rounded to 16-bit and to 8-bit weights, as a share of its length.
const WIDE_QUERY_ERROR: f64 = 2e-4;
const NARROW_QUERY_ERROR: f64 = 0.008;
/// A centre this far off, in squared spreads, adds a twentieth to the codes' error.
const MOST_DRIFT: f64 = 0.1;
/// A scale this far off still leaves `f32` plenty of range.
const MOST_RESCALE: f64 = 1024.0;

/// This many spreads from the centre, a code is as imprecise as one of half the bits.
const FAR_OUT: f32 = 4.0;
/// How many of a commit's vectors are checked for that.
const FAR_SAMPLE: usize = 8;

pub(super) enum Verdict {
    Keep,
    /// Encode everything again, and keep the links.
    Recode(Arc<Codec>),
    /// The old codes were too coarse to link by.
    Relink(Arc<Codec>),
}

fn square_distance(a: &[f64], b: &[f64]) -> f64 {
    widest(
        #[inline(always)]
        || sum_pairs(a, b, |x, y| (x - y) * (x - y)),
    )
}

/// The value that `share` of `values` do not exceed.
fn quantile(values: impl Iterator<Item = f64>, share: f64) -> f64 {
    // The bits of numbers that are not negative sort as the numbers do.
    let mut bits: Vec<u64> = values.map(|value| value.abs().to_bits()).collect();
    bits.sort_unstable();
    bits.get((bits.len() as f64 * share).whole_part()).map_or(0.0, |&bits| f64::from_bits(bits))
}

/// Copies a vector into `row`, at unit length under cosine.
fn load(metric: Metric, vector: Vector<'_>, row: &mut [f64]) {
    widest(
        #[inline(always)]
        || {
            vector.widen(row);
            if metric == Metric::Cosine {
                let factor = sum_pairs(row, row, |x, _| x * x).sqrt().recip();
                row.iter_mut().for_each(|x| *x *= factor);
            }
        },
    );
}

fn rows(settings: Settings, ids: &[u64], source: &dyn Source) -> Result<Vec<Vec<f64>>> {
    let mut rows = vec![vec![0.0; settings.dims]; ids.len()];
    fetch_each(source, ids, settings.dims, |at, vector| load(settings.metric, vector, &mut rows[at]))?;
    Ok(rows)
}

/// The mean of `rows` without their outliers, and the scale that makes the median distance from it 1.
fn fit(rows: &[Vec<f64>]) -> Normalization {
    let mut centre = vec![0.0; rows[0].len()];
    let mut distances = vec![0.0; rows.len()];
    let mut spread = 0.0;
    // Each round sheds the outliers that larger ones hid.
    for _ in 0..4 {
        let inliers = || rows.iter().zip(&distances).filter(|&(_, &distance)| distance <= 64.0 * spread);
        let count = inliers().count() as f64;
        centre.fill(0.0);
        inliers().for_each(|(row, _)| centre.iter_mut().zip(row).for_each(|(sum, x)| *sum += x));
        centre.iter_mut().for_each(|sum| *sum /= count);
        distances = rows.iter().map(|row| square_distance(row, &centre)).collect();
        spread = quantile(distances.iter().copied(), 0.5);
    }
    // Copies of one vector have no spread, so the others or the vector's own size have to set the scale.
    let size: f64 = centre.iter().map(|x| x * x).sum();
    let widest = quantile(distances.into_iter(), 0.99);
    let spread = [spread, widest, size].into_iter().find(|&square| square > 1e-24 * size).unwrap_or(1.0);
    Normalization { centre, scale: spread.sqrt().recip().clamp(1e-50, 1e50) }
}

/// The centre for float codes: in each dimension the value nearest zero, so that subtracting it costs no precision.
fn nearest_zero(rows: &[Vec<f64>]) -> Vec<f64> {
    (0..rows[0].len())
        .map(|i| rows.iter().map(|row| row[i]).fold(f64::MAX, |a, b| if b.abs() < a.abs() { b } else { a }))
        .collect()
}

/// A vector, and the squared distances to its neighbours of [`NEAR_RANK`] and [`FAR_RANK`].
struct Neighbourhood {
    row: Vec<f64>,
    near: f64,
    far: f64,
}

impl Neighbourhood {
    /// The usual error of a key here, as a multiple of the gap that it has to resolve.
    fn noise(&self, precision: Precision, centre: &[f64]) -> f64 {
        let length = square_distance(&self.row, centre).sqrt();
        let (_, fine) = precision.layouts(centre.len());
        let query_error = if precision.bits == Bits::Eight { WIDE_QUERY_ERROR } else { NARROW_QUERY_ERROR };
        let error = f64::from(precision.usual_error(centre.len())) * self.far.sqrt() + query_error * length;
        2.0 * length * error / (fine.values as f64).sqrt() / (self.far - self.near)
    }
}

fn neighbourhoods(
    settings: Settings,
    probes: &[u64],
    others: &[u64],
    normalization: &Normalization,
    source: &dyn Source,
    job: &mut Job<'_>,
) -> Result<Vec<Neighbourhood>> {
    let probes = rows(settings, probes, source)?;
    let narrow = |row: &[f64]| -> Vec<f32> {
        row.iter().zip(&normalization.centre).map(|(x, c)| to_f32((x - c) * normalization.scale)).collect()
    };
    let points: Vec<Vec<f32>> = probes.iter().map(|row| narrow(row)).collect();
    let mut nearest: Vec<Vec<u64>> = vec![Vec::new(); probes.len()];
    for ids in others.chunks(64) {
        job.tick()?;
        for other in rows(settings, ids, source)?.iter().map(|row| narrow(row)) {
            for (point, nearest) in points.iter().zip(&mut nearest) {
                let square = widest(
                    #[inline(always)]
                    || sum_pairs(point, &other, |x, y| (x - y) * (x - y)),
                );
                // Exact copies need not be told apart, so each distance counts once.
                let packed = pack(square, 0);
                if square > 0.0
                    && nearest.get(FAR_RANK - 1).is_none_or(|&last| packed < last)
                    && let Err(at) = nearest.binary_search(&packed)
                {
                    nearest.insert(at, packed);
                    nearest.truncate(FAR_RANK);
                }
            }
        }
    }
    let at = |nearest: &[u64], rank: usize| {
        f64::from(key_of(nearest[rank - 1])) / (normalization.scale * normalization.scale)
    };
    let full = probes.into_iter().zip(nearest).filter(|(_, nearest)| nearest.len() == FAR_RANK);
    Ok(full
        .map(|(row, nearest)| Neighbourhood { row, near: at(&nearest, NEAR_RANK), far: at(&nearest, FAR_RANK) })
        .collect())
}

/// The precisions worth trying before floats, coarsest first: those that save memory traffic over more bits.
fn useful_precisions(settings: Settings) -> impl Iterator<Item = Precision> {
    let lines = move |bits| Precision::whole(bits, settings.dims).lines;
    Precision::all(settings.dims).filter(move |precision| match precision.bits {
        // A second code per node has to save two lines to pay, and products need more precision than distances.
        Bits::Two => precision.lines + 2 <= lines(Bits::Four) && settings.metric != Metric::Dot,
        Bits::Four => precision.lines < lines(Bits::Eight),
        Bits::Eight => precision.lines < lines(Bits::Float),
        Bits::Float => false,
    })
}

/// Whether most of a sample of `ids` lies so far from the centre that the codes may not tell them apart.
pub(super) fn lie_far_out(codec: &Codec, ids: &[u64], source: &dyn Source) -> Result<bool> {
    let mut point = Point::default();
    let mut balance = 0;
    for &id in ids.iter().rev().step_by(ids.len() / FAR_SAMPLE + 1).filter(|_| codec.walk.bits != Bits::Float) {
        fetch_each(source, &[id], codec.dims(), |_, vector| point.place(codec, vector))?;
        balance += if point.square > FAR_OUT * FAR_OUT { 1 } else { -1 };
    }
    Ok(balance > 0)
}

/// Judges `current` for the vectors `ids`, of which the last `recent` are new since the last review.
pub(super) fn review(
    settings: Settings,
    current: Option<&Codec>,
    mut ids: Vec<u64>,
    recent: usize,
    source: &dyn Source,
    job: &mut Job<'_>,
) -> Result<Verdict> {
    let count = ids.len();
    let newest = &mut ids[count - recent.min(count)..];
    shuffle_front(newest, PROBES / 3, job)?;
    let mut probes = newest[..newest.len().min(PROBES / 3)].to_vec();
    let compared = (count / 8).max(FEWEST_COMPARED).min(count);
    shuffle_front(&mut ids, compared, job)?;
    let sample = rows(settings, &ids[..count.min(CENTRE_SAMPLE)], source)?;
    let mut normalization = fit(&sample);
    // Products depend on where the origin is, so it stays.
    if settings.metric == Metric::Dot {
        let origin = vec![0.0; settings.dims];
        let length = (square_distance(&normalization.centre, &origin) + normalization.scale.powi(-2)).sqrt();
        normalization = Normalization { centre: origin, scale: length.recip() };
    }

    let floats = Precision::whole(Bits::Float, settings.dims);
    let mut precision = floats;
    let mut was_too_coarse = false;
    if count >= FEWEST_FOR_CODES && useful_precisions(settings).next().is_some() {
        probes.extend_from_slice(&ids[..PROBES - probes.len()]);
        let around = neighbourhoods(settings, &probes, &ids[..compared], &normalization, source, job)?;
        let noise =
            |precision, centre: &[f64]| quantile(around.iter().map(|around| around.noise(precision, centre)), 0.75);

        let settled = current.map(|codec| codec.precision()).filter(|_| count - recent.min(count) >= FEWEST_FOR_CODES);
        let allowed = |precision: Precision| {
            let is_new_and_short = Some(precision) != settled && precision < Precision::whole(Bits::Two, settings.dims);
            let most = if is_new_and_short { MOST_SHORTENED_NOISE } else { MOST_NOISE };
            if settled.is_some_and(|settled| precision < settled) { HYSTERESIS * most } else { most }
        };
        precision = useful_precisions(settings)
            .find(|&precision| noise(precision, &normalization.centre) <= allowed(precision))
            .unwrap_or(floats);

        was_too_coarse = current.is_some_and(|old| {
            old.precision() != floats && noise(old.precision(), &old.normalization.centre) > MOST_LINKING_NOISE
        });
    }

    if precision == floats && settings.metric != Metric::Dot {
        normalization.centre = nearest_zero(&sample);
    }
    let Some(old) = current else {
        return Ok(Verdict::Relink(Arc::new(Codec::new(settings.metric, precision, normalization))));
    };
    let drift =
        square_distance(&old.normalization.centre, &normalization.centre) * normalization.scale * normalization.scale;
    let rescaled = !(1.0 / MOST_RESCALE..MOST_RESCALE).contains(&(normalization.scale / old.normalization.scale));
    let most_drift = if precision == floats { MOST_RESCALE } else { MOST_DRIFT };
    if precision == old.precision() && drift <= most_drift && !rescaled {
        return Ok(Verdict::Keep);
    }
    let relink = was_too_coarse || rescaled || drift > 10.0 * most_drift;
    let codec = Arc::new(Codec::new(settings.metric, precision, normalization));
    Ok(if relink { Verdict::Relink(codec) } else { Verdict::Recode(codec) })
}
