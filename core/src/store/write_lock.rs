//! The right to change a store. It can move between threads, so it is no mutex guard: its holder takes the writer out
//! of a slot, and puts it back.

use std::sync::{Condvar, Mutex};
use std::time::Duration;

use super::holder::Holder;
use crate::error::{Result, error};
use crate::lock::{lock, wait, wait_at_most};

/// How long a thread that may hold a transaction waits for another to use or end it. A transaction that has been
/// handed on is seldom idle for so long, and a program that waits for itself is stuck in any case.
const HANDOVER_WAIT: Duration = Duration::from_secs(10);

pub(super) struct WriteLock<T> {
    slot: Mutex<WriterSlot<T>>,
    vacated: Condvar,
    pub holder: Holder,
}

struct WriterSlot<T> {
    /// `None` while the lock is taken, and once the store has been closed.
    contents: Option<T>,
    is_taken: bool,
    waiting: usize,
    /// Whether someone who could not wait has found the lock taken.
    was_missed: bool,
}

impl<T> WriteLock<T> {
    pub fn new(contents: T) -> WriteLock<T> {
        let slot = WriterSlot { contents: Some(contents), is_taken: false, waiting: 0, was_missed: false };
        WriteLock { slot: Mutex::new(slot), vacated: Condvar::new(), holder: Holder::default() }
    }

    /// Fails where waiting for the lock would mean waiting for oneself. Finding that out can take a wait.
    pub fn check_not_holder(&self) -> Result<()> {
        let holder = &self.holder;
        while holder.may_be_this_thread() && !holder.is_this_thread() {
            let uses = holder.uses();
            let mut slot = lock(&self.slot);
            slot.waiting += 1;
            wait_at_most(&self.vacated, slot, HANDOVER_WAIT, |_| holder.may_be_this_thread()).waiting -= 1;
            if holder.uses() == uses && !holder.is_another_thread() {
                break;
            }
        }
        if self.holder.may_be_this_thread() {
            return Err(error!(
                NestedWrite,
                "this thread has a write transaction open and would wait for itself; use that transaction, or end it first"
            ));
        }
        Ok(())
    }

    /// Waits for the lock. `None` if the store has been closed.
    pub fn take(&self) -> Result<Option<T>> {
        self.check_not_holder()?;
        let mut slot = lock(&self.slot);
        slot.waiting += 1;
        while slot.is_taken {
            slot = wait(&self.vacated, slot);
        }
        slot.waiting -= 1;
        Ok(self.empty(&mut slot))
    }

    /// Takes the lock if it is free. If not, its holder hears of that from [`WriteLock::put_back`].
    pub fn try_take(&self) -> Option<T> {
        let mut slot = lock(&self.slot);
        slot.was_missed |= slot.is_taken;
        self.empty(&mut slot)
    }

    fn empty(&self, slot: &mut WriterSlot<T>) -> Option<T> {
        let contents = slot.contents.take()?;
        slot.is_taken = true;
        self.holder.attach();
        Some(contents)
    }

    /// Lets go of the lock, and says whether someone has tried for it in vain. `None` closes the store.
    pub fn put_back(&self, contents: Option<T>) -> bool {
        let mut slot = lock(&self.slot);
        slot.contents = contents;
        slot.is_taken = false;
        self.holder.clear();
        if slot.waiting > 0 {
            self.vacated.notify_all();
        }
        std::mem::take(&mut slot.was_missed)
    }
}
