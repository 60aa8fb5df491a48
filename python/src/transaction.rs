//! A write transaction that Python code holds between calls.

use std::ptr::NonNull;
use std::sync::Mutex;

use pyo3::prelude::*;

use crate::collection::Collection;
use crate::error::{ClosedError, Result};
use crate::fork::ProcessBound;
use crate::interrupt;
use crate::layout::Binding;
use crate::schema::{self, EntitySpec};
use crate::scope::{Scope, lock};

/// The slot is locked only without the GIL, and never while Python code runs.
#[pyclass(frozen, module = "nearbox._native")]
pub struct Transaction(ProcessBound<Mutex<Slot>>);

enum Slot {
    Owned(Box<nearbox::Transaction>),
    /// The transaction of a migration, which belongs to the engine.
    Lent(Loan),
    Ended,
}

struct Loan(NonNull<nearbox::Transaction>);

// SAFETY: it stands for a `&mut Transaction`, which is `Send`.
unsafe impl Send for Loan {}

impl Transaction {
    fn holding(slot: Slot) -> Transaction {
        Transaction(ProcessBound::new(Mutex::new(slot)))
    }

    pub fn new(tx: nearbox::Transaction) -> Transaction {
        Transaction::holding(Slot::Owned(Box::new(tx)))
    }

    /// Calls a migration hook. The hook may keep the object that it is given, which has ended by then.
    pub fn lend(py: Python<'_>, tx: &mut nearbox::Transaction, hook: &Py<PyAny>) -> PyResult<()> {
        struct Recall<'py>(Bound<'py, Transaction>);
        impl Drop for Recall<'_> {
            fn drop(&mut self) {
                self.0.get().rollback(self.0.py());
            }
        }
        let lent = Recall(Bound::new(py, Transaction::holding(Slot::Lent(Loan(tx.into()))))?);
        hook.call1(py, (&lent.0,)).map(drop)
    }

    /// Runs `work` without the GIL. Threads that share the transaction take turns.
    pub fn run<R: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut nearbox::Transaction) -> Result<R> + Send,
    ) -> Result<R> {
        let slot = self.0.get()?;
        py.detach(|| match &mut *lock(slot) {
            Slot::Owned(tx) => work(tx),
            // SAFETY: `lend` empties the slot, under this lock, before its borrow ends.
            Slot::Lent(loan) => work(unsafe { loan.0.as_mut() }),
            Slot::Ended => Err(ended().into()),
        })
    }
}

fn ended() -> PyErr {
    ClosedError::new_err("the transaction has ended; use it only inside its `with` block or migration")
}

#[pymethods]
impl Transaction {
    fn collection(this: Py<Self>, py: Python<'_>, name: &str, binding: Option<Binding<'_>>) -> Result<Collection> {
        Collection::new(py, Scope::Transaction(this), name, binding)
    }

    fn declare(&self, py: Python<'_>, entities: Vec<EntitySpec<'_>>) -> Result<()> {
        let stored = self.run(py, |tx| Ok(tx.snapshot()?.schema().clone()))?;
        let entities = schema::entities(&entities, Some(&stored))?;
        self.run(py, |tx| Ok(tx.declare(&entities)?))
    }

    fn drop_field(&self, py: Python<'_>, collection: &str, field: &str) -> Result<()> {
        self.run(py, |tx| Ok(tx.drop_field(collection, field)?))
    }

    fn drop_collection(&self, py: Python<'_>, collection: &str) -> Result<()> {
        self.run(py, |tx| Ok(tx.drop_collection(collection)?))
    }

    pub fn commit(&self, py: Python<'_>) -> Result<()> {
        let slot = self.0.get()?;
        py.detach(|| {
            let taken = std::mem::replace(&mut *lock(slot), Slot::Ended);
            match taken {
                Slot::Owned(tx) => interrupt::commit(*tx),
                _ => Err(ended().into()),
            }
        })
    }

    /// In a forked child there is nothing to undo: the transaction is the parent's.
    pub fn rollback(&self, py: Python<'_>) {
        if let Some(slot) = self.0.if_ours() {
            py.detach(|| *lock(slot) = Slot::Ended);
        }
    }
}
