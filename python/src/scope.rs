//! Where a collection reads and writes: the store as it is, one snapshot, or one transaction.

use std::sync::{Mutex, MutexGuard, PoisonError};

use nearbox::bounds::Source;
use nearbox::dynamic::Object;
use pyo3::prelude::*;

use crate::collection::Collection;
use crate::error::{ClosedError, QueryError, ReadOnlyError, Result};
use crate::fork::ProcessBound;
use crate::interrupt;
use crate::layout::Binding;
use crate::schema::{self, EntitySpec};
use crate::store::Store;
use crate::transaction::Transaction;

pub enum Scope {
    Store(Py<Store>),
    Snapshot(Py<Snapshot>),
    Transaction(Py<Transaction>),
}

/// One collection in one state of the store.
pub struct Reading<'s> {
    pub objects: nearbox::Collection<Object, &'s nearbox::Snapshot>,
    /// Only committed bytes never change, so only those are lent to Python.
    pub is_committed: bool,
}

impl Scope {
    /// Runs `read` on the present state. It keeps the GIL, and `read` releases it around the engine's work.
    pub fn read<R>(&self, py: Python<'_>, name: &str, read: impl Fn(&Reading<'_>) -> Result<R>) -> Result<R> {
        let attempt = || {
            let (state, is_committed) = self.state(py)?;
            read(&Reading { objects: state.dynamic(name)?, is_committed })
        };
        attempt().or_else(|failure| {
            // The store rebuilds an index when one of its own reads fails on it, which a snapshot cannot do.
            let (Scope::Store(store), Some(damage)) = (self, failure.damaged_index()) else { return Err(failure) };
            let (store, mut damage) = (store.get().open()?, Some(damage.clone()));
            py.detach(|| store.with_state(|_| damage.take().map_or(Ok(()), Err)))?;
            attempt()
        })
    }

    /// A scope that keeps the present state.
    pub fn frozen(&self, py: Python<'_>) -> Result<Scope> {
        let (state, is_committed) = self.state(py)?;
        Ok(Scope::Snapshot(Py::new(py, Snapshot { is_committed, ..Snapshot::new(state) })?))
    }

    /// The present state, and whether all of it is committed.
    fn state(&self, py: Python<'_>) -> Result<(nearbox::Snapshot, bool)> {
        Ok(match self {
            Scope::Store(store) => (store.get().open()?.read(), true),
            Scope::Snapshot(snapshot) => (snapshot.get().state()?, snapshot.get().is_committed),
            Scope::Transaction(tx) => (tx.get().run(py, |tx| Ok(tx.snapshot()?))?, false),
        })
    }

    /// Runs `write` without the GIL: in the scope's transaction, or in one of its own.
    pub fn write<R: Send>(
        &self,
        py: Python<'_>,
        write: impl Fn(&mut nearbox::Transaction) -> Result<R> + Sync,
    ) -> Result<R> {
        if let Scope::Transaction(tx) = self {
            return tx.get().run(py, &write);
        }
        let store = self.writable()?.open()?;
        let attempt = || {
            let mut tx = store.begin()?;
            let result = write(&mut tx)?;
            interrupt::commit(tx).map(|()| result)
        };
        // Beginning a transaction rebuilds an index that has been found damaged.
        py.detach(|| {
            attempt().or_else(|failure| if failure.damaged_index().is_some() { attempt() } else { Err(failure) })
        })
    }

    /// Runs `steps`, which take turns with Python code, in the scope's transaction or in one of their own.
    pub fn write_in_steps<R>(&self, py: Python<'_>, steps: impl FnOnce(&Transaction) -> Result<R>) -> Result<R> {
        if let Scope::Transaction(tx) = self {
            return steps(tx.get());
        }
        let tx = self.writable()?.begin(py)?;
        let result = steps(&tx).inspect_err(|_| tx.rollback(py))?;
        tx.commit(py).map(|()| result)
    }

    fn writable(&self) -> PyResult<&Store> {
        match self {
            Scope::Store(store) => Ok(store.get()),
            _ => Err(ReadOnlyError::new_err("a snapshot cannot be changed; write through the store's collection")),
        }
    }

    /// The store, for the calls that only make sense on its latest state.
    pub fn watchable(&self) -> Result<&nearbox::Store> {
        match self {
            Scope::Store(store) => store.get().open(),
            _ => {
                Err(QueryError::new_err("a snapshot or a transaction cannot be watched; use the store's collection")
                    .into())
            }
        }
    }
}

/// A panic reaches Python as an exception, and leaves the values behind these locks usable.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[pyclass(frozen, module = "nearbox._native")]
pub struct Snapshot {
    slot: ProcessBound<Mutex<Option<nearbox::Snapshot>>>,
    is_committed: bool,
}

impl Snapshot {
    pub fn new(snapshot: nearbox::Snapshot) -> Snapshot {
        Snapshot { slot: ProcessBound::new(Mutex::new(Some(snapshot))), is_committed: true }
    }

    fn state(&self) -> PyResult<nearbox::Snapshot> {
        lock(self.slot.get()?)
            .clone()
            .ok_or_else(|| ClosedError::new_err("the snapshot has been closed; take a new one"))
    }
}

#[pymethods]
impl Snapshot {
    fn collection(this: Py<Self>, py: Python<'_>, name: &str, binding: Option<Binding<'_>>) -> Result<Collection> {
        Collection::new(py, Scope::Snapshot(this), name, binding)
    }

    /// A snapshot cannot change, so it must have these entities already.
    fn declare(&self, entities: Vec<EntitySpec<'_>>) -> Result<()> {
        let state = self.state()?;
        Ok(state.schema().check_readable_as(&schema::entities(&entities, Some(state.schema()))?)?)
    }

    fn names(&self) -> PyResult<Vec<String>> {
        Ok(self.state()?.schema().entities().map(|entity| entity.name().to_owned()).collect())
    }

    fn close(&self) {
        drop(self.slot.if_ours().map(|slot| lock(slot).take()));
    }
}
