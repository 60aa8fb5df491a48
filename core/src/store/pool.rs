//! The threads that run batch searches, async reads and watches.
//!
//! They are not rayon's global pool: an application may fill that with jobs that wait for the writer, while the
//! writer waits for a search.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::lock::lock;

/// Watches have their own pool, because one commit can wake thousands, and a read must not queue behind them.
#[derive(Clone, Copy)]
pub(super) enum Pool {
    Reads,
    Watches,
}

impl Pool {
    /// Made at the first need, and again in a forked process, which has none of its threads. `None` if no thread can
    /// be started, and the caller is to do the work itself.
    pub fn get(self) -> Option<&'static ThreadPool> {
        static POOLS: Mutex<[Option<(u32, &'static ThreadPool)>; 2]> = Mutex::new([None; 2]);
        let mut pools = lock(&POOLS);
        let known = &mut pools[self as usize];
        let process = std::process::id();
        if known.is_none_or(|(owner, _)| owner != process) {
            *known = self.start().map(|pool| (process, &*Box::leak(Box::new(pool))));
        }
        known.map(|(_, pool)| pool)
    }

    fn start(self) -> Option<ThreadPool> {
        let (name, threads) = match self {
            // rayon chooses: one thread for each core.
            Pool::Reads => ("nearbox-read", 0),
            // The other cores stay free for the application's reads and writes.
            Pool::Watches => {
                ("nearbox-watch", thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(2)))
            }
        };
        ThreadPoolBuilder::new().thread_name(move |_| name.to_owned()).num_threads(threads).build().ok()
    }
}

static OPEN_TRANSACTIONS: AtomicUsize = AtomicUsize::new(0);

/// Counts a transaction of any store for as long as it lives.
pub(super) struct OpenTransaction(());

impl OpenTransaction {
    pub fn new() -> OpenTransaction {
        OPEN_TRANSACTIONS.fetch_add(1, Ordering::Relaxed);
        OpenTransaction(())
    }
}

impl Drop for OpenTransaction {
    fn drop(&mut self) {
        OPEN_TRANSACTIONS.fetch_sub(1, Ordering::Relaxed);
    }
}

/// Runs `work` on up to `most` threads at once, and waits for all of them.
pub(super) fn share(most: usize, work: &(dyn Fn() + Sync)) {
    let Some(pool) = (most > 1).then(|| Pool::Reads.get()).flatten() else { return work() };
    let helpers = most.min(pool.current_num_threads()) - 1;
    if OPEN_TRANSACTIONS.load(Ordering::Relaxed) == 0 {
        return pool.in_place_scope(|scope| {
            (0..helpers).for_each(|_| scope.spawn(|_| work()));
            work();
        });
    }
    // The caller may hold a write lock. The pool may then be full of reads that wait for that lock, and a thread of any
    // rayon pool would run that pool's other jobs while it waits. Plain threads cost more to start, and do neither.
    thread::scope(|scope| {
        for _ in 0..helpers {
            let _ = thread::Builder::new().spawn_scoped(scope, work);
        }
        work();
    });
}
