//! What all handles to an open store share: the published state, and the turn to change it.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, PoisonError, RwLock};
use std::time::Duration;

use super::holder::Holder;
use super::hub::Hub;
use super::queue::Queue;
use crate::error::{Error, ErrorKind, Result, error};
use crate::index::file::Alarm;
use crate::lock::{lock, wait};
use crate::transaction::{Follower, Progress, State, Writer};

/// How long the thread that last used a transaction waits for another to use or end it. A transaction that has been
/// handed on is seldom idle for so long, and a program that waits for itself is stuck in any case.
const HANDOVER_WAIT: Duration = Duration::from_secs(10);

pub(super) type Observer = Box<dyn Fn(Progress<'_>) + Send + Sync>;

pub(super) enum Role {
    Writer(Box<Writer>),
    Follower(Box<Follower>),
}

pub(super) struct Engine {
    current: RwLock<Arc<State>>,
    seat: Mutex<Seat>,
    vacated: Condvar,
    closed: AtomicBool,
    /// The process that opened the store.
    process: u32,
    observer: Option<Observer>,
    pub holder: Holder,
    pub hub: Hub,
    pub queue: Queue,
    pub alarm: Alarm,
    pub path: PathBuf,
    pub read_only: bool,
    pub upkeep_failure: Mutex<Option<Error>>,
}

struct Seat {
    role: Option<Role>,
    taken: bool,
    waiting: usize,
}

/// The right to change the store. It passes on when this is dropped, also in a panic.
pub(super) struct Turn {
    pub engine: Arc<Engine>,
    pub role: Option<Role>,
}

impl Drop for Turn {
    fn drop(&mut self) {
        let mut seat = lock(&self.engine.seat);
        seat.role = self.role.take();
        seat.taken = false;
        self.engine.holder.clear();
        if seat.waiting > 0 {
            self.engine.vacated.notify_all();
        }
    }
}

impl Engine {
    pub fn new(role: Role, state: Arc<State>, path: PathBuf, observer: Option<Observer>) -> Arc<Engine> {
        let (alarm, read_only) = match &role {
            Role::Writer(writer) => (writer.alarm.clone(), false),
            Role::Follower(follower) => (follower.alarm.clone(), true),
        };
        Arc::new(Engine {
            current: RwLock::new(state),
            seat: Mutex::new(Seat { role: Some(role), taken: false, waiting: 0 }),
            holder: Holder::default(),
            vacated: Condvar::new(),
            closed: AtomicBool::new(false),
            process: std::process::id(),
            observer,
            hub: Hub::default(),
            queue: Queue::default(),
            alarm,
            path,
            read_only,
            upkeep_failure: Mutex::default(),
        })
    }

    /// The lock is only ever held to clone or swap a pointer.
    #[inline]
    pub fn state(&self) -> Arc<State> {
        self.current.read().unwrap_or_else(PoisonError::into_inner).clone()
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
        if self.read_only { self.refresh().is_ok() } else { self.writer_turn().is_ok() }
    }

    pub fn report(&self, progress: Progress<'_>) -> bool {
        self.observer.as_ref().inspect(|observer| observer(progress));
        true
    }

    /// Fails where waiting for the turn would mean waiting for oneself.
    pub fn check_not_holder(&self) -> Result<()> {
        if self.holder.may_be_this_thread() && !self.holder.is_this_thread() {
            let mut seat = lock(&self.seat);
            seat.waiting += 1;
            let waited = self.vacated.wait_timeout_while(seat, HANDOVER_WAIT, |_| self.holder.may_be_this_thread());
            waited.unwrap_or_else(PoisonError::into_inner).0.waiting -= 1;
        }
        if self.holder.may_be_this_thread() {
            return Err(error!(
                NestedWrite,
                "this thread has a write transaction open and would wait for itself; use that transaction, or end it first"
            ));
        }
        Ok(())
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

    /// Checks that a writer's files have not been moved or deleted. Only with the turn is no compaction removing some.
    pub fn check_files(self: &Arc<Self>) -> Result<()> {
        if self.read_only || self.holder.may_be_this_thread() {
            Ok(())
        } else {
            self.turn()?.writer()?.check_in_place()
        }
    }

    fn turn(self: &Arc<Self>) -> Result<Turn> {
        self.check_process()?;
        self.check_not_holder()?;
        let mut seat = lock(&self.seat);
        seat.waiting += 1;
        while seat.taken {
            seat = wait(&self.vacated, seat);
        }
        seat.waiting -= 1;
        let role = seat.role.take().ok_or_else(|| self.closed_error())?;
        seat.taken = true;
        self.holder.attach();
        Ok(Turn { engine: self.clone(), role: Some(role) })
    }

    pub fn read_only_error(&self) -> Error {
        error!(ReadOnly, "{} is open read-only; open it for writing to change it", self.path.display())
    }

    /// Waits for the turn, with a writer whose indexes are sound.
    pub fn writer_turn(self: &Arc<Self>) -> Result<Turn> {
        if self.read_only {
            return Err(self.read_only_error());
        }
        let mut turn = self.turn()?;
        let writer = turn.writer()?;
        if writer.repair(&mut |progress| self.report(progress))? {
            self.replace(writer.state.clone());
        }
        Ok(turn)
    }

    /// Makes a state that holds the same objects the current one.
    pub fn replace(&self, state: Arc<State>) -> Arc<State> {
        std::mem::replace(&mut self.current.write().unwrap_or_else(PoisonError::into_inner), state)
    }

    /// Makes a later state the current one, and tells the watchers.
    pub fn publish(&self, state: &Arc<State>) {
        self.hub.announce(state, || self.replace(state.clone()));
    }

    /// Runs the upkeep that is due after a commit.
    pub fn keep_up(&self, writer: &mut Writer, at_rest: bool) {
        writer.keep_up(at_rest);
        lock(&self.upkeep_failure).clone_from(&writer.upkeep_failure);
        self.replace(writer.state.clone());
    }

    pub fn refresh(self: &Arc<Self>) -> Result<bool> {
        if !self.read_only {
            return self.check_open().map(|()| false);
        }
        let mut turn = self.turn()?;
        let Some(Role::Follower(follower)) = &mut turn.role else { return Ok(false) };
        let before = self.state();
        let state =
            State { bindings: before.bindings.clone(), ..follower.catch_up(&mut |progress| self.report(progress))? };
        if !Arc::ptr_eq(&state.schema, &before.schema) {
            state.bindings.check(&state.schema)?;
        }
        let moved = state.end != before.end;
        self.publish(&Arc::new(state));
        Ok(moved)
    }

    /// Finishes the queued writes, makes all durable, ends the watches and releases the lock.
    pub fn close(self: &Arc<Self>) -> Result<()> {
        if self.check_process().is_err() {
            return Ok(());
        }
        self.check_not_holder()?;
        self.queue.close()?;
        let Ok(mut turn) = self.turn() else { return Ok(()) };
        self.closed.store(true, Ordering::Relaxed);
        self.hub.close();
        match turn.role.take() {
            Some(Role::Writer(writer)) => writer.close(),
            _ => Ok(()),
        }
    }
}

impl Turn {
    pub fn writer(&mut self) -> Result<&mut Writer> {
        match &mut self.role {
            Some(Role::Writer(writer)) => Ok(writer),
            _ => Err(self.engine.read_only_error()),
        }
    }
}
