//! Measures the work that each recall takes, by searching for stored vectors as if they were new.

use std::sync::{Mutex, PoisonError};

use crate::calibration::{ALLOWED_MISSES, Calibration, MEASURED_K, Work};
use crate::error::Result;
use crate::graph::COPY;
use crate::narrow::to_usize;
use crate::random::mix;
use crate::search::{Breadth, Sample, Trial, try_breadth};
use crate::settings::Effort;
use crate::source::Source;
use crate::view::View;
use crate::workers::Job;

/// A smaller index is scanned whatever the recall.
pub(super) const FEWEST_CALIBRATED: usize = 1024;
/// One stored vector in this many serves as a query, within these limits. Each takes a scan of all codes.
const VECTORS_PER_SAMPLE: usize = 256;
const FEWEST_SAMPLES: usize = 96;
const MOST_SAMPLES: usize = 512;
/// After this many draws for each sample, vectors that have exact copies serve too.
const DRAWS_PER_SAMPLE: usize = 8;
/// One sample in this many is searched for with the larger `k` too.
const SAMPLES_PER_WIDE_SAMPLE: usize = 3;
/// Each width that is tried is this many times the last.
const WIDTH_STEP: f32 = 1.6;
/// Fewer misses than this are mostly chance. The curve ends there, and is extrapolated.
const FEWEST_MISSES: f32 = 6.0;
/// A recall gets the work with which the samples have this share of its misses. The rest allows for the sample's
/// error, for queries that are a little harder than stored vectors, and for growth until the next calibration.
const SAFETY: f32 = 0.5;
/// The re-rank bound while a curve is measured is the one for these misses, so that nearly all misses are the walk's.
const RERANK_MISSES: f32 = 0.01;

/// The share of misses with one width.
#[derive(Clone, Copy)]
struct CurvePoint {
    work: Work,
    misses: f32,
}

struct Calibrator<'a> {
    view: &'a View<'a>,
    source: &'a dyn Source,
}

/// Measures a graph of at least [`FEWEST_CALIBRATED`] live nodes.
pub(super) fn calibrate(view: &View<'_>, source: &dyn Source, job: &mut Job<'_>) -> Result<Calibration> {
    let calibrator = Calibrator { view, source };
    let samples = calibrator.samples(job)?;
    let few = calibrator.curve(&samples, 0, job)?;
    let many = calibrator.curve(&samples[..samples.len() / SAMPLES_PER_WIDE_SAMPLE], 1, job)?;
    let calibration =
        Calibration::new([few, many].map(|curve| ALLOWED_MISSES.map(|misses| work_for(&curve, SAFETY * misses))));

    let default = Breadth::new(&calibration, MEASURED_K[0], Effort::DEFAULT);
    let missed = calibrator.try_all(&samples, 0, &default, job)?.missed;
    Ok(calibration.with_measured_recall(1.0 - missed as f64 / (samples.len() * default.k) as f64))
}

impl Calibrator<'_> {
    fn samples(&self, job: &mut Job<'_>) -> Result<Vec<Sample>> {
        let live = self.view.live_slots()?;
        let count = (live.len() / VECTORS_PER_SAMPLE).clamp(FEWEST_SAMPLES, MOST_SAMPLES);
        let mut slots = Vec::with_capacity(count);
        let mut draw = 0;
        while slots.len() < count {
            let pick = mix(((live.len() as u64) << 32) + draw as u64) % live.len() as u64;
            let slot = live[to_usize(pick)];
            draw += 1;
            // Every walk starts with slot 0 and the entry in hand.
            let is_in_hand = slot == 0 || slot == self.view.state.entry;
            if !is_in_hand && (draw > DRAWS_PER_SAMPLE * count || !self.leads_to_copies(slot)?) {
                slots.push(slot);
            }
        }

        let samples = Mutex::new(vec![Sample::default(); slots.len()]);
        job.run_each(slots.len(), &|at| {
            let sample = Sample::new(self.view, slots[at], &live, self.source)?;
            samples.lock().unwrap_or_else(PoisonError::into_inner)[at] = sample;
            Ok(())
        })?;
        Ok(samples.into_inner().unwrap_or_else(PoisonError::into_inner))
    }

    /// Nothing else leads to a vector's exact copies, so without it a walk would miss them however wide it is.
    fn leads_to_copies(&self, slot: u32) -> Result<bool> {
        let mut has_copies = false;
        self.view.for_links(slot, 0, |links| has_copies |= links.iter().any(|link| link & COPY == COPY))?;
        Ok(has_copies)
    }

    /// Tries wider and wider walks for the `class`-th of [`MEASURED_K`], until they miss next to nothing.
    fn curve(&self, samples: &[Sample], class: usize, job: &mut Job<'_>) -> Result<Vec<CurvePoint>> {
        let k = MEASURED_K[class];
        // The neighbours of one query are missed together, so a count means less if there are more of them.
        let fewest_misses = FEWEST_MISSES * (k as f32 / MEASURED_K[0] as f32).sqrt();
        let mut curve = Vec::new();
        let mut width = 1.0;
        loop {
            let breadth = Breadth::for_misses(k, RERANK_MISSES, Work::estimated(k, width));
            let total = self.try_all(samples, class, &breadth, job)?;
            let work = Work { width, scored: total.scored as f32 / samples.len() as f32 };
            let missed = total.missed as f32;
            curve.push(CurvePoint { work, misses: missed.max(fewest_misses) / (samples.len() * k) as f32 });
            if missed <= fewest_misses || breadth.ef() >= self.view.state.horizon.live as usize {
                return Ok(curve);
            }
            width *= WIDTH_STEP;
        }
    }

    /// The sum of all samples' trials.
    fn try_all(&self, samples: &[Sample], class: usize, breadth: &Breadth, job: &mut Job<'_>) -> Result<Trial> {
        let total = Mutex::new(Trial::default());
        job.run_each(samples.len(), &|at| {
            let trial = try_breadth(self.view, &samples[at], class, breadth, self.source)?;
            let mut total = total.lock().unwrap_or_else(PoisonError::into_inner);
            total.missed += trial.missed;
            total.scored += trial.scored;
            Ok(())
        })?;
        Ok(total.into_inner().unwrap_or_else(PoisonError::into_inner))
    }
}

/// The least work from which on the curve stays within `misses`.
fn work_for(curve: &[CurvePoint], misses: f32) -> Work {
    let Some(at) = curve.iter().rposition(|point| point.misses > misses) else { return curve[0].work };
    let short = curve[at];
    match curve.get(at + 1) {
        Some(enough) => {
            short.work.towards(enough.work, (short.misses / misses).ln() / (short.misses / enough.misses).ln())
        }
        None => short.work.extrapolated(short.misses / misses),
    }
}
