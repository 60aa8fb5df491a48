//! Slows a writer that outruns upkeep: a little at each commit, and in proportion to that commit.

use std::mem::take;
use std::time::Duration;

use super::runner::{Pause, Runner};
use crate::tuning::Tuning;
use crate::write::Committed;

/// When compaction is a whole stretch behind, it is to copy this many bytes for each that is written. It may have to
/// copy all live records before it comes to any garbage.
const COPIED_PER_LAG: f64 = 8.0;
/// A transaction that has stood open counts for no longer than writing its bytes can have taken.
const MOST_TIME_PER_BYTE: Duration = Duration::from_nanos(50);
/// Shorter pauses add up until they are worth a sleep.
const LEAST_PAUSE: Duration = Duration::from_millis(1);

/// What the writer's commits have left to upkeep, and it has not yet paused for.
#[derive(Default)]
pub(super) struct Debt {
    index_time: Duration,
    compaction_bytes: u64,
    /// Copying is taken to be no slower than writing, so that another job in the way does not stall the writer.
    compaction_time: Duration,
}

impl Debt {
    /// Adds a commit that took `elapsed`, while compaction was `lag` stretches behind.
    #[expect(clippy::cast_possible_truncation, reason = "a fraction of a byte does not matter")]
    pub fn add(&mut self, committed: &Committed, elapsed: Duration, lag: f64) {
        let factor = COPIED_PER_LAG * lag;
        let bytes = committed.bytes as f64;
        self.index_time += committed.pause;
        self.compaction_bytes += (factor * bytes) as u64;
        self.compaction_time += elapsed.min(MOST_TIME_PER_BYTE.mul_f64(bytes)).mul_f64(factor);
    }

    /// The pause that pays it off, once that is long enough to be worth it.
    pub fn settle(&mut self, runner: &Runner, tuning: &Tuning) -> Option<Pause> {
        let slice_bytes = tuning.slice_bytes().max(1) as u64;
        let slices = self.compaction_bytes / slice_bytes;
        if slices == 0 && self.index_time < LEAST_PAUSE {
            return None;
        }
        self.compaction_bytes %= slice_bytes;
        let for_compaction = if slices > 0 { take(&mut self.compaction_time) } else { Duration::ZERO };
        Some(runner.pause(take(&mut self.index_time), slices, for_compaction))
    }
}
