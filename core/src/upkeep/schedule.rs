//! Says which job is due, and takes on what a job has built.

use std::sync::Arc;

use super::checkpoint::CheckpointJob;
use super::compaction::{Round, Slice};
use super::failures::Failures;
use super::index_job::IndexJob;
use super::job::{Job, Kind};
use super::sweep::Sweep;
use crate::error::Result;
use crate::index::Urgency;
use crate::index::column::Usage;
use crate::log::Position;
use crate::recovery::Origin;
use crate::state::State;
use crate::write::Writer;

/// Compaction starts when the log is this many times the live records. Their size is overstated by up to an eighth, a
/// round copies another eighth before it frees anything, and the writer goes on meanwhile, which keeps the folder under
/// 2.5 times.
const COMPACTION_RATIO: f64 = 1.7;
/// On a full disk, it starts as soon as there is surely something to gain.
const SQUEEZING_RATIO: f64 = 1.05;
/// The writer is slowed more and more while the log grows by this share of the live records beyond that.
const SLOWDOWN_SHARE: f64 = 0.2;
/// A round covers segments as large as this share of the live records, so that its checkpoint is a small part of it.
const ROUNDS_PER_STORE: u64 = 8;

/// What to plan.
#[derive(Clone, Copy)]
pub(super) struct Agenda {
    pub checkpoints: Urgency,
    /// `None` for neither compaction nor the jobs of indexes.
    pub others: Option<Urgency>,
}

pub(super) struct Schedule {
    pub failures: Failures,
    /// Where the last checkpoint ends in the log, and the highest number that any has had.
    checkpointed: Position,
    last_index_file: u32,
    /// How far the log must grow past the checkpoint before the next is considered.
    least_tail: u64,
    /// Whether recovery would have to build indexes from nothing, however short the log behind the checkpoint.
    pub needs_checkpoint: bool,
    needs_sweep: bool,
    /// Whether the last try at a checkpoint came after the last compaction, and succeeded.
    is_checkpoint_current: bool,
    round: Option<Round>,
    /// The last segment that there was when the disk was found full.
    squeeze_until: Option<u32>,
    /// How many indexes have had their turn since compaction had its own.
    indexes_served: usize,
}

impl Schedule {
    pub fn new(failures: Failures) -> Schedule {
        Schedule {
            failures,
            checkpointed: Position::default(),
            last_index_file: 0,
            least_tail: 0,
            needs_checkpoint: false,
            needs_sweep: false,
            is_checkpoint_current: false,
            round: None,
            squeeze_until: None,
            indexes_served: 0,
        }
    }

    /// Takes note of the checkpoint that the indexes have been loaded from.
    pub fn start_from(&mut self, origin: Origin, state: &State) {
        self.checkpointed = origin.checkpointed.unwrap_or(state.segments.start());
        self.last_index_file = self.last_index_file.max(origin.last_index_file);
        self.needs_checkpoint |= origin.checkpointed.is_none() && origin.last_index_file > 0;
        self.is_checkpoint_current = false;
    }

    pub fn note_disk_full(&mut self, state: &State) {
        self.squeeze_until = Some(state.segments.last().number);
        self.round.take_if(|round| !round.is_of_one_segment(state));
        self.needs_sweep = true;
    }

    /// The next job, if any is due.
    pub fn plan(&mut self, writer: &mut Writer, agenda: Agenda) -> Option<Job> {
        writer.appender.check().ok()?;
        let is_sound = !writer.needs_reload();
        // On a full disk a checkpoint would take the room that compaction needs.
        let may_checkpoint = is_sound && self.allows(Kind::Checkpoint, writer) && !self.is_squeezing(writer);
        // Until the checkpoint after a compaction is written, the one before needs the old segments.
        if may_checkpoint && self.needs_checkpoint && writer.tuning.checkpoint_bytes.is_some() {
            return Some(self.plan_checkpoint(writer, false));
        }
        if self.needs_sweep && self.allows(Kind::Sweep, writer) {
            return Some(self.plan_sweep(writer));
        }
        if may_checkpoint && self.is_checkpoint_due(writer, agenda.checkpoints) {
            return Some(self.plan_checkpoint(writer, false));
        }
        let urgency = agenda.others.filter(|_| is_sound)?;
        // The indexes and compaction take turns, so that none can keep the others waiting.
        let served = std::mem::take(&mut self.indexes_served);
        let job = self.plan_index_job(writer, urgency, served).or_else(|| self.plan_compaction(writer));
        job.or_else(|| if served > 0 { self.plan_index_job(writer, urgency, 0) } else { None })
    }

    fn allows(&self, kind: Kind, writer: &Writer) -> bool {
        self.failures.allows(kind, &writer.state, writer.tuning.least_segment_bytes as u64 / 8)
    }

    fn plan_index_job(&mut self, writer: &Writer, urgency: Urgency, skipped: usize) -> Option<Job> {
        if !self.allows(Kind::Index, writer) {
            return None;
        }
        let job = IndexJob::plan(&writer.state, &writer.tuning, urgency, skipped)?;
        self.indexes_served = job.rank + 1;
        Some(Job::Index(job))
    }

    /// The log behind the checkpoint must reach half of what the next would write, so that the cost of checkpoints
    /// stays proportional to the data written.
    pub fn is_checkpoint_due(&mut self, writer: &Writer, urgency: Urgency) -> bool {
        let Writer { state, tuning, .. } = writer;
        let Some(usual_tail) = tuning.checkpoint_bytes else { return false };
        let tail = state.segments.distance(self.checkpointed, state.end);
        let indexes = || state.tables.iter().flat_map(|table| &table.indexes);
        if self.needs_checkpoint
            || (urgency == Urgency::AtRest && tail >= tuning.closing_checkpoint_bytes)
            || indexes().any(|index| index.wants_checkpoint(tuning, urgency))
        {
            return true;
        }
        if tail < usual_tail.max(self.least_tail) {
            return false;
        }
        let mut usage = Usage::default();
        state.tables.iter().for_each(|table| table.ids.tally(&mut usage));
        indexes().for_each(|index| index.tally(&mut usage));
        self.least_tail = usage.unsaved / 2;
        tail >= self.least_tail
    }

    pub fn plan_checkpoint(&mut self, writer: &Writer, afresh: bool) -> Job {
        self.last_index_file = self.last_index_file.saturating_add(1);
        // A commit may ask for another while this one is being written.
        let is_needed = std::mem::take(&mut self.needs_checkpoint);
        Job::Checkpoint(Box::new(CheckpointJob::plan(writer, self.last_index_file, afresh, is_needed)))
    }

    pub fn plan_sweep(&self, writer: &Writer) -> Job {
        Job::Sweep(Sweep {
            folder: writer.folder.clone(),
            snapshot: writer.state.clone(),
            sync: (!self.is_checkpoint_current).then(|| writer.appender.pending_sync()),
            removes_index_files: self.is_checkpoint_current,
        })
    }

    /// How far the log has outgrown what it may be, as a share of the stretch over which the writer is slowed.
    pub fn compaction_lag(&self, writer: &Writer) -> f64 {
        let live = writer.state.live_bytes() as f64;
        let slack = writer.tuning.least_segment_bytes as f64;
        (writer.state.log_bytes() as f64 - COMPACTION_RATIO * live - slack) / (SLOWDOWN_SHARE * live + slack)
    }

    /// Whether compaction is making room on a full disk.
    pub fn is_squeezing(&self, writer: &Writer) -> bool {
        let state = &writer.state;
        let slack = writer.tuning.least_segment_bytes as f64 / 128.0;
        self.squeeze_until.is_some_and(|last| state.segments.first().number <= last)
            && (self.round.is_some() || state.log_bytes() as f64 > SQUEEZING_RATIO * state.live_bytes() as f64 + slack)
    }

    fn plan_compaction(&mut self, writer: &mut Writer) -> Option<Job> {
        if !self.allows(Kind::Compaction, writer) {
            return None;
        }
        let segments = &writer.state.segments;
        let second = segments.first().number + 1;
        let after_last = segments.last().number + 1;
        let first_kept = if self.round.is_some() || self.is_squeezing(writer) {
            second
        } else if self.compaction_lag(writer) > 0.0 {
            let share = writer.state.live_bytes() / ROUNDS_PER_STORE;
            let is_enough = |next: &u32| segments.distance(segments.start(), Position::new(*next, 0)) >= share;
            (second..after_last).find(is_enough).unwrap_or(after_last)
        } else {
            return None;
        };
        let slice = self.plan_slice(writer, first_kept);
        slice.inspect_err(|failure| self.failures.note(Kind::Compaction, &Err(failure.clone()), &writer.state)).ok()
    }

    /// The next slice of the round, or the first of one that ends before `first_kept`.
    pub fn plan_slice(&mut self, writer: &mut Writer, first_kept: u32) -> Result<Job> {
        let round = self.round.map_or_else(|| Round::start(writer, first_kept), Ok)?;
        self.round = Some(round);
        Ok(Job::Compaction(Slice::plan(writer, round)))
    }

    /// Takes note that the log has let go of its oldest segments.
    pub fn note_compacted(&mut self, writer: &mut Writer) {
        self.round = None;
        self.needs_checkpoint = true;
        self.needs_sweep = true;
        self.is_checkpoint_current = false;
        writer.appender.fit_reserve(&writer.state.segments);
    }

    /// Takes on what a job has built, as far as it came. `built` is the outcome of its build.
    pub fn install(&mut self, writer: &mut Writer, job: &Job, built: Result<()>) -> Result<()> {
        writer.suspects_indexes |= built.is_err();
        let outcome = match job {
            Job::Index(job) => {
                job.install(Arc::make_mut(&mut writer.state));
                built
            }
            Job::Checkpoint(checkpoint) => {
                let outcome = checkpoint.install(Arc::make_mut(&mut writer.state)).and(built);
                self.note_checkpoint(writer, checkpoint, outcome.is_ok());
                outcome
            }
            Job::Compaction(slice) => built.and_then(|()| slice.install(writer)).map(|rest| match rest {
                Some(round) => self.round = Some(round),
                None => self.note_compacted(writer),
            }),
            Job::Sweep(_) => built.inspect(|()| {
                self.needs_sweep = false;
                writer.appender.regain_reserve();
            }),
        };
        self.failures.note(job.kind(), &outcome, &writer.state);
        outcome
    }

    fn note_checkpoint(&mut self, writer: &mut Writer, checkpoint: &CheckpointJob, has_succeeded: bool) {
        self.is_checkpoint_current = has_succeeded;
        if has_succeeded {
            self.checkpointed = checkpoint.snapshot.end;
            self.least_tail = 0;
            self.needs_sweep = true;
            writer.appender.note_synced(checkpoint.sync.end);
        } else {
            self.needs_checkpoint |= checkpoint.is_needed;
        }
    }
}
