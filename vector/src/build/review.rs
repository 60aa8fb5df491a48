//! Chooses the centre, the scale and the precision of the codes from a sample, again and again as the data changes.

use std::sync::Arc;

use crate::codes::{Codec, Frame, Grade, Point};
use crate::error::Result;
use crate::exact::fetch;
use crate::kernel::{Bits, sum_pairs, widest};
use crate::random::shuffle_front;
use crate::search::{key_of, pack};
use crate::workers::Job;
use crate::{Metric, Settings, Source, Vector};

/// A smaller index keeps floats: it is too small to measure, and too small for codes to save anything.
const FEWEST_FOR_CODES: usize = 256;
/// The mean of this many vectors is within a sixteenth of their spread from the true one.
const CENTRE_SAMPLE: usize = 256;
/// How many vectors have their neighbourhood measured, of which a third are among the newest.
const PROBES: usize = 24;
/// Neighbours are looked for among an eighth of the vectors, but at least this many.
const FEWEST_COMPARED: usize = 4096;
/// The gap between the neighbours of these ranks is what the codes have to resolve.
const RANKS: (usize, usize) = (4, 16);
/// With more blur than this, a walk follows so many doubtful nodes that finer codes are faster.
const MOST_BLUR: f64 = 0.6;
/// The same for a code that leaves values out, which saves a line and not half of them.
const MOST_SHORTENED_BLUR: f64 = 0.5;
/// A centre this far off, in squared spreads, adds a twentieth to the codes' error.
const MOST_DRIFT: f64 = 0.1;
/// A scale this far off still leaves `f32` plenty of range.
const MOST_RESCALE: f64 = 1024.0;

/// This many spreads from the centre, a code is as blurred as one of half the bits.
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
    bits.get((bits.len() as f64 * share) as usize).map_or(0.0, |&bits| f64::from_bits(bits))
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
    let mut vectors = Vec::new();
    fetch(source, ids, settings.dims, &mut vectors)?;
    let mut rows = vec![vec![0.0; settings.dims]; ids.len()];
    vectors.into_iter().zip(&mut rows).for_each(|(vector, row)| load(settings.metric, vector, row));
    Ok(rows)
}

/// The mean of `rows` without their outliers, and the scale that makes the median distance from it 1.
fn fit(rows: &[Vec<f64>]) -> Frame {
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
    Frame { centre, scale: spread.sqrt().recip().clamp(1e-50, 1e50) }
}

/// The centre for float codes: in each dimension the value nearest zero, so that subtracting it costs no precision.
fn nearest_zero(rows: &[Vec<f64>]) -> Vec<f64> {
    (0..rows[0].len())
        .map(|i| rows.iter().map(|row| row[i]).fold(f64::MAX, |a, b| if b.abs() < a.abs() { b } else { a }))
        .collect()
}

/// A vector, and the squared distances to its neighbours of the two [`RANKS`].
struct Neighbourhood {
    row: Vec<f64>,
    near: f64,
    far: f64,
}

impl Neighbourhood {
    /// The usual error of a key here, as a multiple of the gap that it has to resolve.
    fn blur(&self, grade: Grade, centre: &[f64]) -> f64 {
        let (length, values) = (square_distance(&self.row, centre).sqrt(), grade.layouts(centre.len()).1.values);
        let query_error = if grade.bits == Bits::Eight { 2e-4 } else { 0.008 };
        let error = f64::from(grade.usual_error(centre.len())) * self.far.sqrt() + query_error * length;
        2.0 * length * error / (values as f64).sqrt() / (self.far - self.near)
    }
}

fn neighbourhoods(
    settings: Settings,
    probes: &[u64],
    others: &[u64],
    frame: &Frame,
    source: &dyn Source,
    job: &mut Job<'_>,
) -> Result<Vec<Neighbourhood>> {
    let probes = rows(settings, probes, source)?;
    let narrow = |row: &[f64]| -> Vec<f32> {
        row.iter().zip(&frame.centre).map(|(x, c)| ((x - c) * frame.scale) as f32).collect()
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
                    && nearest.get(RANKS.1 - 1).is_none_or(|&last| packed < last)
                    && let Err(at) = nearest.binary_search(&packed)
                {
                    nearest.insert(at, packed);
                    nearest.truncate(RANKS.1);
                }
            }
        }
    }
    let at = |nearest: &[u64], rank: usize| f64::from(key_of(nearest[rank - 1])) / (frame.scale * frame.scale);
    let full = probes.into_iter().zip(nearest).filter(|(_, nearest)| nearest.len() == RANKS.1);
    Ok(full
        .map(|(row, nearest)| Neighbourhood { row, near: at(&nearest, RANKS.0), far: at(&nearest, RANKS.1) })
        .collect())
}

/// The grades worth trying before floats, coarsest first: those that save memory traffic over more bits.
fn ladder(settings: Settings) -> impl Iterator<Item = Grade> {
    let lines = move |bits| Grade::whole(bits, settings.dims).lines;
    Grade::all(settings.dims).filter(move |grade| match grade.bits {
        // A second code per node has to save two lines to pay, and products need more precision than distances.
        Bits::Two => grade.lines + 2 <= lines(Bits::Four) && settings.metric != Metric::Dot,
        Bits::Four => grade.lines < lines(Bits::Eight),
        Bits::Eight => grade.lines < lines(Bits::Float),
        Bits::Float => false,
    })
}

/// Whether most of a sample of `ids` lies so far from the centre that the codes may not tell them apart.
pub(super) fn lie_far_out(codec: &Codec, ids: &[u64], source: &dyn Source) -> Result<bool> {
    let (mut point, mut balance) = (Point::default(), 0);
    for &id in ids.iter().rev().step_by(ids.len() / FAR_SAMPLE + 1).filter(|_| codec.walk.bits != Bits::Float) {
        point.place(codec, source.vector(id)?.of_length(codec.dims())?);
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
    let mut frame = fit(&sample);
    // Products depend on where the origin is, so it stays.
    if settings.metric == Metric::Dot {
        let origin = vec![0.0; settings.dims];
        let length = (square_distance(&frame.centre, &origin) + frame.scale.powi(-2)).sqrt();
        frame = Frame { centre: origin, scale: length.recip() };
    }

    let floats = Grade::whole(Bits::Float, settings.dims);
    let (mut grade, mut spoilt) = (floats, false);
    if count >= FEWEST_FOR_CODES && ladder(settings).next().is_some() {
        probes.extend_from_slice(&ids[..PROBES - probes.len()]);
        let around = neighbourhoods(settings, &probes, &ids[..compared], &frame, source, job)?;
        let blur = |grade, centre: &[f64]| quantile(around.iter().map(|around| around.blur(grade, centre)), 0.75);

        // Going coarser takes a clear margin, so that chance does not flip the choice back and forth.
        let settled = current.map(|codec| codec.grade()).filter(|_| count - recent.min(count) >= FEWEST_FOR_CODES);
        let allowed = |grade: Grade| {
            let is_new_and_short = Some(grade) != settled && grade < Grade::whole(Bits::Two, settings.dims);
            let most = if is_new_and_short { MOST_SHORTENED_BLUR } else { MOST_BLUR };
            if settled.is_some_and(|settled| grade < settled) { 0.7 * most } else { most }
        };
        grade = ladder(settings).find(|&grade| blur(grade, &frame.centre) <= allowed(grade)).unwrap_or(floats);

        spoilt =
            current.is_some_and(|old| old.grade() != floats && blur(old.grade(), &old.frame.centre) > 3.0 * MOST_BLUR);
    }

    if grade == floats && settings.metric != Metric::Dot {
        frame.centre = nearest_zero(&sample);
    }
    let Some(old) = current else { return Ok(Verdict::Relink(Arc::new(Codec::new(settings.metric, grade, frame)))) };
    let drift = square_distance(&old.frame.centre, &frame.centre) * frame.scale * frame.scale;
    let rescaled = !(1.0 / MOST_RESCALE..MOST_RESCALE).contains(&(frame.scale / old.frame.scale));
    let most_drift = if grade == floats { MOST_RESCALE } else { MOST_DRIFT };
    if grade == old.grade() && drift <= most_drift && !rescaled {
        return Ok(Verdict::Keep);
    }
    let relink = spoilt || rescaled || drift > 10.0 * most_drift;
    let codec = Arc::new(Codec::new(settings.metric, grade, frame));
    Ok(if relink { Verdict::Relink(codec) } else { Verdict::Recode(codec) })
}
