//! Watches, which call the program back whenever the results of a query change.

use std::ffi::c_void;
use std::pin::pin;
use std::ptr::null_mut;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};

use nearbox::dynamic::Object;
use nearbox::{ErrorKind, WatchStream};
use nearbox_binding::Error;

use crate::arguments::{UserData, new_handle, required};
use crate::collection::nearbox_collection;
use crate::error::{bad_argument, free, nearbox_code, nearbox_error, nearbox_error_code};
use crate::query::{nearbox_query, selection_in};
use crate::results::nearbox_results;
use crate::worker::Worker;

/// A query that is being watched.
pub struct nearbox_watch {
    is_stopped: Arc<AtomicBool>,
    worker: Worker,
}

/// Gets either results or an error, and must free it. The other is NULL. When the store closes there is a last call, with
/// NEARBOX_CODE_CLOSED.
pub type nearbox_watch_callback =
    Option<unsafe extern "C" fn(user_data: *mut c_void, results: *mut nearbox_results, error: *mut nearbox_error)>;

impl Drop for nearbox_watch {
    fn drop(&mut self) {
        self.is_stopped.store(true, Ordering::Release);
        self.worker.unpark();
    }
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// Waits for a future, unless the watch is stopped first. The engine's blocking form of a watch cannot be woken for that.
fn unless_stopped<T>(future: impl Future<Output = T>, is_stopped: &AtomicBool) -> Option<T> {
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    let mut future = pin!(future);
    while !is_stopped.load(Ordering::Acquire) {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(outcome) => return Some(outcome),
            Poll::Pending => thread::park(),
        }
    }
    None
}

unsafe fn serve(
    collection: &nearbox_collection,
    mut stream: WatchStream<Vec<Object>>,
    is_stopped: &AtomicBool,
    report: impl Fn(*mut nearbox_results, *mut nearbox_error),
) {
    let closed = || Error::refused(ErrorKind::Closed, "the store has been closed, which ends its watches");
    while let Some(news) = unless_stopped(stream.recv(), is_stopped) {
        let mut results = null_mut();
        let error = new_handle(&raw mut results, || {
            let objects = news.ok_or_else(closed)??;
            collection.copied(&Vec::from_iter(objects.into_iter().map(Some)))
        });
        let is_last = nearbox_error_code(error) == nearbox_code::Closed;
        report(results, error);
        if is_last {
            return;
        }
    }
}

/// Calls `callback` with the query's results now, and again whenever a commit changes them. A slow callback skips to the latest.
///
/// The calls come one at a time, on a thread of the watch's own, and the first may come before this returns. The collection must
/// be a store's. `user_data` must stay valid until the watch is freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_watch_query(
    collection: *const nearbox_collection,
    query: *const nearbox_query,
    callback: nearbox_watch_callback,
    user_data: *mut c_void,
    out: *mut *mut nearbox_watch,
) -> *mut nearbox_error {
    new_handle(out, || {
        let collection = required(collection, "collection")?.clone();
        let callback = callback.ok_or_else(|| bad_argument("`callback` must not be NULL"))?;
        let user_data = UserData::new(user_data);
        let objects = collection.scope.watchable(&collection.name)?;
        let query = selection_in(query, &collection)?.apply(objects.query());
        // A query that does not fit the collection fails here, and not in the callback.
        query.explain()?;
        let stream = query.watch().into_stream();
        let is_stopped = Arc::new(AtomicBool::new(false));
        let flag = is_stopped.clone();
        let report = move |results, error| callback(user_data.get(), results, error);
        let worker = Worker::start("nearbox-watch", move || serve(&collection, stream, &flag, report))?;
        Ok(nearbox_watch { is_stopped, worker })
    })
}

/// Stops a watch and frees the handle. It waits for a callback that is running, unless it is called from that one. So if
/// the callback writes, do not call this inside a transaction.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_watch_free(watch: *mut nearbox_watch) {
    free(watch);
}
