//! Tells a thread that waits for the write lock whether it is waiting for itself.
//!
//! A transaction belongs to its handle, which can move to any thread unseen. So only a thread that is inside the call
//! that took the lock is certain to hold it. One that began the transaction or last used it may hold it, or may have
//! passed it on.

use std::sync::atomic::{AtomicU64, Ordering};

/// No thread has this number.
const NOBODY: u64 = 0;

#[derive(Default)]
pub(super) struct Holder {
    /// The thread that is inside the call that ends the transaction.
    attached: AtomicU64,
    /// The thread that left that call with the handle.
    beginner: AtomicU64,
    last_user: AtomicU64,
    /// Changes with every use.
    uses: AtomicU64,
}

/// A number that no other thread has had. Unlike a `ThreadId`, it fits in an atomic.
#[inline]
fn this_thread() -> u64 {
    static LAST: AtomicU64 = AtomicU64::new(NOBODY);
    thread_local!(static NUMBER: u64 = LAST.fetch_add(1, Ordering::Relaxed) + 1);
    NUMBER.with(|number| *number)
}

impl Holder {
    /// This thread holds the lock until the present call returns.
    pub fn attach(&self) {
        self.attached.store(this_thread(), Ordering::Relaxed);
        self.note_use();
    }

    /// The lock outlives the present call.
    pub fn detach(&self) {
        self.beginner.store(self.attached.swap(NOBODY, Ordering::Relaxed), Ordering::Relaxed);
    }

    #[inline]
    pub fn note_use(&self) {
        self.last_user.store(this_thread(), Ordering::Relaxed);
        self.uses.store(self.uses().wrapping_add(1), Ordering::Relaxed);
    }

    #[inline]
    pub fn uses(&self) -> u64 {
        self.uses.load(Ordering::Relaxed)
    }

    pub fn clear(&self) {
        [&self.attached, &self.beginner, &self.last_user]
            .iter()
            .for_each(|thread| thread.store(NOBODY, Ordering::Relaxed));
    }

    /// Whether another thread is inside a call that will let go of the lock.
    pub fn is_another_thread(&self) -> bool {
        ![NOBODY, this_thread()].contains(&self.attached.load(Ordering::Relaxed))
    }

    pub fn is_this_thread(&self) -> bool {
        self.attached.load(Ordering::Relaxed) == this_thread()
    }

    pub fn may_be_this_thread(&self) -> bool {
        [&self.attached, &self.beginner, &self.last_user]
            .iter()
            .any(|thread| thread.load(Ordering::Relaxed) == this_thread())
    }
}
