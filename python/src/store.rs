//! Opening a store, and the calls that concern all of it.

use std::path::PathBuf;

use nearbox::bounds::Source;
use pyo3::prelude::*;

use crate::collection::Collection;
use crate::error::Result;
use crate::fork::ProcessBound;
use crate::layout::Binding;
use crate::schema::{self, EntitySpec};
use crate::scope::{Scope, Snapshot};
use crate::transaction::Transaction;

#[pyclass(frozen, module = "nearbox._native")]
pub struct Store(ProcessBound<nearbox::Store>);

/// The parts of a `nearbox.CollectionStats`, after its name.
type CollectionStats = (String, (u64, u64, u64, u64));

impl Store {
    /// The store, unless it is closed or the parent's.
    pub fn open(&self) -> Result<&nearbox::Store> {
        let store = self.0.get()?;
        store.with_state(|_| Ok(()))?;
        Ok(store)
    }

    fn run<R: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&nearbox::Store) -> nearbox::Result<R> + Send,
    ) -> Result<R> {
        let store = self.open()?;
        Ok(py.detach(|| work(store))?)
    }
}

#[pymethods]
impl Store {
    #[new]
    fn new(
        py: Python<'_>,
        path: Option<PathBuf>,
        entities: Vec<EntitySpec<'_>>,
        migrations: Vec<(u32, Py<PyAny>)>,
        read_only: bool,
        create: bool,
        relaxed: bool,
    ) -> Result<Store> {
        // Where this finds no schema, the real opening below creates the store or says what is wrong with it.
        let stored = path.as_ref().filter(|_| !entities.is_empty()).and_then(|path| {
            py.detach(|| Some(nearbox::Store::builder().read_only().open(path).ok()?.read().schema().clone()))
        });
        let mut builder = schema::entities(&entities, stored.as_ref())?
            .into_iter()
            .fold(nearbox::Store::builder(), nearbox::Builder::declare);
        for (version, hook) in migrations {
            builder = builder.migration(version, move |tx| {
                Python::attach(|py| Transaction::lend(py, tx, &hook)).map_err(nearbox::Error::custom)
            });
        }
        builder = if read_only { builder.read_only() } else { builder };
        builder = if create { builder } else { builder.must_exist() };
        builder = if relaxed { builder.relaxed() } else { builder };
        let store = py.detach(|| match path {
            Some(path) => builder.open(path),
            None => builder.in_memory(),
        })?;
        Ok(Store(ProcessBound::new(store)))
    }

    fn collection(this: Py<Self>, py: Python<'_>, name: &str, binding: Option<Binding<'_>>) -> Result<Collection> {
        Collection::new(py, Scope::Store(this), name, binding)
    }

    /// Brings the stored schema up to these entities. It waits for the writer only if there is something to change.
    fn declare(this: Py<Self>, py: Python<'_>, entities: Vec<EntitySpec<'_>>) -> Result<()> {
        let store = this.get().open()?;
        let entities = schema::entities(&entities, Some(store.read().schema()))?;
        if store.is_read_only() {
            return Ok(store.read().schema().check_readable_as(&entities)?);
        }
        if !store.read().schema().is_behind(&entities)? {
            return Ok(());
        }
        Scope::Store(this).write(py, |tx| Ok(tx.declare(&entities)?))
    }

    pub fn begin(&self, py: Python<'_>) -> Result<Transaction> {
        self.run(py, nearbox::Store::begin).map(Transaction::new)
    }

    fn read(&self) -> Result<Snapshot> {
        Ok(Snapshot::new(self.open()?.read()))
    }

    fn refresh(&self, py: Python<'_>) -> Result<bool> {
        self.run(py, nearbox::Store::refresh)
    }

    fn sync(&self, py: Python<'_>) -> Result<()> {
        self.run(py, nearbox::Store::sync)
    }

    fn compact(&self, py: Python<'_>) -> Result<()> {
        self.run(py, nearbox::Store::compact)
    }

    fn backup(&self, py: Python<'_>, path: PathBuf) -> Result<()> {
        self.run(py, |store| store.backup(path))
    }

    fn verify(&self, py: Python<'_>) -> Result<(u64, usize, u64)> {
        self.run(py, nearbox::Store::verify).map(|sound| (sound.objects, sound.indexes, sound.bytes))
    }

    fn stats(&self, py: Python<'_>) -> Result<(u64, u64, Vec<CollectionStats>, Option<String>)> {
        let stats = self.run(py, |store| Ok(store.stats()))?;
        let sizes = |of: nearbox::CollectionStats| {
            (of.name, (of.objects, of.object_bytes, of.index_bytes, of.vector_index_bytes))
        };
        let collections = stats.collections.into_iter().map(sizes).collect();
        Ok((stats.log_bytes, stats.index_file_bytes, collections, stats.upkeep_failure.map(|why| why.to_string())))
    }

    /// In a forked child this does nothing, so that leaving a `with` block there is harmless.
    fn close(&self, py: Python<'_>) -> Result<()> {
        Ok(self.0.if_ours().map_or(Ok(()), |store| py.detach(|| store.close()))?)
    }
}

type Loss = (PathBuf, u64, Option<(String, u64)>, String);

#[pyfunction]
pub fn salvage(py: Python<'_>, source: PathBuf, target: PathBuf) -> Result<(u64, Vec<Loss>)> {
    let salvaged = py.detach(|| nearbox::Store::salvage(source, target))?;
    let losses = salvaged.losses.into_iter().map(|loss| (loss.path, loss.offset, loss.object, loss.reason));
    Ok((salvaged.objects, losses.collect()))
}
