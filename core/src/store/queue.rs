//! The write queue: a thread that merges small writes into shared commits.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, Weak};
use std::task::{Poll, Waker};
use std::thread::{self, ThreadId};
use std::time::Duration;

use super::engine::Engine;
use super::task::{Promise, WriteQueue};
use super::{Task, Transaction};
use crate::error::{Error, ErrorKind, Result, error};
use crate::lock::{lock, wait};

/// A commit of this many small puts spends a few percent of its time on its sync.
const CAPACITY: usize = 4096;
/// The thread ends after this long without work, and starts again when there is some.
const IDLE: Duration = Duration::from_secs(1);

/// Tells a write's task how its commit went.
type Finish = Box<dyn FnOnce(&Result<()>) + Send>;
/// Does a write. There is nothing to finish if it fails: its task has been told.
type Run = Box<dyn FnOnce(Result<&mut Transaction>) -> Option<Finish> + Send>;

pub(super) struct Job {
    run: Run,
    /// Whether it has a transaction to itself. Others are single operations, which fail without a trace.
    alone: bool,
}

impl Job {
    pub fn new<R: Send + 'static>(
        queue: &Arc<Queue>,
        alone: bool,
        work: impl FnOnce(&mut Transaction) -> Result<R> + Send + 'static,
    ) -> (Job, Task<R>) {
        let (promise, task) = queue.new_task();
        let run: Run = Box::new(|tx| match tx.and_then(work) {
            Ok(result) => Some(Box::new(|commit| promise.keep(commit.clone().map(|()| result)))),
            Err(failure) => {
                promise.keep(Err(failure));
                None
            }
        });
        (Job { run, alone }, task)
    }

    fn fail(self, failure: Error) {
        (self.run)(Err(failure));
    }
}

pub(super) struct Queue {
    engine: Arc<Engine>,
    line: Mutex<Line>,
    /// Signals every change that someone may be blocked on.
    changed: Condvar,
    /// The first failure whose task was dropped, and how many there are.
    unclaimed: Mutex<Option<(Error, usize)>>,
}

#[derive(Default)]
struct Line {
    jobs: VecDeque<Job>,
    waiting_for_room: Vec<Waker>,
    worker: Option<ThreadId>,
    worker_is_idle: bool,
    closed: bool,
}

impl WriteQueue for Queue {
    fn check_can_wait(&self) -> Result<()> {
        self.engine.write_lock.check_not_holder()
    }

    fn note_unclaimed(&self, failure: Error) {
        if failure.kind() != ErrorKind::Cancelled {
            lock(&self.unclaimed).get_or_insert((failure, 0)).1 += 1;
        }
    }
}

impl Queue {
    pub fn new(engine: Arc<Engine>) -> Arc<Queue> {
        Arc::new(Queue { engine, line: Mutex::default(), changed: Condvar::new(), unclaimed: Mutex::default() })
    }

    fn new_task<R>(self: &Arc<Self>) -> (Promise<R>, Task<R>) {
        let queue: Weak<Queue> = Arc::downgrade(self);
        Task::new(Some(queue))
    }

    pub fn take_unclaimed(&self) -> Result<()> {
        match lock(&self.unclaimed).take() {
            None => Ok(()),
            Some((failure, 1)) => Err(failure),
            Some((first, count)) => Err(first.noting(format_args!("the first of {count} queued writes that failed"))),
        }
    }

    /// Takes no more writes, and waits for those that it has.
    pub fn close(&self) -> Result<()> {
        let mut line = lock(&self.line);
        if line.worker == Some(thread::current().id()) {
            return Err(error!(NestedWrite, "a queued write cannot close its own store"));
        }
        line.closed = true;
        self.changed.notify_all();
        while line.worker.is_some() {
            line = wait(&self.changed, line);
        }
        Ok(())
    }

    /// The jobs for the next commit; none when the thread is to end.
    fn next_batch(&self) -> Vec<Job> {
        let mut line = lock(&self.line);
        line.worker_is_idle = true;
        let waited = self.changed.wait_timeout_while(line, IDLE, |line| line.jobs.is_empty() && !line.closed);
        line = waited.unwrap_or_else(PoisonError::into_inner).0;
        line.worker_is_idle = false;
        let count = line.jobs.iter().position(|job| job.alone).map_or(line.jobs.len(), |first| first.max(1));
        let batch = line.jobs.drain(..count).collect();
        let wakers = std::mem::take(&mut line.waiting_for_room);
        line.worker.take_if(|_| count == 0);
        drop(line);
        self.changed.notify_all();
        wakers.into_iter().for_each(Waker::wake);
        batch
    }

    /// Queues a job, blocking while the queue is full.
    pub fn submit(self: &Arc<Self>, job: Job) {
        let mut line = lock(&self.line);
        if line.jobs.len() >= CAPACITY {
            drop(line);
            if let Err(failure) = self.check_can_wait() {
                return job.fail(failure);
            }
            line = lock(&self.line);
        }
        while line.jobs.len() >= CAPACITY {
            line = wait(&self.changed, line);
        }
        self.push(line, job);
    }

    pub async fn submit_async(self: &Arc<Self>, job: Job) {
        // A future that is dropped before there is room was cancelled, which is no failure to report.
        let mut job = Unsent(Some(job));
        std::future::poll_fn(|context| {
            let mut line = lock(&self.line);
            if line.jobs.len() >= CAPACITY {
                line.waiting_for_room.push(context.waker().clone());
                return Poll::Pending;
            }
            if let Some(job) = job.0.take() {
                self.push(line, job);
            }
            Poll::Ready(())
        })
        .await;
    }

    pub fn drain(self: &Arc<Self>) -> Task<()> {
        let (promise, task) = self.new_task();
        let queue = self.clone();
        let report = move || queue.take_unclaimed();
        let run: Run = Box::new(|tx| match tx {
            Ok(_) => Some(Box::new(move |_| promise.keep(report()))),
            Err(_) => {
                promise.keep(report());
                None
            }
        });
        // It holds no data, so it need not wait for room.
        self.push(lock(&self.line), Job { run, alone: false });
        task
    }

    fn push(self: &Arc<Self>, mut line: MutexGuard<'_, Line>, job: Job) {
        let ready = if line.closed { Err(self.engine.closed_error()) } else { self.engine.check_process() };
        let ready = ready.and_then(|()| self.start_worker(&mut line));
        if let Err(failure) = ready {
            drop(line);
            return job.fail(failure);
        }
        line.jobs.push_back(job);
        if std::mem::take(&mut line.worker_is_idle) {
            self.changed.notify_all();
        }
    }

    fn start_worker(self: &Arc<Self>, line: &mut Line) -> Result<()> {
        if line.worker.is_none() {
            let queue = self.clone();
            let spawned = thread::Builder::new().name("nearbox-queue".to_owned()).spawn(move || queue.work());
            line.worker = Some(
                spawned.map_err(|cause| Error::io("start the write queue of", &self.engine.path, cause))?.thread().id(),
            );
        }
        Ok(())
    }

    fn work(self: &Arc<Self>) {
        loop {
            let batch = self.next_batch();
            if batch.is_empty() {
                return;
            }
            // A panic drops the promises of its batch, which tells their tasks.
            let _ = catch_unwind(AssertUnwindSafe(|| self.commit_batch(batch)));
        }
    }

    fn commit_batch(self: &Arc<Self>, batch: Vec<Job>) {
        let mut tx = match Transaction::begin(&self.engine, None) {
            Ok(tx) => tx,
            Err(failure) => return batch.into_iter().for_each(|job| job.fail(failure.clone())),
        };
        // A dangling reference must fail its own put, and not the commit that it shares.
        tx.draft().strict_references = !batch[0].alone;
        let run = |job: Job| catch_unwind(AssertUnwindSafe(|| (job.run)(Ok(&mut tx)))).ok().flatten();
        let finishes: Vec<Finish> = batch.into_iter().filter_map(run).collect();
        if !finishes.is_empty() {
            let outcome = tx.commit();
            finishes.into_iter().for_each(|finish| finish(&outcome));
        }
    }
}

struct Unsent(Option<Job>);

impl Drop for Unsent {
    fn drop(&mut self) {
        if let Some(job) = self.0.take() {
            job.fail(error!(Cancelled, "the write was never queued"));
        }
    }
}
