//! Snapshots and other processes hold files while the writer removes them.

use fastrand::Rng;
use nearbox::Snapshot;
use nearbox_tests::{Files, memory_disk, scale, secrecy, tiny, windows_rules};

use crate::simulated_disk::SimulatedDisk;
use crate::workload::{Model, builder};

fn set_aside(disk: &SimulatedDisk) -> usize {
    disk.cached_files().keys().filter(|name| name.starts_with(".removed-")).count()
}

#[test]
fn readers_keep_their_files_through_compactions_and_the_space_comes_back_after_them() {
    for seed in 0..10 * scale().min(10) {
        let random = &mut Rng::with_seed(seed);
        let disk = SimulatedDisk::holding(&Files::new());
        let mut store = builder(false).open_on(disk.clone(), tiny()).unwrap();
        let follower = secrecy::builder().read_only().open_on(disk.clone(), tiny()).unwrap();
        let mut model = Model::default();
        let mut held: Vec<(Snapshot, Model)> = Vec::new();
        for _ in 0..80 {
            match random.u8(..12) {
                0 => store.compact().unwrap(),
                1 => held.push((store.read(), model.clone())),
                2 => {
                    follower.refresh().unwrap();
                    held.push((follower.read(), model.clone()));
                }
                3 => {
                    store.close().unwrap();
                    store = builder(false).open_on(disk.clone(), tiny()).unwrap();
                }
                // The numbers of the segments that a rollback has filled are used again while they are still mapped.
                4 => {
                    let mut tx = store.begin().unwrap();
                    let mut undone = model.clone();
                    (0..20).for_each(|_| undone.change(&mut tx, random).unwrap());
                    held.push((tx.snapshot().unwrap(), undone));
                    follower.refresh().unwrap();
                }
                _ => store.write(|tx| model.change(tx, random)).unwrap(),
            }
            let after_power_cut = memory_disk(&disk.controls().platters.after_power_cut(random));
            let recovered = secrecy::builder().open_on(after_power_cut, tiny()).unwrap();
            assert_eq!(Model::read(&recovered.read()).unwrap(), model, "seed {seed}");
        }
        held.push((store.read(), model.clone()));
        store.compact().and(follower.refresh()).unwrap();
        assert_eq!(set_aside(&disk) > 0, windows_rules(), "seed {seed}");
        assert_eq!(Model::read(&follower.read()).unwrap(), model, "seed {seed}");
        for (snapshot, expected) in held {
            assert_eq!(Model::read(&snapshot).unwrap(), expected, "seed {seed}");
        }
        drop(follower);
        store.close().unwrap();
        drop(store);
        builder(false).open_on(disk.clone(), tiny()).unwrap().verify().unwrap();
        assert_eq!(set_aside(&disk), 0, "seed {seed}");
    }
}

/// On Windows the tail is mapped anew each time that it doubles.
#[test]
fn what_a_snapshot_has_lent_stays_readable_while_the_file_grows() {
    let folder = tempfile::tempdir().unwrap();
    let store = builder(false).relaxed().open(&folder).unwrap();
    let follower = secrecy::builder().read_only().open(&folder).unwrap();
    let items = store.dynamic("Item").unwrap();
    let item = |text: &str, at: f32| nearbox::dynamic::Object::new().with("text", text).with("at", vec![at; 4]);
    let first = items.put(&item("first", 0.0)).unwrap();
    follower.refresh().unwrap();
    let snapshots = [store.read(), follower.read()];
    let collections = snapshots.each_ref().map(|snapshot| snapshot.dynamic("Item").unwrap());
    let lent = collections.each_ref().map(|items| items.view(first).unwrap().unwrap().get("text").unwrap());
    for round in 1..=300 {
        items.put(&item(&"x".repeat(10 * round), round as f32)).and(follower.refresh()).unwrap();
    }
    assert_eq!(lent, ["first".into(), "first".into()]);
    assert_eq!(Model::read(&follower.read()).unwrap().items.len(), 301);
    store.verify().and(follower.verify()).unwrap();
}
