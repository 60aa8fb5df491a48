//! The threads that build jobs, for all stores of the process. They start when there is work, and end without it.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Condvar, Mutex, OnceLock};
use std::thread;
use std::time::Duration;

use crate::lock::{lock, wait_at_most};

/// A thread ends after this long without work.
const IDLE: Duration = Duration::from_secs(1);
/// A long job must not hold up another store's, even on one core. Beyond a few, jobs only share the same disk.
const THREADS: std::ops::RangeInclusive<usize> = 2..=8;

type Work = Box<dyn FnOnce() + Send>;

struct Workers {
    process: u32,
    queue: Mutex<Queue>,
    arrived: Condvar,
    /// Those of a forked child, which has none of these threads and may find the mutex locked by one.
    child: OnceLock<Box<Workers>>,
}

#[derive(Default)]
struct Queue {
    work: VecDeque<Work>,
    threads: usize,
    idle: usize,
}

impl Workers {
    fn new() -> Workers {
        Workers {
            process: std::process::id(),
            queue: Mutex::default(),
            arrived: Condvar::new(),
            child: OnceLock::new(),
        }
    }

    fn of_this_process() -> &'static Workers {
        static FIRST: OnceLock<Workers> = OnceLock::new();
        let mut workers = FIRST.get_or_init(Workers::new);
        while workers.process != std::process::id() {
            workers = workers.child.get_or_init(|| Box::new(Workers::new()));
        }
        workers
    }

    fn serve(&self) {
        let mut queue = lock(&self.queue);
        loop {
            queue.idle += 1;
            queue = wait_at_most(&self.arrived, queue, IDLE, |queue| queue.work.is_empty());
            queue.idle -= 1;
            let Some(work) = queue.work.pop_front() else {
                queue.threads -= 1;
                return;
            };
            drop(queue);
            let _ = catch_unwind(AssertUnwindSafe(work));
            queue = lock(&self.queue);
        }
    }
}

/// Has a worker do `work`. If there is none and none can be started, this drops it and returns false.
pub(crate) fn submit(work: impl FnOnce() + Send + 'static) -> bool {
    static MOST_THREADS: OnceLock<usize> = OnceLock::new();
    let cores = || thread::available_parallelism().map_or(1, usize::from);
    let most = *MOST_THREADS.get_or_init(|| cores().clamp(*THREADS.start(), *THREADS.end()));
    let workers = Workers::of_this_process();
    let mut queue = lock(&workers.queue);
    if queue.work.len() >= queue.idle && queue.threads < most {
        let started = thread::Builder::new().name("nearbox-upkeep".to_owned()).spawn(|| workers.serve());
        queue.threads += usize::from(started.is_ok());
    }
    if queue.threads == 0 {
        return false;
    }
    queue.work.push_back(Box::new(work));
    workers.arrived.notify_one();
    true
}
