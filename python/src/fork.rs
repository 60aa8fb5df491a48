//! Keeps a forked child away from what its parent opened.
//!
//! The child has copies of the parent's locks and buffers but none of its threads. Using a store there could hang,
//! and closing it would write to files that the parent is still writing.

use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use nearbox_binding::lock;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::ForkError;

/// How many forks lie between this process and the one that imported the module. Unlike the process id, it is read
/// without a system call and never repeats along a line of descent.
static FORKS: AtomicU64 = AtomicU64::new(0);

/// Windows has no fork.
#[cfg(not(unix))]
pub fn start_counting() -> PyResult<()> {
    Ok(())
}

#[cfg(unix)]
pub fn start_counting() -> PyResult<()> {
    extern "C" fn count() {
        FORKS.fetch_add(1, Ordering::Relaxed);
    }
    // SAFETY: the handler only changes an atomic, which is allowed after a fork, and Python never unloads a module.
    match unsafe { libc::pthread_atfork(None, None, Some(count)) } {
        0 => Ok(()),
        code => Err(std::io::Error::from_raw_os_error(code).into()),
    }
}

/// A value that only the process which made it can reach or drop.
pub struct ProcessBound<T> {
    value: ManuallyDrop<T>,
    forks: u64,
}

impl<T> ProcessBound<T> {
    pub fn new(value: T) -> ProcessBound<T> {
        ProcessBound { value: ManuallyDrop::new(value), forks: FORKS.load(Ordering::Relaxed) }
    }

    pub fn if_ours(&self) -> Option<&T> {
        (self.forks == FORKS.load(Ordering::Relaxed)).then_some(&self.value)
    }

    pub fn get(&self) -> PyResult<&T> {
        self.if_ours().ok_or_else(|| {
            ForkError::new_err(
                "this store was opened before the process forked, and only the parent can use it; open it again in \
                 the child, with read_only=True while the parent has it open",
            )
        })
    }
}

impl<T> Drop for ProcessBound<T> {
    fn drop(&mut self) {
        if self.if_ours().is_some() {
            // SAFETY: this is the only place that drops the value, and nothing uses it afterwards.
            unsafe { ManuallyDrop::drop(&mut self.value) }
        }
    }
}

/// The threads for batch searches. Rayon's global pool would have no threads in a forked child.
///
/// Holding the GIL means that Python cannot fork while the lock is taken.
pub fn search_pool(_attached: Python<'_>) -> PyResult<Arc<ThreadPool>> {
    static POOL: Mutex<Option<ProcessBound<Arc<ThreadPool>>>> = Mutex::new(None);
    let mut slot = lock(&POOL);
    if let Some(pool) = slot.as_ref().and_then(ProcessBound::if_ours) {
        return Ok(pool.clone());
    }
    let pool = ThreadPoolBuilder::new().thread_name(|_| "nearbox-search".to_owned()).build();
    let pool = Arc::new(pool.map_err(|cause| PyRuntimeError::new_err(format!("cannot start threads: {cause}")))?);
    *slot = Some(ProcessBound::new(pool.clone()));
    Ok(pool)
}
