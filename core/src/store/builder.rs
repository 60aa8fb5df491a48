//! Opening a store: its model, its migration hooks and its modes.

use std::any::TypeId;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::engine::{Engine, Observer, Role, Setup};
use super::trial::Trial;
use super::{Store, Transaction};
use crate::crypto::Secret;
use crate::disk::{Folder, MemoryDisk, open_folder};
use crate::error::{Result, error};
use crate::index::Progress;
use crate::model::binding::{Bindings, place_unchanged};
use crate::model::validate::validate_entity;
use crate::model::{EntitySchema, Schema};
use crate::recovery::{Follower, check_finished};
use crate::state::State;
use crate::tuning::Tuning;
use crate::typed::Entity;
use crate::upkeep::Pace;
use crate::write::{Migration, Writer, check_nothing_is_stranded};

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
    pace: Option<Pace>,
    secret: Option<Secret>,
    decryption_budget: Option<usize>,
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("read_only", &self.read_only)
            .field("relaxed", &self.relaxed)
            .finish_non_exhaustive()
    }
}

impl Store {
    /// Starts declaring a model.
    pub fn builder() -> Builder {
        Builder::new()
    }
}

impl Builder {
    fn new() -> Builder {
        Builder {
            entities: Vec::new(),
            trials: Vec::new(),
            late_model: None,
            hooks: Vec::new(),
            observer: None,
            read_only: false,
            relaxed: false,
            must_exist: false,
            pace: None,
            secret: None,
            decryption_budget: None,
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

    /// Opens an encrypted store with its password, or makes a new store an encrypted one.
    ///
    /// A plain store is refused: open it without a password, and call [`Store::encrypt`]. A lost password cannot be
    /// recovered, and neither can the data.
    #[cfg(feature = "encryption")]
    pub fn password(self, password: impl AsRef<str>) -> Builder {
        self.secret(Secret::password(password.as_ref()))
    }

    /// Like [`password`](Self::password), with 32 random bytes. Opening is then as quick as that of a plain store.
    #[cfg(feature = "encryption")]
    pub fn key(self, key: [u8; 32]) -> Builder {
        self.secret(Secret::key(key))
    }

    /// Takes a [`password`](Self::password) or a [`key`](Self::key), whichever this is.
    #[cfg(feature = "encryption")]
    pub fn secret(self, secret: impl Into<Secret>) -> Builder {
        Builder { secret: Some(secret.into()), ..self }
    }

    /// Sets how many bytes an encrypted store keeps decrypted in memory: by default 1 GiB, or 128 MiB in a 32-bit program.
    ///
    /// What a [`Snapshot`](crate::Snapshot) has lent stays for as long as it lives, whatever the budget.
    #[cfg(feature = "encryption")]
    pub fn decryption_budget(self, bytes: usize) -> Builder {
        Builder { decryption_budget: Some(bytes), ..self }
    }

    /// Opens the store in the folder `path`, creating it if need be, and recovers it if it was not closed.
    pub fn open(self, path: impl AsRef<Path>) -> Result<Store> {
        self.open_path(path.as_ref())
    }

    fn open_path(mut self, path: &Path) -> Result<Store> {
        self.check()?;
        let disk = open_folder(path, !self.read_only && !self.must_exist)?;
        self.start(disk, Tuning::default())
    }

    /// Makes an empty store that lives in memory until it is dropped.
    pub fn in_memory(mut self) -> Result<Store> {
        self.check()?;
        self.start(Folder::new(Arc::new(MemoryDisk::default())), Tuning::in_memory())
    }

    /// Chooses who does upkeep. Not part of the stable API.
    #[cfg(feature = "testing")]
    #[doc(hidden)]
    pub fn pace(self, pace: Pace) -> Builder {
        Builder { pace: Some(pace), ..self }
    }

    /// Opens the store on a simulated disk, by default with stepwise upkeep. Not part of the stable API.
    #[cfg(feature = "testing")]
    #[doc(hidden)]
    pub fn open_on(mut self, disk: Arc<dyn crate::disk::Disk>, tuning: Tuning) -> Result<Store> {
        self.check()?;
        self.pace.get_or_insert(Pace::Stepwise);
        self.start(Folder::new(disk), tuning)
    }

    /// Opens a folder with other thresholds, by default with stepwise upkeep. Not part of the stable API.
    #[cfg(feature = "testing")]
    #[doc(hidden)]
    pub fn open_tuned(self, path: impl AsRef<Path>, tuning: Tuning) -> Result<Store> {
        let disk = open_folder(path.as_ref(), !self.read_only && !self.must_exist)?;
        self.open_on(disk.disk, tuning)
    }

    /// Finds what is wrong with the model itself, before any folder is made.
    fn check(&mut self) -> Result<()> {
        self.secret.as_ref().map_or(Ok(()), Secret::check)?;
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
        let folder = folder.with_secret(self.secret.take(), self.decryption_budget);
        let setup = Setup {
            path: folder.path(""),
            observer: self.observer.take(),
            pace: self.pace.unwrap_or(Pace::Background),
            on_network: folder.disk.is_on_network(),
        };
        if setup.on_network {
            ::log::warn!(
                target: "nearbox",
                "{} is on a network file system, where locks and syncs may not hold; keep the store on a local disk",
                setup.path.display()
            );
        }
        let mut report = |progress: Progress<'_>| {
            setup.observer.as_ref().inspect(|observer| observer(progress));
            true
        };
        check_finished(&folder)?;
        if self.read_only {
            let mut follower = Box::new(Follower::new(folder, tuning));
            let state = self.bind_unchanged(follower.catch_up(&mut report)?, &setup.path)?;
            let engine = Engine::new(Role::Follower(follower), Arc::new(state), setup);
            engine.lock()?.advance_upkeep();
            return Ok(Store::new(engine));
        }
        let (writer, origin) = Writer::open(folder, tuning, !self.must_exist, !self.relaxed, &mut report)?;
        let state = writer.state.clone();
        let engine = Engine::new(Role::Writer(writer), state, setup);
        self.migrate(Transaction::begin(&engine, None)?)?;
        let mut guard = engine.lock_writer()?;
        let (writer, upkeep) = guard.writer()?;
        upkeep.start(writer, origin);
        #[cfg(feature = "encryption")]
        // The store must open even so: removing a damaged object, or making room, may be what it takes.
        if let Err(failure) = (crate::admin::Conversion { writer, upkeep }).finish() {
            let failure = failure.noting(format_args!("while finishing a change of the encryption"));
            ::log::warn!(target: "nearbox", "{failure}");
            *crate::lock::lock(&engine.upkeep_failure) = Some(failure);
        }
        drop(guard);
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
