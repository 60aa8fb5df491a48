//! Opening a store: its model, its migration hooks and its modes.

use std::any::TypeId;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::engine::{Engine, Observer, Role};
use super::trial::Trial;
use super::{Store, Transaction};
use crate::disk::{Disk, FileDisk, Folder, MemoryDisk};
use crate::error::{Error, Result, error};
use crate::model::binding::{Bindings, place_unchanged};
use crate::model::validate::validate_entity;
use crate::model::{EntitySchema, Schema};
use crate::transaction::salvage::check_finished;
use crate::transaction::stranded::check_nothing_is_stranded;
use crate::transaction::{Follower, Migration, Progress, State, Writer};
use crate::tuning::Tuning;
use crate::typed::Entity;

type Hook = Box<dyn FnOnce(&mut Transaction) -> Result<()> + Send>;
type LateModel = Box<dyn FnOnce(&Schema) -> Result<Vec<EntitySchema>> + Send>;

/// Declares a model and opens a store with it. Made by [`Store::builder`].
///
/// Opening brings the stored schema up to the model, in one transaction and without rewriting objects: new entities,
/// fields and indexes are added, renames are followed, and numbers widen. What the model leaves out is kept, except
/// for indexes over fields that it has. Any other difference is refused, and the store is left untouched.
#[must_use]
pub struct Builder {
    entities: Vec<(Option<TypeId>, Result<EntitySchema>)>,
    trials: Vec<Trial>,
    late_model: Option<LateModel>,
    /// In the order of their versions.
    hooks: Vec<(u32, Hook)>,
    observer: Option<Observer>,
    read_only: bool,
    relaxed: bool,
    must_exist: bool,
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("read_only", &self.read_only)
            .field("relaxed", &self.relaxed)
            .finish_non_exhaustive()
    }
}

impl Builder {
    pub(super) fn new() -> Builder {
        Builder {
            entities: Vec::new(),
            trials: Vec::new(),
            late_model: None,
            hooks: Vec::new(),
            observer: None,
            read_only: false,
            relaxed: false,
            must_exist: false,
        }
    }

    /// Declares an entity.
    pub fn entity<T: Entity>(mut self) -> Builder {
        if self.entities.iter().all(|(of, _)| *of != Some(TypeId::of::<T>())) {
            let schema = T::entity_schema();
            // The survey of a type that contains itself would never end.
            if schema.is_ok() {
                self.trials.push(Trial::of::<T>());
            }
            self.entities.push((Some(TypeId::of::<T>()), schema));
        }
        self
    }

    /// Declares an entity that has no struct, for use through [`Store::dynamic`].
    pub fn declare(mut self, entity: EntitySchema) -> Builder {
        self.entities.push((None, Ok(entity)));
        self
    }

    /// Declares entities that depend on the stored schema. For language bindings; not part of the stable API.
    #[doc(hidden)]
    pub fn declare_with(self, model: impl FnOnce(&Schema) -> Result<Vec<EntitySchema>> + Send + 'static) -> Builder {
        Builder { late_model: Some(Box::new(model)), ..self }
    }

    /// Adds custom steps that run once, when a store below `version` is opened.
    ///
    /// Versions start at 1. The hooks that are due run in order, after the automatic changes and in the same
    /// transaction: if one fails, nothing changes. Fields that the model no longer has are reached through
    /// [`Transaction::dynamic`]. A new store starts at the highest version, and runs none.
    ///
    /// Keep a hook as it is in later releases, for the stores that skip its own. It finds renamed fields by the names
    /// that it knew, and can fill a field that only a later hook reads and drops.
    pub fn migration(
        mut self,
        version: u32,
        hook: impl FnOnce(&mut Transaction) -> Result<()> + Send + 'static,
    ) -> Builder {
        let at = self.hooks.partition_point(|(earlier, _)| *earlier < version);
        self.hooks.insert(at, (version, Box::new(hook)));
        self
    }

    /// Calls `observer` while vectors are being linked: for a new or changed index at open, and in large commits.
    pub fn on_progress(mut self, observer: impl Fn(Progress<'_>) + Send + Sync + 'static) -> Builder {
        self.observer = Some(Box::new(observer));
        self
    }

    /// Opens without writing anything, beside a writer in another process or on a read-only file system.
    ///
    /// The store stays as it was at open until [`Store::refresh`]. It must exist and have the model's fields.
    pub fn read_only(self) -> Builder {
        Builder { read_only: true, ..self }
    }

    /// Lets commits return before they are synced to the disk.
    ///
    /// A power cut or a crash of the operating system may then lose the last commits, though never consistency. A
    /// crash of the program loses nothing. [`Store::sync`] and closing make everything durable.
    pub fn relaxed(self) -> Builder {
        Builder { relaxed: true, ..self }
    }

    /// Fails if there is no store at the path, where the default is to create one.
    pub fn must_exist(self) -> Builder {
        Builder { must_exist: true, ..self }
    }

    /// Opens the store in the folder `path`, creating it if need be, and recovers it if it was not closed.
    pub fn open(self, path: impl AsRef<Path>) -> Result<Store> {
        self.open_path(path.as_ref())
    }

    fn open_path(mut self, path: &Path) -> Result<Store> {
        self.check()?;
        let disk = file_disk(path, !self.read_only && !self.must_exist)?;
        self.start(disk, Tuning::default())
    }

    /// Makes an empty store that lives in memory until it is dropped.
    pub fn in_memory(mut self) -> Result<Store> {
        self.check()?;
        self.start(Folder(Arc::new(MemoryDisk::default())), Tuning::in_memory())
    }

    /// Opens the store on a simulated disk. Not part of the stable API.
    #[cfg(feature = "testing")]
    #[doc(hidden)]
    pub fn open_on(mut self, disk: Arc<dyn Disk>, tuning: Tuning) -> Result<Store> {
        self.check()?;
        self.start(Folder(disk), tuning)
    }

    /// Opens a folder with other thresholds. Not part of the stable API.
    #[cfg(feature = "testing")]
    #[doc(hidden)]
    pub fn open_tuned(self, path: impl AsRef<Path>, tuning: Tuning) -> Result<Store> {
        let disk = file_disk(path.as_ref(), !self.read_only && !self.must_exist)?;
        self.open_on(disk.0, tuning)
    }

    /// Finds what is wrong with the model itself, before any folder is made.
    fn check(&mut self) -> Result<()> {
        for (_, entity) in &mut self.entities {
            validate_entity(entity.as_mut().map_err(|invalid| invalid.clone())?)?;
        }
        self.trials.iter().try_for_each(|trial| trial.check_targets(&self.trials))?;
        let mut previous = 0;
        for &(version, _) in &self.hooks {
            if version == previous {
                return Err(error!(Schema, "migration {version} is invalid; give each hook its own version, from 1"));
            }
            previous = version;
        }
        Ok(())
    }

    fn start(mut self, folder: Folder, tuning: Tuning) -> Result<Store> {
        let path = folder.path("");
        let observer = self.observer.take();
        let mut report = |progress: Progress<'_>| {
            observer.as_ref().inspect(|observer| observer(progress));
            true
        };
        check_finished(&folder)?;
        if self.read_only {
            let mut follower = Box::new(Follower::new(folder));
            let state = self.bind_unchanged(follower.catch_up(&mut report)?, &path)?;
            return Ok(Store::new(Engine::new(Role::Follower(follower), Arc::new(state), path, observer)));
        }
        let writer = Box::new(Writer::open(folder, tuning, !self.must_exist, !self.relaxed, &mut report)?);
        let state = writer.state.clone();
        let engine = Engine::new(Role::Writer(writer), state, path, observer);
        self.migrate(Transaction::begin(&engine, None)?)?;
        // What recovery had to replay or rebuild is saved, so that the next open need not do it again.
        engine.keep_up(engine.writer_turn()?.writer()?, true);
        Ok(Store::new(engine))
    }

    fn version(&self) -> u32 {
        self.hooks.last().map_or(0, |(version, _)| *version)
    }

    /// The declared entities, and the Rust type of each that has one.
    fn take_model(&mut self, stored: &Schema) -> Result<(Vec<EntitySchema>, Vec<Option<TypeId>>)> {
        let (mut types, entities): (Vec<_>, Vec<_>) = self.entities.drain(..).unzip();
        let mut declared = entities.into_iter().collect::<Result<Vec<_>>>()?;
        if let Some(model) = self.late_model.take() {
            declared.extend(model(stored)?);
        }
        types.resize(declared.len(), None);
        Ok((declared, types))
    }

    /// Places the model in a store that cannot be changed.
    fn bind_unchanged(&mut self, state: State, path: &Path) -> Result<State> {
        let version = self.version();
        if state.schema.version < version {
            return Err(error!(ReadOnly, "{} needs migration {version}; open it for writing once", path.display()));
        }
        let (declared, types) = self.take_model(&state.schema)?;
        let types = types.into_iter().zip(place_unchanged(&state.schema, &declared)?).collect();
        Ok(State { bindings: Arc::new(Bindings { declared, types }), ..state })
    }

    /// Brings the store up to the model, runs the hooks that are due, and commits if the objects then fit the model.
    fn migrate(mut self, mut tx: Transaction) -> Result<()> {
        let before = tx.draft().state.schema.clone();
        let version = self.version();
        let (declared, types) = self.take_model(&before)?;
        let mut migration = Migration::new(declared, types, version, tx.draft());
        if version <= before.version || before.entities.is_empty() {
            migration.apply(tx.draft())?;
        } else {
            let _whole_floats = migration.prepare_for_hooks(tx.draft())?;
            tx.set_migration(Some(migration));
            for (version, hook) in self.hooks.into_iter().filter(|(version, _)| *version > before.version) {
                tx.migrate(|migration, draft| migration.start_hook(draft, version))?;
                hook(&mut tx)?;
                tx.migrate(Migration::finish_hook)?;
            }
            tx.migrate(Migration::finish)?;
            tx.set_migration(None);
        }
        let migrated = tx.snapshot()?;
        check_nothing_is_stranded(migrated.state(), &before)?;
        let mut schema = migrated.schema().clone();
        for trial in &self.trials {
            trial.run(&migrated, &before, version, &mut schema)?;
        }
        tx.draft().set_schema(schema)?;
        tx.commit()
    }
}

pub(super) fn file_disk(path: &Path, create: bool) -> Result<Folder> {
    let disk = FileDisk::new(path).map_err(|cause| Error::io("find", path, cause))?;
    match std::fs::metadata(path) {
        Ok(found) if found.is_dir() => {}
        Ok(_) => return Err(error!(NotAStore, "{} is a file, and a store is a folder", path.display()).in_file(path)),
        Err(cause) if cause.kind() != std::io::ErrorKind::NotFound => return Err(Error::io("open", path, cause)),
        Err(_) if create => {}
        Err(_) => return Err(error!(NotAStore, "there is no store at {}", path.display()).in_file(path)),
    }
    if create {
        disk.create().map_err(|cause| Error::io("create", path, cause))?;
    }
    Ok(Folder(Arc::new(disk) as Arc<dyn Disk>))
}
