use fastrand::Rng;
use nearbox::ErrorKind;
use nearbox::dynamic::Object;
use nearbox::testing::{Pace, Tuning};
use nearbox_tests::{Files, assert_fails, read_files, secrecy, tiny};

use crate::simulated_disk::SimulatedDisk;
use crate::workload::{Model, Workload, builder};

fn folder_bytes(folder: &std::path::Path) -> usize {
    read_files(folder).values().map(Vec::len).sum()
}

#[test]
fn endless_overwriting_keeps_the_folder_bounded_and_old_snapshots_readable() {
    let (folder, random) = (tempfile::tempdir().unwrap(), &mut Rng::with_seed(1));
    let tuning =
        Tuning { least_segment_bytes: 32 << 10, checkpoint_bytes: Some(32 << 10), checkpoint_vectors: 500, ..tiny() };
    let store = builder(false).relaxed().open_tuned(&folder, tuning).unwrap();
    let items = store.dynamic("Item").unwrap();
    let item = |id: u64, number: i32| {
        Object::new().with_id(id).with("number", number).with("text", "x".repeat(100)).with("at", vec![id as f32; 4])
    };
    items.put_many((1..=2000).map(|id| item(id, 0))).unwrap();
    let (snapshot, mut largest) = (store.read(), 0);
    let model = Model::read(&snapshot).unwrap();
    for round in 0..400 {
        // Half of the objects never change, so the oldest segments are not simply dead.
        items.put_many((0..50).map(|_| item(random.u64(1..=1000), round))).unwrap();
        largest = largest.max(folder_bytes(folder.path()));
    }
    store.compact().unwrap();
    let compacted = folder_bytes(folder.path());
    assert!(largest <= compacted * 5 / 2 + tuning.most_segment_bytes, "{largest} bytes, and {compacted} compacted");
    assert_eq!(Model::read(&snapshot).unwrap(), model);
    store.verify().unwrap();
}

#[test]
fn a_backup_taken_during_writes_is_one_whole_state() {
    let (folder, random) = (tempfile::tempdir().unwrap(), &mut Rng::with_seed(2));
    let store = builder(false).relaxed().pace(Pace::Background).open_tuned(folder.path().join("live"), tiny()).unwrap();
    let mut history = vec![Model::default()];
    let backups = std::thread::scope(|scope| {
        let copy = |at: usize| store.backup(folder.path().join(at.to_string())).unwrap();
        let backups = scope.spawn(move || (0..10).map(copy).count());
        while !backups.is_finished() {
            let mut model = history.last().unwrap().clone();
            store.write(|tx| model.change(tx, random)).unwrap();
            history.push(model);
        }
        backups.join().unwrap()
    });
    for at in 0..backups {
        let copy = secrecy::builder().must_exist().open(folder.path().join(at.to_string())).unwrap();
        assert!(history.contains(&Model::read(&copy.read()).unwrap()));
        copy.verify().unwrap();
    }
    assert_fails(store.backup(folder.path().join("0")), ErrorKind::AlreadyExists, &["not empty"]);
    assert_fails(store.backup(store.path().unwrap()), ErrorKind::AlreadyExists, &["not empty"]);
}

#[test]
fn a_read_only_open_asks_for_no_change_even_after_a_crash() {
    let mut workload = Workload::new(1);
    for seed in 0..20 {
        workload.run(3);
        let files: Files = workload.disk.controls().platters.after_power_cut(&mut Rng::with_seed(seed));
        let disk = SimulatedDisk::holding(&files);
        disk.controls().observer = Some(Box::new(|_| panic!("the file system is read-only")));
        let store = secrecy::builder().read_only().open_on(disk, tiny()).unwrap();
        assert!(workload.promise.lock().unwrap().states.contains(&Model::read(&store.read()).unwrap()));
    }
}

#[test]
fn only_the_relaxed_mode_skips_the_sync() {
    for relaxed in [false, true] {
        let disk = SimulatedDisk::holding(&Files::new());
        let store = if relaxed { builder(false).relaxed() } else { builder(false) }
            .open_on(disk.clone(), Tuning::default())
            .unwrap();
        disk.controls().sync_sites.clear();
        store.write(|tx| tx.dynamic("Item")?.put(&Object::new())).unwrap();
        assert_eq!(disk.controls().sync_sites.is_empty(), relaxed);
    }
}
