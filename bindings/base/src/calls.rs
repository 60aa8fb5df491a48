//! Hands the calls of a sync client to a thread of the host's own.
//!
//! The client's thread never enters the host's runtime, which may be shutting down or hold its global lock. It waits for
//! each answer, so a listener has heard everything when a wait ends. Closing lets it go, whatever the host is doing.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use nearbox_sync::Event;

use crate::lock::lock;

/// What a client wants of the host.
#[derive(Debug)]
pub enum Call {
    /// A token for the next connection.
    Token,
    /// That the program hears of this.
    Event(Event),
}

/// A token, or why there is none. The answer to an event is not looked at.
pub type Answer = Result<String, String>;

#[derive(Default)]
pub(crate) struct Calls {
    exchange: Mutex<Exchange>,
    changed: Condvar,
}

#[derive(Default)]
struct Exchange {
    call: Option<Call>,
    answer: Option<Answer>,
    is_closed: bool,
}

impl Calls {
    /// Makes a call, and waits for its answer. `None` once closed.
    pub fn ask(&self, call: Call) -> Option<Answer> {
        self.change(|exchange| {
            exchange.call = Some(call);
            exchange.answer = None;
        });
        self.wait_until(|exchange| exchange.answer.is_some())?.answer.take()
    }

    /// Waits for a call. `None` once closed.
    pub fn next(&self) -> Option<Call> {
        self.wait_until(|exchange| exchange.call.is_some())?.call.take()
    }

    pub fn answer(&self, answer: Answer) {
        self.change(|exchange| exchange.answer = Some(answer));
    }

    pub fn close(&self) {
        self.change(|exchange| exchange.is_closed = true);
    }

    fn change(&self, change: impl FnOnce(&mut Exchange)) {
        change(&mut lock(&self.exchange));
        self.changed.notify_all();
    }

    fn wait_until(&self, is_ready: impl Fn(&Exchange) -> bool) -> Option<MutexGuard<'_, Exchange>> {
        let woken = self.changed.wait_while(lock(&self.exchange), |now| !now.is_closed && !is_ready(now));
        Some(woken.unwrap_or_else(PoisonError::into_inner)).filter(|exchange| !exchange.is_closed)
    }
}
