//! Sends the outbox, and takes note of what the hub has decided.

use nearbox::__sync::{Ledger, Records, Replica};
use nearbox::Snapshot;

use super::{Device, malformed};
use crate::error::{Result, unreadable};
use crate::event::Event;
use crate::outbox::{RejectedPart, part_of, rejections_from};
use crate::progress::to_bytes;
use crate::protocol::{ENVELOPE_BYTES, Push, Pushed, Welcome, stub_of};

/// A settled transaction is kept for a week, in the unit of stamps.
const KEPT_TIME: u64 = (7 * 24 * 3600 * 1000) << 16;

/// Where the sending of a large transaction stands.
#[derive(Default)]
pub(super) struct Sending {
    /// The id of the part that the hub has asked for.
    next: u64,
    /// The number of a transaction that the hub has decided on already, and whose values need not travel again.
    repeated: Option<u64>,
}

impl Sending {
    /// Whether a repeated transaction is under way. What the hub sends back for its first parts must not be pulled yet, or the
    /// transaction would cover that again.
    pub fn repeats_after(&self, settled: u64) -> bool {
        self.repeated.is_some_and(|number| number > settled)
    }
}

/// What a push has held.
pub(super) struct Batch {
    /// The number of its first transaction, if that has begun in an earlier push.
    continued: Option<u64>,
    last: u64,
    bytes: u64,
}

impl Device {
    pub(super) fn gather(&self, snapshot: &Snapshot, welcome: &Welcome) -> Result<(Push, Batch)> {
        let sending = &self.conversation.sending;
        let most_bytes =
            usize::try_from(welcome.most_message_bytes).unwrap_or(usize::MAX).saturating_sub(ENVELOPE_BYTES);
        let mut push = Push { seen: self.progress.seen, settled: self.progress.settled, parts: Default::default() };
        let mut batch = Batch { continued: None, last: 0, bytes: 0 };
        Records(snapshot).visit(Ledger::Outbox, sending.next.max(self.progress.settled + 1), |id, bytes| {
            let part = part_of(bytes)?;
            let needs_stub = bytes.len() > most_bytes || sending.repeated == Some(part.number);
            let stub = needs_stub.then(|| stub_of(&part).ok_or_else(|| unreadable("an edit"))).transpose()?;
            let bytes = stub.as_deref().unwrap_or(bytes);
            if push.parts.is_empty() {
                batch.continued = (part.index > 0).then_some(part.number);
            } else if push.parts.len() + bytes.len() > self.batch_bytes.min(most_bytes) {
                return Ok(false);
            }
            push.add(bytes);
            batch.last = id;
            // On a new connection, the reply to a large transaction's first part says how many the hub already has.
            Ok(part.is_last || sending.next != 0)
        })?;
        if push.parts.is_empty() {
            return Err(unreadable("the rest of a transaction").into());
        }
        batch.bytes = push.parts.len() as u64;
        Ok((push, batch))
    }

    pub(super) fn take_pushed(&mut self, pushed: &Pushed, batch: &Batch) -> Result<()> {
        if pushed.settled > batch.last {
            return Err(malformed());
        }
        let sending = &mut self.conversation.sending;
        // The hub sends back what a repeated transaction has touched, and so must hear all of it.
        if let Some(number) = batch.continued.filter(|number| pushed.repeated.contains(number))
            && sending.repeated != Some(number)
        {
            *sending = Sending { next: number, repeated: Some(number) };
            return Ok(());
        }
        *sending = Sending { next: pushed.next, repeated: pushed.repeated.last().copied() };
        if pushed.settled > self.progress.settled {
            self.settle(pushed)?;
        }
        let last = Records(&self.claim.store().read()).last_id(Ledger::Outbox);
        self.events.push(Event::Sent { bytes: batch.bytes, parts_left: (last + 1).saturating_sub(pushed.next) });
        Ok(())
    }

    fn settle(&mut self, pushed: &Pushed) -> Result<()> {
        // Only this client changes the settled part of the outbox, so it can be read without the write lock.
        let snapshot = self.claim.store().read();
        let records = Records(&snapshot);
        let kept_bytes = self.kept_bytes;
        self.commit(pushed.clock, |replica, progress| {
            for (number, reason) in &pushed.rejections {
                set_aside(records, replica, *number, reason)?;
                // The next push lets the hub forget the rejection.
                replica.make_durable();
            }
            forget_old(records, replica, pushed, kept_bytes)?;
            progress.settled = pushed.settled;
            progress.seen = pushed.mark;
            Ok(())
        })?;
        self.conversation.has_pulled = false;
        self.has_overtaken_pages |= self.progress.staged.is_some();
        if !pushed.rejections.is_empty() {
            let new = rejections_from(&self.claim.store().read(), records.last_id(Ledger::Rejected) + 1)?;
            self.events.extend(new.into_iter().map(Event::Rejected));
        }
        Ok(())
    }
}

/// Moves a transaction from the outbox to the rejected ones.
fn set_aside(records: Records<'_>, replica: &mut Replica, number: u64, reason: &str) -> nearbox::Result<()> {
    records.visit(Ledger::Outbox, number, |id, bytes| {
        let is_own = part_of(bytes)?.number == number;
        if is_own {
            let rejected = RejectedPart { reason: reason.to_owned(), part: bytes.to_vec().into() };
            replica.put_entry(Ledger::Rejected, 0, &to_bytes(&rejected))?;
            replica.remove_entry(Ledger::Outbox, id)?;
        }
        Ok(is_own)
    })
}

/// Removes whole settled transactions from the front of the outbox, while they are old or it is too large.
fn forget_old(records: Records<'_>, replica: &mut Replica, pushed: &Pushed, kept_bytes: u64) -> nearbox::Result<()> {
    let mut bytes_left = records.bytes(Ledger::Outbox);
    records.visit(Ledger::Outbox, 0, |id, bytes| {
        let part = part_of(bytes)?;
        let is_old = part.stamp.saturating_add(KEPT_TIME) < pushed.clock;
        let goes = id <= pushed.settled && (part.index > 0 || is_old || bytes_left > kept_bytes);
        if goes {
            replica.remove_entry(Ledger::Outbox, id)?;
            bytes_left = bytes_left.saturating_sub(bytes.len() as u64);
        }
        Ok(goes)
    })
}
