//! The one pool of helper threads that all indexes of the process draw on.
//!
//! It hands out permits and keeps no threads: a helper is started for one step of a change and ends with it. So an
//! idle index costs no thread, and a forked process has nothing to lose but a count. The atomics here vouch for
//! no other memory, so they are relaxed.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use crate::narrow::low_half;

/// The id of the process that took permits, in the upper half, and how many are out.
static TAKEN: AtomicU64 = AtomicU64::new(0);
/// Whether any search began since the last look.
static SEARCHED: AtomicBool = AtomicBool::new(false);

#[inline]
pub(crate) fn note_search() {
    // Reading first keeps the cache line shared between searching threads.
    if !SEARCHED.load(Relaxed) {
        SEARCHED.store(true, Relaxed);
    }
}

/// Whether a search began since the last call.
pub(super) fn has_searched() -> bool {
    SEARCHED.swap(false, Relaxed)
}

/// How many threads may work on one change, the caller's included. The limit that a program sets for rayon holds too.
fn threads() -> usize {
    // Not a `OnceLock`, which a fork could leave locked.
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    if THREADS.load(Relaxed) == 0 {
        let limit = std::env::var("RAYON_NUM_THREADS").ok().and_then(|limit| limit.parse().ok());
        let threads = limit.or_else(|| std::thread::available_parallelism().ok());
        THREADS.store(threads.map_or(1, usize::from), Relaxed);
    }
    THREADS.load(Relaxed)
}

/// The right to run one helper thread.
pub(super) struct Permit {
    process: u32,
}

impl Permit {
    /// `None` if all are taken. It never waits.
    pub fn take() -> Option<Permit> {
        let process = std::process::id();
        TAKEN.fetch_update(Relaxed, Relaxed, |taken| take_one(taken, process, threads() - 1)).ok()?;
        Some(Permit { process })
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let _ = TAKEN.fetch_update(Relaxed, Relaxed, |taken| (count(taken, self.process) > 0).then(|| taken - 1));
    }
}

/// The permits that `process` has out. A forked process has none of its parent's helpers.
fn count(taken: u64, process: u32) -> u32 {
    if taken >> 32 == u64::from(process) { low_half(taken) } else { 0 }
}

fn take_one(taken: u64, process: u32, most: usize) -> Option<u64> {
    let count = count(taken, process);
    ((count as usize) < most).then_some(u64::from(process) << 32 | u64::from(count + 1))
}

#[test]
fn a_forked_process_has_all_permits_again() {
    let exhausted = (0..3).try_fold(0, |taken, _| take_one(taken, 100, 3)).unwrap();
    assert_eq!(take_one(exhausted, 100, 3), None);
    assert_eq!(take_one(exhausted, 101, 3).map(|taken| count(taken, 101)), Some(1));
}
