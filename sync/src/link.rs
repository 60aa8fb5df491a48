//! The client's thread: it connects, carries the device's messages, and connects again.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::task::{Wake, Waker};
use std::time::{Duration, Instant};

use mio::{Events, Interest, Poll, Token};
use nearbox::BoxError;
use tungstenite::{Message, WebSocket};

use crate::device::{CaughtUp, Device};
use crate::error::{Error, ErrorKind, Result};
use crate::event::Event;
use crate::socket::{Address, Stream, Waiting};

const SOCKET: Token = Token(0);
const WAKER: Token = Token(1);
const CONNECT_TIME: Duration = Duration::from_secs(15);
/// After so long without a message the hub gets a ping, also while a large one is on its way from there. After three times as
/// long without a sign, it is given up.
const QUIET_TIME: Duration = Duration::from_secs(20);
const FIRST_RETRY: Duration = Duration::from_millis(50);
const LONGEST_RETRY: Duration = Duration::from_secs(30);
const SLOW_DOWN: Duration = Duration::from_millis(100);

pub(crate) type Credential = Box<dyn FnMut() -> Result<String, BoxError> + Send>;
pub(crate) type Listener = Box<dyn FnMut(&Event) + Send>;

/// What the program and the thread tell each other.
#[derive(Default)]
pub(crate) struct Status {
    pub is_stopping: bool,
    pub has_ended: bool,
    /// How often the program has begun to wait.
    pub asks: u64,
    pub caught_up: CaughtUp,
    /// While connected, whether the credential may write.
    pub connection: Option<bool>,
    /// Why the last connection has ended, and the count of asks when it was begun.
    pub failure: Option<(Error, u64)>,
}

pub(crate) struct Shared {
    status: Mutex<Status>,
    pub changed: Condvar,
    waker: mio::Waker,
}

impl Shared {
    pub fn new(poll: &Poll) -> io::Result<Arc<Shared>> {
        let waker = mio::Waker::new(poll.registry(), WAKER)?;
        Ok(Arc::new(Shared { status: Mutex::default(), changed: Condvar::new(), waker }))
    }

    pub fn status(&self) -> MutexGuard<'_, Status> {
        self.status.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn update(&self, change: impl FnOnce(&mut Status)) {
        change(&mut self.status());
        self.changed.notify_all();
    }
}

impl Wake for Shared {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        // If this fails, the thread wakes at its next ping.
        let _ = self.waker.wake();
    }
}

pub(crate) struct Link {
    pub device: Device,
    pub address: Address,
    pub credential: Option<Credential>,
    pub listeners: Vec<Listener>,
    pub sleeper: Sleeper,
}

/// Waits for the socket, or to be woken.
pub(crate) struct Sleeper {
    poll: Poll,
    events: Events,
    shared: Arc<Shared>,
    /// For making a connection.
    deadline: Instant,
}

impl Sleeper {
    pub fn new(poll: Poll, shared: Arc<Shared>) -> Sleeper {
        Sleeper { poll, events: Events::with_capacity(4), shared, deadline: Instant::now() }
    }

    /// Returns whether something has happened on the socket.
    fn sleep(&mut self, longest: Duration) -> io::Result<bool> {
        match self.poll.poll(&mut self.events, Some(longest)) {
            Err(cause) if cause.kind() != io::ErrorKind::Interrupted => Err(cause),
            _ => Ok(self.events.iter().any(|event| event.token() == SOCKET)),
        }
    }
}

impl Waiting for Sleeper {
    fn register(&mut self, stream: &mut mio::net::TcpStream) -> io::Result<()> {
        self.deadline = Instant::now() + CONNECT_TIME;
        self.poll.registry().register(stream, SOCKET, Interest::READABLE | Interest::WRITABLE)
    }

    fn wait(&mut self) -> io::Result<()> {
        let left = self.deadline.checked_duration_since(Instant::now()).filter(|_| !self.shared.status().is_stopping);
        self.sleep(left.ok_or(io::ErrorKind::TimedOut)?).map(drop)
    }
}

/// Tells those who wait that the thread has ended, also after a panic.
struct Ending(Arc<Shared>);

impl Drop for Ending {
    fn drop(&mut self) {
        self.0.update(|status| {
            status.has_ended = true;
            status.connection = None;
        });
    }
}

impl Link {
    pub fn run(mut self) {
        let shared = self.sleeper.shared.clone();
        let _ending = Ending(shared.clone());
        let mut retry = FIRST_RETRY;
        while self.goes_on() {
            let asks = shared.status().asks;
            let Err(failure) = self.converse() else { break };
            if !self.goes_on() {
                break;
            }
            if let Some(cause) = failure.store_error() {
                self.device.claim().store().repair_after(cause);
            }
            log::info!(target: "nearbox", "{failure}");
            self.device.events.push(Event::Disconnected(failure.clone()));
            self.report();
            let has_served = failure.is_passing() && shared.status().connection.is_some();
            shared.update(|status| {
                status.connection = None;
                status.failure = Some((failure, asks));
            });
            retry = if has_served { FIRST_RETRY } else { LONGEST_RETRY.min(2 * retry) };
            // All the devices of a hub that has stopped must not come back at one moment.
            self.rest(retry.mul_f64(0.5 + fastrand::f64() / 2.0), asks);
        }
    }

    fn goes_on(&self) -> bool {
        !self.sleeper.shared.status().is_stopping && self.device.claim().store().check_open().is_ok()
    }

    /// A program that has begun to wait since the last try cuts the rest short.
    fn rest(&mut self, time: Duration, asks: u64) {
        let end = Instant::now() + time;
        while self.goes_on()
            && self.sleeper.shared.status().asks == asks
            && let Some(left) = end.checked_duration_since(Instant::now())
        {
            self.device.claim().wake_on_commit(&Waker::from(self.sleeper.shared.clone()));
            if self.sleeper.sleep(left).is_err() {
                std::thread::sleep(left);
            }
        }
    }

    /// Returns when the client is to stop.
    fn converse(&mut self) -> Result<()> {
        let credential = self.credential.as_mut().map(|credential| credential()).transpose();
        let credential = credential
            .map_err(|cause| Error::new(ErrorKind::Connection, format!("the program has no token: {cause}")))?;
        let mut socket = self.address.connect(credential.as_deref(), &mut self.sleeper)?;
        self.device.connect();
        let waker = Waker::from(self.sleeper.shared.clone());
        let mut last_sign = Instant::now();
        let mut last_sent = Instant::now();
        let mut not_before = Instant::now();
        while self.goes_on() {
            self.device.claim().wake_on_commit(&waker);
            self.device.ask(self.sleeper.shared.status().asks);
            if self.read(&mut socket)? {
                last_sign = Instant::now();
            }
            if std::mem::take(&mut self.device.is_too_fast) {
                not_before = Instant::now() + SLOW_DOWN;
            }
            let pause = not_before.checked_duration_since(Instant::now());
            if pause.is_none()
                && let Some(request) = self.device.next_request()?
            {
                self.unless_blocked(socket.write(Message::binary(request)))?;
                last_sent = Instant::now();
            }
            if last_sign.elapsed() > 3 * QUIET_TIME {
                return Err(self.address.broken("the hub has stopped answering"));
            }
            if last_sent.elapsed() > QUIET_TIME {
                self.unless_blocked(socket.write(Message::Ping(Default::default())))?;
                last_sent = Instant::now();
            }
            let is_flushed = self.unless_blocked(socket.flush())?.is_some();
            let has_stirred =
                self.sleeper.sleep(pause.unwrap_or(QUIET_TIME / 4)).map_err(|cause| self.address.broken(cause))?;
            // Part of a large message counts too, in either direction.
            if has_stirred && (!is_flushed || self.sleeper.events.iter().any(|event| event.is_readable())) {
                last_sign = Instant::now();
            }
        }
        let _ = socket.close(None);
        Ok(())
    }

    /// Takes all messages that have come, and returns whether there were any.
    fn read(&mut self, socket: &mut WebSocket<Stream>) -> Result<bool> {
        let mut has_read = false;
        while let Some(message) = self.unless_blocked(socket.read())? {
            has_read = true;
            match message {
                Message::Binary(bytes) => {
                    let outcome = self.device.receive(&bytes);
                    self.report();
                    outcome?;
                }
                Message::Close(_) => return Err(self.address.broken("the hub has closed it")),
                _ => {}
            }
        }
        Ok(has_read)
    }

    /// What could not be written yet stays in the socket's buffer.
    fn unless_blocked<T>(&self, outcome: tungstenite::Result<T>) -> Result<Option<T>> {
        match outcome {
            Err(tungstenite::Error::Io(cause)) if cause.kind() == io::ErrorKind::WouldBlock => Ok(None),
            outcome => outcome.map(Some).map_err(|cause| self.address.broken(cause)),
        }
    }

    /// The listeners hear first, so that they have heard everything when a wait ends.
    fn report(&mut self) {
        let mut connection = None;
        for event in std::mem::take(&mut self.device.events) {
            match &event {
                Event::Connected { may_write } => connection = Some(*may_write),
                Event::Rejected(rejection) => {
                    log::warn!(target: "nearbox", "the hub has rejected an edit: {}", rejection.reason)
                }
                _ => {}
            }
            for listener in &mut self.listeners {
                // A listener's fault must not stop sync. The panic has been printed.
                let _ = catch_unwind(AssertUnwindSafe(|| listener(&event)));
            }
        }
        self.sleeper.shared.update(|status| {
            status.caught_up = self.device.caught_up;
            status.connection = connection.or(status.connection);
        });
    }
}
