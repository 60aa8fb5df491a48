//! One scripted exchange between two devices and a hub. Its messages and the folders that it leaves are fixtures.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use nearbox::Store;
use nearbox::testing::{Tuning, simulate_device};
use nearbox_hub::Limits;
use nearbox_hub::rules::{Peer, Storage, open};
use nearbox_sync::{Device, pending, rejections};

use crate::fuzzing;
use crate::site::{SPACE, Site, Task, add, change, find, task, titles};
use crate::storages::Memory;
use crate::values::{Sample, full_sample, shown};

const MILLIS: u64 = 1_800_000_000_000;

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fixtures").join(name)
}

fn builder() -> nearbox::Builder {
    Store::builder().entity::<Task>().entity::<Sample>()
}

struct Script {
    storage: Arc<dyn Storage>,
    /// A line for each message: `>` and a request, or `<` and a reply, in hexadecimal.
    transcript: String,
    seed: u64,
}

impl Script {
    fn note(&mut self, direction: char, message: &[u8]) {
        self.transcript +=
            &format!("{direction} {}\n", String::from_iter(message.iter().map(|byte| format!("{byte:02x}"))));
    }

    fn sync(&mut self, store: &Store) {
        self.seed += 1;
        let random = fastrand::Rng::with_seed(self.seed);
        let mut peer = Peer::new(self.storage.clone(), SPACE.into(), true, Limits::default(), random);
        peer.batch_bytes = 600;
        let mut device = Device::new(store).unwrap();
        while let Some(request) = device.next_request().unwrap() {
            let reply = peer.answer(&request, MILLIS + 1000).unwrap().message;
            self.note('>', &request);
            self.note('<', &reply);
            device.receive(&reply).unwrap();
        }
    }
}

/// The laptop is left with a rejected transaction and a pending one.
fn play(storage: Arc<dyn Storage>, folder: &Path) -> String {
    let [phone, laptop] = [(1, "phone"), (2, "laptop")].map(|(session, name)| {
        simulate_device(MILLIS, session << 64);
        let tuning = Tuning { part_bytes: 200, zero_bytes: 0, least_segment_bytes: 16 << 10, ..Tuning::default() };
        builder().open_tuned(folder.join(name), tuning).unwrap()
    });
    let mut script = Script { storage, transcript: String::new(), seed: 0 };
    phone.collection().unwrap().put(&full_sample()).unwrap();
    let tasks = [Task { code: Some(7), ..task("first") }, task("removed"), task("edited"), task("kept")];
    phone.collection::<Task>().unwrap().put_many(tasks).unwrap();
    laptop.collection().unwrap().put(&Task { code: Some(7), ..task("rejected") }).unwrap();
    script.sync(&phone);
    script.sync(&laptop);
    laptop.collection().unwrap().remove(find(&laptop, "removed").id).unwrap();
    change(&laptop, "edited", |task| task.done = true);
    script.sync(&laptop);
    script.sync(&phone);
    add(&laptop, "pending");
    script.transcript
}

fn copy(from: &Path, to: &Path) {
    std::fs::create_dir(to).unwrap();
    for name in std::fs::read_dir(from).unwrap().map(|entry| entry.unwrap().file_name()) {
        std::fs::copy(from.join(&name), to.join(&name)).unwrap();
    }
}

#[test]
#[ignore = "a released fixture never changes"]
fn write_fixtures() {
    let folder = tempfile::tempdir().unwrap();
    let transcript = play(open(folder.path().join("hub").to_str().unwrap()).unwrap(), folder.path());
    std::fs::write(fixture("sync-protocol-1.txt"), transcript).unwrap();
    copy(&folder.path().join("laptop"), &fixture("format-1-sync"));
    Store::builder().read_only().open(folder.path().join("hub")).unwrap().backup(fixture("format-1-hub")).unwrap();
}

#[test]
fn devices_and_hubs_say_what_was_recorded() {
    let transcript = play(Arc::new(Memory::default()), tempfile::tempdir().unwrap().path());
    let recorded = std::fs::read_to_string(fixture("sync-protocol-1.txt")).unwrap();
    assert_eq!(Vec::from_iter(transcript.lines()), Vec::from_iter(recorded.lines()));
}

#[test]
fn a_stored_device_and_a_stored_hub_go_on_where_they_were() {
    let folder = tempfile::tempdir().unwrap();
    copy(&fixture("format-1-hub"), &folder.path().join("hub"));
    let site = Site::with(|config| {
        config.storage = folder.path().join("hub").display().to_string();
        config.limits.removal_days = 100_000;
    });
    copy(&fixture("format-1-sync"), &site.path("laptop"));
    let [laptop, new] = ["laptop", "new"].map(|name| site.open(name, builder()));
    assert_eq!(pending(&laptop.read(), 9).unwrap().edits[0].object.get("title"), Some(&"pending".into()));
    assert_eq!(rejections(&laptop.read()).unwrap()[0].edits[0].object.get("title"), Some(&"rejected".into()));
    site.sync(&[&laptop, &new]);
    for store in [&laptop, &new] {
        assert_eq!(titles(store), ["edited", "first", "kept", "pending"]);
        assert!(find(store, "edited").done);
        assert_eq!(shown(store), format!("{:?}", [full_sample()]));
        store.verify().unwrap();
    }
}

#[test]
fn changed_messages_make_neither_side_panic() {
    let scale: u64 = std::env::var("NEARBOX_TEST_SCALE").map_or(1, |scale| scale.parse().unwrap());
    let mut random = fastrand::Rng::with_seed(1);
    let mut understood = 0;
    for _ in 0..1500 * scale {
        let byte =
            |at: usize| if at.is_multiple_of(4) && at > 0 && random.bool() { random.u8(..16) } else { random.u8(..) };
        let input: Vec<u8> = (0..17).map(byte).collect();
        let input = &input[..1 + 4 * random.usize(1..=4)];
        understood +=
            u64::from(std::panic::catch_unwind(|| fuzzing::message(input)).unwrap_or_else(|_| panic!("{input:?}")));
    }
    assert!(understood > 200 * scale, "only {understood} got past the parser");
}
