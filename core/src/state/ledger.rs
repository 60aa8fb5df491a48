//! Reads the internal collections of a synced store.

use super::snapshot::State;
use crate::error::Result;
use crate::model::ledger::Ledger;
use crate::model::record::Stored;
use crate::model::row::Row;
use crate::model::{Kind, Value, key};

fn bytes(row: Row<'_>) -> &[u8] {
    match row.cells.first() {
        Some(Stored::Bytes(bytes)) => bytes,
        _ => &[],
    }
}

/// Big-endian, so that the ids which one session gives out in a row are in order in their index too.
pub(crate) fn stored_id(global: u128) -> [u8; 16] {
    global.to_be_bytes()
}

pub(crate) fn key_of_id(global: u128) -> Vec<u8> {
    key::of(&Value::Bytes(stored_id(global)[..].into()), &Kind::Bytes)
}

impl State {
    /// What `read` makes of one entry, if it is there.
    pub fn entry<R>(&self, ledger: Ledger, id: u64, read: impl FnOnce(&[u8]) -> R) -> Result<Option<R>> {
        let Some(entity) = self.schema.find_ledger(ledger) else { return Ok(None) };
        self.visit(entity, id, |row| Ok(read(bytes(row))))
    }

    /// Shows `visit` the entries of an internal collection from an id on, for as long as it returns true.
    pub fn visit_entries(
        &self,
        entity: usize,
        from: u64,
        visit: &mut dyn FnMut(u64, &[u8]) -> Result<bool>,
    ) -> Result<()> {
        let mut cursor = self.tables[entity].ids.cursor(from, false);
        let mut entries = Vec::new();
        while cursor.next_leaf(&mut entries)? {
            for (id, location) in entries.drain(..).filter(|&(id, _)| id >= from) {
                if !self.visit_at(entity, id, location, |row| visit(id, bytes(row)))? {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// An object's global id, from the collection that [`Schema::ids_of`](crate::model::Schema::ids_of) gives.
    pub fn global_id(&self, ids: usize, id: u64) -> Result<Option<u128>> {
        Ok(self.visit(ids, id, |row| Ok(bytes(row).try_into().ok().map(u128::from_be_bytes)))?.flatten())
    }

    /// The local id that a global one has. Its object may have been removed.
    pub fn local_id(&self, entity: usize, global: u128) -> Result<Option<u64>> {
        Ok(self.tables[self.schema.ids_of(entity)?].ordered(0).holders(&key_of_id(global))?.pop())
    }
}
