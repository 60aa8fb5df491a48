//! A device's side of the protocol. It reads and writes its store, and knows nothing of sockets or of time.
//!
//! It has one request under way at a time. So a version that it pulls is never older than a transaction of its own whose
//! outcome it has learned, and the pending edits are exactly what is to lie on top of that version.

mod model;
mod pull;
mod push;

use nearbox::__sync::{Claim, Ledger, Records, Replica};
use nearbox::{Snapshot, Store};

use self::model::{hash_of_places, model_of};
use self::push::{Batch, Sending};
use crate::error::{Error, ErrorKind, Result};
use crate::event::Event;
use crate::progress::Progress;
use crate::protocol::{self, Hello, Model, Pull, Refusal, Reply, Request, Reset, Unreadable, VERSION, Welcome};

/// The store's synced entities at one moment.
#[derive(PartialEq)]
struct Description {
    model: Model,
    places: u64,
}

/// What the next reply is to answer.
enum Awaited {
    Hello(Description),
    Push(Batch),
    Pull(CaughtUp),
}

/// What a completed pull shows: the device had been asked this often, and had no edit pending up to this id.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CaughtUp {
    /// See [`Device::ask`].
    pub asks: u64,
    /// An id of the outbox.
    pub settled: u64,
}

/// What lasts for one connection.
#[derive(Default)]
struct Conversation {
    greeting: Option<(Description, Welcome)>,
    awaited: Option<(u64, Awaited)>,
    sending: Sending,
    /// Whether nothing says that the hub has more than the last pull asked for.
    has_pulled: bool,
    last_was_push: bool,
    /// Why nothing can be received. The connection ends with this once all is sent.
    misfit: Option<Error>,
}

/// The client without its network. Not part of the stable API.
pub struct Device {
    claim: Claim,
    /// What the admin page calls it.
    pub name: String,
    /// Whether a space that the store has not been synced with is to get its objects.
    pub may_move: bool,
    /// How many bytes of settled transactions are kept, for a hub that loses them.
    pub kept_bytes: u64,
    /// What a push holds, unless one part is larger.
    pub batch_bytes: usize,
    progress: Progress,
    conversation: Conversation,
    requests: u64,
    asks: u64,
    /// Whether a transaction was settled while pages were staged. They may then hold older values than its own, which the
    /// hub must send back.
    has_overtaken_pages: bool,
    /// The last pull that was completed.
    pub caught_up: CaughtUp,
    /// Whether the hub has asked for a pause before the next request. The caller clears it.
    pub is_too_fast: bool,
    /// What has happened, for the caller to take.
    pub events: Vec<Event>,
}

impl Device {
    /// Claims the store.
    pub fn new(store: &Store) -> Result<Device> {
        let claim = Claim::new(store)?;
        let progress = Progress::read(&store.read())?;
        Ok(Device {
            // An earlier client may have had the same session.
            has_overtaken_pages: progress.staged.is_some(),
            progress,
            claim,
            name: String::new(),
            may_move: false,
            kept_bytes: 64 << 20,
            batch_bytes: protocol::BATCH_BYTES,
            conversation: Conversation::default(),
            requests: 0,
            asks: 0,
            caught_up: CaughtUp::default(),
            is_too_fast: false,
            events: Vec::new(),
        })
    }

    pub(crate) fn claim(&self) -> &Claim {
        &self.claim
    }

    fn session(&self) -> u64 {
        let session = self.claim.session();
        (session >> 64) as u64 ^ session as u64
    }

    /// Starts on a new connection.
    pub fn connect(&mut self) {
        self.conversation = Conversation::default();
    }

    /// Takes note that the program has now asked `asks` times whether all is received. Each new ask takes a new pull.
    pub fn ask(&mut self, asks: u64) {
        self.conversation.has_pulled &= asks == self.asks;
        self.asks = asks;
    }

    /// The next message for the hub, if there is anything to do and no reply is awaited.
    pub fn next_request(&mut self) -> Result<Option<Vec<u8>>> {
        if self.conversation.awaited.is_some() {
            return Ok(None);
        }
        self.claim.store().check_open()?;
        let Some((request, awaited)) = self.choose_request(&self.claim.store().read())? else { return Ok(None) };
        self.requests += 1;
        self.conversation.awaited = Some((self.requests, awaited));
        Ok(Some(protocol::encode(self.requests, &request)))
    }

    fn choose_request(&mut self, snapshot: &Snapshot) -> Result<Option<(Request, Awaited)>> {
        let description = Description { model: model_of(snapshot), places: hash_of_places(snapshot) };
        let Progress { seen, cursor, staged, settled, hold_until, .. } = self.progress;
        let first_pending = first_entry_after(snapshot, settled)?;
        let has_pending = first_pending.is_some();
        let welcome = match &self.conversation.greeting {
            Some((greeted, welcome)) if *greeted == description && (has_pending || !welcome.is_provisional) => *welcome,
            _ => {
                let device = if self.progress.device == 0 { self.session() } else { self.progress.device };
                let (name, model) = (self.name.clone(), description.model.clone());
                let hello = Hello { device, name, session: self.session(), model, has_pending };
                return Ok(Some((Request::Hello(hello), Awaited::Hello(description))));
            }
        };
        let can_push = welcome.may_write && has_pending;
        if let Some(misfit) = self.conversation.misfit.take_if(|_| !can_push) {
            return Err(misfit);
        }
        let must_push_first = first_pending <= Some(hold_until)
            || self.conversation.sending.repeats_after(settled)
            || self.conversation.misfit.is_some()
            || welcome.is_provisional;
        let is_held = can_push && must_push_first;
        let wants_pull = !self.conversation.has_pulled || staged.is_some() || cursor.is_none();
        // A new device pulls first, or else it would get all its own objects back. Later the two take turns.
        let is_new = cursor.is_none() && settled == 0 && hold_until == 0;
        if wants_pull && !is_held && (!can_push || is_new || self.conversation.last_was_push) {
            self.conversation.has_pulled = true;
            self.conversation.last_was_push = false;
            let pull = Pull { seen, since: cursor, resume: staged, skips_own: !self.has_overtaken_pages };
            let settled = first_pending.map_or(Records(snapshot).last_id(Ledger::Outbox), |first| first - 1);
            return Ok(Some((Request::Pull(pull), Awaited::Pull(CaughtUp { asks: self.asks, settled }))));
        }
        if !can_push {
            return Ok(None);
        }
        self.conversation.last_was_push = true;
        let (push, batch) = self.gather(snapshot, &welcome)?;
        Ok(Some((Request::Push(push), Awaited::Push(batch))))
    }

    /// Takes a message from the hub. After an error the connection must be made again.
    pub fn receive(&mut self, message: &[u8]) -> Result<()> {
        let (id, reply) = protocol::decode(message).map_err(|fault| match fault {
            Unreadable::Version(theirs) => Error::new(
                ErrorKind::Protocol,
                format!(
                    "the hub speaks version {theirs} of the protocol, and this program {VERSION}; update the older one"
                ),
            ),
            Unreadable::Malformed => malformed(),
        })?;
        let awaited = self.conversation.awaited.take_if(|(awaited, _)| *awaited == id).map(|(_, awaited)| awaited);
        match (reply, awaited) {
            (Reply::Changed { version }, None) => self.conversation.has_pulled &= Some(version) == self.progress.cursor,
            (Reply::Refused(Refusal::TooFast, _), _) => {
                self.is_too_fast = true;
                self.conversation.has_pulled = false;
            }
            (Reply::Refused(refusal, message), _) => return Err(refused(refusal, message)),
            // The answer to a request that was given up.
            (_, None) => {}
            (Reply::Welcome(welcome), Some(Awaited::Hello(description))) => self.take_welcome(description, welcome)?,
            (Reply::Pushed(pushed), Some(Awaited::Push(batch))) => self.take_pushed(&pushed, &batch)?,
            (Reply::Page(page), Some(Awaited::Pull(caught_up))) => match self.take_page(&page) {
                Ok(true) => self.caught_up = caught_up,
                Ok(false) => {}
                Err(misfit) if misfit.kind() == ErrorKind::Schema => self.conversation.misfit = Some(misfit),
                Err(failure) => return Err(failure),
            },
            (Reply::Reset(cause), Some(_)) => {
                let may_write = self.may_write();
                self.commit(0, |replica, progress| start_over(replica, progress, cause, may_write))?;
                self.connect();
            }
            _ => return Err(malformed()),
        }
        Ok(())
    }

    fn take_welcome(&mut self, description: Description, welcome: Welcome) -> Result<()> {
        let is_other_space = self.progress.space != 0 && welcome.space != self.progress.space;
        if is_other_space && !self.may_move {
            return Err(Error::new(
                ErrorKind::OtherSpace,
                "this store has been synced with another space, or the hub has lost this one; correct the URL, or allow the \
                 client to move, which sends all objects here",
            ));
        }
        let hash = description.places;
        if (self.progress.space, self.progress.model) != (welcome.space, hash) {
            let session = self.session();
            self.commit(0, |replica, progress| {
                if is_other_space {
                    // The objects go as they are now. Old transactions would undo what others have done since.
                    forget_settled(replica, progress.settled)?;
                    start_over(replica, progress, Reset::Restored, welcome.may_write)?;
                } else if progress.model != hash {
                    forget_cursor(replica, progress)?;
                }
                progress.device = if progress.device == 0 { session } else { progress.device };
                progress.space = welcome.space;
                progress.model = hash;
                Ok(())
            })?;
        }
        if self.conversation.greeting.replace((description, welcome)).is_none() {
            self.events.push(Event::Connected { may_write: welcome.may_write });
        }
        Ok(())
    }

    /// Commits some bookkeeping with the progress that it has changed. `clock` is the hub's.
    fn commit(&mut self, clock: u64, work: impl FnOnce(&mut Replica, &mut Progress) -> Result<()>) -> Result<()> {
        let mut replica = self.claim.begin(clock)?;
        let mut progress = self.progress.clone();
        work(&mut replica, &mut progress)?;
        progress.write(&mut replica)?;
        replica.commit()?;
        self.progress = progress;
        Ok(())
    }

    fn may_write(&self) -> bool {
        self.conversation.greeting.as_ref().is_some_and(|(_, welcome)| welcome.may_write)
    }
}

fn first_entry_after(snapshot: &Snapshot, id: u64) -> Result<Option<u64>> {
    let mut first = None;
    Records(snapshot).visit(Ledger::Outbox, id + 1, |id, _| {
        first = Some(id);
        Ok(false)
    })?;
    Ok(first)
}

fn forget_settled(replica: &mut Replica, settled: u64) -> Result<()> {
    let snapshot = replica.snapshot()?;
    let forget =
        |id, _: &[u8]| if id <= settled { replica.remove_entry(Ledger::Outbox, id).map(|()| true) } else { Ok(false) };
    Ok(Records(&snapshot).visit(Ledger::Outbox, 0, forget)?)
}

fn forget_cursor(replica: &mut Replica, progress: &mut Progress) -> Result<()> {
    progress.cursor = None;
    progress.staged = None;
    Ok(replica.clear(Ledger::Staged)?)
}

/// The kept transactions are sent again, and the hub skips those that it has. Only then is everything pulled, because until
/// then their old values would lie on top of newer ones.
fn start_over(replica: &mut Replica, progress: &mut Progress, cause: Reset, may_write: bool) -> Result<()> {
    progress.seen = protocol::Mark::default();
    progress.hub_is_behind |= cause == Reset::Restored;
    if may_write {
        progress.hold_until = progress.hold_until.max(progress.settled);
        progress.settled = 0;
    }
    forget_cursor(replica, progress)
}

fn malformed() -> Error {
    Error::new(ErrorKind::Protocol, "the hub has sent a malformed message; check that the URL is that of a Nearbox hub")
}

fn refused(refusal: Refusal, message: String) -> Error {
    let kind = match refusal {
        Refusal::Version | Refusal::Malformed | Refusal::TooLarge => ErrorKind::Protocol,
        Refusal::Denied => ErrorKind::Denied,
        Refusal::Schema => ErrorKind::Schema,
        // The next connection asks the program for a fresh token.
        Refusal::Expired | Refusal::TooFast | Refusal::Idle | Refusal::Unavailable => ErrorKind::Connection,
    };
    Error::new(kind, message)
}
