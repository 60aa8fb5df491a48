//! The threads that run batch searches and async reads.
//!
//! They are not rayon's global pool: an application may fill that with jobs that wait for the writer, while the
//! writer waits for a search.

use std::sync::Mutex;

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::lock::lock;

/// Made at the first need, and again in a forked process, which has none of its threads. `None` if no thread can be
/// started, and the caller is to do the work itself.
pub(super) fn pool() -> Option<&'static ThreadPool> {
    static POOL: Mutex<Option<(u32, &'static ThreadPool)>> = Mutex::new(None);
    let (mut known, process) = (lock(&POOL), std::process::id());
    if known.is_none_or(|(owner, _)| owner != process) {
        let built = ThreadPoolBuilder::new().thread_name(|_| "nearbox-read".to_owned()).build();
        *known = built.ok().map(|pool| (process, &*Box::leak(Box::new(pool))));
    }
    known.map(|(_, pool)| pool)
}
