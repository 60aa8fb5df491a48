//! Learns from foreign queries, which are unlike the stored vectors, how far to walk for them.
//!
//! A calibration cannot speak for such queries, so at first each is *audited*: a scan finds its true nearest, and how
//! soon a walk meets each of them is counted. Once the counts allow, searches stop their walks where few enough
//! neighbours were left, and only some are audited.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::narrow::WholePart;

/// A walk's length is counted in buckets, this many for each doubling. The last one is for "never met".
const BUCKETS_PER_DOUBLING: f32 = 3.0;
const BUCKETS: usize = 64;
/// Searches for up to 1, 2, 4 and so on neighbours are counted apart. The last class takes all the rest.
const CLASSES: usize = 16;
/// The neighbours of one query are missed together, so it counts for no more than this many.
const MOST_WEIGHT: f32 = 16.0;
/// A walk stops where it would have missed this share of what is allowed.
const SAFETY: f32 = 0.6;
/// So many misses are assumed on top of those counted, so that a few lucky audits prove nothing.
const ASSUMED_MISSES: f32 = 3.0;
/// The counts are halved when they allow this many misses, so that they follow a change in the queries.
const MOST_ALLOWED_MISSES: f32 = 24.0;
/// The searches between two audits do this many times the work of an audit.
const WORK_PER_AUDIT: usize = 4;

/// What to do for a foreign query.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Advice {
    /// Walk until this many nodes are scored.
    Walk(usize),
    /// No walk finds enough.
    Scan,
    Audit,
}

#[derive(Clone, Copy)]
struct Counts {
    /// For each bucket, the neighbours that a walk met after scoring that many nodes.
    met: [f32; BUCKETS],
    /// How much work may be done before the next audit, in nodes of a walk.
    credit: usize,
    /// The last bucket that walks were last advised to reach.
    reach: usize,
    /// Whether that advice would have failed the last query audited.
    has_failed: bool,
}

impl Counts {
    fn allowed_misses(&self, share: f32) -> f32 {
        self.met.iter().sum::<f32>() * share * SAFETY
    }
}

#[derive(Default)]
pub(crate) struct Audits {
    /// Empty until the first audit.
    classes: Mutex<Vec<Counts>>,
}

impl Audits {
    fn classes(&self) -> MutexGuard<'_, Vec<Counts>> {
        self.classes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// For a search for `k` neighbours that may miss this share, where a scan costs as much as a walk over
    /// `scan_cost` nodes.
    pub(super) fn advise(&self, k: usize, misses: f32, scan_cost: usize) -> Advice {
        let mut classes = self.classes();
        let Some(counts) = classes.get_mut(class_of(k)) else { return Advice::Audit };
        let allowed = counts.allowed_misses(misses);
        if allowed < ASSUMED_MISSES {
            return Advice::Audit;
        }
        let mut missed = ASSUMED_MISSES;
        let mut last = BUCKETS - 1;
        while last > 0 && missed + counts.met[last] <= allowed {
            missed += counts.met[last];
            last -= 1;
        }
        counts.reach = last;
        let length = ((last + 1) as f32 / BUCKETS_PER_DOUBLING).exp2().whole_part();
        let is_worth_walking = last < BUCKETS - 1 && length < scan_cost;
        let (advice, cost) = if is_worth_walking { (Advice::Walk(length), length) } else { (Advice::Scan, scan_cost) };
        let Some(credit) = counts.credit.checked_sub(cost) else { return Advice::Audit };
        counts.credit = credit;
        advice
    }

    /// Counts an audit, which has cost as much as a walk over `cost` nodes. `met_after` has, for each of the true
    /// nearest, how many nodes the walk had scored when it met that one, if it did.
    pub(super) fn record(&self, k: usize, misses: f32, cost: usize, met_after: &[Option<usize>]) {
        let mut classes = self.classes();
        classes.resize(CLASSES, Counts { met: [0.0; BUCKETS], credit: 0, reach: BUCKETS, has_failed: false });
        let counts = &mut classes[class_of(k)];
        let weight = (MOST_WEIGHT / met_after.len() as f32).min(1.0);
        let mut missed = 0.0;
        for scored in met_after {
            let bucket =
                scored.map_or(usize::MAX, |scored| ((scored as f32).log2() * BUCKETS_PER_DOUBLING).whole_part());
            let bucket = bucket.min(BUCKETS - 1);
            counts.met[bucket] += weight;
            missed += f32::from(bucket > counts.reach);
        }
        // One failure calls for another audit, and two in a row suggest that the queries have changed.
        let has_failed = missed > misses * met_after.len() as f32;
        if (has_failed && counts.has_failed) || counts.allowed_misses(misses) > MOST_ALLOWED_MISSES {
            counts.met.iter_mut().for_each(|count| *count /= 2.0);
        }
        counts.has_failed = has_failed;
        counts.credit = if has_failed { 0 } else { cost.saturating_mul(WORK_PER_AUDIT) };
    }
}

fn class_of(k: usize) -> usize {
    (k.next_power_of_two().ilog2() as usize).min(CLASSES - 1)
}
