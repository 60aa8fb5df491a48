//! Watches, as a blocking iterator and as a stream.
//!
//! A watch keeps no history. Woken by a commit, it reads the latest state on its own time, and yields if the result
//! differs from the last one.

use std::fmt;
use std::future::Future;
use std::pin::Pin;
use std::sync::{Arc, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use super::engine::Engine;
use super::pool::Pool;
use super::watchers::Inbox;
use super::{Changes, Task};
use crate::error::Result;
use crate::lock::{lock, wait};
use crate::log::{Scratch, checksum};
use crate::state::State;

/// Looks at what is new; `None` if nothing that matters is.
type Step<T> = Box<dyn FnMut(&Inbox) -> Result<Option<T>> + Send>;

/// A blocking iterator over the changes of a query, an object or a collection. It ends when the store closes.
///
/// A slow watcher never delays the writer: it skips to the latest state. Results never go back in time, and the last
/// is the final state. In a read-only store, changes arrive with [`Store::refresh`](crate::Store::refresh).
#[must_use = "a watch does nothing until it is iterated"]
pub struct Watch<T> {
    inbox: Arc<Inbox>,
    step: Step<T>,
}

/// A hash of some objects' ids, records and one more number each.
pub(super) fn fingerprint(state: &State, entity: usize, objects: impl IntoIterator<Item = (u64, u64)>) -> Result<u64> {
    let fields = state.schema.live(entity)?.fields().count() as u64;
    let mut scratch = Scratch::new();
    objects.into_iter().try_fold(0, |hash, (id, extra)| {
        let body = match state.tables[entity].ids.get(id)? {
            Some(location) => checksum(state.body_at(entity, id, location, &mut scratch)?),
            None => 0,
        };
        Ok(checksum(bytemuck::bytes_of(&[hash, id, extra, fields, body])))
    })
}

impl<T: 'static> Watch<Changes<T>> {
    pub(super) fn of_changes(engine: &Engine, entity: usize) -> Self {
        Watch { inbox: engine.watchers.subscribe(Some(entity), true), step: Box::new(|inbox| Ok(inbox.take_changes())) }
    }
}

impl<T> Watch<T> {
    /// `probe` gives a fingerprint of the result and what it found; `read` makes the result from that.
    pub(super) fn of_results<F>(
        engine: &Arc<Engine>,
        entity: Option<usize>,
        probe: impl Fn(&State) -> Result<(u64, F)> + Send + 'static,
        read: impl Fn(&State, F) -> Result<T> + Send + 'static,
    ) -> Watch<T> {
        let inbox = engine.watchers.subscribe(entity, false);
        let engine = engine.clone();
        let mut last = None;
        let step = move |_: &Inbox| {
            let previous = last.take();
            engine.reading(|state| {
                let (fingerprint, found) = probe(state)?;
                let result = (previous != Some(fingerprint)).then(|| read(state, found)).transpose()?;
                last = Some(fingerprint);
                Ok(result)
            })
        };
        Watch { inbox, step: Box::new(step) }
    }

    /// Like [`next`](Iterator::next), but also gives `None` if nothing has come within `timeout`.
    pub fn next_timeout(&mut self, timeout: Duration) -> Option<Result<T>> {
        self.next_before(Instant::now().checked_add(timeout))
    }

    /// Whether the store has closed and everything has been yielded.
    pub fn is_finished(&self) -> bool {
        let mail = lock(&self.inbox.mail);
        mail.closed && !mail.news
    }

    /// The same watch as a [`Stream`](futures_core::Stream), whose queries run on another thread.
    pub fn into_stream(self) -> WatchStream<T> {
        WatchStream { idle: Some(self), running: None }
    }

    fn next_before(&mut self, deadline: Option<Instant>) -> Option<Result<T>> {
        loop {
            let mut mail = lock(&self.inbox.mail);
            while !std::mem::take(&mut mail.news) {
                mail = match deadline.map(|deadline| deadline.checked_duration_since(Instant::now())) {
                    _ if mail.closed => return None,
                    None => wait(&self.inbox.arrived, mail),
                    Some(left) => {
                        self.inbox.arrived.wait_timeout(mail, left?).unwrap_or_else(PoisonError::into_inner).0
                    }
                };
            }
            drop(mail);
            let item = (self.step)(&self.inbox).transpose();
            if item.is_some() || deadline.is_some_and(|deadline| deadline <= Instant::now()) {
                return item;
            }
        }
    }
}

impl<T> Iterator for Watch<T> {
    type Item = Result<T>;

    fn next(&mut self) -> Option<Result<T>> {
        self.next_before(None)
    }
}

impl<T> fmt::Debug for Watch<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Watch").finish_non_exhaustive()
    }
}

/// A watch back from a step on another thread, with what the step gave.
type Stepped<T> = (Watch<T>, Result<Option<T>>);

/// A [`Watch`] as a [`Stream`](futures_core::Stream), for any executor.
#[must_use = "a stream does nothing until it is polled"]
pub struct WatchStream<T> {
    idle: Option<Watch<T>>,
    running: Option<Task<Stepped<T>>>,
}

impl<T: Send + 'static> WatchStream<T> {
    /// The next item, without the need for a streams crate.
    pub async fn recv(&mut self) -> Option<Result<T>> {
        std::future::poll_fn(|context| futures_core::Stream::poll_next(Pin::new(&mut *self), context)).await
    }
}

impl<T: Send + 'static> futures_core::Stream for WatchStream<T> {
    type Item = Result<T>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<T>>> {
        loop {
            if let Some(task) = &mut self.running {
                let outcome = ready!(Pin::new(task).poll(context));
                self.running = None;
                let item = outcome.and_then(|(watch, item)| {
                    self.idle = Some(watch);
                    item
                });
                if let Some(item) = item.transpose() {
                    return Poll::Ready(Some(item));
                }
            }
            let Some(watch) = &self.idle else { return Poll::Ready(None) };
            let mut mail = lock(&watch.inbox.mail);
            if !std::mem::take(&mut mail.news) {
                mail.waker = Some(context.waker().clone());
                return if mail.closed { Poll::Ready(None) } else { Poll::Pending };
            }
            drop(mail);
            self.running = self.idle.take().map(|mut watch| {
                Task::spawn(Pool::Watches, move || {
                    let item = (watch.step)(&watch.inbox);
                    Ok((watch, item))
                })
            });
        }
    }
}

impl<R> fmt::Debug for WatchStream<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WatchStream").finish_non_exhaustive()
    }
}
