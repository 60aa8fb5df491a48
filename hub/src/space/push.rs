//! Takes the parts of a device's outbox, and decides on each transaction exactly once.

use anyhow::{Context as _, Result};
use nearbox::__sync::{Op, Part};
use nearbox_sync::protocol::{Pushed, stub_of};

use super::keys;
use super::records::{Session, Upload};
use super::transaction::{Context, Failure, Transaction};
use super::workspace::Workspace;
use crate::config::Limits;

pub(super) struct Pushing<'a, 'r> {
    pub context: Context<'a>,
    pub workspace: &'a mut Workspace<'r>,
    pub limits: Limits,
    pub millis: u64,
    /// The device knows the outcomes up to this id.
    pub settled: u64,
    pub reply: Pushed,
    /// The transactions that were applied, and those that were rejected.
    pub applied: u64,
    pub rejected: u64,
}

/// Only for a part that has been checked.
fn ops_of<'a>(part: &Part<'a>) -> Vec<Op<'a>> {
    Op::read_all(part.ops).unwrap_or_default()
}

impl Pushing<'_, '_> {
    pub fn take(&mut self, parts: &[Part<'_>]) -> Result<()> {
        let context = self.context;
        let ids: Vec<_> =
            parts.iter().filter(|part| part.is_last).flat_map(ops_of).filter_map(|op| context.id_of(&op)).collect();
        self.workspace.fetch_objects(ids.into_iter())?;
        for parts in parts.chunk_by(|a, b| a.session == b.session) {
            let key = keys::session(parts[0].session);
            let mut session: Session = self.workspace.get(&key)?.unwrap_or_default();
            session.rejections.retain(|(number, _)| *number > self.settled);
            let mut goes_on = true;
            for part in parts {
                goes_on = goes_on && self.take_part(&mut session, part)?;
            }
            self.workspace.put(key, &session);
            if !goes_on {
                break;
            }
        }
        Ok(())
    }

    /// Returns false if an earlier part is missing.
    fn take_part(&mut self, session: &mut Session, part: &Part<'_>) -> Result<bool> {
        let id = part.number + part.index;
        if part.number <= session.decided {
            // The device may have hidden others' changes under this transaction, which it took to be pending.
            self.resend(&[*part], false)?;
            if self.reply.repeated.last() != Some(&part.number) {
                self.reply.repeated.push(part.number);
            }
        } else {
            if session.upload.is_some_and(|upload| upload.number != part.number) {
                self.take_upload(session, part.session)?;
            }
            let upload = session.upload.unwrap_or(Upload { number: part.number, parts: 0, bytes: 0, millis: 0 });
            if part.index != upload.parts {
                self.reply.next = part.number + upload.parts;
                return Ok(part.index < upload.parts);
            }
            let bytes = upload.bytes + part.ops.len() as u64;
            let is_too_large = bytes > self.limits.transaction_bytes;
            if part.is_last {
                self.decide(session, part, is_too_large)?;
            } else {
                let kept = if is_too_large { stub_of(part).unwrap_or_default() } else { part.to_bytes() };
                self.workspace.set(keys::upload(part.session, part.index), Some(kept));
                session.upload = Some(Upload { parts: upload.parts + 1, bytes, millis: self.millis, ..upload });
            }
        }
        if part.is_last {
            self.reply.settled = id;
            self.reply.rejections.extend(session.rejections.iter().find(|(number, _)| *number == part.number).cloned());
        }
        self.reply.next = id + 1;
        Ok(true)
    }

    fn take_upload(&mut self, session: &mut Session, id: u128) -> Result<Vec<Vec<u8>>> {
        let parts = session.upload.take().map_or(0, |upload| upload.parts);
        (0..parts)
            .map(|index| self.workspace.take(keys::upload(id, index))?.context("a part of an upload is missing"))
            .collect()
    }

    fn decide(&mut self, session: &mut Session, last: &Part<'_>, is_too_large: bool) -> Result<()> {
        let stored = self.take_upload(session, last.session)?;
        let parts: Vec<Part<'_>> = stored.iter().filter_map(|bytes| Part::from_bytes(bytes)).chain([*last]).collect();
        let outcome = match parts.iter().find(|part| part.is_stub) {
            _ if is_too_large => Err(Failure::Rejected(format!(
                "the transaction takes more than the hub's limit of {} bytes; write it in smaller ones",
                self.limits.transaction_bytes
            ))),
            Some(stub) => Err(Failure::Rejected(self.describe_stub(stub))),
            None => self.apply(&parts),
        };
        let is_final = matches!(outcome, Err(Failure::Rejected(_)));
        match outcome {
            Ok(()) => self.applied += 1,
            Err(Failure::Storage(failure)) => return Err(failure),
            Err(Failure::Rejected(reason) | Failure::Dangling(reason)) => {
                self.resend(&parts, is_final)?;
                session.rejections.push((last.number, reason));
                self.rejected += 1;
            }
        }
        session.decided = last.number;
        self.workspace.needs_commit = true;
        Ok(())
    }

    /// A part ends with the op that has filled it, so that is the large one.
    fn describe_stub(&self, stub: &Part<'_>) -> String {
        let ops = ops_of(stub);
        let entity = ops.last().and_then(|op| self.context.id_of(op)).map(|(entity, _)| entity as usize);
        let name = entity.map_or("object", |entity| self.context.schema.entities[entity].name());
        format!(
            "a {name} takes more than the hub's limit of {} bytes; keep its large part in a file, or raise --max-message",
            self.limits.message_bytes
        )
    }

    fn apply(&mut self, parts: &[Part<'_>]) -> Result<(), Failure> {
        // A device whose clock is ahead must not win against the edits that are yet to be made.
        let stamp = parts[0].stamp.min(self.workspace.header.clock);
        let mut transaction = Transaction::new(self.context, self.workspace);
        parts.iter().try_for_each(|part| transaction.apply(&ops_of(part), stamp))?;
        transaction.settle_references()?;
        transaction.commit(true)
    }

    fn resend(&mut self, parts: &[Part<'_>], is_rejected: bool) -> Result<()> {
        let mut transaction = Transaction::new(self.context, self.workspace);
        parts.iter().try_for_each(|part| transaction.resend(&ops_of(part), is_rejected))?;
        transaction.commit(false).map_err(|failure| match failure {
            Failure::Storage(failure) => failure,
            Failure::Rejected(reason) | Failure::Dangling(reason) => {
                anyhow::anyhow!("the stored objects break a rule: {reason}")
            }
        })
    }
}
