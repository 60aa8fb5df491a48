//! An open store, with the models that have been declared to it and the transaction that is open on it.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};
use std::thread;
use std::time::Instant;

use nearbox::dynamic::Schema;
use nearbox::{ErrorKind, Secret};

use crate::declarations::Declarations;
use crate::description::EntityDescription;
use crate::error::{Error, Result};
use crate::lock::lock;
use crate::snapshot::Snapshot;
use crate::transaction::{Holder, Transaction};

/// The steps of one migration.
pub type Hook = Box<dyn FnOnce(Transaction) -> Result<()> + Send>;

/// How to open a store. The modes are those of [`nearbox::Builder`].
#[derive(Default)]
pub struct OpenOptions {
    /// The store's folder, or `None` for a new store in memory.
    pub path: Option<PathBuf>,
    /// The entities that the stored schema is brought up to.
    pub model: Vec<Arc<EntityDescription>>,
    /// The hooks, each with its version.
    pub migrations: Vec<(u32, Hook)>,
    /// Writes nothing, and opens beside a writer.
    pub read_only: bool,
    /// Fails where there is no store.
    pub must_exist: bool,
    /// Lets commits return before they are synced.
    pub relaxed: bool,
    /// The password or key of an encrypted store.
    pub secret: Option<Secret>,
    /// The memory for decrypted bytes, if not the usual.
    pub decryption_budget: Option<usize>,
}

/// An open store. Clones share it.
#[derive(Clone)]
pub struct Store(Arc<Shared>);

struct Shared {
    engine: nearbox::Store,
    declarations: Arc<Declarations>,
    /// The [`Holder`] of the open transaction, which keeps it alive.
    holder: Mutex<Option<Weak<dyn Fn() -> bool + Send + Sync>>>,
    /// What ends the store's link to a hub.
    on_close: Mutex<Option<Box<dyn FnOnce() + Send>>>,
}

impl Store {
    /// Opens a store, and recovers and migrates it if need be.
    pub fn open(options: OpenOptions) -> Result<Store> {
        let OpenOptions { path, model, migrations, read_only, must_exist, relaxed, secret, decryption_budget } =
            options;
        let declarations =
            Arc::new(Declarations::new(migrations.iter().map(|(version, _)| *version).max().unwrap_or(0)));
        declarations.record(&model);
        let resolve = move |stored: &Schema| Vec::from_iter(model.iter().map(|entity| entity.resolve(stored)));
        // A model that is wrong in itself must not leave a new folder behind.
        if !read_only && !must_exist && path.as_ref().is_some_and(|path| !path.exists()) {
            let empty = Schema::default();
            empty.is_behind(&resolve(&empty))?;
        }

        let mut builder = nearbox::Store::builder().declare_with(move |stored| Ok(resolve(stored)));
        for (version, hook) in migrations {
            let declarations = declarations.clone();
            let run = move |tx: &mut _| Transaction::lend(tx, declarations, hook).map_err(Error::into_engine);
            builder = builder.migration(version, run);
        }
        if read_only {
            builder = builder.read_only();
        }
        if must_exist {
            builder = builder.must_exist();
        }
        if relaxed {
            builder = builder.relaxed();
        }
        if let Some(secret) = secret {
            builder = builder.secret(secret);
        }
        if let Some(bytes) = decryption_budget {
            builder = builder.decryption_budget(bytes);
        }
        let engine = match path {
            Some(path) => builder.open(path)?,
            None => builder.in_memory()?,
        };
        Ok(Store(Arc::new(Shared { engine, declarations, holder: Mutex::default(), on_close: Mutex::default() })))
    }

    /// The engine's store, unless it has been closed. For calls that do not wait for the writer.
    pub fn engine(&self) -> Result<&nearbox::Store> {
        self.0.engine.check_open()?;
        Ok(&self.0.engine)
    }

    /// The engine's store for a call that waits for the writer, unless that is the caller.
    pub fn engine_for_writing(&self) -> Result<&nearbox::Store> {
        self.check_not_holder()?;
        self.engine()
    }

    fn check_not_holder(&self) -> Result<()> {
        let holder = lock(&self.0.holder).as_ref().and_then(Weak::upgrade);
        if holder.is_some_and(|is_caller| is_caller()) {
            let message = "this call is made inside a write transaction and would wait for it for ever; write through \
                           that transaction, or end it first";
            return Err(Error::refused(ErrorKind::NestedWrite, message));
        }
        Ok(())
    }

    /// The store as it is now.
    pub fn read(&self) -> Result<Snapshot> {
        Ok(Snapshot::new(self.engine()?.read(), true))
    }

    /// Waits for any other writer, and starts a transaction.
    ///
    /// Where `holder` is true, a call that would wait for the transaction fails at once. It must be false in doubt:
    /// the engine ends a real wait for oneself too, only later.
    pub fn begin(&self, holder: Holder) -> Result<Transaction> {
        let asked = Instant::now();
        let tx = self.engine_for_writing()?.begin()?;
        *lock(&self.0.holder) = Some(Arc::downgrade(&holder));
        Ok(Transaction::new(tx, holder, asked, self.0.declarations.clone()))
    }

    /// Starts a transaction that the calling thread ends before it returns to the host.
    pub fn begin_on_this_thread(&self) -> Result<Transaction> {
        let owner = thread::current().id();
        self.begin(Arc::new(move || thread::current().id() == owner))
    }

    /// Rebuilds the index that `failure` reports as damaged, and returns whether the call can be made again.
    pub(crate) fn repair_after(&self, failure: &nearbox::Error) -> bool {
        self.engine_for_writing().is_ok_and(|engine| engine.repair_after(failure))
    }

    /// Whether the stored schema must change for `model`. If not, the model counts as declared. This never waits.
    pub(crate) fn is_behind(&self, model: &[Arc<EntityDescription>]) -> Result<bool> {
        let engine = self.engine()?;
        if engine.is_read_only() {
            return self.read()?.check_readable_as(model).map(|()| false);
        }
        let state = engine.read();
        let is_behind = state.schema().is_behind(&self.0.declarations.resolve(model, state.schema()))?;
        if !is_behind {
            self.0.declarations.record(model);
        }
        Ok(is_behind)
    }

    pub(crate) fn declarations(&self) -> &Declarations {
        &self.0.declarations
    }

    /// Has `work` run once the store is closed, in the place of any earlier work.
    #[cfg(feature = "sync")]
    pub(crate) fn on_close(&self, work: Box<dyn FnOnce() + Send>) {
        let _replaced = lock(&self.0.on_close).replace(work);
    }

    /// Makes everything durable, releases the folder and ends any link, for all clones. Closing twice is harmless.
    pub fn close(&self) -> Result<()> {
        self.check_not_holder()?;
        let outcome = self.0.engine.close();
        let on_close = lock(&self.0.on_close).take();
        if let Some(work) = on_close {
            work();
        }
        Ok(outcome?)
    }
}

/// [`nearbox::Store::restore`], for a plain backup or an encrypted one.
pub fn restore(backup: &Path, path: &Path, secret: Option<&Secret>) -> nearbox::Result<()> {
    match secret {
        Some(secret) => nearbox::Store::restore_encrypted(backup, path, secret),
        None => nearbox::Store::restore(backup, path),
    }
}

/// [`nearbox::Store::salvage`], likewise.
pub fn salvage(from: &Path, to: &Path, secret: Option<&Secret>) -> nearbox::Result<nearbox::Salvaged> {
    match secret {
        Some(secret) => nearbox::Store::salvage_encrypted(from, to, secret),
        None => nearbox::Store::salvage(from, to),
    }
}
