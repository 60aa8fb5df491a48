//! The internal collections in which a synced store keeps its records.

use super::schema::Role;
use super::{EntitySchema, FieldPath, FieldSchema, IndexSchema, Kind, Schema};
use crate::error::{Result, error};

/// A collection of byte strings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ledger {
    /// The parts of this device's transactions, in order. Some that the hub has decided on are still kept.
    Outbox,
    /// The pages of a pull that is not complete.
    Staged,
    /// The transactions that the hub has rejected.
    Rejected,
    /// The clock, and how far the client has come.
    Notes,
}

impl Ledger {
    const ALL: [Ledger; 4] = [Ledger::Outbox, Ledger::Staged, Ledger::Rejected, Ledger::Notes];
    /// The id of the note with the latest stamp that this device has seen, in 8 bytes.
    pub const CLOCK: u64 = 1;
    /// The id of the client's note.
    pub const PROGRESS: u64 = 2;

    fn name(self) -> &'static str {
        match self {
            Ledger::Outbox => "outbox",
            Ledger::Staged => "staged",
            Ledger::Rejected => "rejected",
            Ledger::Notes => "notes",
        }
    }
}

/// Each synced entity has a collection that holds, under an object's local id, its global one.
fn name_of_ids(entity: usize) -> String {
    format!("ids {entity}")
}

impl Schema {
    pub(crate) fn has_synced_entities(&self) -> bool {
        self.entities.iter().any(|entity| entity.role != Role::Local)
    }

    fn find_internal(&self, name: &str) -> Option<usize> {
        self.entities.iter().position(|entity| entity.is_internal() && entity.name == name)
    }

    /// `None` if no entity has ever been synced.
    pub(crate) fn find_ledger(&self, ledger: Ledger) -> Option<usize> {
        self.find_internal(ledger.name())
    }

    pub(crate) fn ledger(&self, ledger: Ledger) -> Result<usize> {
        self.find_ledger(ledger).ok_or_else(|| error!(Schema, "the store has no synced entity; mark one with `sync`"))
    }

    /// The collection with the global ids of a synced entity.
    pub(crate) fn ids_of(&self, entity: usize) -> Result<usize> {
        self.find_internal(&name_of_ids(entity)).ok_or_else(|| error!(Schema, "entity {entity} is not synced"))
    }

    /// Adds the internal collections that the synced entities need, and drops the global ids of dropped ones.
    pub(crate) fn provide_internal_entities(&mut self) {
        for ledger in Ledger::ALL {
            self.provide_internal(ledger.name(), false);
        }
        for entity in 0..self.entities.len() {
            let name = name_of_ids(entity);
            if self.entities[entity].is_synced() {
                self.provide_internal(&name, true);
            } else if let Some(at) = self.find_internal(&name) {
                self.entities[at] = EntitySchema { dropped: true, ..EntitySchema::new(name) };
            }
        }
    }

    fn provide_internal(&mut self, name: &str, is_indexed: bool) {
        if self.find_internal(name).is_some() {
            return;
        }
        let mut entity = EntitySchema::new(name).with_field(FieldSchema::new("bytes", Kind::Bytes));
        entity.role = Role::Internal;
        if is_indexed {
            self.last_index += 1;
            entity.indexes.push(IndexSchema {
                fields: vec!["bytes".to_owned()],
                unique: false,
                unique_since_upgrade: false,
                number: self.last_index,
                columns: vec![FieldPath::of_field(0)],
            });
        }
        self.entities.push(entity);
    }
}
