//! Real processes on a real folder. The test program starts itself again to be the writer.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, ChildStdout, Stdio};
use std::time::Duration;

use nearbox::testing::Pace;
use nearbox::{Builder, Entity, ErrorKind, Id, Store};
use nearbox_tests::{assert_fails, read_files, scale, secrecy, this_program, tiny};

/// Commit `n` writes `n` into three slots, so that any state tells which commit it is.
#[derive(Entity, Debug, PartialEq)]
struct Slot {
    id: Id<Slot>,
    #[nearbox(index)]
    commit: u64,
    #[nearbox(vector(dims = 3, metric = "l2"))]
    at: Vec<f32>,
}

const SLOTS: u64 = 60;
const FOLDER_VARIABLE: &str = "NEARBOX_TEST_WRITER_FOLDER";

fn builder() -> Builder {
    secrecy::builder().entity::<Slot>()
}

fn slots_of(commit: u64) -> [Slot; 3] {
    [0, 1, 2].map(|at| {
        let id = 1 + (3 * commit + at) % SLOTS;
        Slot { id: Id::new(id), commit, at: vec![id as f32, (commit % 7) as f32, at as f32] }
    })
}

/// The number of the last commit, once the store is found to be exactly as that commit left it.
fn last_commit(store: &Store) -> u64 {
    let snapshot = store.read();
    let query = snapshot.query::<Slot>().unwrap();
    let last = query.clone().order_by_desc(Slot::COMMIT).first().unwrap().map_or(0, |slot| slot.commit);
    let mut expected: Vec<Slot> = (1..=last).rev().take(SLOTS as usize / 3).flat_map(slots_of).collect();
    expected.sort_by_key(|slot| slot.id);
    assert_eq!(query.find().unwrap(), expected);
    for slot in expected {
        assert_eq!(query.clone().nearest(Slot::AT, &slot.at, 1).ids().unwrap()[0].id, slot.id);
    }
    last
}

#[test]
#[ignore = "the other tests run this as their writer process"]
fn writer() {
    let Some(folder) = std::env::var_os(FOLDER_VARIABLE) else { return };
    let store = builder().pace(Pace::Background).open_tuned(folder, tiny()).unwrap();
    // Printing fails once the test has gone, which ends this process too.
    for commit in last_commit(&store) + 1.. {
        store.collection::<Slot>().unwrap().put_many(slots_of(commit)).unwrap();
        println!("\ncommitted {commit}");
    }
}

struct Writer(Child, BufReader<ChildStdout>);

impl Writer {
    fn start(folder: &Path) -> Writer {
        let mut command = this_program();
        command.args(["processes::writer", "--exact", "--ignored", "--nocapture"]).env(FOLDER_VARIABLE, folder);
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let output = BufReader::new(child.stdout.take().unwrap());
        Writer(child, output)
    }

    fn acknowledged(&mut self) -> impl Iterator<Item = u64> {
        (&mut self.1).lines().filter_map(|line| line.unwrap().strip_prefix("committed ")?.parse().ok())
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.0.kill().and(self.0.wait()).unwrap();
    }
}

#[test]
fn a_writer_killed_at_any_moment_keeps_every_acknowledged_commit() {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
    let mut known = 0;
    for round in 0..20 * scale().min(25) {
        let mut writer = Writer::start(folder.path());
        // Some are killed while they are still recovering from the last kill.
        known =
            writer.acknowledged().take(if round % 4 == 3 { 0 } else { random.usize(1..20) }).last().unwrap_or(known);
        std::thread::sleep(Duration::from_micros(random.u64(..8000)));
        writer.0.kill().unwrap();
        known = writer.acknowledged().last().unwrap_or(known);
        drop(writer);
        let store = builder().read_only().open(&folder).unwrap();
        let found = last_commit(&store);
        assert!((known..=known + 1).contains(&found), "{known} acknowledged, {found} found");
        store.verify().unwrap();
        known = found;
    }
    assert!(known > 20);
}

#[test]
fn a_second_writer_is_refused_and_readers_follow_through_compactions() {
    let folder = tempfile::tempdir().unwrap();
    let mut writer = Writer::start(folder.path());
    writer.acknowledged().next().unwrap();
    assert_fails(builder().open(&folder), ErrorKind::Locked, &["already open for writing", "read-only"]);

    let [eager, lazy] = [(); 2].map(|()| builder().read_only().open(&folder).unwrap());
    let (first, mut watch) = (last_commit(&lazy), lazy.collection::<Slot>().unwrap().changes());
    assert_fails(eager.write(|tx| tx.put(&slots_of(0)[0])), ErrorKind::ReadOnly, &[]);
    for acknowledged in writer.acknowledged().take(400) {
        eager.refresh().unwrap();
        assert!(last_commit(&eager) >= acknowledged);
        assert!(acknowledged % 10 > 0 || last_commit(&builder().read_only().open(&folder).unwrap()) >= acknowledged);
    }
    assert!(!folder.path().join("0000000001.log").exists(), "the writer has compacted");
    assert_eq!(last_commit(&lazy), first);
    assert!(lazy.refresh().unwrap() && last_commit(&lazy) >= 400);
    assert_eq!(watch.next().unwrap().unwrap().put.len(), SLOTS as usize);

    drop(writer);
    let before = read_files(folder.path());
    builder().read_only().open(&folder).unwrap().verify().unwrap();
    assert!(read_files(folder.path()) == before, "a reader writes nothing");
}
