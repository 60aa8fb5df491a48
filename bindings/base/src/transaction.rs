//! A write transaction that the host holds between calls, and may hand from thread to thread.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use nearbox::ErrorKind;
use nearbox::dynamic::EntitySchema;

use crate::declarations::Declarations;
use crate::description::EntityDescription;
use crate::error::{Error, Result};
use crate::host::INTERRUPT_INTERVAL;
use crate::lock::lock;

/// Tells whether the code that calls it is what keeps a transaction open, and so would wait for it for ever.
pub type Holder = Arc<dyn Fn() -> bool + Send + Sync>;

/// Changes that are committed together or not at all. Dropping the last clone undoes them.
///
/// Threads that share it take turns, so any call may wait.
#[derive(Clone)]
pub struct Transaction(Arc<Shared>);

struct Shared {
    /// Never locked while the host's code runs.
    slot: Mutex<Slot>,
    /// The engine shows a transaction's schema only through a snapshot, which is too dear for each put.
    schemas: Mutex<HashMap<String, Arc<EntitySchema>>>,
    declarations: Arc<Declarations>,
    is_migration: bool,
    has_declared: AtomicBool,
}

enum Slot {
    Owned {
        tx: Box<nearbox::Transaction>,
        holder: Holder,
        last_check: Instant,
    },
    /// The transaction of a migration, which belongs to the engine.
    Lent(Loan),
    Ended,
}

struct Loan(NonNull<nearbox::Transaction>);

// SAFETY: it stands for a `&mut nearbox::Transaction`, which is `Send`.
#[allow(unsafe_code)]
unsafe impl Send for Loan {}

impl Transaction {
    fn holding(slot: Slot, declarations: Arc<Declarations>) -> Transaction {
        let is_migration = matches!(slot, Slot::Lent(_));
        Transaction(Arc::new(Shared {
            slot: Mutex::new(slot),
            schemas: Mutex::default(),
            declarations,
            is_migration,
            has_declared: AtomicBool::new(false),
        }))
    }

    /// `asked` is when the host asked for the transaction, before any wait for another writer.
    pub(crate) fn new(
        tx: nearbox::Transaction,
        holder: Holder,
        asked: Instant,
        declarations: Arc<Declarations>,
    ) -> Transaction {
        Transaction::holding(Slot::Owned { tx: Box::new(tx), holder, last_check: asked }, declarations)
    }

    /// Calls a migration hook. The hook may keep the handle that it is given, which has ended by then.
    pub(crate) fn lend(
        tx: &mut nearbox::Transaction,
        declarations: Arc<Declarations>,
        hook: impl FnOnce(Transaction) -> Result<()>,
    ) -> Result<()> {
        struct Recall(Transaction);
        impl Drop for Recall {
            fn drop(&mut self) {
                self.0.rollback();
            }
        }
        let lent = Recall(Transaction::holding(Slot::Lent(Loan(tx.into())), declarations));
        hook(lent.0.clone())?;
        lent.0.restore_indexes()
    }

    /// A hook may have declared a class of its own release, with indexes that the present model has since changed.
    fn restore_indexes(&self) -> Result<()> {
        if !self.0.has_declared.load(Ordering::Relaxed) {
            return Ok(());
        }
        for entity in self.0.declarations.model() {
            match self.declare(&[entity]) {
                // It clashes with a field that a later hook drops, and the engine declares it then.
                Err(clash) if clash.kind() == ErrorKind::Schema => {}
                outcome => outcome?,
            }
        }
        Ok(())
    }

    /// Whether a migration hook was given this transaction.
    pub fn is_migration(&self) -> bool {
        self.0.is_migration
    }

    /// Runs `work`, which must neither call the host's code nor change the schema.
    pub fn run<R>(&self, work: impl FnOnce(&mut nearbox::Transaction) -> Result<R>) -> Result<R> {
        match &mut *lock(&self.0.slot) {
            Slot::Owned { tx, .. } => work(tx),
            // SAFETY: `lend` empties the slot, under this lock, before its borrow ends.
            #[allow(unsafe_code)]
            Slot::Lent(loan) => work(unsafe { loan.0.as_mut() }),
            Slot::Ended => Err(ended()),
        }
    }

    /// Creates or evolves entities.
    pub fn declare(&self, model: &[Arc<EntityDescription>]) -> Result<()> {
        self.alter(|tx| {
            let entities = self.0.declarations.resolve(model, tx.snapshot()?.schema());
            tx.declare(entities)
        })?;
        self.0.has_declared.store(true, Ordering::Relaxed);
        // The class that a hook uses may be one of a past release.
        if !self.is_migration() {
            self.0.declarations.record(model);
        }
        Ok(())
    }

    /// Deletes a field and its values for good.
    pub fn drop_field(&self, collection: &str, field: &str) -> Result<()> {
        self.alter(|tx| tx.drop_field(collection, field))
    }

    /// Deletes a collection and its objects for good.
    pub fn drop_collection(&self, collection: &str) -> Result<()> {
        self.alter(|tx| tx.drop_collection(collection))
    }

    /// Drops the ordered index over these fields, and with it its constraint, unless a declared class has that.
    pub fn drop_index(&self, collection: &str, fields: &[&str]) -> Result<()> {
        let stored = self.schema(collection)?;
        let names = Vec::from_iter(fields.iter().map(|&name| stored.field(name).map_or(name, |field| field.name())));
        if stored.indexes().any(|index| index.fields() == names && self.0.declarations.hold(index, &stored)) {
            let message = format!(
                "a class in use declares {collection} ({}) unique; take that out, and open the store again",
                names.join(", ")
            );
            return Err(Error::refused(ErrorKind::Schema, message));
        }
        self.alter(|tx| tx.drop_index(collection, fields))
    }

    fn alter(&self, change: impl FnOnce(&mut nearbox::Transaction) -> nearbox::Result<()>) -> Result<()> {
        self.run(|tx| {
            lock(&self.0.schemas).clear();
            Ok(change(tx)?)
        })
    }

    /// The schema of a collection, if it is known without waiting.
    pub(crate) fn known_schema(&self, collection: &str) -> Option<Arc<EntitySchema>> {
        lock(&self.0.schemas).get(collection).cloned()
    }

    pub(crate) fn schema(&self, collection: &str) -> Result<Arc<EntitySchema>> {
        self.run(|tx| {
            // This lets a migration provide a collection that only a skipped release had.
            tx.dynamic(collection)?;
            let schema = Arc::new(tx.snapshot()?.dynamic(collection)?.schema()?);
            lock(&self.0.schemas).insert(collection.to_owned(), schema.clone());
            Ok(schema)
        })
    }

    pub(crate) fn declarations(&self) -> &Declarations {
        &self.0.declarations
    }

    /// Makes the changes visible and durable, unless `check_interrupt` fails first: then nothing is stored.
    ///
    /// A transaction that has lasted for some time asks before the commit, and then while vectors are linked.
    pub fn commit(&self, check_interrupt: fn() -> Result<()>) -> Result<()> {
        let mut slot = lock(&self.0.slot);
        if matches!(*slot, Slot::Lent(_)) {
            return Err(Error::refused(ErrorKind::Schema, "a migration is committed when its last hook has returned"));
        }
        let taken = std::mem::replace(&mut *slot, Slot::Ended);
        drop(slot);
        let Slot::Owned { tx, holder: _holder, mut last_check } = taken else { return Err(ended()) };
        let mut check_if_due = || {
            if last_check.elapsed() >= INTERRUPT_INTERVAL {
                check_interrupt()?;
                last_check = Instant::now();
            }
            Ok(())
        };
        check_if_due()?;
        let mut interrupt = None;
        let outcome = tx.commit_with(|_| {
            if interrupt.is_none() {
                interrupt = check_if_due().err();
            }
            if interrupt.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        match interrupt {
            Some(interrupt) => Err(interrupt),
            None => Ok(outcome?),
        }
    }

    /// Undoes the changes, unless the transaction has ended.
    pub fn rollback(&self) {
        *lock(&self.0.slot) = Slot::Ended;
    }
}

fn ended() -> Error {
    Error::refused(ErrorKind::Closed, "the transaction has ended; use it only inside its block or migration")
}
