//! What a store has yet to send, and what the hub has rejected. None of this needs a client or a connection.

use nearbox::__sync::{Action, Ledger, Op, Part, Records, remove_entries};
use nearbox::dynamic::{Object, Value};
use nearbox::{Snapshot, Store};
use serde::{Deserialize, Serialize};

use crate::error::unreadable;
use crate::progress::Progress;
use crate::protocol::ByteBuf;

/// What a transaction has done to an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EditKind {
    /// It has added it.
    Create,
    /// It has changed some fields.
    Update,
    /// It has removed it.
    Remove,
}

/// One object's part in a transaction.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Edit {
    /// The collection's name.
    pub collection: String,
    /// What happened.
    pub kind: EditKind,
    /// The fields that were written. Of a set, a map or a struct, an update has only what was added or changed. The id is
    /// the local one, or `Id::NEW` once the object is gone; a reference to such an object is null.
    pub object: Object,
    /// The sets and maps that an update has taken something out of, each with just that. A map's keys are given with nulls.
    pub taken_out: Object,
}

/// A transaction that the hub has rejected. The store keeps it until it is [dismissed](dismiss).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Rejection {
    /// Tells it from the store's other rejections.
    pub id: u64,
    /// Why it was rejected.
    pub reason: String,
    /// What it had done.
    pub edits: Vec<Edit>,
}

/// The transactions that the hub has yet to decide on.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Pending {
    /// How many there are.
    pub transactions: u64,
    /// How much that is to send.
    pub bytes: u64,
    /// Their first edits, oldest first.
    pub edits: Vec<Edit>,
}

/// One part of a rejected transaction, as it is stored.
#[derive(Serialize, Deserialize)]
pub(crate) struct RejectedPart {
    pub reason: String,
    pub part: ByteBuf,
}

pub(crate) fn part_of(bytes: &[u8]) -> nearbox::Result<Part<'_>> {
    Part::from_bytes(bytes).ok_or_else(|| unreadable("a transaction"))
}

pub(crate) fn ops_of(bytes: &[u8]) -> nearbox::Result<Vec<Op<'_>>> {
    Op::read_all(bytes).ok_or_else(|| unreadable("an edit"))
}

/// An op that adds the elements which this one takes out.
fn removals_of<'a>(op: &Op<'a>) -> Op<'a> {
    const NULL: &[u8] = &[0];
    let removals = op.edits.iter().filter(|edit| edit.value.is_none());
    Op { edits: removals.map(|edit| nearbox::__sync::Edit { value: Some(NULL), ..*edit }).collect(), ..*op }
}

fn is_empty(value: &Value<'_>) -> bool {
    value.list_len() == Some(0) || matches!(value, Value::Map(entries) if entries.is_empty())
}

/// Leaves out the edits to collections that have since been dropped.
fn add_edits(records: Records<'_>, part: &Part<'_>, most: usize, edits: &mut Vec<Edit>) -> nearbox::Result<()> {
    if edits.len() >= most {
        return Ok(());
    }
    let entities = records.entities();
    for op in ops_of(part.ops)?.iter().take(most - edits.len()) {
        let Some(entity) = entities.iter().find(|entity| entity.position == op.entity) else { continue };
        let kind = match op.action {
            Action::Create | Action::Revive => EditKind::Create,
            Action::Patch | Action::Fill => EditKind::Update,
            Action::Remove | Action::Unknown => EditKind::Remove,
        };
        let (object, taken_out) = (records.object_of(op)?, records.object_of(&removals_of(op))?);
        let written = object.iter().filter(|(name, value)| taken_out.get(name).is_none() || !is_empty(value));
        let object =
            written.fold(Object::new().with_id(object.id()), |all, (name, value)| all.with(name, value.clone()));
        edits.push(Edit { collection: entity.schema.name().to_owned(), kind, object, taken_out });
    }
    Ok(())
}

/// What a store has yet to get accepted, with at most `most_edits` of its edits.
pub fn pending(snapshot: &Snapshot, most_edits: usize) -> nearbox::Result<Pending> {
    let records = Records(snapshot);
    let mut pending = Pending::default();
    records.visit(Ledger::Outbox, Progress::read(snapshot)?.settled + 1, |_, bytes| {
        let part = part_of(bytes)?;
        pending.transactions += u64::from(part.is_last);
        pending.bytes += bytes.len() as u64;
        add_edits(records, &part, most_edits, &mut pending.edits).map(|()| true)
    })?;
    Ok(pending)
}

/// The rejected transactions that have not been dismissed, oldest first.
pub fn rejections(snapshot: &Snapshot) -> nearbox::Result<Vec<Rejection>> {
    rejections_from(snapshot, 0)
}

pub(crate) fn rejections_from(snapshot: &Snapshot, first: u64) -> nearbox::Result<Vec<Rejection>> {
    let records = Records(snapshot);
    let mut rejections: Vec<Rejection> = Vec::new();
    records.visit(Ledger::Rejected, first, |id, bytes| {
        let RejectedPart { reason, part } = postcard::from_bytes(bytes).map_err(|_| unreadable("a rejection"))?;
        let part = part_of(&part)?;
        if part.index == 0 {
            rejections.push(Rejection { id, reason, edits: Vec::new() });
        }
        rejections
            .last_mut()
            .map_or(Ok(()), |last| add_edits(records, &part, usize::MAX, &mut last.edits))
            .map(|()| true)
    })?;
    Ok(rejections)
}

/// Forgets a rejected transaction, and returns whether the store had it.
pub fn dismiss(store: &Store, rejection: u64) -> nearbox::Result<bool> {
    let mut ids = Vec::new();
    Records(&store.read()).visit(Ledger::Rejected, rejection, |id, bytes| {
        let rejected: RejectedPart = postcard::from_bytes(bytes).map_err(|_| unreadable("a rejection"))?;
        let is_own = id.checked_sub(part_of(&rejected.part)?.index) == Some(rejection);
        ids.extend(is_own.then_some(id));
        Ok(is_own)
    })?;
    Ok(remove_entries(store, Ledger::Rejected, &ids)? > 0)
}
