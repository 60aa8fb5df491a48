//! Opening a store: its model, its migration hooks and its modes.

use std::any::TypeId;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::engine::{Engine, Observer, Role};
use super::{Snapshot, Store, Transaction};
use crate::disk::{Disk, FileDisk, Folder, MemoryDisk};
use crate::error::{Error, ErrorKind, Result, error};
use crate::model::binding::{Bindings, place_unchanged};
use crate::model::evolve::{Placement, evolve};
use crate::model::validate::validate_entity;
use crate::model::{EntitySchema, Schema};
use crate::transaction::salvage::check_finished;
use crate::transaction::{Follower, Progress, State, Writer};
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
    /// For each struct, the check that the objects of a migrated store can be read as it.
    trials: Vec<fn(&Snapshot, &Schema) -> Result<()>>,
    late_model: Option<LateModel>,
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
        let (entities, trials, hooks) = Default::default();
        Builder {
            entities,
            trials,
            late_model: None,
            hooks,
            observer: None,
            read_only: false,
            relaxed: false,
            must_exist: false,
        }
    }

    /// Declares an entity.
    pub fn entity<T: Entity>(mut self) -> Builder {
        if self.entities.iter().all(|(of, _)| *of != Some(TypeId::of::<T>())) {
            self.entities.push((Some(TypeId::of::<T>()), T::entity_schema()));
            self.trials.push(read_oldest::<T>);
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
    pub fn migration(
        mut self,
        version: u32,
        hook: impl FnOnce(&mut Transaction) -> Result<()> + Send + 'static,
    ) -> Builder {
        self.hooks.push((version, Box::new(hook)));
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
        let is_repeated =
            |at: usize, version: u32| version == 0 || self.hooks[..at].iter().any(|hook| hook.0 == version);
        if let Some((_, (version, _))) = self.hooks.iter().enumerate().find(|(at, hook)| is_repeated(*at, hook.0)) {
            return Err(error!(Schema, "migration {version} is invalid; give each hook its own version, from 1"));
        }
        Ok(())
    }

    fn start(self, folder: Folder, tuning: Tuning) -> Result<Store> {
        let Builder { entities, trials, late_model, mut hooks, observer, read_only, relaxed, must_exist } = self;
        let types: Vec<Option<TypeId>> = entities.iter().map(|entity| entity.0).collect();
        let mut declared = entities.into_iter().map(|entity| entity.1).collect::<Result<Vec<_>>>()?;
        let late = |stored: &Schema| late_model.map_or(Ok(Vec::new()), |model| model(stored));
        let bind = |state: &State, declared: &[EntitySchema], placements: Vec<Placement>| {
            let types = types.iter().copied().chain(std::iter::repeat(None));
            let bindings = Bindings { declared: declared.to_vec(), types: types.zip(placements).collect() };
            Arc::new(State { bindings: Arc::new(bindings), ..state.clone() })
        };
        let (path, version) = (folder.path(""), hooks.iter().map(|hook| hook.0).max().unwrap_or(0));
        let mut report = |progress: Progress<'_>| {
            observer.as_ref().inspect(|observer| observer(progress));
            true
        };
        check_finished(&folder)?;
        if read_only {
            let mut follower = Box::new(Follower::new(folder));
            let state = follower.catch_up(&mut report)?;
            if state.schema.version < version {
                return Err(error!(ReadOnly, "{} needs migration {version}; open it for writing once", path.display()));
            }
            declared.extend(late(&state.schema)?);
            let state = bind(&state, &declared, place_unchanged(&state.schema, &declared)?);
            return Ok(Store::new(Engine::new(Role::Follower(follower), state, path, observer)));
        }

        let mut writer = Box::new(Writer::open(folder, tuning, !must_exist, !relaxed, &mut report)?);
        let stored = writer.state.schema.clone();
        declared.extend(late(&stored)?);
        let (mut schema, placements) = evolve(&stored, &declared)?;
        schema.version = version.max(stored.version);
        writer.state = bind(&writer.state, &declared, placements);
        let state = writer.state.clone();
        let engine = Engine::new(Role::Writer(writer), state, path, observer);

        let mut tx = Transaction::begin(&engine, None)?;
        tx.draft().set_schema(schema)?;
        tx.migrating = true;
        hooks.retain(|hook| hook.0 > stored.version && !stored.entities.is_empty());
        while let Some(next) = (0..hooks.len()).min_by_key(|&at| hooks[at].0) {
            hooks.swap_remove(next).1(&mut tx)?;
        }
        if tx.draft().state.schema != stored {
            let migrated = tx.snapshot()?;
            trials.iter().try_for_each(|trial| trial(&migrated, &stored))?;
        }
        tx.commit()?;
        // What recovery had to replay or rebuild is saved, so that the next open need not do it again.
        engine.keep_up(engine.writer_turn()?.writer()?, true);
        Ok(Store::new(engine))
    }
}

/// The schema cannot tell that a new field's implied default is no value of its Rust type, as the empty text is no
/// `char` and no URL. Reading an object from before the field shows it.
fn read_oldest<T: Entity>(migrated: &Snapshot, before: &Schema) -> Result<()> {
    if migrated.schema().entity(T::COLLECTION) == before.entity(T::COLLECTION) {
        return Ok(());
    }
    match migrated.query::<T>()?.first() {
        Err(failure) if failure.kind() == ErrorKind::InvalidValue => Err(error!(
            Schema,
            "with the new model, {failure}; give the field a default, make it an Option, or fill it in a migration hook"
        )),
        _ => Ok(()),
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
