//! The handle that a program holds.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::Wake;
use std::thread::{JoinHandle, ThreadId};
use std::time::{Duration, Instant};

use nearbox::__sync::{Ledger, Records, may_be_writing};
use nearbox::{BoxError, Store};

use crate::device::Device;
use crate::error::{Error, ErrorKind, Result};
use crate::event::Event;
use crate::link::{Credential, Link, Listener, Shared, Sleeper};
use crate::socket::{Address, bearer};

/// A program that waits has the connection tried at least this often.
const RETRY_WHILE_WAITING: Duration = Duration::from_secs(1);

/// The settings of a client. Made by [`Client::builder`].
#[must_use]
pub struct Builder {
    url: String,
    /// A fixed one is checked at the start.
    fixed_credential: Option<String>,
    credential: Option<Credential>,
    certificates: Vec<u8>,
    listeners: Vec<Listener>,
    name: String,
    may_move: bool,
}

impl Builder {
    /// Gives the hub's shared secret.
    pub fn secret(self, secret: impl Into<String>) -> Builder {
        Builder { fixed_credential: Some(secret.into()), credential: None, ..self }
    }

    /// Gives a JSON Web Token. Sync stops when that expires, so most programs want [`token_from`](Self::token_from).
    pub fn token(self, token: impl Into<String>) -> Builder {
        self.secret(token)
    }

    /// Gives a way to get a token. It is called on the client's thread for each connection, and so whenever one has expired.
    pub fn token_from(self, token: impl FnMut() -> Result<String, BoxError> + Send + 'static) -> Builder {
        Builder { fixed_credential: None, credential: Some(Box::new(token)), ..self }
    }

    /// Trusts the certificates in this PEM text for `wss://`, beside those of the system.
    pub fn trust(mut self, pem: impl AsRef<[u8]>) -> Builder {
        self.certificates.extend_from_slice(pem.as_ref());
        self.certificates.push(b'\n');
        self
    }

    /// Names the device on the hub's admin page.
    pub fn name(self, name: impl Into<String>) -> Builder {
        Builder { name: name.into(), ..self }
    }

    /// Lets a store that has been synced with another space join this one, with all its objects.
    ///
    /// Without this it is refused, so that a wrong URL does not mix the data of two spaces.
    pub fn allow_move(self) -> Builder {
        Builder { may_move: true, ..self }
    }

    /// Adds a listener. It is called on the client's thread, and sync waits for it.
    pub fn on_event(mut self, listener: impl FnMut(&Event) + Send + 'static) -> Builder {
        self.listeners.push(Box::new(listener));
        self
    }

    /// Starts syncing, and returns at once. The hub need not be there.
    ///
    /// The store must be open for writing, have a synced entity, and have no other client.
    pub fn start(self, store: &Store) -> Result<Client> {
        let address = Address::new(&self.url, &self.certificates)?;
        let mut credential = self.credential;
        if let Some(fixed) = self.fixed_credential {
            bearer(&fixed)?;
            credential = Some(Box::new(move || Ok(fixed.clone())));
        }
        let mut device = Device::new(store)?;
        device.name = self.name;
        device.may_move = self.may_move;
        let refused = |cause| Error::new(ErrorKind::Connection, format!("the client cannot be started: {cause}"));
        let poll = mio::Poll::new().map_err(refused)?;
        let shared = Shared::new(&poll).map_err(refused)?;
        let link = Link {
            device,
            address,
            credential,
            listeners: self.listeners,
            sleeper: Sleeper::new(poll, shared.clone()),
        };
        let thread =
            std::thread::Builder::new().name("nearbox-sync".to_owned()).spawn(|| link.run()).map_err(refused)?;
        Ok(Client { store: store.clone(), shared, thread_id: thread.thread().id(), thread: Mutex::new(Some(thread)) })
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").field("name", &self.name).finish_non_exhaustive()
    }
}

/// Syncs one store with one space of a hub, on a thread of its own, until it is closed or dropped.
///
/// It keeps the store open. Edits that are made while there is no client are sent by the next.
#[must_use = "sync stops when the client is dropped"]
pub struct Client {
    store: Store,
    shared: Arc<Shared>,
    thread: Mutex<Option<JoinHandle<()>>>,
    thread_id: ThreadId,
}

impl Client {
    /// Starts on a client for a URL such as `wss://hub.example/team-7`, whose last part names the space.
    pub fn builder(url: impl Into<String>) -> Builder {
        Builder {
            url: url.into(),
            fixed_credential: None,
            credential: None,
            certificates: Vec::new(),
            listeners: Vec::new(),
            name: String::new(),
            may_move: false,
        }
    }

    /// Waits until the hub has decided on every commit made so far, and the store has all that the hub had at this call.
    ///
    /// Returns false if the time runs out, as it does while the hub cannot be reached. It fails if waiting is of no use, for
    /// example because the credential is refused. A rejected edit counts as decided: see [`rejections`](crate::rejections).
    ///
    /// Nothing can arrive while the caller has a write transaction open.
    pub fn wait(&self, timeout: Duration) -> Result<bool> {
        if std::thread::current().id() == self.thread_id {
            return Err(Error::new(
                ErrorKind::Setting,
                "a listener cannot wait for its own client; wait on another thread",
            ));
        }
        let deadline = Instant::now().checked_add(timeout);
        let last_edit = Records(&self.store.read()).last_id(Ledger::Outbox);
        let mut status = self.shared.status();
        status.asks += 1;
        let ask = status.asks;
        self.shared.wake_by_ref();
        loop {
            if status.caught_up.asks >= ask && status.caught_up.settled >= last_edit {
                return Ok(true);
            }
            if status.caught_up.asks >= ask && status.connection == Some(false) {
                let message = "all is received, but the credential may only read, so the local edits stay pending";
                return Err(Error::new(ErrorKind::Denied, message));
            }
            if let Some((failure, _)) =
                status.failure.as_ref().filter(|(failure, asks)| *asks >= ask && !failure.is_passing())
            {
                return Err(failure.clone());
            }
            if status.has_ended {
                self.store.check_open()?;
                return Err(Error::new(ErrorKind::Setting, "the client has been closed; start another"));
            }
            let Some(left) = deadline.map_or(Some(Duration::MAX), |end| end.checked_duration_since(Instant::now()))
            else {
                return Ok(false);
            };
            let woken = self.shared.changed.wait_timeout(status, left.min(RETRY_WHILE_WAITING));
            let (next, waited) = woken.unwrap_or_else(PoisonError::into_inner);
            status = next;
            if waited.timed_out() && status.connection.is_none() {
                status.asks += 1;
                self.shared.wake_by_ref();
            }
        }
    }

    /// Whether the hub has accepted the present connection.
    pub fn is_connected(&self) -> bool {
        self.shared.status().connection.is_some()
    }

    /// Why there is no connection, once one has been tried.
    pub fn last_error(&self) -> Option<Error> {
        let status = self.shared.status();
        status.failure.as_ref().filter(|_| status.connection.is_none()).map(|(failure, _)| failure.clone())
    }

    /// Stops syncing. What is pending stays in the store; call [`wait`](Self::wait) first to have it sent.
    pub fn close(&self) {
        self.shared.status().is_stopping = true;
        self.shared.wake_by_ref();
        let thread = self.thread.lock().unwrap_or_else(PoisonError::into_inner).take();
        // The thread may be waiting for this one: as its listener, or for its transaction. It then ends by itself.
        let can_wait = std::thread::current().id() != self.thread_id && !may_be_writing(&self.store);
        if let Some(thread) = thread.filter(|_| can_wait) {
            let _ = thread.join();
        }
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.close();
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("is_connected", &self.is_connected()).finish_non_exhaustive()
    }
}
