//! A write transaction, as users hold it.

use std::borrow::Borrow;
use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use super::Snapshot;
use super::engine::{Engine, Role, WriteGuard};
use super::pool::OpenTransaction;
use crate::error::{Error, Result, error};
use crate::index::{OnProgress, Progress};
use crate::model::evolve::{declares, drops};
use crate::model::{EntitySchema, Schema};
use crate::write::{Draft, Migration};

/// Changes to any collections that are committed together or not at all. Dropping it undoes them.
///
/// A transaction need not fit in memory. Objects may refer to each other in any order: references are checked at the
/// commit. It can move between threads, and other writers wait while it is open.
///
/// A write that would wait for itself fails with [`NestedWrite`](crate::ErrorKind::NestedWrite): at once inside
/// [`Store::write`](crate::Store::write), and after ten seconds without use on a thread that began or last used a transaction from [`Store::begin`](crate::Store::begin). That
/// thread may have handed the transaction on, and only time can tell.
#[must_use]
pub struct Transaction {
    /// `None` only while the transaction ends.
    draft: Option<Draft>,
    guard: WriteGuard,
    began: Instant,
    _counted: OpenTransaction,
    /// Only while the store is being opened.
    migration: Option<Box<Migration>>,
    /// Keeps the store open, and so is dropped after the guard.
    _store: Option<Arc<dyn Send + Sync>>,
}

impl Transaction {
    pub(super) fn begin(engine: &Arc<Engine>, store: Option<Arc<dyn Send + Sync>>) -> Result<Transaction> {
        let mut guard = engine.lock_writer()?;
        let Some(Role::Writer(writer)) = guard.guarded().role.take() else { return Err(engine.read_only_error()) };
        match Draft::begin(writer) {
            Ok(draft) => Ok(Transaction {
                draft: Some(draft),
                guard,
                began: Instant::now(),
                _counted: OpenTransaction::new(),
                migration: None,
                _store: store,
            }),
            Err((writer, failure)) => {
                guard.guarded().role = Some(Role::Writer(writer));
                Err(failure)
            }
        }
    }

    #[inline]
    pub(super) fn draft(&mut self) -> &mut Draft {
        self.guard.engine.write_lock.holder.note_use();
        self.draft.as_mut().expect("a transaction has its draft until it ends")
    }

    /// Lets the transaction outlive the call that began it, and so move to another thread.
    pub(super) fn detach(self) -> Transaction {
        self.guard.engine.write_lock.holder.detach();
        self
    }

    pub(super) fn set_migration(&mut self, migration: Option<Migration>) {
        self.migration = migration.map(Box::new);
    }

    #[inline]
    pub(super) fn is_migrating(&self) -> bool {
        self.migration.is_some()
    }

    /// Why a struct of the model cannot be used before a migration hook has done its work.
    pub(super) fn clash(&self) -> Option<Error> {
        self.migration.as_ref()?.clash().cloned()
    }

    /// Runs a step of the migration. `None` if the transaction is not the one that opens the store.
    pub(super) fn migrate<R>(
        &mut self,
        step: impl FnOnce(&mut Migration, &mut Draft) -> Result<R>,
    ) -> Result<Option<R>> {
        match (&mut self.migration, &mut self.draft) {
            (Some(migration), Some(draft)) => draft.attempt(|draft| step(migration, draft)).map(Some),
            _ => Ok(None),
        }
    }

    /// The store with this transaction's changes so far. Later changes, and a rollback, leave the snapshot as it is.
    pub fn snapshot(&mut self) -> Result<Snapshot> {
        self.draft().attempt(Draft::freeze).map(|state| Snapshot::new(Arc::new(state)))
    }

    /// Creates or evolves entities, by the rules that [`Builder`](crate::Builder) follows at open. The unique indexes
    /// that the store was opened with stay.
    pub fn declare(&mut self, entities: impl IntoIterator<Item: Borrow<EntitySchema>>) -> Result<()> {
        let declared: Vec<EntitySchema> = entities.into_iter().map(|entity| entity.borrow().clone()).collect();
        self.draft().attempt(|draft| draft.declare(&declared))
    }

    /// Deletes a field and its values for good. `"address.zip"` names a field of an embedded struct.
    ///
    /// No struct of the open model may still have it. Its bytes leave the files as they are compacted. In a
    /// migration hook, a field that is not there is no error: the store may have skipped the release that had it.
    /// One that the model has is added again, empty: a later release may have brought the name back.
    pub fn drop_field(&mut self, entity: &str, field: &str) -> Result<()> {
        let mut schema = Schema::clone(&self.draft().state.schema);
        match schema.position(entity).and_then(|at| drops::drop_field(&mut schema.entities[at], field)) {
            Ok(()) => self.reduce_schema(schema),
            Err(_) if self.is_migrating() => {
                self.migrate(|migration, draft| migration.miss_field(draft, entity, field)).map(drop)
            }
            Err(failure) => Err(failure),
        }
    }

    /// Deletes a collection and its objects for good. No struct of the open model may be for it. In a migration hook,
    /// one that is not there is no error.
    pub fn drop_collection(&mut self, entity: &str) -> Result<()> {
        let mut schema = Schema::clone(&self.draft().state.schema);
        if self.is_migrating() && schema.entity(entity).is_none() {
            return Ok(());
        }
        let at = schema.position(entity)?;
        drops::drop_collection(&mut schema, at)?;
        self.reduce_schema(schema)
    }

    /// Drops the ordered index over these fields, and with it `unique`. The open model must not declare it.
    ///
    /// Leaving an index out of the model does the same, unless the model looks older than the constraint. In a
    /// migration hook, an index that is not there is no error.
    pub fn drop_index(&mut self, entity: &str, fields: &[&str]) -> Result<()> {
        let is_migrating = self.is_migrating();
        let state = &self.draft().state;
        let mut schema = Schema::clone(&state.schema);
        let dropped =
            schema.position(entity).and_then(|at| drops::drop_index(&mut schema.entities[at], fields).map(|()| at));
        let at = match dropped {
            Err(_) if is_migrating => return Ok(()),
            dropped => dropped?,
        };
        let stored = &state.schema.entities[at];
        let dropped = stored.indexes().find(|index| !schema.entities[at].indexes.contains(index));
        if dropped.is_some_and(|index| declares(&state.bindings.declared, stored, index).is_some()) {
            let fields = fields.join(", ");
            return Err(error!(
                Schema,
                "the open model declares the index over {entity} ({fields}); take it out first"
            ));
        }
        self.draft().attempt(|draft| draft.set_schema(schema))
    }

    fn reduce_schema(&mut self, schema: Schema) -> Result<()> {
        if self.is_migrating() {
            self.migrate(|migration, draft| migration.drop(draft, schema)).map(drop)
        } else {
            self.draft().attempt(|draft| draft.set_schema(schema))
        }
    }

    /// Makes the changes visible and durable.
    ///
    /// After an error the open store does not have them. Only if the error came from writing or syncing the commit
    /// itself may they still be there, whole, when the store is next opened.
    pub fn commit(self) -> Result<()> {
        self.commit_with(|_| ControlFlow::Continue(()))
    }

    /// Commits, and calls `progress` while new vectors are linked, or once if that is left to upkeep. If it breaks,
    /// nothing is stored.
    pub fn commit_with(self, mut progress: impl FnMut(Progress<'_>) -> ControlFlow<()>) -> Result<()> {
        self.finish(&mut |report| progress(report).is_continue())
    }

    fn finish(mut self, progress: OnProgress<'_>) -> Result<()> {
        let engine = self.guard.engine.clone();
        engine.check_process()?;
        engine.write_lock.holder.attach();
        let committed = self.draft().commit(&mut |report| engine.report(report) && progress(report))?;
        self.end();
        let (writer, upkeep) = self.guard.writer()?;
        engine.publish(&writer.state);
        let pause = upkeep.after_commit(writer, &committed, self.began.elapsed());
        drop(self);
        if let Some(pause) = pause {
            pause.wait();
        }
        Ok(())
    }

    fn end(&mut self) {
        if let Some(draft) = self.draft.take() {
            self.guard.guarded().role = Some(Role::Writer(draft.end()));
        }
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        if self.draft.is_some() && self.guard.engine.check_process().is_ok() {
            self.end();
            if let Ok((writer, upkeep)) = self.guard.writer()
                && !std::thread::panicking()
            {
                upkeep.after_rollback(writer);
            }
        }
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Transaction").field(&self.guard.engine.path).finish()
    }
}
