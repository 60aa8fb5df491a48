//! Spreads the long parts of a change over the cores, reports progress and leaves room for searches.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, Result};

/// How often the caller hears of progress while the pool works.
const REPORT_EVERY: Duration = Duration::from_millis(40);
/// Fewer items than this take less time than waking the pool.
const SMALLEST_PARALLEL: usize = 96;
/// The items that a worker takes at a time: about a millisecond of linking.
const CHUNK: usize = 8;
/// How many nodes a plain pass handles between two reports of progress: at most about a millisecond of work.
pub(crate) const STRIDE: usize = 2048;

/// Whether any search began since the last look.
static SEARCHED: AtomicBool = AtomicBool::new(false);

#[inline]
pub(crate) fn note_search() {
    // Reading first keeps the cache line shared between searching threads.
    if !SEARCHED.load(Relaxed) {
        SEARCHED.store(true, Relaxed);
    }
}

/// The thread pool of one index, made at the first need, and the process that it belongs to.
#[derive(Default)]
pub(crate) struct Workers(Option<(ThreadPool, u32)>);

impl Workers {
    fn pool(&mut self) -> Option<&ThreadPool> {
        self.disown_after_fork();
        if self.0.is_none() {
            let pool = ThreadPoolBuilder::new().thread_name(|_| "nearbox-link".to_owned()).build();
            self.0 = pool.ok().map(|pool| (pool, std::process::id()));
        }
        self.0.as_ref().map(|(pool, _)| pool).filter(|pool| pool.current_num_threads() > 1)
    }

    /// A forked process has none of the pool's threads, so it can neither use nor stop them.
    fn disown_after_fork(&mut self) {
        std::mem::forget(self.0.take_if(|(_, process)| *process != std::process::id()));
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.disown_after_fork();
    }
}

/// The ranges of items that one worker is to do.
pub(crate) type Share<'a> = &'a mut dyn Iterator<Item = Range<usize>>;

/// One call of `apply` in progress.
pub(crate) struct Job<'a> {
    workers: &'a mut Workers,
    progress: &'a mut dyn FnMut(usize, usize) -> bool,
    done: usize,
    total: usize,
}

impl<'a> Job<'a> {
    pub fn new(workers: &'a mut Workers, progress: &'a mut dyn FnMut(usize, usize) -> bool, total: usize) -> Job<'a> {
        Job { workers, progress, done: 0, total }
    }

    /// Reports progress, and fails if the caller wants to stop.
    pub fn tick(&mut self) -> Result<()> {
        self.advance_to(self.done)
    }

    /// Does that once in [`STRIDE`] steps of a pass.
    #[inline]
    pub fn tick_at(&mut self, step: usize) -> Result<()> {
        if step % STRIDE == STRIDE - 1 { self.tick() } else { Ok(()) }
    }

    /// Reports that everything is done.
    pub fn finish(&mut self) -> Result<()> {
        self.advance_to(self.total)
    }

    fn advance_to(&mut self, done: usize) -> Result<()> {
        self.done = done;
        if (self.progress)(done, self.total) { Ok(()) } else { Err(Error::Cancelled) }
    }

    /// Has `work` do the items `0..count`, which make up `weight` of the progress that is still to come. It is called
    /// once per worker, with that worker's share.
    pub fn run(&mut self, count: usize, weight: f64, work: &(dyn Fn(Share<'_>) -> Result<()> + Sync)) -> Result<()> {
        if count == 0 {
            return Ok(());
        }
        let (before, span) = (self.done, (self.total - self.done) as f64 * weight);
        let done_after = |items: usize| before + (span * (items.min(count) as f64 / count as f64)) as usize;
        let next = AtomicUsize::new(0);
        let take = || Some(next.fetch_add(CHUNK, Relaxed)).filter(|&at| at < count).map(|at| at..count.min(at + CHUNK));
        let stop = || next.fetch_max(count, Relaxed);
        let (progress, total, mut result) = (&mut *self.progress, self.total, Ok(()));
        let mut report = |result: &mut Result<()>| {
            if result.is_ok() && !progress(done_after(next.load(Relaxed)), total) {
                *result = Err(Error::Cancelled);
            }
            if result.is_err() {
                stop();
            }
        };
        if let Some(pool) = (count >= SMALLEST_PARALLEL).then(|| self.workers.pool()).flatten() {
            let (sender, results) = channel();
            let make_room = AtomicBool::new(SEARCHED.swap(false, Relaxed));
            let worker = |context: rayon::BroadcastContext<'_>| {
                let mut share = std::iter::from_fn(|| {
                    while context.index() == 0 && make_room.load(Relaxed) && next.load(Relaxed) < count {
                        std::thread::sleep(Duration::from_millis(1));
                    }
                    take()
                });
                work(&mut share).inspect_err(|_| _ = stop())
            };
            // A rayon thread that waits for another pool runs its own pool's jobs meanwhile, and one of those could
            // want the lock that the caller holds. So a plain thread does the waiting.
            std::thread::scope(|scope| {
                let waiter = std::thread::Builder::new().spawn_scoped(scope, move || {
                    pool.broadcast(worker).into_iter().for_each(|result| drop(sender.send(result)));
                });
                while waiter.is_ok() {
                    match results.recv_timeout(REPORT_EVERY) {
                        Ok(outcome) => result = std::mem::replace(&mut result, Ok(())).and(outcome),
                        Err(RecvTimeoutError::Disconnected) => break,
                        Err(RecvTimeoutError::Timeout) => {
                            make_room.store(SEARCHED.swap(false, Relaxed), Relaxed);
                            report(&mut result);
                        }
                    }
                }
            });
        }
        // Whatever no pool took is done here.
        if next.load(Relaxed) < count {
            let outcome = work(&mut std::iter::from_fn(|| {
                report(&mut result);
                take()
            }));
            result = result.and(outcome);
        }
        self.done = done_after(count);
        result
    }
}
