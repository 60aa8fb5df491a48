//! One change in progress: reports to its caller, and shares out its long steps.
//!
//! The calling thread always works itself, and waits only for helpers that are running. So a change goes on while
//! another holds all helpers, and a thread of a rayon pool never turns to that pool's other jobs, one of which could
//! want a lock that the caller holds.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};

use super::pool::{Permit, has_searched};
use crate::error::{Error, Result};
use crate::narrow::WholePart;

/// How often the caller hears of progress during a long step. Python takes its global lock for each report.
const REPORT_EVERY: Duration = Duration::from_millis(20);
/// Fewer items than this take less time than starting a helper.
const SMALLEST_PARALLEL: usize = 96;
/// The items that a worker takes at a time: about a millisecond of linking.
const CHUNK: usize = 8;
/// A helper is started for no fewer items than this, since the caller starts them one after the other.
const ITEMS_PER_HELPER: usize = 2 * CHUNK;
/// How many nodes a plain pass handles between two reports of progress: at most about a millisecond of work.
pub(crate) const STRIDE: usize = 2048;

/// The ranges of items that one worker is to do.
pub(crate) type Share<'a> = &'a mut dyn Iterator<Item = Range<usize>>;
/// What each worker of a step runs, once.
type Work<'a> = &'a (dyn Fn(Share<'_>) -> Result<()> + Sync);

/// The items of one step that no worker has taken yet. Its atomics only share out numbers, so they are relaxed: the
/// start and the joining of the helpers order the work itself.
struct Queue {
    next: AtomicUsize,
    count: usize,
    /// How many a worker takes at a time.
    chunk: usize,
    /// Whether the first helper is to leave its core to searches.
    is_yielding: AtomicBool,
}

impl Queue {
    fn take(&self) -> Option<Range<usize>> {
        let first = self.next.fetch_add(self.chunk, Relaxed);
        (first < self.count).then(|| first..self.count.min(first + self.chunk))
    }

    fn left(&self) -> usize {
        self.count.saturating_sub(self.next.load(Relaxed))
    }

    /// Has `work` do what `share` yields. When that ends early, by an error or a panic, the other workers stop too.
    fn work_on(&self, work: Work<'_>, share: impl FnMut() -> Option<Range<usize>>) -> Result<()> {
        let _closer = Closer(self);
        work(&mut std::iter::from_fn(share).fuse())
    }

    fn help(&self, work: Work<'_>, is_first: bool) -> Result<()> {
        self.work_on(work, || {
            while is_first && self.is_yielding.load(Relaxed) && self.left() > 0 {
                std::thread::sleep(Duration::from_millis(1));
            }
            self.take()
        })
    }
}

/// Empties a queue when dropped.
struct Closer<'a>(&'a Queue);

impl Drop for Closer<'_> {
    fn drop(&mut self) {
        self.0.next.fetch_max(self.0.count, Relaxed);
    }
}

/// One call of `apply` in progress.
pub(crate) struct Job<'a> {
    progress: &'a mut dyn FnMut(usize, usize) -> bool,
    done: usize,
    total: usize,
}

impl<'a> Job<'a> {
    pub fn new(progress: &'a mut dyn FnMut(usize, usize) -> bool, total: usize) -> Job<'a> {
        Job { progress, done: 0, total }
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
    pub fn run(&mut self, count: usize, weight: f64, work: Work<'_>) -> Result<()> {
        self.run_in_chunks(count, CHUNK, weight, work)
    }

    /// Runs `step` on the workers for `0..count`, where one item can take as long as a chunk of linking.
    pub fn run_each(&mut self, count: usize, step: &(dyn Fn(usize) -> Result<()> + Sync)) -> Result<()> {
        self.run_in_chunks(count, 1, 0.0, &|share| share.flatten().try_for_each(step))
    }

    fn run_in_chunks(&mut self, count: usize, chunk: usize, weight: f64, work: Work<'_>) -> Result<()> {
        if count == 0 {
            return Ok(());
        }
        let queue = &Queue { next: AtomicUsize::new(0), count, chunk, is_yielding: AtomicBool::new(false) };
        let before = self.done;
        let span = (self.total - before) as f64 * weight;
        let done_with = |left: usize| before + (span * ((count - left) as f64 / count as f64)).whole_part();
        std::thread::scope(|scope| {
            let mut helpers = Vec::new();
            // This is done again at each report, because another change may have given its permits back.
            let mut recruit = || {
                queue.is_yielding.store(has_searched(), Relaxed);
                while helpers.len() < queue.left() / ITEMS_PER_HELPER {
                    let Some(permit) = Permit::take() else { break };
                    let is_first = helpers.is_empty();
                    let thread = std::thread::Builder::new().name("nearbox-link".to_owned());
                    let started = thread.spawn_scoped(scope, move || {
                        let _permit = permit;
                        queue.help(work, is_first)
                    });
                    let Ok(helper) = started else { break };
                    helpers.push(helper);
                }
            };
            let mut reported = Ok(());
            let mut next_report = None;
            let own = queue.work_on(work, || {
                if next_report.is_none_or(|due| Instant::now() >= due) {
                    reported = self.advance_to(done_with(queue.left()));
                    reported.as_ref().ok()?;
                    if count >= SMALLEST_PARALLEL {
                        recruit();
                        next_report = Some(Instant::now() + REPORT_EVERY);
                    }
                }
                queue.take()
            });
            let mut result = reported.and(own);
            for helper in helpers {
                result = result.and(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
            result
        })?;
        self.done = done_with(0);
        Ok(())
    }
}
