//! The handle to an open store.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::engine::Engine;
use super::pool::Pool;
use super::queue::{Job, Queue};
use super::{Snapshot, Task, Transaction};
use crate::error::{Error, ErrorKind, Result};

/// An open store: a folder of objects and their indexes.
///
/// Clones share the store and can go to any thread. There is one writer at a time and any number of readers, and
/// neither waits for the other. The store closes when its last clone is dropped. Each [`Collection`](crate::Collection), query and
/// transaction holds one; snapshots, watches and tasks do not.
#[derive(Clone)]
pub struct Store(Arc<Owner>);

/// Closes the engine, which watches and tasks may still hold, when the last handle goes.
struct Owner {
    engine: Arc<Engine>,
    queue: Arc<Queue>,
}

fn close(engine: &Arc<Engine>, queue: &Queue) -> Result<()> {
    if engine.check_process().is_err() {
        return Ok(());
    }
    engine.write_lock.check_not_holder()?;
    queue.close()?;
    engine.close()
}

impl Drop for Owner {
    fn drop(&mut self) {
        // The last handle was inside a queued write, whose thread cannot wait for itself.
        if close(&self.engine, &self.queue).is_err_and(|failure| failure.kind() == ErrorKind::NestedWrite) {
            let engine = self.engine.clone();
            let queue = self.queue.clone();
            let _ = std::thread::Builder::new().spawn(move || close(&engine, &queue));
        }
    }
}

impl Store {
    pub(super) fn new(engine: Arc<Engine>) -> Store {
        Store(Arc::new(Owner { queue: Queue::new(engine.clone()), engine }))
    }

    #[inline]
    pub(super) fn engine(&self) -> &Arc<Engine> {
        &self.0.engine
    }

    pub(super) fn queue(&self) -> &Arc<Queue> {
        &self.0.queue
    }

    /// The store's folder, as an absolute path; `None` for a store in memory.
    pub fn path(&self) -> Option<&Path> {
        Some(self.engine().path.as_path()).filter(|path| path.is_absolute())
    }

    /// Whether the store was opened read-only.
    pub fn is_read_only(&self) -> bool {
        self.engine().read_only
    }

    /// The store as it is now. This never blocks, and holding the snapshot blocks nobody.
    #[inline]
    pub fn read(&self) -> Snapshot {
        Snapshot::new(self.engine().state())
    }

    /// Runs `work` as one transaction: committed and durable if it returns `Ok`, and undone if it fails or panics.
    ///
    /// It waits for any other writer. To fail with an error of your own, use [`Store::try_write`].
    pub fn write<R>(&self, work: impl FnOnce(&mut Transaction) -> Result<R>) -> Result<R> {
        self.try_write(work)
    }

    /// Like [`Store::write`], with the application's own type of error, which must convert from Nearbox's.
    pub fn try_write<R, E: From<Error>>(&self, work: impl FnOnce(&mut Transaction) -> Result<R, E>) -> Result<R, E> {
        let mut tx = Transaction::begin(self.engine(), Some(self.0.clone()))?;
        let result = work(&mut tx)?;
        tx.commit()?;
        Ok(result)
    }

    /// Starts a transaction that ends with [`Transaction::commit`], or is undone when dropped.
    ///
    /// Do not await a write of the same store while holding it: that write waits for the transaction.
    pub fn begin(&self) -> Result<Transaction> {
        Transaction::begin(self.engine(), Some(self.0.clone())).map(Transaction::detach)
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
        let (job, task) = Job::new(self.queue(), true, work);
        self.queue().submit_async(job).await;
        task.await
    }

    /// Completes when every write queued before it has been committed or has failed.
    ///
    /// A failure goes to the write's own [`Task`]. If that task was dropped, the failure is reported here.
    #[must_use = "only the task gives the outcome"]
    pub fn drain(&self) -> Task<()> {
        self.queue().drain()
    }

    /// Finishes the queued writes, makes everything durable and releases the store, for all clones.
    ///
    /// Dropping the last handle does the same, but cannot report an error. Snapshots stay readable, and watches end.
    /// Like [`drain`](Self::drain), it reports a queued write that failed unseen; the store is closed all the same.
    pub fn close(&self) -> Result<()> {
        close(self.engine(), self.queue()).and_then(|()| self.queue().take_unclaimed())
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Store").field(&self.engine().path).finish()
    }
}
