//! What all handles to an open store share: the published state, and the lock to change it.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use super::watchers::Watchers;
use super::write_lock::WriteLock;
use crate::disk::Folder;
use crate::error::{Error, ErrorKind, Result, error};
use crate::index::Progress;
use crate::index::file::Alarm;
use crate::recovery::Follower;
use crate::state::{Published, State};
use crate::upkeep::{self, LastFailure, Mailbox, Pace, Runner, Upkeep};
use crate::write::Writer;

pub(super) type Observer = Box<dyn Fn(Progress<'_>) + Send + Sync>;

pub(super) enum Role {
    Writer(Box<Writer>),
    Follower(Box<Follower>),
}

/// How a store was opened.
pub(super) struct Setup {
    pub path: PathBuf,
    pub observer: Option<Observer>,
    pub pace: Pace,
    pub on_network: bool,
}

pub(super) struct Engine {
    published: Arc<Published>,
    pub write_lock: WriteLock<Guarded>,
    jobs: Arc<Mailbox>,
    closed: AtomicBool,
    /// Whether a sync client has the store.
    #[cfg(feature = "sync")]
    pub is_claimed: AtomicBool,
    /// The process that opened the store.
    process: u32,
    observer: Option<Observer>,
    pub watchers: Watchers,
    pub alarm: Alarm,
    pub folder: Folder,
    pub path: PathBuf,
    pub read_only: bool,
    pub on_network: bool,
    pub upkeep_failure: LastFailure,
}

/// What the write lock guards. Upkeep comes first, so that its job has stopped when the writer unlocks the folder.
pub(super) struct Guarded {
    pub upkeep: Box<Upkeep>,
    /// `None` while a transaction has the writer.
    pub role: Option<Role>,
}

/// The right to change the store. It passes on when this is dropped, also in a panic.
pub(super) struct WriteGuard {
    pub engine: Arc<Engine>,
    /// `None` once the store has been closed.
    guarded: Option<Guarded>,
}

impl WriteGuard {
    pub fn guarded(&mut self) -> &mut Guarded {
        self.guarded.as_mut().expect("only closing empties a guard")
    }

    pub fn writer(&mut self) -> Result<(&mut Writer, &mut Upkeep)> {
        match &mut self.guarded {
            Some(Guarded { role: Some(Role::Writer(writer)), upkeep }) => Ok((writer, upkeep)),
            _ => Err(self.engine.read_only_error()),
        }
    }

    pub fn advance_upkeep(&mut self) {
        let Guarded { upkeep, role } = self.guarded();
        match role {
            Some(Role::Writer(writer)) => upkeep.advance(writer),
            Some(Role::Follower(follower)) => upkeep.advance_follower(follower),
            None => {}
        }
    }
}

impl Drop for WriteGuard {
    fn drop(&mut self) {
        let was_missed = self.engine.write_lock.put_back(self.guarded.take());
        if was_missed && self.engine.check_process().is_ok() && self.engine.jobs.has_result() {
            let engine = Arc::downgrade(&self.engine);
            upkeep::submit(move || install_job(&engine));
        }
    }
}

/// Gets a job installed that a worker has built. A worker never waits for the lock, which a program may hold for long.
fn install_job(engine: &Weak<Engine>) {
    if let Some(engine) = engine.upgrade().filter(|engine| engine.jobs.has_result())
        && let Some(guarded) = engine.write_lock.try_take()
    {
        WriteGuard { engine, guarded: Some(guarded) }.advance_upkeep();
    }
}

impl Engine {
    pub fn new(role: Role, state: Arc<State>, setup: Setup) -> Arc<Engine> {
        let (alarm, folder, read_only) = match &role {
            Role::Writer(writer) => (writer.alarm.clone(), writer.folder.clone(), false),
            Role::Follower(follower) => (follower.alarm.clone(), follower.folder.clone(), true),
        };
        let published = Arc::new(Published::new(state));
        let jobs = Arc::new(Mailbox::default());
        let upkeep_failure = LastFailure::default();
        Arc::new_cyclic(|engine: &Weak<Engine>| {
            let engine = engine.clone();
            let runner = Runner::new(setup.pace, jobs.clone(), Arc::new(move || install_job(&engine)));
            let upkeep = Upkeep::new(runner, published.clone(), setup.path.clone(), upkeep_failure.clone());
            Engine {
                published,
                write_lock: WriteLock::new(Guarded { upkeep: Box::new(upkeep), role: Some(role) }),
                jobs,
                closed: AtomicBool::new(false),
                #[cfg(feature = "sync")]
                is_claimed: AtomicBool::new(false),
                process: std::process::id(),
                observer: setup.observer,
                watchers: Watchers::default(),
                alarm,
                folder,
                path: setup.path,
                read_only,
                on_network: setup.on_network,
                upkeep_failure,
            }
        })
    }

    #[inline]
    pub fn state(&self) -> Arc<State> {
        self.published.get().for_reader()
    }

    pub fn closed_error(&self) -> Error {
        error!(Closed, "{} has been closed; open it again", self.path.display())
    }

    #[inline]
    pub fn check_open(&self) -> Result<()> {
        if self.closed.load(Ordering::Relaxed) { Err(self.closed_error()) } else { Ok(()) }
    }

    /// Reads the latest state. If an index turns out damaged, it is rebuilt and the read is done again.
    #[inline]
    pub fn reading<R>(self: &Arc<Self>, mut read: impl FnMut(&State) -> Result<R>) -> Result<R> {
        let mut healed = false;
        loop {
            match read(&self.state()) {
                Err(failure) if !healed && self.heal(&failure) => healed = true,
                outcome => return outcome,
            }
        }
    }

    /// Whether `failure` was a damaged index, which has now been rebuilt.
    #[cold]
    pub fn heal(self: &Arc<Self>, failure: &Error) -> bool {
        if failure.kind() != ErrorKind::DamagedIndex {
            return false;
        }
        self.alarm.store(true, Ordering::Relaxed);
        if self.read_only { self.refresh().is_ok() } else { self.lock_writer().is_ok() }
    }

    pub fn report(&self, progress: Progress<'_>) -> bool {
        self.observer.as_ref().inspect(|observer| observer(progress));
        true
    }

    /// A forked child shares its parent's lock and idea of where the log ends, so each would overwrite the other.
    pub fn check_process(&self) -> Result<()> {
        if self.process == std::process::id() {
            return Ok(());
        }
        Err(error!(
            NeedsReopen,
            "{} was opened before this process was forked; open it again here",
            self.path.display()
        ))
    }

    /// Checks that a writer's files have not been moved or deleted. Only under the lock does its state name no file that
    /// upkeep is removing.
    pub fn check_files(self: &Arc<Self>) -> Result<()> {
        if self.read_only || self.write_lock.holder.may_be_this_thread() {
            return Ok(());
        }
        let mut guard = self.lock()?;
        let (writer, _) = guard.writer()?;
        writer.check_in_place()
    }

    pub fn lock(self: &Arc<Self>) -> Result<WriteGuard> {
        self.check_process()?;
        let guarded = self.write_lock.take()?.ok_or_else(|| self.closed_error())?;
        Ok(WriteGuard { engine: self.clone(), guarded: Some(guarded) })
    }

    pub fn read_only_error(&self) -> Error {
        error!(ReadOnly, "{} is open read-only; open it for writing to change it", self.path.display())
    }

    /// Waits for the lock, with a writer whose indexes are sound.
    pub fn lock_writer(self: &Arc<Self>) -> Result<WriteGuard> {
        if self.read_only {
            return Err(self.read_only_error());
        }
        let mut guard = self.lock()?;
        let (writer, upkeep) = guard.writer()?;
        upkeep.repair(writer, &mut |progress| self.report(progress))?;
        Ok(guard)
    }

    /// Makes a later state the current one, and tells the watchers.
    pub fn publish(&self, state: &Arc<State>) {
        self.watchers.announce(state, || self.published.replace(state.clone()));
    }

    pub fn refresh(self: &Arc<Self>) -> Result<bool> {
        if !self.read_only {
            return self.check_open().map(|()| false);
        }
        let mut guard = self.lock()?;
        let Some(Role::Follower(follower)) = &mut guard.guarded().role else { return Ok(false) };
        let before = self.state();
        let caught_up = follower.catch_up(&mut |progress| self.report(progress))?;
        let state = State { bindings: before.bindings.clone(), ..caught_up };
        if !Arc::ptr_eq(&state.schema, &before.schema) {
            state.bindings.check(&state.schema)?;
        }
        let moved = state.end != before.end;
        self.publish(&Arc::new(state));
        guard.advance_upkeep();
        Ok(moved)
    }

    /// Makes all durable, ends the watches and releases the lock.
    pub fn close(self: &Arc<Self>) -> Result<()> {
        let Ok(mut guard) = self.lock() else { return Ok(()) };
        self.closed.store(true, Ordering::Relaxed);
        self.watchers.close();
        let outcome = match guard.writer() {
            Ok((writer, upkeep)) => upkeep.close(writer),
            Err(_) => Ok(()),
        };
        guard.guarded = None;
        outcome
    }
}
