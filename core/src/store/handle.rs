//! The handle to an open store.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::engine::Engine;
use super::pool::Pool;
use super::queue::Job;
use super::{Builder, Collection, Snapshot, Task, Transaction};
use crate::error::{ErrorKind, Result};
use crate::typed::{Entity, Object, RowMapper};

/// An open store: a folder of objects and their indexes.
///
/// Clones share the store and can go to any thread. There is one writer at a time and any number of readers, and
/// neither waits for the other. The store closes when its last clone is dropped. Each [`Collection`], query and
/// transaction holds one; snapshots, watches and tasks do not.
#[derive(Clone)]
pub struct Store(Arc<Owner>);

/// Closes the engine, which watches and tasks may still hold, when the last handle goes.
struct Owner(Arc<Engine>);

impl Drop for Owner {
    fn drop(&mut self) {
        // The last handle was inside a queued write, whose thread cannot wait for itself.
        if self.0.close().is_err_and(|failure| failure.kind() == ErrorKind::NestedWrite) {
            let engine = self.0.clone();
            let _ = std::thread::Builder::new().spawn(move || engine.close());
        }
    }
}

impl Store {
    /// Starts declaring a model.
    pub fn builder() -> Builder {
        Builder::new()
    }

    pub(super) fn new(engine: Arc<Engine>) -> Store {
        Store(Arc::new(Owner(engine)))
    }

    #[inline]
    pub(super) fn engine(&self) -> &Arc<Engine> {
        &self.0.0
    }

    /// The store's folder, as an absolute path; `None` for a store in memory.
    pub fn path(&self) -> Option<&Path> {
        Some(self.engine().path.as_path()).filter(|path| path.is_absolute())
    }

    /// Whether the store was opened read-only.
    pub fn is_read_only(&self) -> bool {
        self.engine().read_only
    }

    /// The collection of a declared entity.
    pub fn collection<T: Entity>(&self) -> Result<Collection<T>> {
        Ok(Collection::new(self.clone(), RowMapper::entity::<T>(&self.engine().state())?))
    }

    /// Any stored collection, by name.
    pub fn dynamic(&self, name: &str) -> Result<Collection<Object>> {
        Ok(Collection::new(self.clone(), self.engine().state().schema.position(name)?))
    }

    /// The store as it is now. This never blocks, and holding the snapshot blocks nobody.
    #[inline]
    pub fn read(&self) -> Snapshot {
        Snapshot::new(self.engine().state())
    }

    /// Runs `work` as one transaction: committed and durable if it returns `Ok`, and undone if it fails or panics.
    ///
    /// It waits for any other writer. To fail with an error of your own, use [`Error::custom`](crate::Error::custom).
    pub fn write<R>(&self, work: impl FnOnce(&mut Transaction) -> Result<R>) -> Result<R> {
        let mut tx = Transaction::begin(self.engine(), Some(self.clone()))?;
        let result = work(&mut tx)?;
        tx.commit().map(|()| result)
    }

    /// Starts a transaction that ends with [`Transaction::commit`], or is undone when dropped.
    ///
    /// Do not await a write of the same store while holding it: that write waits for the transaction.
    pub fn begin(&self) -> Result<Transaction> {
        Transaction::begin(self.engine(), Some(self.clone())).map(Transaction::detach)
    }

    /// Runs `work` on a snapshot of the store as it is now, on another thread.
    #[must_use = "only the task gives the outcome"]
    pub fn read_async<R: Send + 'static>(&self, work: impl FnOnce(&Snapshot) -> Result<R> + Send + 'static) -> Task<R> {
        let snapshot = self.engine().check_open().map(|()| self.read());
        Task::spawn(Pool::Reads, move || work(&snapshot?))
    }

    /// Like [`Store::write`], on the thread of the write queue, in order with the queued puts.
    ///
    /// Nothing is queued until the future is polled. From then on, dropping it may not stop the write.
    pub async fn write_async<R: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Transaction) -> Result<R> + Send + 'static,
    ) -> Result<R> {
        let (job, task) = Job::new(self.engine(), true, work);
        self.engine().submit_async(job).await;
        task.await
    }

    /// Completes when every write queued before it has been committed or has failed.
    ///
    /// A failure goes to the write's own [`Task`]. If that task was dropped, the failure is reported here.
    #[must_use = "only the task gives the outcome"]
    pub fn drain(&self) -> Task<()> {
        self.engine().drain()
    }

    /// Finishes the queued writes, makes everything durable and releases the store, for all clones.
    ///
    /// Dropping the last handle does the same, but cannot report an error. Snapshots stay readable, and watches end.
    /// Like [`drain`](Self::drain), it reports a queued write that failed unseen; the store is closed all the same.
    pub fn close(&self) -> Result<()> {
        self.engine().close().and_then(|()| self.engine().queue.take_unclaimed())
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Store").field(&self.engine().path).finish()
    }
}
