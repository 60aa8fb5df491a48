//! A store's link to a hub, and the calls that it makes to the program.

use std::ffi::{c_char, c_void};
use std::ptr::null;
use std::time::Duration;

use nearbox_binding::{Answer, Call, Credential, Link, LinkOptions, Native, Result};
use nearbox_sync::Event;

use crate::arguments::{UserData, answer, new_handle, optional_string, options, required, string};
use crate::error::{bad_argument, c_string, free, guard, nearbox_error, outcome_of_callback};
use crate::store::{nearbox_store, store_at};
use crate::worker::Worker;

/// Keeps a store's synced entities in step with a space of a hub. It reconnects by itself.
pub struct nearbox_link {
    link: Link,
    _worker: Option<Worker>,
}

impl Drop for nearbox_link {
    fn drop(&mut self) {
        self.link.close();
    }
}

/// What has happened in sync. Later releases may add kinds.
#[repr(C)]
pub enum nearbox_event_kind {
    /// The hub has accepted this device.
    Connected = 1,
    /// The connection has ended or could not be made. `error` says why.
    Disconnected = 2,
    /// `count` bytes of this device's edits have reached the hub.
    Sent = 3,
    /// `count` bytes of a large change have come, which is about `share` of it.
    Receiving = 4,
    /// Changes from other devices have been committed, to `count` objects of the collection `text`.
    Received = 5,
    /// The hub has rejected a transaction of this device, for the reason `text`. nearbox_rejections has its edits.
    Rejected = 6,
}

/// An event of sync. It and all that it points at are lent for the call. Later releases may add fields at its end.
#[repr(C)]
pub struct nearbox_event {
    pub kind: nearbox_event_kind,
    pub text: *const c_char,
    pub error: *const nearbox_error,
    pub count: u64,
    /// From 0 to 1.
    pub share: f64,
}

/// Hears of an event. Sync rests until it returns.
pub type nearbox_event_callback = Option<unsafe extern "C" fn(user_data: *mut c_void, event: *const nearbox_event)>;

/// Points `token` at the token for the next connection, and returns NULL. The text stays the program's, and must last until the
/// next call or until the link is freed. Or it returns an error, which the library takes over, and is asked again later.
pub type nearbox_token_callback =
    Option<unsafe extern "C" fn(user_data: *mut c_void, token: *mut *const c_char) -> *mut nearbox_error>;

/// How to connect. The callbacks run one at a time on a thread of the link's own, and may start before nearbox_connect returns.
#[repr(C)]
pub struct nearbox_link_options {
    pub size: usize,
    /// The hub and the space, such as "wss://example.org:7411/team-7".
    pub url: *const c_char,
    /// The hub's secret or a token, or NULL.
    pub credential: *const c_char,
    /// Certificates in PEM that are trusted beside the system's, or NULL.
    pub trusted: *const c_char,
    /// What the hub's admin page calls this device, or NULL.
    pub name: *const c_char,
    /// Lets a store that has been synced with another space join this one.
    pub allow_move: bool,
    /// In the place of `credential`, for tokens that expire.
    pub token: nearbox_token_callback,
    pub on_event: nearbox_event_callback,
    /// For both callbacks. It must stay valid until the link is freed.
    pub user_data: *mut c_void,
}

unsafe fn link_options(given: &nearbox_link_options) -> Result<LinkOptions> {
    let credential = match (optional_string(given.credential, "credential")?, given.token) {
        (None, None) => Credential::None,
        (Some(fixed), None) => Credential::Fixed(fixed.to_owned()),
        (None, Some(_)) => Credential::Asked,
        (Some(_), Some(_)) => return Err(bad_argument("give either a credential or a callback for tokens, not both")),
    };
    Ok(LinkOptions {
        url: string(given.url, "url")?.to_owned(),
        credential,
        trusted: optional_string(given.trusted, "trusted")?.map(Into::into),
        name: optional_string(given.name, "name")?.unwrap_or_default().to_owned(),
        allow_move: given.allow_move,
        reports_events: given.on_event.is_some(),
    })
}

struct Callbacks {
    token: nearbox_token_callback,
    on_event: nearbox_event_callback,
    user_data: UserData,
}

impl Callbacks {
    unsafe fn serve(&self, link: &Link) {
        while let Some(call) = link.next_call() {
            match call {
                Call::Token => link.answer(self.token()),
                Call::Event(event) => {
                    self.report(event, link);
                    link.answer(Ok(String::new()));
                }
            }
        }
    }

    unsafe fn token(&self) -> Answer {
        let mut token = null();
        let outcome = self.token.map_or(Ok(()), |ask| outcome_of_callback(ask(self.user_data.get(), &raw mut token)));
        outcome.and_then(|()| string(token, "token")).map(str::to_owned).map_err(|failure| failure.to_string())
    }

    unsafe fn report(&self, event: Event, link: &Link) {
        let Some(listener) = self.on_event else { return };
        let tell = |event: nearbox_event| listener(self.user_data.get(), &raw const event);
        let blank = |kind| nearbox_event { kind, text: null(), error: null(), count: 0, share: 0.0 };
        match event {
            Event::Connected { .. } => tell(blank(nearbox_event_kind::Connected)),
            Event::Disconnected(cause) => {
                let error = nearbox_error::from(nearbox_binding::Error::from(cause));
                tell(nearbox_event { error: &raw const error, ..blank(nearbox_event_kind::Disconnected) });
            }
            Event::Sent { bytes, .. } => tell(nearbox_event { count: bytes, ..blank(nearbox_event_kind::Sent) }),
            Event::Receiving { bytes, share, .. } => {
                tell(nearbox_event { count: bytes, share, ..blank(nearbox_event_kind::Receiving) });
            }
            Event::Received(collections) => {
                // The listener may free the link, and its user data with it, between two of these calls.
                for received in collections.iter().take_while(|_| !link.is_closed()) {
                    let name = c_string(&received.collection);
                    let count = (received.put.len() + received.removed.len()) as u64;
                    tell(nearbox_event { text: name.as_ptr(), count, ..blank(nearbox_event_kind::Received) });
                }
            }
            Event::Rejected(rejection) => {
                let reason = c_string(&rejection.reason);
                tell(nearbox_event { text: reason.as_ptr(), ..blank(nearbox_event_kind::Rejected) });
            }
            _ => {}
        }
    }
}

/// Starts syncing, without waiting for the hub. A store has one link at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_connect(
    store: *const nearbox_store,
    settings: *const nearbox_link_options,
    out: *mut *mut nearbox_link,
) -> *mut nearbox_error {
    new_handle(out, || {
        let given = options(settings, "settings")?;
        let link = Link::start(store_at(store)?, link_options(&given)?)?;
        if given.token.is_none() && given.on_event.is_none() {
            return Ok(nearbox_link { link, _worker: None });
        }
        let user_data = UserData::new(given.user_data);
        let callbacks = Callbacks { token: given.token, on_event: given.on_event, user_data };
        let served = link.clone();
        let worker = Worker::start("nearbox-link", move || callbacks.serve(&served)).inspect_err(|_| link.close())?;
        Ok(nearbox_link { link, _worker: Some(worker) })
    })
}

/// Waits until all has been sent and received, or until `seconds` have passed. `out` says whether all has. It fails if the hub
/// refuses this device, and must not be called from the link's callbacks.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_link_wait(
    link: *const nearbox_link,
    seconds: f64,
    out: *mut bool,
) -> *mut nearbox_error {
    answer(out, || {
        let timeout = Duration::try_from_secs_f64(seconds.max(0.0)).unwrap_or(Duration::MAX);
        required(link, "link")?.link.wait::<Native>(timeout)
    })
}

/// Whether the hub has accepted the present connection.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_link_is_connected(link: *const nearbox_link) -> bool {
    link.as_ref().is_some_and(|link| link.link.is_connected())
}

/// Why there is no connection, once one has been tried, or else NULL. The caller frees the error.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_link_last_error(link: *const nearbox_link) -> *mut nearbox_error {
    guard(|| required(link, "link")?.link.last_error().map_or(Ok(()), Err))
}

/// Stops syncing, and ends any nearbox_link_wait on another thread. The handle must still be freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_link_close(link: *const nearbox_link) {
    free(guard(|| required(link, "link").map(|link| link.link.close())));
}

/// Stops syncing and frees the handle. It waits for a callback that is running, unless it is called from that one. So if
/// a callback writes, do not call this inside a transaction.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_link_free(link: *mut nearbox_link) {
    free(link);
}
