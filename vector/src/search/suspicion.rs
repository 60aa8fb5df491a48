//! Notices when the queries are unlike the stored vectors, so that the calibration does not hold for them.
//!
//! Some queries get a *spot check*: a default walk without a filter, which is then taken much further. It counts against
//! the calibration if that turns up nearer nodes, or if the walk was far from its end at the usual length.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::plan::Breadth;
use super::walk::{Budget, Goal, Walker};
use crate::calibration::{Calibration, MEASURED_K};
use crate::error::Result;
use crate::narrow::{WholePart, to_u32};
use crate::random::mix;
use crate::settings::Effort;

/// One query in this many is checked, and every query while there is any suspicion.
const QUERIES_PER_CHECK: u64 = 128;
/// A check takes its walk to this many times the length.
const CHECK_LENGTH: usize = 4;
/// A check raises the suspicion for each missed neighbour and lowers it once, so it grows if more than 3% are missed.
const RISE_PER_MISS: u32 = 10;
const FALL_PER_CHECK: u32 = 3;
/// One lost walk proves little, so it counts for no more misses than this.
const MOST_MISSES: usize = 3;
/// The suspicion at first, at which the queries count as foreign, and when they have done so for a spell.
const FIRST_SUSPICION: u32 = 60;
const PROOF: u32 = 150;
const LASTING_SUSPICION: u32 = 130;
/// How many searches a spell lasts.
const SPELL: u32 = 1024;

/// Races between searches lose a count, which does no harm.
pub(crate) struct Suspicion {
    level: AtomicU32,
    /// How many more queries count as foreign.
    spell: AtomicU32,
}

impl Default for Suspicion {
    fn default() -> Suspicion {
        Suspicion { level: AtomicU32::new(FIRST_SUSPICION), spell: AtomicU32::new(0) }
    }
}

impl Suspicion {
    /// Whether all queries count as foreign for now. Unlike [`Suspicion::is_foreign`], this counts no query.
    pub(super) fn is_in_spell(&self) -> bool {
        self.spell.load(Relaxed) > 0
    }

    /// Whether the query is to be treated as foreign. This may use `walker` for a spot check.
    pub(super) fn is_foreign(&self, goal: &Goal<'_>, calibration: &Calibration, walker: &mut Walker) -> Result<bool> {
        if let Some(left) = self.spell.load(Relaxed).checked_sub(1) {
            self.spell.store(left, Relaxed);
            return Ok(true);
        }
        let level = self.level.load(Relaxed);
        let is_drawn = mix(goal.probe.fingerprint()).is_multiple_of(QUERIES_PER_CHECK);
        // On an image that has just been opened, a check would multiply what the first searches read from the disk.
        if !goal.view.is_in_memory() || (level == 0 && !is_drawn) {
            return Ok(false);
        }
        let misses = spot_check(&Goal { among: None, ..*goal }, calibration, walker)?;
        let level = (level + RISE_PER_MISS * to_u32(misses)).saturating_sub(FALL_PER_CHECK);
        if level < PROOF {
            self.level.store(level, Relaxed);
            return Ok(false);
        }
        self.level.store(LASTING_SUSPICION, Relaxed);
        self.spell.store(SPELL, Relaxed);
        Ok(true)
    }
}

/// How many misses the query counts for.
#[cold]
fn spot_check(goal: &Goal<'_>, calibration: &Calibration, walker: &mut Walker) -> Result<usize> {
    let breadth = Breadth::new(calibration, MEASURED_K[0], Effort::DEFAULT);
    let usual = breadth.work.scored.whole_part();
    let has_ended = walker.walk(goal, breadth.beam(goal), Budget { scored: usual, ..Budget::UNLIMITED }, &[])?;
    if !has_ended {
        // A walk that is to go on for long finds its neighbours, but audits would show a cheaper way to them.
        let longer = Budget { scored: usual.saturating_mul(CHECK_LENGTH), ..Budget::UNLIMITED };
        if walker.pool.is_mostly_unexpanded() || !walker.explore(goal, 0, longer)? {
            return Ok(1);
        }
    }
    let Some((radius, _)) = walker.pool.visible().nth(breadth.k - 1) else { return Ok(0) };
    walker.begin_roaming(goal)?;
    let walked = walker.trail.len();
    walker.roam(goal, walked.max(usual).saturating_mul(CHECK_LENGTH))?;
    let mut misses = 0;
    for (&slot, &key) in walker.trail[walked..].iter().zip(&walker.keys[walked..]) {
        misses += usize::from(key < radius && goal.sees(slot)?);
    }
    Ok(misses.min(MOST_MISSES))
}
