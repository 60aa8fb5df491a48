//! Writes the internal collections, and a transaction into the outbox.

use crate::error::Result;
use crate::model::Value;
use crate::model::ledger::Ledger;
use crate::model::wire::{OpWriter, Part};
use crate::state::State;
use crate::write::draft::Draft;
use crate::write::put::PutMode;
use crate::write::session::stamp_after;

impl Draft {
    /// Stores an entry of an internal collection; id 0 asks for the next. A removal's entries may use the disk's reserve.
    pub fn put_entry(&mut self, entity: usize, id: u64, bytes: &[u8]) -> Result<u64> {
        let schema = self.state.schema.clone();
        self.store((entity, &schema.entities[entity]), id, PutMode::Put, &mut [Some(Value::Bytes(bytes.into()))])
    }

    /// Comes first in a transaction. The note then covers the last part of the outbox too, whatever becomes of that.
    pub fn note_clock(&mut self, seen: u64) -> Result<()> {
        let latest = latest_stamp(&self.state)?.max(seen);
        self.put_entry(self.state.schema.ledger(Ledger::Notes)?, Ledger::CLOCK, &latest.to_le_bytes()).map(drop)
    }
}

/// The latest stamp that the device has given or seen.
fn latest_stamp(state: &State) -> Result<u64> {
    let seen = state.entry(Ledger::Notes, Ledger::CLOCK, |bytes| bytes.try_into().map_or(0, u64::from_le_bytes))?;
    let last_part = state.tables[state.schema.ledger(Ledger::Outbox)?].last_id;
    let given = state.entry(Ledger::Outbox, last_part, |bytes| Part::from_bytes(bytes).map_or(0, |part| part.stamp))?;
    Ok(seen.max(given).unwrap_or(0))
}

/// Cuts the ops of transactions into parts.
pub(super) struct Outbox {
    pub ops: OpWriter,
    entity: usize,
    stamp: u64,
    /// How many parts the present transaction has so far.
    parts: u64,
}

impl Outbox {
    /// For edits that are made now. `state` must be able to read the whole outbox.
    pub fn for_edits(state: &State) -> Result<Outbox> {
        Ok(Outbox { stamp: stamp_after(latest_stamp(state)?), ..Outbox::for_offers(state)? })
    }

    /// For values that are to lose against any edit.
    pub fn for_offers(state: &State) -> Result<Outbox> {
        Ok(Outbox { ops: OpWriter::default(), entity: state.schema.ledger(Ledger::Outbox)?, stamp: 0, parts: 0 })
    }

    /// Comes before each op.
    pub fn make_room(&mut self, draft: &mut Draft) -> Result<()> {
        let is_full = self.ops.bytes().len() >= draft.writer.tuning.outbox_part_bytes();
        if is_full { self.write_part(draft, false) } else { Ok(()) }
    }

    pub fn end_transaction(&mut self, draft: &mut Draft) -> Result<()> {
        if self.parts > 0 || !self.ops.bytes().is_empty() { self.write_part(draft, true) } else { Ok(()) }
    }

    fn write_part(&mut self, draft: &mut Draft, is_last: bool) -> Result<()> {
        let id = draft.state.tables[self.entity].last_id + 1;
        let part = Part {
            session: draft.writer.session.id,
            number: id - self.parts,
            index: self.parts,
            is_last,
            is_stub: false,
            stamp: self.stamp,
            ops: self.ops.bytes(),
        };
        draft.put_entry(self.entity, id, &part.to_bytes())?;
        self.ops.truncate(0);
        self.parts = if is_last { 0 } else { self.parts + 1 };
        Ok(())
    }
}
