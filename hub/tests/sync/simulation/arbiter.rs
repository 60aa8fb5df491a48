//! The hub of a schedule, with the model beside it. Each decision of the one must be that of the other.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use anyhow::{Result, bail};
use nearbox_hub::Limits;
use nearbox_hub::rules::{Answer, Peer, Reader, Storage, Writes, purge};
use nearbox_sync::protocol::{self, Push, Pushed, Reply, Request};

use super::model::{Model, Step};
use crate::storages::{Entries, back_up, restore};

pub const DAY: u64 = 24 * 3600 * 1000;
const REMOVAL_TIME: u64 = 90 * DAY;

/// A transaction's session and number.
pub type Name = (u128, u64);

pub struct Made {
    pub steps: Vec<Step>,
    pub stamp: u64,
}

/// A fault that is planted in the hub: it does not store the entries whose keys start with this byte.
pub type Planted = Option<u8>;

#[derive(Clone, Copy, PartialEq)]
pub enum Crash {
    BeforeCommit,
    AfterCommit,
}

struct Unreliable {
    storage: Arc<dyn Storage>,
    planted: Planted,
    fails_next_write: Mutex<bool>,
}

impl Storage for Unreliable {
    fn read(&self, space: &str, work: &mut dyn FnMut(&mut dyn Reader) -> Result<()>) -> Result<()> {
        self.storage.read(space, work)
    }

    fn write(&self, space: &str, work: &mut dyn FnMut(&mut dyn Reader) -> Result<Writes>) -> Result<()> {
        self.storage.write(space, &mut |reader| {
            let mut writes = work(reader)?;
            if *self.fails_next_write.lock().unwrap() {
                bail!("the hub has crashed");
            }
            writes.retain(|key, _| key.first().copied() != self.planted);
            Ok(writes)
        })
    }

    fn spaces(&self) -> Result<Vec<String>> {
        self.storage.spaces()
    }

    fn check(&self) -> Result<()> {
        self.storage.check()
    }
}

/// What a backup of the hub takes back.
#[derive(Clone, Default)]
pub struct History {
    pub model: Model,
    /// Whether each transaction was accepted.
    pub outcomes: BTreeMap<Name, bool>,
    /// No edit has counted with a later stamp.
    pub latest_stamp: u64,
}

pub struct Arbiter {
    storage: Arc<Unreliable>,
    space: String,
    pub millis: u64,
    pub made: BTreeMap<Name, Made>,
    pub history: History,
    pub ever_rejected: BTreeSet<Name>,
    backup: Option<(Entries, History)>,
    pub restores: u64,
}

impl Arbiter {
    pub fn new(storage: Arc<dyn Storage>, space: String, planted: Planted) -> Arbiter {
        Arbiter {
            storage: Arc::new(Unreliable { storage, planted, fails_next_write: Mutex::new(false) }),
            space,
            millis: 20_000 * DAY,
            made: BTreeMap::new(),
            history: History::default(),
            ever_rejected: BTreeSet::new(),
            backup: None,
            restores: 0,
        }
    }

    pub fn peer(&self, seed: u64) -> Peer {
        Peer::new(self.storage.clone(), self.space.clone(), true, Limits::default(), fastrand::Rng::with_seed(seed))
    }

    /// `None` if the hub has crashed over it.
    pub fn answer(&mut self, peer: &mut Peer, request: &[u8], crash: Option<Crash>) -> Option<Answer> {
        *self.storage.fails_next_write.lock().unwrap() = crash == Some(Crash::BeforeCommit);
        let answer = peer.answer(request, self.millis);
        *self.storage.fails_next_write.lock().unwrap() = false;
        if crash == Some(Crash::BeforeCommit) && answer.is_err() {
            return None;
        }
        let answer = answer.unwrap();
        match (protocol::decode(request).unwrap().1, protocol::decode(&answer.message).unwrap().1) {
            (Request::Push(push), Reply::Pushed(pushed)) => self.follow(&push, &pushed),
            (_, Reply::Refused(refusal, reason)) => panic!("the hub has refused a request: {refusal:?}, {reason}"),
            _ => {}
        }
        crash.is_none().then_some(answer)
    }

    /// Takes the model through the transactions that the hub says it has decided on.
    fn follow(&mut self, push: &Push, pushed: &Pushed) {
        for part in push.parts().flatten().filter(|part| part.is_last && part.number + part.index <= pushed.settled) {
            let name = (part.session, part.number);
            // A session's transactions count in their order, and each only once.
            if self.history.outcomes.range(name..=(part.session, u64::MAX)).next().is_some() {
                continue;
            }
            let made = &self.made[&name];
            let stamp = made.stamp.min(self.millis << 16 | 0xFFFF);
            let is_accepted = self.history.model.decide(&made.steps, stamp, (self.millis - REMOVAL_TIME) << 16);
            let rejection = pushed.rejections.iter().find(|(number, _)| *number == part.number);
            assert_eq!(is_accepted, rejection.is_none(), "the hub says {rejection:?} of {:?}", made.steps);
            self.history.outcomes.insert(name, is_accepted);
            self.history.latest_stamp = self.history.latest_stamp.max(stamp);
            self.ever_rejected.extend((!is_accepted).then_some(name));
        }
    }

    pub fn back_up(&mut self) {
        let entries = back_up(&*self.storage, &self.space);
        self.backup = (!entries.is_empty()).then(|| (entries, self.history.clone()));
    }

    /// Returns whether there was a backup.
    pub fn restore(&mut self) -> bool {
        let Some((entries, history)) = &self.backup else { return false };
        restore(&*self.storage, &self.space, entries);
        self.history = history.clone();
        self.restores += 1;
        true
    }

    /// Lets so much time pass that all removals are forgotten.
    pub fn purge(&mut self) {
        self.millis += REMOVAL_TIME + DAY;
        purge(&*self.storage, &self.space, self.millis - REMOVAL_TIME).unwrap();
        self.history.model.forget_removed();
    }
}
