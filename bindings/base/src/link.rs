//! A sync client that runs until it or its store is closed, whichever handles the host has let go of.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use nearbox::ErrorKind;
use nearbox_sync::{Builder, Client};

use crate::calls::{Answer, Call, Calls};
use crate::error::{Error, Result};
use crate::host::{Host, INTERRUPT_INTERVAL};
use crate::lock::lock;
use crate::store::Store;

/// What a device shows a hub.
#[derive(Default)]
pub enum Credential {
    /// Nothing, for a hub that lets anyone in.
    #[default]
    None,
    /// The hub's secret, or a token.
    Fixed(String),
    /// A token that the host is asked for with [`Call::Token`], for each connection.
    Asked,
}

/// How to connect. The settings are those of [`nearbox_sync::Builder`].
#[derive(Default)]
pub struct LinkOptions {
    /// The hub and the space.
    pub url: String,
    /// What the hub is shown.
    pub credential: Credential,
    /// Certificates in PEM that are trusted beside the system's.
    pub trusted: Option<Vec<u8>>,
    /// What the hub's admin page calls the device.
    pub name: String,
    /// Lets a store that has been synced with another space join this one.
    pub allow_move: bool,
    /// Whether the host gets [`Call::Event`].
    pub reports_events: bool,
}

impl LinkOptions {
    fn into_builder(self, calls: &Arc<Calls>) -> Builder {
        let mut builder = Client::builder(self.url).name(self.name);
        match self.credential {
            Credential::None => {}
            Credential::Fixed(credential) => builder = builder.secret(credential),
            Credential::Asked => {
                let calls = calls.clone();
                builder =
                    builder.token_from(move || Ok(calls.ask(Call::Token).ok_or("the link has been closed")??));
            }
        }
        if let Some(certificates) = self.trusted {
            builder = builder.trust(certificates);
        }
        if self.allow_move {
            builder = builder.allow_move();
        }
        if self.reports_events {
            let calls = calls.clone();
            builder = builder.on_event(move |event| _ = calls.ask(Call::Event(event.clone())));
        }
        builder
    }
}

/// Syncs a store with a space of a hub. Clones share it, and dropping one never waits.
///
/// A host that has asked for tokens or events serves [`Link::next_call`] on a thread of its own.
#[derive(Clone)]
pub struct Link(Arc<Shared>);

struct Shared {
    client: Client,
    calls: Arc<Calls>,
    /// The store holds the link too, so the two keep each other alive until one is closed.
    store: Mutex<Option<Store>>,
}

impl Link {
    /// Starts syncing. It waits for any writer, and not for the hub.
    pub fn start(store: &Store, options: LinkOptions) -> Result<Link> {
        let calls = Arc::new(Calls::default());
        let client = options.into_builder(&calls).start(store.engine_for_writing()?)?;
        let link = Link(Arc::new(Shared { client, calls, store: Mutex::new(Some(store.clone())) }));
        let held = link.clone();
        store.on_close(Box::new(move || held.close()));
        // Another thread may have closed the store before it knew of the link.
        store.engine().inspect_err(|_| link.close())?;
        Ok(link)
    }

    /// [`Client::wait`], which the user can interrupt. It is called inside [`Host::blocking`].
    pub fn wait<H: Host>(&self, timeout: Duration) -> Result<bool> {
        // The client could not commit what arrives while the caller has a transaction open.
        self.store()?.engine_for_writing()?;
        // Each of the client's waits asks the hub anew, so a row of short ones would never end if the hub is far away.
        let (sender, outcome) = mpsc::channel();
        let link = self.clone();
        let waiting = thread::Builder::new().name("nearbox-wait".to_owned());
        waiting
            .spawn(move || _ = sender.send(link.0.client.wait(timeout)))
            .map_err(|cause| Error::refused(ErrorKind::Limit, format!("cannot start a thread: {cause}")))?;
        loop {
            match outcome.recv_timeout(INTERRUPT_INTERVAL) {
                Ok(Ok(is_caught_up)) => return Ok(is_caught_up),
                Ok(Err(failure)) => return self.store().and(Err(failure.into())),
                Err(RecvTimeoutError::Timeout) => H::check_interrupt()?,
                Err(RecvTimeoutError::Disconnected) => return Err(closed()),
            }
        }
    }

    fn store(&self) -> Result<Store> {
        lock(&self.0.store).clone().ok_or_else(closed)
    }

    /// Whether the link or its store has been closed.
    pub fn is_closed(&self) -> bool {
        lock(&self.0.store).is_none()
    }

    /// Whether the hub has accepted the present connection.
    pub fn is_connected(&self) -> bool {
        self.0.client.is_connected()
    }

    /// Why there is no connection, once one has been tried, and until the link is closed.
    pub fn last_error(&self) -> Option<Error> {
        self.store().ok()?;
        self.0.client.last_error().map(Error::from)
    }

    /// Waits for the client's next call, after which sync rests until [`Link::answer`]. `None` once the link is closed.
    pub fn next_call(&self) -> Option<Call> {
        self.0.calls.next()
    }

    /// Ends the last call.
    pub fn answer(&self, answer: Answer) {
        self.0.calls.answer(answer);
    }

    /// Stops syncing. It waits for the client's thread, and never for the answer to a call. Closing twice is harmless.
    pub fn close(&self) {
        let _store = lock(&self.0.store).take();
        self.0.calls.close();
        self.0.client.close();
    }
}

fn closed() -> Error {
    Error::refused(ErrorKind::Closed, "the link or its store has been closed; connect again")
}

/// An error of sync itself travels as the host's own do, and [`nearbox::Error::downcast_ref`] gives it back.
impl From<nearbox_sync::Error> for Error {
    fn from(failure: nearbox_sync::Error) -> Error {
        match failure.store_error() {
            Some(cause) => cause.clone().into(),
            None => Error::host(failure),
        }
    }
}
