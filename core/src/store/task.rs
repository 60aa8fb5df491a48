//! Work on another thread, as a future for any executor that can also simply be waited for.

use std::fmt;
use std::future::Future;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::{Arc, Condvar, Mutex, Weak};
use std::task::{Context, Poll, Waker};

use super::engine::Engine;
use super::pool::Pool;
use crate::error::{Error, Result, error};
use crate::lock::{lock, wait};
use crate::state::State;

/// Work that is under way on another thread. Await it on any executor, or [`wait`](Task::wait) for it.
///
/// Dropping a task does not cancel the work.
pub struct Task<T>(Arc<Shared<T>>);

/// The working end of a task. If it is dropped unkept, the work has panicked.
pub(super) struct Promise<T>(Option<Arc<Shared<T>>>);

struct Shared<T> {
    slot: Mutex<Slot<T>>,
    done: Condvar,
    /// `None` for a read.
    queue: Option<Weak<dyn WriteQueue>>,
}

/// What the task of a queued write needs of its queue.
pub(super) trait WriteQueue: Send + Sync {
    /// Fails where waiting for a queued write would mean waiting for oneself.
    fn check_can_wait(&self) -> Result<()>;

    fn note_unclaimed(&self, failure: Error);
}

impl<T> Shared<T> {
    fn queue(&self) -> Option<Arc<dyn WriteQueue>> {
        self.queue.as_ref()?.upgrade()
    }
}

struct Slot<T> {
    result: Option<Result<T>>,
    waker: Option<Waker>,
    blocked: bool,
}

impl<T> Drop for Shared<T> {
    /// The failure of a write that nobody has looked at goes to the next `drain`.
    fn drop(&mut self) {
        if let Some(Err(failure)) = lock(&self.slot).result.take()
            && let Some(queue) = self.queue()
        {
            queue.note_unclaimed(failure);
        }
    }
}

impl<T> Promise<T> {
    pub fn keep(mut self, result: Result<T>) {
        self.resolve(|| result);
    }

    fn resolve(&mut self, result: impl FnOnce() -> Result<T>) {
        let Some(shared) = self.0.take() else { return };
        let mut slot = lock(&shared.slot);
        slot.result = Some(result());
        let waker = slot.waker.take();
        let blocked = slot.blocked;
        drop(slot);
        if blocked {
            shared.done.notify_one();
        }
        waker.into_iter().for_each(Waker::wake);
    }
}

impl<T> Drop for Promise<T> {
    fn drop(&mut self) {
        self.resolve(|| Err(error!(Panicked, "the work panicked, and nothing of it was stored")));
    }
}

impl<T> Task<T> {
    pub(super) fn new(queue: Option<Weak<dyn WriteQueue>>) -> (Promise<T>, Task<T>) {
        let slot = Mutex::new(Slot { result: None, waker: None, blocked: false });
        let shared = Arc::new(Shared { slot, done: Condvar::new(), queue });
        (Promise(Some(shared.clone())), Task(shared))
    }

    /// Blocks until the work is done.
    pub fn wait(self) -> Result<T> {
        if lock(&self.0.slot).result.is_none() {
            self.0.queue().map_or(Ok(()), |queue| queue.check_can_wait()).map_err(|failure| {
                failure.noting(format_args!("the write stays queued, and runs when the transaction has ended"))
            })?;
        }
        let mut slot = lock(&self.0.slot);
        loop {
            if let Some(result) = slot.result.take() {
                return result;
            }
            slot.blocked = true;
            slot = wait(&self.0.done, slot);
        }
    }
}

impl<T: Send + 'static> Task<T> {
    pub(super) fn spawn(pool: Pool, work: impl FnOnce() -> Result<T> + Send + 'static) -> Task<T> {
        let (promise, task) = Task::new(None);
        let run = move || _ = catch_unwind(AssertUnwindSafe(|| promise.keep(work())));
        // A worker that waited for its own pool could wait for ever.
        match pool.get().filter(|pool| pool.current_thread_index().is_none()) {
            Some(pool) => pool.spawn(run),
            None => run(),
        }
        task
    }

    pub(super) fn reading(engine: &Arc<Engine>, read: impl Fn(&State) -> Result<T> + Send + 'static) -> Task<T> {
        let engine = engine.check_open().map(|()| engine.clone());
        Task::spawn(Pool::Reads, move || engine?.reading(read))
    }
}

impl<T> Future for Task<T> {
    type Output = Result<T>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<T>> {
        let mut slot = lock(&self.0.slot);
        slot.result.take().map(Poll::Ready).unwrap_or_else(|| {
            slot.waker = Some(context.waker().clone());
            Poll::Pending
        })
    }
}

impl<T> fmt::Debug for Task<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Task").finish_non_exhaustive()
    }
}
