//! One simulated device: a real store and the real client, without their thread and socket.

use std::collections::BTreeSet;
use std::sync::Arc;

use fastrand::Rng;
use nearbox::__sync::{Ledger, Op, Part, Records};
use nearbox::testing::{Pace, Tuning, simulate_device};
use nearbox::{ErrorKind, Store};
use nearbox_sync::Device;
use nearbox_sync::protocol::{ByteBuf, Reply};

use super::arbiter::{Arbiter, History, Made, Name};
use super::disk::{CountingDisk, Files};
use super::model::{Step, cover, difference};
use super::objects::{ADDED, Contents, Program, edit};
use super::trace::{describe, trace};

/// How the devices of one schedule are set.
#[derive(Clone, Copy)]
pub struct Settings {
    /// Small values cut every transaction and every pull into pieces.
    pub part_bytes: usize,
    pub batch_bytes: usize,
    /// Whether a device forgets a transaction once the hub has it.
    pub is_forgetful: bool,
}

/// What lasts when a device is switched off.
#[derive(Clone)]
pub struct Folder {
    pub files: Files,
    pub program: Program,
    /// The transactions that its program has committed.
    pub committed: Vec<Name>,
    /// Those that also live in a copy of the folder, which may hear of their rejection instead.
    pub shared: BTreeSet<Name>,
}

struct Outgoing {
    name: Name,
    stamp: u64,
    ops: Vec<u8>,
}

pub struct Gadget {
    device: Option<Device>,
    pub store: Store,
    pub disk: Arc<CountingDisk>,
    /// Without its files.
    pub folder: Folder,
    pub shown: Contents,
    /// The latest stamp in what it shows, over which its next edit must win.
    seen_stamp: u64,
    last_part: u64,
}

fn start_client(store: &Store, settings: Settings) -> Device {
    let mut device = Device::new(store).unwrap();
    device.batch_bytes = settings.batch_bytes;
    if settings.is_forgetful {
        device.kept_bytes = 0;
    }
    device
}

impl Gadget {
    pub fn open(mut folder: Folder, settings: Settings, random: &mut Rng) -> Gadget {
        let disk = CountingDisk::holding(&std::mem::take(&mut folder.files));
        let tuning = Tuning {
            least_segment_bytes: 64 << 10,
            part_bytes: settings.part_bytes,
            zero_bytes: 0,
            checkpoint_bytes: Some(16 << 10),
            ..Tuning::default()
        };
        simulate_device(0, random.u128(..));
        let store = folder.program.builder().pace(Pace::Stepwise).open_on(disk.clone(), tuning).unwrap();
        let device = Some(start_client(&store, settings));
        let shown = Contents::read(&store.read(), folder.program);
        let last_part = Records(&store.read()).last_id(Ledger::Outbox);
        Gadget { device, store, disk, folder, shown, seen_stamp: 0, last_part }
    }

    pub fn device(&mut self) -> &mut Device {
        self.device.as_mut().unwrap()
    }

    /// The store stays open, and so keeps its session.
    pub fn restart_client(&mut self, settings: Settings) {
        self.device = None;
        self.device = Some(start_client(&self.store, settings));
    }

    pub fn copy(&self) -> Folder {
        Folder { files: self.disk.files(), ..self.folder.clone() }
    }

    fn read(&self) -> Contents {
        Contents::read(&self.store.read(), self.folder.program)
    }

    /// The transactions of the outbox from an id on.
    fn outbox(&self, from: u64) -> Vec<Outgoing> {
        let mut transactions = Vec::new();
        let visit = |_, bytes: &[u8]| {
            let part = Part::from_bytes(bytes).unwrap();
            if part.index == 0 {
                transactions.push(Outgoing { name: (part.session, part.number), stamp: part.stamp, ops: Vec::new() });
            }
            transactions.last_mut().unwrap().ops.extend(part.ops);
            Ok(true)
        };
        Records(&self.store.read()).visit(Ledger::Outbox, from, visit).unwrap();
        transactions
    }

    fn new_transactions(&mut self) -> Vec<Outgoing> {
        let new = self.outbox(self.last_part + 1);
        self.last_part = Records(&self.store.read()).last_id(Ledger::Outbox);
        new
    }

    pub fn pending(&self) -> Vec<Name> {
        let count = nearbox_sync::pending(&self.store.read(), 0).unwrap().transactions as usize;
        let outbox = self.outbox(0);
        outbox[outbox.len() - count..].iter().map(|transaction| transaction.name).collect()
    }

    pub fn rejected(&self) -> BTreeSet<Name> {
        let mut names = BTreeSet::new();
        let visit = |_, bytes: &[u8]| {
            let (_reason, part): (String, ByteBuf) = postcard::from_bytes(bytes).unwrap();
            names.extend(Part::from_bytes(&part).map(|part| (part.session, part.number)));
            Ok(true)
        };
        Records(&self.store.read()).visit(Ledger::Rejected, 0, visit).unwrap();
        names
    }

    /// Commits a few changes at the time that the device's clock shows.
    pub fn commit(&mut self, arbiter: &mut Arbiter, millis: u64, random: &mut Rng) {
        assert_eq!(self.read(), self.shown, "the objects have changed between two versions");
        simulate_device(millis, 0);
        let program = self.folder.program;
        if let Err(refusal) = self.store.write(|tx| (0..random.u8(1..4)).try_for_each(|_| edit(tx, program, random))) {
            assert!(
                matches!(refusal.kind(), ErrorKind::Unique | ErrorKind::Relation | ErrorKind::InvalidValue),
                "{refusal}"
            );
        }
        let before = std::mem::replace(&mut self.shown, Contents::read(&self.store.read(), program));
        let steps = difference(&before, &self.shown);
        let new = self.new_transactions();
        assert_eq!(new.len(), usize::from(!steps.is_empty()), "the outbox does not match {steps:?}");
        if let Some(&Outgoing { name, stamp, .. }) = new.first() {
            assert!(stamp > self.seen_stamp, "an edit would lose against one that its device has seen");
            trace!("  commits {} at {stamp}: {steps:?}", name.1);
            self.seen_stamp = stamp;
            self.folder.committed.push(name);
            arbiter.made.insert(name, Made { steps, stamp });
        }
    }

    /// Takes a message. `history` is the hub's at the time that it was sent. Returns whether a version was committed.
    pub fn receive(&mut self, message: &[u8], history: &History, arbiter: &mut Arbiter) -> bool {
        self.device().caught_up.asks = u64::MAX;
        self.device().receive(message).unwrap();
        trace!("  takes {}", describe::<Reply>(message));
        self.device().events.clear();
        self.note_offers(arbiter);
        let has_version = self.device().caught_up.asks != u64::MAX;
        if has_version {
            self.shown = self.read();
            self.check_version(history, arbiter);
        }
        has_version
    }

    /// The store must show exactly the hub's objects of one moment, under its pending edits.
    fn check_version(&mut self, history: &History, arbiter: &Arbiter) {
        let mut expected = history.model.objects(self.folder.program);
        let mut shown = self.shown.objects.clone();
        let pending = self.pending();
        let steps = || pending.iter().flat_map(|name| &arbiter.made[name].steps);
        steps().for_each(|step| cover(&mut expected, step));
        // The hub's version says nothing of an object that is on its way there.
        for step in steps().filter(|step| matches!(step, Step::Create(..) | Step::Offer(..))) {
            expected.remove(&step.key());
            shown.remove(&step.key());
        }
        let keys = shown.keys().chain(expected.keys());
        for key in keys {
            assert_eq!(shown.get(key), expected.get(key), "{key:?} under {:?}", Vec::from_iter(steps()));
        }
        self.seen_stamp = self.seen_stamp.max(history.latest_stamp);
    }

    /// A device sends by itself the objects that a hub has lost. The model must get them too.
    fn note_offers(&mut self, arbiter: &mut Arbiter) {
        for Outgoing { name, stamp, ops } in self.new_transactions() {
            assert!(arbiter.restores > 0 && stamp == 0, "a device sends what its program has not written");
            let steps = Op::read_all(&ops).unwrap().iter().map(|op| self.offer(op)).collect();
            trace!("  offers {steps:?}");
            arbiter.made.insert(name, Made { steps, stamp });
        }
    }

    /// The op only says which object it is, and whether that has the added field. The values are those that were shown.
    fn offer(&self, op: &Op<'_>) -> Step {
        let snapshot = self.store.read();
        let entities = Records(&snapshot).entities();
        let name = entities.iter().find(|entity| entity.position == op.entity).unwrap().schema.name();
        let sent = Records(&snapshot).object_of(op).unwrap();
        let (key, _) = self.shown.ids.iter().find(|(key, id)| key.0.name() == name && **id == sent.id().get()).unwrap();
        let mut cells = self.shown.objects[key].clone();
        cells.retain(|(field, _), _| *field != ADDED || sent.get(ADDED).is_some());
        Step::Offer(*key, cells)
    }
}
