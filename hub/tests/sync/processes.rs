//! Real processes that are killed at random: devices, hubs, and PostgreSQL.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread::JoinHandle;
use std::time::Duration;

use nearbox::{Entity, Id, Store};
use nearbox_sync::Client;

use crate::relay::Relay;
use crate::site::{SECRET, catch_up};

const DEVICES: usize = 3;

/// Each transaction adds an entry and raises its device's total.
#[derive(Entity)]
#[nearbox(sync)]
struct Entry {
    id: Id<Entry>,
    device: u64,
    number: u64,
}

#[derive(Entity)]
#[nearbox(sync(identity = device))]
struct Total {
    id: Id<Total>,
    device: u64,
    entries: u64,
}

fn open(folder: &Path) -> Store {
    Store::builder().entity::<Entry>().entity::<Total>().open(folder).unwrap()
}

/// Checks that one snapshot has whole transactions, each once and without a gap.
fn totals(store: &Store) -> BTreeMap<u64, u64> {
    let snapshot = store.read();
    let totals = snapshot.query::<Total>().unwrap().find().unwrap();
    let totals: BTreeMap<u64, u64> = totals.iter().map(|total| (total.device, total.entries)).collect();
    let entries = snapshot.query::<Entry>().unwrap().order_by(Entry::DEVICE).order_by(Entry::NUMBER).find().unwrap();
    let expected = totals.iter().flat_map(|(&device, &entries)| (1..=entries).map(move |number| (device, number)));
    assert!(
        entries.iter().map(|entry| (entry.device, entry.number)).eq(expected),
        "the entries do not match {totals:?}"
    );
    totals
}

#[test]
#[ignore = "the other tests start it"]
fn be_a_device() {
    let Ok(settings) = std::env::var("NEARBOX_TEST_DEVICE") else { return };
    let [device, url, folder] = settings.splitn(3, ' ').collect::<Vec<_>>()[..] else { panic!() };
    let (device, store) = (device.parse().unwrap(), open(folder.as_ref()));
    let _client = Client::builder(url).secret(SECRET).start(&store).unwrap();
    let mut seen = totals(&store);
    loop {
        let number = seen.get(&device).unwrap_or(&0) + 1;
        let total = Total { id: Id::NEW, device, entries: number };
        let entry = Entry { id: Id::NEW, device, number };
        store.write(|tx| tx.put(&entry).and(tx.collection()?.put_by(Total::DEVICE, &total))).unwrap();
        println!("\ncommitted {number}");
        std::thread::sleep(Duration::from_millis(10));
        let now = totals(&store);
        assert!(
            now[&device] == number && seen.iter().all(|(device, total)| now[device] >= *total),
            "{now:?} after {seen:?}"
        );
        seen = now;
    }
}

/// Killed when it is dropped.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn start_hub(storage: &str, relay: &Relay) -> Running {
    let mut command = Command::new(env!("CARGO_BIN_EXE_nearbox-hub"));
    command.args([storage, "--listen", "127.0.0.1:0"]).env("NEARBOX_SYNC_SECRET", SECRET).env("RUST_LOG", "off");
    let mut hub = Running(command.stdout(Stdio::piped()).spawn().unwrap());
    let line = BufReader::new(hub.0.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap();
    relay.lead_to(Some(line.strip_prefix("Listening on ws://").unwrap().parse().unwrap()));
    hub
}

struct Device {
    process: Running,
    /// Ends with the number of the last commit that was reported.
    committed: JoinHandle<u64>,
}

impl Device {
    fn start(number: usize, relay: &Relay, folder: &Path) -> Device {
        let settings = format!("{number} ws://{}/ledger {}", relay.address, folder.join(number.to_string()).display());
        let mut command = Command::new(std::env::current_exe().unwrap());
        command
            .args(["--ignored", "--nocapture", "--exact", "processes::be_a_device"])
            .env("NEARBOX_TEST_DEVICE", settings);
        let mut process = Running(command.stdout(Stdio::piped()).spawn().unwrap());
        let lines = BufReader::new(process.0.stdout.take().unwrap()).lines().map_while(Result::ok);
        let numbers = lines.filter_map(|line| line.strip_prefix("committed ")?.parse().ok());
        Device { process, committed: std::thread::spawn(|| numbers.max().unwrap_or(0)) }
    }

    fn kill(mut self) -> u64 {
        assert_eq!(self.process.0.try_wait().unwrap(), None, "a device has found a fault");
        drop(self.process);
        self.committed.join().unwrap()
    }
}

fn kill_at_random(storage: &str, hub_count: usize, crash_database: &dyn Fn()) {
    let scale: u64 = std::env::var("NEARBOX_TEST_SCALE").map_or(1, |scale| scale.parse().unwrap());
    let folder = tempfile::tempdir().unwrap();
    let mut random = fastrand::Rng::with_seed(scale);
    let relays: Vec<Relay> = (0..hub_count).map(|_| Relay::start()).collect();
    let mut hubs: Vec<_> = relays.iter().map(|relay| Some(start_hub(storage, relay))).collect();
    let start_device = |number, hub: usize| Some(Device::start(number, &relays[hub % hub_count], folder.path()));
    let mut devices: Vec<_> = (0..DEVICES).map(|number| start_device(number, number)).collect();
    let mut committed = [0; DEVICES];
    for round in 0..24 * scale {
        std::thread::sleep(Duration::from_millis(random.u64(..600)));
        let (device, hub) = (random.usize(..DEVICES), random.usize(..hub_count));
        match round % 6 {
            5 => crash_database(),
            1 | 3 => {
                relays[hub].lead_to(None);
                hubs[hub] = None;
                hubs[hub] = Some(start_hub(storage, &relays[hub]));
            }
            _ => {
                committed[device] = committed[device].max(devices[device].take().unwrap().kill());
                devices[device] = start_device(device, hub);
            }
        }
    }
    for (device, committed) in devices.into_iter().flatten().zip(&mut committed) {
        *committed = device.kill().max(*committed);
    }

    // One more than the devices: a new one, which shows what the hubs have.
    let stores: Vec<Store> = (0..=DEVICES).map(|number| open(&folder.path().join(number.to_string()))).collect();
    for (number, store) in stores.iter().chain(&stores).enumerate() {
        let url = format!("ws://{}/ledger", relays[number % hub_count].address);
        catch_up(&Client::builder(url).secret(SECRET).start(store).unwrap());
    }
    let end = totals(&stores[DEVICES]);
    assert!(
        stores.iter().all(|store| totals(store) == end && nearbox_sync::rejections(&store.read()).unwrap().is_empty())
    );
    assert!(
        committed.iter().zip(0..).all(|(&last, device)| 0 < last && last <= end[&device]),
        "{committed:?}, {end:?}"
    );
    println!("the devices have committed {end:?}");
}

#[test]
fn devices_and_their_hub_are_killed_and_nothing_is_lost() {
    let folder = tempfile::tempdir().unwrap();
    kill_at_random(folder.path().to_str().unwrap(), 1, &|| ());
}

#[test]
#[ignore = "hub/check runs it, with a PostgreSQL of its own"]
fn two_hubs_their_database_and_the_devices_are_killed_and_nothing_is_lost() {
    let cluster = std::env::var("NEARBOX_TEST_CLUSTER").unwrap();
    let crash = || {
        let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/postgres");
        assert!(Command::new(script).args(["crash", &cluster]).status().unwrap().success());
    };
    kill_at_random(&std::env::var("NEARBOX_TEST_POSTGRES").unwrap(), 2, &crash);
}

#[test]
#[cfg(unix)]
fn a_hub_that_is_told_to_end_tells_its_devices_and_exits_with_success() {
    use crate::site::{listened, next_event};

    let (folder, relay) = (tempfile::tempdir().unwrap(), Relay::start());
    let mut hub = start_hub(&crate::site::new_storage(&folder), &relay);
    let builder = Client::builder(format!("ws://{}/ledger", relay.address)).secret(SECRET);
    let (client, events) = listened(builder, &open(&folder.path().join("device")));
    catch_up(&client);
    assert!(Command::new("sh").args(["-c", &format!("kill -TERM {}", hub.0.id())]).status().unwrap().success());
    let cause =
        next_event(&events, |event| if let nearbox_sync::Event::Disconnected(it) = event { Some(it) } else { None });
    assert_eq!(cause.to_string(), "the hub is stopping");
    assert!(hub.0.wait().unwrap().success());
}
