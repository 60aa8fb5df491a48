//! Opening a store, and the calls that concern all of it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use nearbox_binding::{Error, Hook, OpenOptions, Scope};
use pyo3::prelude::*;

use crate::block::Block;
use crate::collection::Collection;
use crate::description::{self, EntitySpec};
use crate::error::Result;
use crate::fork::ProcessBound;
use crate::link::{Link, Settings};
use crate::outbox;
use crate::secret::GivenSecret;
use crate::snapshot::Snapshot;
use crate::transaction::Transaction;

#[pyclass(frozen, module = "nearbox._native")]
pub struct Store(ProcessBound<nearbox_binding::Store>);

/// The parts of a `nearbox.CollectionStats`, which reach Python as a dict.
#[derive(IntoPyObject)]
struct CollectionStats {
    objects: u64,
    object_bytes: u64,
    index_bytes: u64,
    vector_index_bytes: u64,
    measured_recall: BTreeMap<String, Option<f64>>,
    filter_column_bytes: u64,
    text_index_bytes: u64,
}

impl From<nearbox::CollectionStats> for CollectionStats {
    fn from(stats: nearbox::CollectionStats) -> CollectionStats {
        let recalls = stats.vector_indexes.into_iter().map(|index| (index.field, index.measured_recall));
        CollectionStats {
            objects: stats.objects,
            object_bytes: stats.object_bytes,
            index_bytes: stats.index_bytes,
            vector_index_bytes: stats.vector_index_bytes,
            measured_recall: recalls.collect(),
            filter_column_bytes: stats.filter_column_bytes,
            text_index_bytes: stats.text_index_bytes,
        }
    }
}

/// The parts of a `nearbox.Stats`, which reach Python as a dict.
#[derive(IntoPyObject)]
struct Stats {
    log_bytes: u64,
    index_file_bytes: u64,
    collections: Vec<(String, CollectionStats)>,
    upkeep_failure: Option<String>,
    on_network_file_system: bool,
    is_encrypted: bool,
    is_converting: bool,
    decrypted_bytes: u64,
}

impl Store {
    /// Runs a call of the engine that can be made inside a transaction.
    fn run<R: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&nearbox::Store) -> nearbox::Result<R> + Send,
    ) -> Result<R> {
        let engine = self.0.get()?.engine()?;
        Ok(py.detach(|| work(engine))?)
    }

    /// Runs a call of the engine that waits for the writer.
    fn run_as_writer<R: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&nearbox::Store) -> nearbox::Result<R> + Send,
    ) -> Result<R> {
        let engine = self.0.get()?.engine_for_writing()?;
        Ok(py.detach(|| work(engine))?)
    }
}

/// The keyword arguments of `nearbox.open`, as a dict.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Modes {
    read_only: bool,
    must_exist: bool,
    relaxed: bool,
    decryption_budget: Option<usize>,
}

fn hook(step: Py<PyAny>) -> Hook {
    Box::new(move |tx| {
        Python::attach(|py| step.call1(py, (Transaction(ProcessBound::new(tx)),)).map(drop).map_err(Error::host))
    })
}

#[pymethods]
impl Store {
    #[new]
    fn new(
        py: Python<'_>,
        path: Option<PathBuf>,
        classes: Vec<EntitySpec<'_>>,
        migrations: Vec<(u32, Py<PyAny>)>,
        modes: Modes,
        secret: Option<GivenSecret>,
    ) -> Result<Store> {
        let model = description::model(&classes)?;
        let migrations = migrations.into_iter().map(|(version, step)| (version, hook(step))).collect();
        let Modes { read_only, must_exist, relaxed, decryption_budget } = modes;
        let secret = secret.map(|given| given.0);
        let options =
            OpenOptions { path, model, migrations, read_only, must_exist, relaxed, secret, decryption_budget };
        Ok(Store(ProcessBound::new(py.detach(|| nearbox_binding::Store::open(options))?)))
    }

    fn collection(&self, py: Python<'_>, name: &str, classes: Vec<EntitySpec<'_>>) -> Result<Collection> {
        Collection::open(py, Scope::Store(self.0.get()?.clone()), name, classes)
    }

    fn begin(&self, py: Python<'_>, block: Block) -> Result<Transaction> {
        let store = self.0.get()?;
        let holder = block.holder();
        Ok(Transaction(ProcessBound::new(py.detach(|| store.begin(holder))?)))
    }

    fn read(&self) -> Result<Snapshot> {
        Ok(Snapshot(ProcessBound::new(self.0.get()?.read()?)))
    }

    fn refresh(&self, py: Python<'_>) -> Result<bool> {
        self.run(py, nearbox::Store::refresh)
    }

    fn sync(&self, py: Python<'_>) -> Result<()> {
        self.run_as_writer(py, nearbox::Store::sync)
    }

    fn connect(&self, py: Python<'_>, settings: Settings) -> Result<Link> {
        let store = self.0.get()?;
        let options = settings.into();
        Ok(Link(ProcessBound::new(py.detach(|| nearbox_binding::Link::start(store, options))?)))
    }

    fn pending<'py>(&self, py: Python<'py>, most_edits: usize) -> Result<Bound<'py, PyAny>> {
        outbox::pending(py, &self.run(py, |store| nearbox_sync::pending(&store.read(), most_edits))?)
    }

    fn rejections<'py>(&self, py: Python<'py>) -> Result<Vec<Bound<'py, PyAny>>> {
        let rejections = self.run(py, |store| nearbox_sync::rejections(&store.read()))?;
        rejections.iter().map(|rejection| outbox::rejection(py, rejection)).collect()
    }

    fn dismiss(&self, py: Python<'_>, rejection: u64) -> Result<bool> {
        self.run_as_writer(py, |store| nearbox_sync::dismiss(store, rejection))
    }

    fn compact(&self, py: Python<'_>) -> Result<()> {
        self.run_as_writer(py, nearbox::Store::compact)
    }

    fn encrypt(&self, py: Python<'_>, secret: GivenSecret) -> Result<()> {
        self.run_as_writer(py, |store| store.encrypt(secret.0))
    }

    fn decrypt(&self, py: Python<'_>) -> Result<()> {
        self.run_as_writer(py, nearbox::Store::decrypt)
    }

    fn change_password(&self, py: Python<'_>, secret: GivenSecret) -> Result<()> {
        self.run_as_writer(py, |store| store.change_password(secret.0))
    }

    fn change_data_key(&self, py: Python<'_>) -> Result<()> {
        self.run_as_writer(py, nearbox::Store::change_data_key)
    }

    fn backup(&self, py: Python<'_>, path: PathBuf) -> Result<()> {
        self.run(py, |store| store.backup(path))
    }

    fn verify(&self, py: Python<'_>) -> Result<(u64, usize, u64)> {
        self.run(py, nearbox::Store::verify).map(|sound| (sound.objects, sound.indexes, sound.bytes))
    }

    fn stats(&self, py: Python<'_>) -> Result<Stats> {
        let stats = self.run(py, |store| Ok(store.stats()))?;
        let collections = stats.collections.into_iter().map(|of| (of.name.clone(), of.into())).collect();
        Ok(Stats {
            log_bytes: stats.log_bytes,
            index_file_bytes: stats.index_file_bytes,
            collections,
            upkeep_failure: stats.upkeep_failure.map(|why| why.to_string()),
            on_network_file_system: stats.on_network_file_system,
            is_encrypted: stats.is_encrypted,
            is_converting: stats.is_converting,
            decrypted_bytes: stats.decrypted_bytes,
        })
    }

    /// In a forked child this does nothing, so that leaving a `with` block there is harmless.
    fn close(&self, py: Python<'_>) -> Result<()> {
        Ok(self.0.if_ours().map_or(Ok(()), |store| py.detach(|| store.close()))?)
    }
}

#[pyfunction]
pub fn is_encrypted(path: PathBuf) -> Result<bool> {
    Ok(nearbox::Store::is_encrypted(path)?)
}

#[pyfunction]
pub fn restore(py: Python<'_>, backup: PathBuf, path: PathBuf, secret: Option<GivenSecret>) -> Result<()> {
    Ok(py.detach(|| nearbox_binding::restore(&backup, &path, secret.as_ref().map(|given| &given.0)))?)
}

type Loss = (PathBuf, u64, Option<(String, u64)>, String);

#[pyfunction]
pub fn salvage(
    py: Python<'_>,
    source: PathBuf,
    target: PathBuf,
    secret: Option<GivenSecret>,
) -> Result<(u64, Vec<Loss>)> {
    let salvaged = py.detach(|| nearbox_binding::salvage(&source, &target, secret.as_ref().map(|given| &given.0)))?;
    let losses = salvaged.losses.into_iter().map(|loss| (loss.path, loss.offset, loss.object, loss.reason));
    Ok((salvaged.objects, losses.collect()))
}
