//! What the crate `nearbox-sync` needs of a store. Not part of the stable API.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::Waker;

use super::engine::Engine;
use super::watchers::Inbox;
use super::{Snapshot, Store, Transaction};
use crate::error::{Result, error};
use crate::lock::lock;
use crate::model::ledger::Ledger;
use crate::model::wire::Op;
use crate::model::{EntitySchema, FieldSchema};
use crate::narrow::bounded;
use crate::typed::Object;
use crate::write::sync::{Arrivals, object_of};

/// The right to sync a store, which one client has at a time.
pub struct Claim {
    store: Store,
    commits: Arc<Inbox>,
    session: u128,
}

impl Claim {
    /// Fails if the store is read-only, has no synced entity, or is being synced.
    pub fn new(store: &Store) -> Result<Claim> {
        let engine: &Arc<Engine> = store.engine();
        let session = engine.lock_writer()?.writer()?.0.session.id;
        engine.state().schema.ledger(Ledger::Outbox)?;
        if engine.is_claimed.swap(true, Ordering::Acquire) {
            return Err(error!(Locked, "{} has a sync client already; close that one first", engine.path.display()));
        }
        Ok(Claim { store: store.clone(), commits: engine.watchers.subscribe(None, false), session })
    }

    /// The store.
    pub fn store(&self) -> &Store {
        &self.store
    }

    /// Tells this opening of the store from any other.
    pub fn session(&self) -> u128 {
        self.session
    }

    /// Has `waker` woken by the next commit, or by the closing of the store.
    pub fn wake_on_commit(&self, waker: &Waker) {
        lock(&self.commits.mail).waker = Some(waker.clone());
    }

    /// Starts a transaction whose changes are not sent. Later edits get later stamps than `clock`.
    pub fn begin(&self, clock: u64) -> Result<Replica> {
        let mut tx = Transaction::begin(self.store.engine(), None)?;
        tx.draft().is_replica = true;
        tx.draft().skips_sync = true;
        tx.draft().attempt(|draft| draft.note_clock(clock))?;
        Ok(Replica { tx, arrivals: Arrivals::default() })
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.store.engine().is_claimed.store(false, Ordering::Release);
    }
}

/// Whether the calling thread may have a write transaction open, for which a client would wait.
pub fn may_be_writing(store: &Store) -> bool {
    store.engine().write_lock.holder.may_be_this_thread()
}

/// Removes entries of a ledger without a claim, durably.
pub fn remove_entries(store: &Store, ledger: Ledger, ids: &[u64]) -> Result<u64> {
    store.write(|tx| tx.draft().attempt(|draft| draft.remove(draft.state.schema.ledger(ledger)?, ids)))
}

/// A client's transaction. Its commit does not wait for a sync: whatever a power cut takes of it, the hub gives again.
pub struct Replica {
    tx: Transaction,
    arrivals: Arrivals,
}

/// The objects that a version of the hub has changed, each as the position of its entity and its local id.
pub struct Applied {
    /// Those that were added or replaced.
    pub put: Vec<(usize, u64)>,
    /// Those that were removed.
    pub removed: Vec<(usize, u64)>,
}

impl Replica {
    /// The store with this transaction's changes so far.
    pub fn snapshot(&mut self) -> Result<Snapshot> {
        self.tx.snapshot()
    }

    /// Makes the commit as durable as the program's own, for something that the hub will not give again.
    pub fn make_durable(&mut self) {
        self.tx.draft().skips_sync = false;
    }

    /// Stores an entry and returns its id; id 0 asks for the next.
    pub fn put_entry(&mut self, ledger: Ledger, id: u64, bytes: &[u8]) -> Result<u64> {
        self.tx.draft().attempt(|draft| draft.put_entry(draft.state.schema.ledger(ledger)?, id, bytes))
    }

    /// Removes an entry, if it is there.
    pub fn remove_entry(&mut self, ledger: Ledger, id: u64) -> Result<()> {
        self.tx.draft().attempt(|draft| draft.remove(draft.state.schema.ledger(ledger)?, &[id])).map(drop)
    }

    /// Removes all entries.
    pub fn clear(&mut self, ledger: Ledger) -> Result<()> {
        self.tx.draft().attempt(|draft| draft.remove_all(draft.state.schema.ledger(ledger)?)).map(drop)
    }

    /// Applies an op of the hub.
    pub fn apply(&mut self, op: &Op<'_>) -> Result<()> {
        self.tx.draft().attempt(|draft| self.arrivals.apply(draft, op))
    }

    /// Puts objects that a hub has lost into the outbox. They are given by entity and local id, in that order.
    pub fn offer(&mut self, objects: &[(usize, u64)]) -> Result<()> {
        self.tx.draft().attempt(|draft| draft.offer(objects))
    }

    /// Fails with `Unique` or `Relation`, and changes nothing, if what was applied clashes with pending edits.
    pub fn commit(mut self) -> Result<Applied> {
        self.tx.draft().attempt(|draft| self.arrivals.check(draft))?;
        self.tx.commit()?;
        Ok(Applied { put: self.arrivals.put, removed: self.arrivals.removed })
    }
}

/// A synced entity, with the positions by which ops name it and its fields.
pub struct SyncedEntity<'s> {
    /// The entity's position.
    pub position: u32,
    /// The entity.
    pub schema: &'s EntitySchema,
    /// Its fields, each with its position.
    pub fields: Vec<(u32, &'s FieldSchema)>,
    /// Its unique indexes: for each column, the field's position and the steps into it.
    pub unique: Vec<Vec<(u32, Vec<String>)>>,
    /// The names of its dropped fields.
    pub dropped: Vec<String>,
}

/// Reads a snapshot's records of sync.
#[derive(Clone, Copy)]
pub struct Records<'s>(pub &'s Snapshot);

impl<'s> Records<'s> {
    /// The synced entities.
    pub fn entities(self) -> Vec<SyncedEntity<'s>> {
        let describe = |(position, schema): (usize, &'s EntitySchema)| SyncedEntity {
            position: bounded(position),
            schema,
            fields: schema.live_fields().map(|(position, field)| (bounded(position), field)).collect(),
            unique: schema
                .indexes()
                .filter(|index| index.unique)
                .map(|index| {
                    index.columns.iter().map(|column| (bounded(column.position), column.steps.clone())).collect()
                })
                .collect(),
            dropped: schema.fields.iter().filter(|field| field.dropped).map(|field| field.name().to_owned()).collect(),
        };
        self.0.state().entities().filter(|(_, schema)| schema.is_synced()).map(describe).collect()
    }

    /// The names of the dropped collections.
    pub fn dropped_collections(self) -> Vec<String> {
        let dropped = self.0.schema().entities.iter().filter(|entity| entity.dropped);
        dropped.map(|entity| entity.name.clone()).collect()
    }

    /// A copy of an entry.
    pub fn entry(self, ledger: Ledger, id: u64) -> Result<Option<Vec<u8>>> {
        self.0.state().entry(ledger, id, <[u8]>::to_vec)
    }

    /// The highest id that a ledger has ever held.
    pub fn last_id(self, ledger: Ledger) -> u64 {
        let state = self.0.state();
        state.schema.find_ledger(ledger).map_or(0, |entity| state.tables[entity].last_id)
    }

    /// About how many bytes a ledger's entries take.
    pub fn bytes(self, ledger: Ledger) -> u64 {
        let state = self.0.state();
        state.schema.find_ledger(ledger).map_or(0, |entity| state.tables[entity].ids.live_bytes())
    }

    /// Shows `visit` the entries from an id on, for as long as it returns true.
    pub fn visit(self, ledger: Ledger, from: u64, mut visit: impl FnMut(u64, &[u8]) -> Result<bool>) -> Result<()> {
        let state = self.0.state();
        state.schema.find_ledger(ledger).map_or(Ok(()), |entity| state.visit_entries(entity, from, &mut visit))
    }

    /// Shows `visit` the local and the global id of each object of an entity, removed ones that the hub still has included.
    pub fn visit_ids(self, entity: u32, mut visit: impl FnMut(u64, u128)) -> Result<()> {
        let state = self.0.state();
        state.visit_entries(state.schema.ids_of(entity as usize)?, 0, &mut |id, bytes| {
            bytes.try_into().into_iter().for_each(|global| visit(id, u128::from_be_bytes(global)));
            Ok(true)
        })
    }

    /// The fields that an op of this device writes, under the object's local id, or `Id::NEW` if it has none any more.
    pub fn object_of(self, op: &Op<'_>) -> Result<Object> {
        let state = self.0.state();
        let schema = state.schema.live(op.entity as usize)?;
        let mut object = Object::new().with_id(state.local_id(op.entity as usize, op.id)?.unwrap_or(0));
        for (position, value) in object_of(state, op)? {
            object.set(schema.fields[position].name(), value);
        }
        Ok(object)
    }
}
