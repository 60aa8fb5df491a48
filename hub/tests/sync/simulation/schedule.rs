//! One seeded run: five devices edit while everything around them fails, and then all must agree with the model.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use fastrand::Rng;
use nearbox_hub::rules::{Peer, Storage};
use nearbox_sync::protocol::{self, Reply, Request};

use super::arbiter::{Arbiter, Crash, DAY, History, Planted};
use super::gadget::{Folder, Gadget, Settings};
use super::objects::Program;
use super::trace::{describe, trace};

const DEVICES: usize = 5;
const STEPS: usize = 120;
/// No schedule needs a tenth of this many messages to come to rest.
const MOST_CLOSING_MESSAGES: usize = 20_000;

/// How often each thing has happened, so that a test can tell that all did.
pub type Tally = BTreeMap<&'static str, u64>;

struct Connection {
    peer: Peer,
    /// `None` once the device has given it up. What it has sent may still arrive.
    device: Option<usize>,
    requests: VecDeque<Vec<u8>>,
    replies: VecDeque<(Vec<u8>, Arc<History>)>,
}

struct World<'a> {
    random: Rng,
    settings: Settings,
    arbiter: Arbiter,
    gadgets: Vec<Gadget>,
    /// How far each device's clock is from the hub's.
    skews: [i64; DEVICES],
    connections: Vec<Connection>,
    /// For each device, a state of its folder with the count of syncs at that time.
    unsynced: [Option<(Folder, u64)>; DEVICES],
    copy: Option<Folder>,
    has_purged: bool,
    tally: &'a mut Tally,
}

/// Panics if an invariant is broken.
pub fn run(seed: u64, storage: Arc<dyn Storage>, planted: Planted, tally: &mut Tally) {
    let mut random = Rng::with_seed(seed);
    let settings = Settings {
        part_bytes: if random.u8(..3) == 0 { 128 } else { 256 << 10 },
        batch_bytes: if random.bool() { 300 } else { 512 << 10 },
        is_forgetful: random.u8(..3) == 0,
    };
    let open = |_| {
        let program = if random.bool() { Program::Earlier } else { Program::Later };
        let folder = Folder { files: Default::default(), program, committed: Vec::new(), shared: Default::default() };
        Gadget::open(folder, settings, &mut random)
    };
    let gadgets = (0..DEVICES).map(open).collect();
    let year = 365 * DAY as i64;
    let skews = [(); DEVICES].map(|()| random.choice([0, 0, 0, 30, -30, 60_000, -60_000, year, -year]).unwrap());
    let mut world = World {
        random,
        settings,
        arbiter: Arbiter::new(storage, format!("schedule-{seed}"), planted),
        gadgets,
        skews,
        connections: Vec::new(),
        unsynced: Default::default(),
        copy: None,
        has_purged: false,
        tally,
    };
    (0..STEPS).for_each(|_| world.step());
    world.come_to_rest();
    world.check_end();
}

impl World<'_> {
    fn count(&mut self, event: &'static str) {
        trace!("  {event}");
        *self.tally.entry(event).or_default() += 1;
    }

    fn step(&mut self) {
        self.arbiter.millis += self.random.u64(..20);
        let at = self.random.usize(..DEVICES);
        trace!("device {at}");
        match self.random.u32(..1000) {
            0..300 => {
                let millis = self.arbiter.millis.saturating_add_signed(self.skews[at]);
                self.gadgets[at].commit(&mut self.arbiter, millis, &mut self.random);
            }
            300..750 => {
                for _ in 0..self.random.u8(1..8) {
                    self.advance(at, true);
                }
            }
            750..820 => self.disturb(),
            820..845 => self.disconnect(at),
            845..860 => {
                self.count("restarted clients");
                self.disconnect(at);
                self.gadgets[at].restart_client(self.settings);
            }
            860..920 => self.unsynced[at] = Some((self.gadgets[at].copy(), self.gadgets[at].disk.syncs())),
            920..955 => self.crash(at),
            955..962 => {
                self.count("upgrades");
                self.reopen(at, Folder { program: Program::Later, ..self.gadgets[at].copy() });
            }
            962..970 => {
                let committed = self.gadgets[at].folder.committed.clone();
                self.gadgets[at].folder.shared.extend(committed);
                self.unsynced[at] = None;
                self.copy = Some(self.gadgets[at].copy());
            }
            970..978 => {
                if let Some(copy) = self.copy.clone() {
                    self.count("copied folders");
                    self.reopen(at, copy);
                }
            }
            978..988 => self.arbiter.back_up(),
            988..997 if self.arbiter.restore() => {
                self.count("restored hubs");
                self.connections.clear();
            }
            997.. => {
                self.count("purges");
                self.arbiter.purge();
                self.has_purged = true;
            }
            _ => {}
        }
    }

    fn connection_of(&mut self, at: usize) -> usize {
        self.connections.iter().position(|connection| connection.device == Some(at)).unwrap_or_else(|| {
            let mut peer = self.arbiter.peer(self.random.u64(..));
            peer.batch_bytes = self.settings.batch_bytes;
            self.gadgets[at].device().connect();
            self.connections.push(Connection {
                peer,
                device: Some(at),
                requests: VecDeque::new(),
                replies: VecDeque::new(),
            });
            self.connections.len() - 1
        })
    }

    /// Moves one message of a device on, and returns whether there was any.
    fn advance(&mut self, at: usize, may_crash: bool) -> bool {
        trace!("device {at}");
        let line = self.connection_of(at);
        if let Some((reply, history)) = self.connections[line].replies.pop_front() {
            if self.gadgets[at].receive(&reply, &history, &mut self.arbiter) {
                self.count("versions");
            }
            return true;
        }
        self.connections[line].requests.extend(self.gadgets[at].device().next_request().unwrap());
        let crash = [Crash::BeforeCommit, Crash::AfterCommit].get(self.random.usize(..80)).copied();
        self.serve(line, crash.filter(|_| may_crash))
    }

    fn serve(&mut self, line: usize, crash: Option<Crash>) -> bool {
        let connection = &mut self.connections[line];
        let Some(request) = connection.requests.pop_front() else { return false };
        trace!("  the hub takes from {:?} {}", connection.device, describe::<Request>(&request));
        let Some(answer) = self.arbiter.answer(&mut connection.peer, &request, crash) else {
            self.count("crashed hubs");
            self.connections.clear();
            return true;
        };
        let history = Arc::new(self.arbiter.history.clone());
        connection.replies.push_back((answer.message, history.clone()));
        *self.tally.entry("applied").or_default() += answer.applied;
        *self.tally.entry("rejected").or_default() += answer.rejected;
        if let Some(version) = answer.changed {
            let hint = protocol::encode(0, &Reply::Changed { version });
            self.connections.iter_mut().for_each(|it| it.replies.push_back((hint.clone(), history.clone())));
        }
        true
    }

    /// Repeats or delays a message, or lets one arrive whose device has long gone on.
    fn disturb(&mut self) {
        let Some(line) = self.random.choice(0..self.connections.len()) else { return };
        let connection = &mut self.connections[line];
        let Some(at) = connection.device else {
            if self.serve(line, None) {
                self.count("late requests");
            }
            return;
        };
        connection.requests.extend(self.gadgets[at].device().next_request().unwrap());
        match self.random.u8(..3) {
            0 => connection.requests.extend(connection.requests.front().cloned()),
            1 => connection.replies.extend(connection.replies.front().cloned()),
            _ => self.random.shuffle(connection.replies.make_contiguous()),
        }
        self.count("repeated or delayed messages");
    }

    /// The replies are lost, and the request that the device was about to send may or may not arrive.
    fn disconnect(&mut self, at: usize) {
        if let Some(connection) = self.connections.iter_mut().find(|connection| connection.device == Some(at)) {
            connection.requests.extend(self.gadgets[at].device().next_request().unwrap());
            connection.device = None;
            self.count("broken connections");
        }
    }

    fn crash(&mut self, at: usize) {
        let earlier = self.unsynced[at].take().filter(|(_, syncs)| *syncs == self.gadgets[at].disk.syncs());
        self.count(if earlier.is_some() { "power cuts" } else { "crashed devices" });
        self.reopen(at, earlier.map_or_else(|| self.gadgets[at].copy(), |(folder, _)| folder));
    }

    fn reopen(&mut self, at: usize, folder: Folder) {
        self.disconnect(at);
        self.unsynced[at] = None;
        self.gadgets[at] = Gadget::open(folder, self.settings, &mut self.random);
    }

    /// Nothing fails any more, and no device is told to look for news.
    fn come_to_rest(&mut self) {
        self.connections.retain(|connection| connection.device.is_some());
        for _ in 0..MOST_CLOSING_MESSAGES / DEVICES {
            if (0..DEVICES).filter(|&at| self.advance(at, false)).count() == 0 {
                return;
            }
        }
        panic!("the devices do not come to rest");
    }

    fn check_end(&mut self) {
        let Arbiter { history, ever_rejected, restores, .. } = &self.arbiter;
        // Only a hub that is restored loses anything, and only what the devices no longer keep.
        let has_forgotten =
            self.settings.is_forgetful || self.has_purged || self.skews.iter().any(|&skew| skew < -7 * DAY as i64);
        for gadget in &self.gadgets {
            assert_eq!(
                gadget.shown.objects,
                history.model.objects(gadget.folder.program),
                "a device has not converged"
            );
            assert_eq!(gadget.pending(), []);
            let rejected = gadget.rejected();
            assert!(rejected.is_subset(ever_rejected), "an accepted transaction is shown as rejected");
            for name in gadget.folder.committed.iter().filter(|name| !rejected.contains(name)) {
                let is_shared = gadget.folder.shared.contains(name);
                match history.outcomes.get(name) {
                    Some(true) => {}
                    Some(false) => assert!(is_shared, "a rejection has not reached its program"),
                    None => assert!(
                        *restores > 0 && (has_forgotten || (is_shared && ever_rejected.contains(name))),
                        "a transaction has vanished: {:?}",
                        self.arbiter.made[name].steps
                    ),
                }
            }
        }
        self.gadgets[0].store.verify().unwrap();
    }
}
