//! Where a collection reads and writes: the store as it is, one snapshot, or one transaction.

use std::sync::Arc;

use nearbox::dynamic::{EntitySchema, Object, Schema};
use nearbox::{Collection, ErrorKind};

use crate::description::EntityDescription;
use crate::error::{Error, Result};
use crate::host::Host;
use crate::snapshot::Snapshot;
use crate::store::Store;
use crate::transaction::Transaction;

/// A place to read and write. Whatever may wait runs inside [`Host::blocking`], and the host's callbacks outside it.
#[derive(Clone)]
pub enum Scope {
    /// Each read sees the latest commit, and each write is a transaction. A call that meets a damaged index has it
    /// rebuilt, and is made again.
    Store(Store),
    /// Reads see one state, and writes are refused.
    Snapshot(Snapshot),
    /// Reads see the transaction's own writes.
    Transaction(Transaction),
}

/// One collection in one state of the store.
pub struct Reading<'s> {
    /// The objects.
    pub objects: Collection<Object, &'s nearbox::Snapshot>,
    /// The schema of the whole store.
    pub schema: &'s Schema,
    /// Only committed bytes never change, so only those may be lent to the host.
    pub is_committed: bool,
}

impl Scope {
    /// Brings the stored schema up to `model`, or where it cannot change, checks that it has the model's fields.
    ///
    /// A store waits for the writer only if there is something to change.
    pub fn declare<H: Host>(&self, host: H, model: &[Arc<EntityDescription>]) -> Result<(), H::Error> {
        match self {
            Scope::Store(store) if !store.is_behind(model)? => Ok(()),
            Scope::Snapshot(snapshot) => Ok(snapshot.check_readable_as(model)?),
            _ => self.write_through(host, |tx| tx.declare(model)),
        }
    }

    /// The present schema of a collection.
    pub fn schema<H: Host>(&self, host: H, collection: &str) -> Result<Arc<EntitySchema>> {
        let Scope::Transaction(tx) = self else {
            return Ok(Arc::new(self.state(host)?.dynamic(collection)?.schema()?));
        };
        tx.known_schema(collection).map_or_else(|| host.blocking(|| tx.schema(collection)), Ok)
    }

    /// The model whose defaults apply to a collection that is used by name: the last one declared for it.
    ///
    /// A migration hook has none, so that it does the same whichever later release runs it.
    pub fn model_of(&self, stored: &EntitySchema) -> Option<Arc<EntityDescription>> {
        match self {
            Scope::Store(store) => store.declarations().latest(stored),
            Scope::Transaction(tx) if !tx.is_migration() => tx.declarations().latest(stored),
            _ => None,
        }
    }

    /// Runs `read` on the present state. It is the host's code, and calls [`Host::blocking`] around the engine's work.
    pub fn read<H: Host, R>(
        &self,
        host: H,
        collection: &str,
        read: impl Fn(&Reading<'_>) -> Result<R, H::Error>,
    ) -> Result<R, H::Error> {
        self.read_and_keep(host, collection, read).map(|(result, _)| result)
    }

    /// Like [`Scope::read`], and also returns the state. What has been read from it stays in place while that lives.
    pub fn read_and_keep<H: Host, R>(
        &self,
        host: H,
        collection: &str,
        read: impl Fn(&Reading<'_>) -> Result<R, H::Error>,
    ) -> Result<(R, nearbox::Snapshot), H::Error> {
        self.repairing(host, || {
            let state = self.state(host)?;
            let objects = state.dynamic(collection).map_err(Error::from)?;
            let result = read(&Reading { objects, schema: state.schema(), is_committed: self.is_committed() })?;
            Ok((result, state))
        })
    }

    /// A scope that keeps the present state.
    pub fn frozen<H: Host>(&self, host: H) -> Result<Scope> {
        Ok(Scope::Snapshot(Snapshot::new(self.state(host)?, self.is_committed())))
    }

    fn state<H: Host>(&self, host: H) -> Result<nearbox::Snapshot> {
        match self {
            Scope::Store(store) => Ok(store.engine()?.read()),
            Scope::Snapshot(snapshot) => snapshot.state(),
            Scope::Transaction(tx) => host.blocking(|| tx.run(|tx| Ok(tx.snapshot()?))),
        }
    }

    fn is_committed(&self) -> bool {
        match self {
            Scope::Store(_) => true,
            Scope::Snapshot(snapshot) => snapshot.is_committed,
            Scope::Transaction(_) => false,
        }
    }

    /// Runs `write`, which calls no code of the host's, in the scope's transaction or in one of its own.
    pub fn write<H: Host, R: Send>(
        &self,
        host: H,
        write: impl Fn(&mut nearbox::Transaction) -> Result<R> + Sync,
    ) -> Result<R, H::Error> {
        self.write_through(host, |tx| tx.run(&write))
    }

    fn write_through<H: Host, R: Send>(
        &self,
        host: H,
        write: impl Fn(&Transaction) -> Result<R> + Sync,
    ) -> Result<R, H::Error> {
        if let Scope::Transaction(tx) = self {
            return Ok(host.blocking(|| write(tx))?);
        }
        let store = self.writable()?;
        let attempt = || {
            let tx = store.begin_on_this_thread()?;
            let result = write(&tx)?;
            tx.commit(H::check_interrupt).map(|()| result)
        };
        let result = self.repairing(host, || Ok(host.blocking(attempt)?))?;
        host.committed().map(|()| result)
    }

    /// Runs `steps`, which take turns with the host's code, in the scope's transaction or in one of their own.
    pub(crate) fn write_in_steps<H: Host, R>(
        &self,
        host: H,
        steps: impl FnOnce(&Transaction) -> Result<R, H::Error>,
    ) -> Result<R, H::Error> {
        if let Scope::Transaction(tx) = self {
            return steps(tx);
        }
        let store = self.writable()?;
        let tx = host.blocking(|| store.begin_on_this_thread())?;
        let result = steps(&tx).inspect_err(|_| host.blocking(|| tx.rollback()))?;
        host.blocking(|| tx.commit(H::check_interrupt))?;
        host.committed().map(|()| result)
    }

    /// Makes a second attempt if the first met a damaged index, and the store could rebuild it.
    pub(crate) fn repairing<H: Host, R>(
        &self,
        host: H,
        attempt: impl Fn() -> Result<R, H::Error>,
    ) -> Result<R, H::Error> {
        attempt().or_else(|failure| {
            let damage = H::engine_error(&failure).filter(|error| error.kind() == ErrorKind::DamagedIndex);
            match (self, damage) {
                (Scope::Store(store), Some(damage)) if host.blocking(|| store.repair_after(damage)) => attempt(),
                _ => Err(failure),
            }
        })
    }

    fn writable(&self) -> Result<&Store> {
        let Scope::Store(store) = self else {
            let message = "a snapshot cannot be changed; write through the store's collection";
            return Err(Error::refused(ErrorKind::ReadOnly, message));
        };
        Ok(store)
    }

    /// A collection of the store's latest state, which is the only one that can be watched.
    pub fn watchable(&self, collection: &str) -> Result<Collection<Object>> {
        let Scope::Store(store) = self else {
            let message = "a snapshot or a transaction cannot be watched; use the store's collection";
            return Err(Error::refused(ErrorKind::Query, message));
        };
        Ok(store.engine()?.dynamic(collection)?)
    }
}
