//! Moves a store's upkeep along. Whoever holds the write lock calls it: a commit, a worker with a result, or a close.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::compaction::rewrite_log;
use super::failures::{Failures, LastFailure};
use super::index_job::IndexJob;
use super::job::{Job, Kind};
use super::pacing::Debt;
use super::runner::{Pace, Pause, Runner};
use super::schedule::{Agenda, Schedule};
use super::workers::submit;
use crate::disk::file_numbers;
use crate::error::Result;
use crate::index::file::{self, IndexFile};
use crate::index::{OnProgress, Urgency, quietly};
use crate::recovery::{Follower, Origin};
use crate::state::{Published, State};
use crate::write::{Committed, Writer};

/// After a mass removal the log is far longer than it may be, though the writer is not outrunning anything.
const MOST_LAG: f64 = 2.0;
/// What closing gives to compaction and merges, so that a program that only ever runs for a moment still gets them done.
const CLOSING_TIME: Duration = Duration::from_millis(250);

pub(crate) struct Upkeep {
    runner: Runner,
    schedule: Schedule,
    published: Arc<Published>,
    /// `None` until the store has been opened.
    urgency: Option<Urgency>,
    debt: Debt,
}

impl Upkeep {
    pub fn new(runner: Runner, published: Arc<Published>, path: PathBuf, last_failure: LastFailure) -> Upkeep {
        let schedule = Schedule::new(Failures::new(path, last_failure));
        Upkeep { runner, schedule, published, urgency: None, debt: Debt::default() }
    }

    /// Starts on what recovery has left. Saving that spares the next open from doing it again.
    pub fn start(&mut self, writer: &mut Writer, origin: Origin) {
        self.schedule.start_from(origin, &writer.state);
        self.urgency = Some(Urgency::AtRest);
        match self.runner.pace {
            Pace::Background => self.advance(writer),
            Pace::Stepwise => self.catch_up(writer),
        }
    }

    fn agenda(&self) -> Option<Agenda> {
        self.urgency.map(|urgency| Agenda { checkpoints: urgency, others: Some(urgency) })
    }

    /// Installs the job that has been built, if one has, and starts the next that is due.
    pub fn advance(&mut self, writer: &mut Writer) {
        let is_stepwise = self.runner.pace == Pace::Stepwise;
        self.install(writer, !is_stepwise);
        if self.runner.has_job() {
            if is_stepwise {
                self.runner.build_here();
            }
            return;
        }
        match self.agenda().and_then(|agenda| self.plan(writer, agenda)) {
            None => self.runner.rest(),
            Some(job) if is_stepwise => self.runner.hold(job),
            Some(job) => {
                if !self.runner.hand_over(job) {
                    self.catch_up(writer);
                }
            }
        }
    }

    /// Does all that is due, on this thread.
    pub fn catch_up(&mut self, writer: &mut Writer) {
        self.finish_job(writer);
        if let Some(agenda) = self.agenda() {
            self.work_through(writer, agenda, None);
        }
    }

    fn work_through(&mut self, writer: &mut Writer, agenda: Agenda, deadline: Option<Instant>) {
        while deadline.is_none_or(|deadline| Instant::now() < deadline)
            && let Some(job) = self.plan(writer, agenda)
        {
            let _ = self.run(writer, job);
        }
        self.runner.rest();
    }

    fn plan(&mut self, writer: &mut Writer, agenda: Agenda) -> Option<Job> {
        let job = self.schedule.plan(writer, agenda);
        // Starting a round of compaction writes to the log.
        if job.is_none() && writer.appender.take_disk_full() {
            self.make_room(writer);
        }
        if !self.published.is(&writer.state) {
            self.publish(writer);
        }
        job
    }

    /// Builds and installs a job on this thread.
    fn run(&mut self, writer: &mut Writer, job: Job) -> Result<()> {
        self.runner.hold(job);
        self.runner.build_here();
        self.install(writer, false).unwrap_or(Ok(()))
    }

    /// Finishes the job that is under way, and starts no other.
    #[cfg(feature = "encryption")]
    pub fn pause(&mut self, writer: &mut Writer) {
        self.finish_job(writer);
        self.runner.rest();
    }

    fn finish_job(&mut self, writer: &mut Writer) {
        self.runner.build_here();
        self.install(writer, false);
    }

    /// The outcome of the job, if one has been built. Freeing what it replaces can take as long as it is large.
    fn install(&mut self, writer: &mut Writer, frees_on_worker: bool) -> Option<Result<()>> {
        let (job, built) = self.runner.take_result()?;
        let before = writer.state.clone();
        let outcome = self.schedule.install(writer, &job, built);
        if writer.appender.take_disk_full() {
            if outcome.is_err() {
                let _ = writer.free_abandoned();
            }
            self.schedule.note_disk_full(&writer.state);
        }
        let replaced = (job, before, self.publish(writer));
        // A removed file keeps its space while it is mapped, and on a full disk the next job needs that.
        if frees_on_worker && !self.schedule.is_squeezing(writer) {
            submit(move || drop(replaced));
        }
        Some(outcome)
    }

    /// Upkeep changes no object, so nobody is told. Returns the state before.
    fn publish(&self, writer: &Writer) -> Arc<State> {
        self.published.replace(writer.state.clone())
    }

    /// Follows a commit that took `elapsed` from its beginning. The writer is to pause if it outruns upkeep.
    pub fn after_commit(&mut self, writer: &mut Writer, committed: &Committed, elapsed: Duration) -> Option<Pause> {
        self.schedule.needs_checkpoint |= committed.built_indexes;
        if committed.bytes > 0 {
            self.urgency = self.urgency.and(Some(Urgency::Usual));
        }
        if writer.appender.take_disk_full() {
            self.schedule.note_disk_full(&writer.state);
            self.schedule.failures.retry(&[Kind::Compaction, Kind::Sweep]);
        }
        self.step(writer);
        if self.runner.pace == Pace::Stepwise || !self.runner.has_job() {
            self.debt = Debt::default();
            return None;
        }
        self.debt.add(committed, elapsed, self.lag(writer));
        self.debt.settle(&self.runner, &writer.tuning)
    }

    /// Follows a transaction that was not committed. The parts that it has left may make a compaction due.
    pub fn after_rollback(&mut self, writer: &mut Writer) {
        if writer.appender.take_disk_full() {
            self.make_room(writer);
            self.schedule.failures.retry(&[Kind::Compaction, Kind::Sweep]);
        }
        self.publish(writer);
        self.step(writer);
    }

    /// Where a writer would pause for a worker, one that works stepwise does the work itself.
    fn step(&mut self, writer: &mut Writer) {
        if self.runner.pace == Pace::Stepwise && self.lag(writer) >= 0.5 {
            self.catch_up(writer);
        } else {
            self.advance(writer);
        }
    }

    /// There is no use in waiting for a compaction that fails.
    fn lag(&self, writer: &Writer) -> f64 {
        if self.schedule.failures.has(Kind::Compaction) {
            0.0
        } else {
            self.schedule.compaction_lag(writer).clamp(0.0, MOST_LAG)
        }
    }

    /// Gives back the space of a transaction that has failed on a full disk.
    fn make_room(&mut self, writer: &mut Writer) {
        // A job must not find the tail replaced under it.
        self.runner.build_here();
        // If this fails too, the parts stay as garbage.
        let _ = writer.free_abandoned();
        writer.appender.take_disk_full();
        self.schedule.note_disk_full(&writer.state);
        self.publish(writer);
        self.install(writer, false);
        writer.appender.regain_reserve();
    }

    /// Loads the indexes again, if they cannot be trusted.
    pub fn repair(&mut self, writer: &mut Writer, progress: OnProgress<'_>) -> Result<()> {
        if !writer.needs_reload() {
            return Ok(());
        }
        self.runner.interrupt();
        self.install(writer, false);
        let origin = writer.reload(progress).inspect_err(|_| self.runner.rest())?;
        self.schedule.start_from(origin, &writer.state);
        self.schedule.needs_checkpoint |= origin.checkpointed.is_none();
        self.publish(writer);
        match self.runner.pace {
            Pace::Background => self.advance(writer),
            Pace::Stepwise => self.catch_up(writer),
        }
        Ok(())
    }

    /// Rewrites everything: the log holds only live records, and each index is one piece.
    pub fn compact(&mut self, writer: &mut Writer) -> Result<()> {
        let outcome = self.compact_now(writer);
        self.runner.rest();
        outcome
    }

    fn compact_now(&mut self, writer: &mut Writer) -> Result<()> {
        self.finish_job(writer);
        self.repair(writer, &mut quietly)?;
        self.finish_job(writer);
        let rewritten = rewrite_log(writer);
        self.publish(writer);
        match rewritten {
            Ok(()) => self.schedule.note_compacted(writer),
            Err(failure) if failure.is_disk_full() || failure.is_out_of_address_space() => {
                self.compact_in_place(writer)?
            }
            Err(failure) => return Err(failure),
        }
        self.schedule.failures.note(Kind::Compaction, &Ok(()), &writer.state);
        let mut saved = Ok(());
        while saved.is_ok()
            && let Some(job) = IndexJob::plan(&writer.state, &writer.tuning, Urgency::Thorough, 0)
        {
            saved = self.run(writer, Job::Index(job));
        }
        if saved.is_ok() && writer.tuning.checkpoint_bytes.is_some() {
            let checkpoint = self.schedule.plan_checkpoint(writer, true);
            saved = self.run(writer, checkpoint);
        }
        // The sweep goes ahead even so: on a full disk it is what makes room, and the checkpoint can wait for that.
        let swept = self.run(writer, self.schedule.plan_sweep(writer));
        match saved {
            Err(failure) if failure.is_disk_full() => {
                self.schedule.failures.retry(&[Kind::Checkpoint]);
                self.catch_up(writer);
                swept
            }
            saved => saved.and(swept),
        }
    }

    /// Compacts one segment at a time, where the disk or the address space has no room for a second copy of the live records.
    fn compact_in_place(&mut self, writer: &mut Writer) -> Result<()> {
        self.make_room(writer);
        let last = writer.state.segments.last().number;
        self.run(writer, self.schedule.plan_sweep(writer))?;
        while writer.state.segments.first().number <= last {
            let first = writer.state.segments.first().number;
            let slice = self.schedule.plan_slice(writer, first + 1)?;
            self.run(writer, slice)?;
            if writer.state.segments.first().number > first {
                self.run(writer, self.schedule.plan_sweep(writer))?;
            }
        }
        Ok(())
    }

    /// Makes everything durable and leaves the store quick to open.
    pub fn close(&mut self, writer: &mut Writer) -> Result<()> {
        // Interrupting work on a graph loses the graph, which the closing checkpoint would need.
        if writer.needs_reload() || !self.schedule.is_checkpoint_due(writer, Urgency::AtRest) {
            self.runner.interrupt();
        }
        self.finish_job(writer);
        writer.appender.sync()?;
        if writer.alarm.load(Ordering::Relaxed) {
            writer.appender.check_in_place()?;
            // Without its checkpoint, the next open rebuilds the indexes.
            let numbers = file_numbers(&writer.folder.list()?, file::SUFFIX);
            return numbers.into_iter().try_for_each(|number| writer.folder.remove(&IndexFile::name(number)));
        }
        self.schedule.failures.retry(&[Kind::Checkpoint, Kind::Sweep]);
        if self.urgency == Some(Urgency::Usual) && writer.tuning.checkpoint_bytes.is_some() {
            let deadline = (self.runner.pace == Pace::Background).then(|| Instant::now() + CLOSING_TIME);
            self.work_through(writer, Agenda { checkpoints: Urgency::Usual, others: Some(Urgency::AtRest) }, deadline);
        }
        self.work_through(writer, Agenda { checkpoints: Urgency::AtRest, others: None }, None);
        writer.folder.clear_away();
        Ok(())
    }

    /// Like [`Upkeep::advance`], for a read-only store, whose only jobs are those of its indexes.
    pub fn advance_follower(&mut self, follower: &mut Follower) {
        loop {
            if let Some((Job::Index(job), built)) = self.runner.take_result() {
                let mut state = State::clone(&self.published.get());
                job.install(&mut state);
                if let Some(followed) = follower.state_mut() {
                    job.install(followed);
                }
                self.schedule.failures.note(Kind::Index, &built, &state);
                self.published.replace(Arc::new(state));
            }
            let state = self.published.get();
            let may_plan =
                self.schedule.failures.allows(Kind::Index, &state, follower.tuning.least_segment_bytes as u64 / 8);
            if self.runner.has_job()
                || !may_plan
                || follower.state_mut().is_none_or(|followed| followed.end != state.end)
            {
                return;
            }
            let Some(job) = IndexJob::plan(&state, &follower.tuning, Urgency::AtRest, 0) else { return };
            if self.runner.pace == Pace::Stepwise {
                self.runner.hold(Job::Index(job));
            } else if self.runner.hand_over(Job::Index(job)) {
                return;
            }
            self.runner.build_here();
        }
    }
}
