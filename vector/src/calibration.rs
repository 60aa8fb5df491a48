//! What an index has learned about the work that a recall takes.

use bytemuck::{Pod, Zeroable};

use crate::narrow::WholePart;

/// The numbers of neighbours that are measured. A search for fewer than the first walks as one for that many does.
pub(crate) const MEASURED_K: [usize; 2] = [10, 100];
/// The shares of missed neighbours for which the work is kept, each a fifth of the last.
pub(crate) const ALLOWED_MISSES: [f32; 4] = [0.1, 0.02, 0.004, 0.0008];

/// A stored number counts eighths of a doubling.
const STEPS_PER_DOUBLING: f32 = 8.0;
/// The measured recall is stored as a count of these.
const RECALL_UNIT: f64 = 1e-4;
/// Without a measurement, the width is this over the allowed misses. That is ample for most data.
const UNMEASURED_WIDTH: f32 = 0.25;

/// How wide a walk is, and what that costs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Work {
    /// The `ef` of the walk, over its `k`.
    pub width: f32,
    /// How many nodes it scores, on average.
    pub scored: f32,
}

impl Work {
    /// For a walk that has not been measured: some nodes on its way down, and then some for each candidate.
    pub fn estimated(k: usize, width: f32) -> Work {
        Work { width, scored: 100.0 + 10.0 * width * k as f32 }
    }

    /// The work that leaves a `factor`-th of the misses, beyond what was measured. Misses fall at least as fast as the
    /// width grows, and the cost grows more slowly, since a wider walk meets more nodes twice.
    pub fn extrapolated(self, factor: f32) -> Work {
        Work { width: self.width * factor, scored: self.scored * factor.powf(0.75) }
    }

    /// The point this `share` of the way to `other`, on logarithmic scales.
    pub fn towards(self, other: Work, share: f32) -> Work {
        let between = |from: f32, to: f32| from * (to / from).powf(share);
        Work { width: between(self.width, other.width), scored: between(self.scored, other.scored) }
    }
}

#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
struct StoredWork {
    width: u8,
    scored: u8,
}

impl StoredWork {
    fn of(work: Work) -> StoredWork {
        let steps =
            |value: f32| u8::try_from((value.log2() * STEPS_PER_DOUBLING).ceil().whole_part()).unwrap_or(u8::MAX);
        StoredWork { width: steps(work.width), scored: steps(work.scored) }
    }

    fn read(self) -> Work {
        let value = |steps: u8| (f32::from(steps) / STEPS_PER_DOUBLING).exp2();
        Work { width: value(self.width), scored: value(self.scored) }
    }
}

/// The work for each of [`MEASURED_K`] and [`ALLOWED_MISSES`], as an image's header holds it. All zeros stand for an
/// index that has not been measured.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Calibration {
    work: [[StoredWork; ALLOWED_MISSES.len()]; MEASURED_K.len()],
    recall: u16,
    is_measured: u16,
}

impl Calibration {
    pub fn new(work: [[Work; ALLOWED_MISSES.len()]; MEASURED_K.len()]) -> Calibration {
        Calibration { work: work.map(|row| row.map(StoredWork::of)), recall: 0, is_measured: 1 }
    }

    pub fn with_measured_recall(self, recall: f64) -> Calibration {
        let units = (recall / RECALL_UNIT).round().whole_part();
        Calibration { recall: u16::try_from(units).unwrap_or(u16::MAX), ..self }
    }

    pub fn is_measured(&self) -> bool {
        self.is_measured == 1
    }

    /// The recall of the default effort for ten neighbours.
    pub fn measured_recall(&self) -> Option<f64> {
        self.is_measured().then(|| (f64::from(self.recall) / RECALL_UNIT.recip()).min(1.0))
    }

    /// The work with which a search for `k` neighbours, at least ten, misses no more than this share of them.
    pub fn work(&self, k: usize, misses: f32) -> Work {
        if !self.is_measured() {
            return Work::estimated(k, (UNMEASURED_WIDTH / misses).max(1.0));
        }
        let [few, many] = self.work.map(|row| interpolate(row, misses));
        let [least_k, most_k] = MEASURED_K.map(|k| k as f32);
        let k = k as f32;
        if k <= most_k {
            few.towards(many, (k / least_k).ln() / (most_k / least_k).ln())
        } else {
            Work { scored: many.scored * k / most_k, ..many }
        }
    }
}

fn interpolate(row: [StoredWork; ALLOWED_MISSES.len()], misses: f32) -> Work {
    match ALLOWED_MISSES.iter().position(|&allowed| allowed <= misses) {
        Some(0) => row[0].read(),
        Some(at) => {
            let (more, fewer) = (ALLOWED_MISSES[at - 1], ALLOWED_MISSES[at]);
            row[at - 1].read().towards(row[at].read(), (more / misses).ln() / (more / fewer).ln())
        }
        None => row[row.len() - 1].read().extrapolated(ALLOWED_MISSES[row.len() - 1] / misses),
    }
}
