//! Putting a backup back: by `restore`, and by copying its files over the store.

use std::sync::{Arc, Mutex};

use fastrand::Rng;
use nearbox::{ErrorKind, Store};
use nearbox_tests::{
    Files, RuledDisk, assert_fails, disk_files, memory_disk, read_files, scale, secrecy, tiny, write_files,
};

use crate::simulated_disk::SimulatedDisk;
use crate::workload::{Model, builder};

fn change(store: &Store, model: &mut Model, commits: usize, random: &mut Rng) {
    (0..commits).for_each(|_| store.write(|tx| model.change(tx, random)).unwrap());
}

pub struct History {
    backup: Files,
    backed_up: Model,
    pub later: Files,
    changed: Model,
}

/// A store is backed up, and then changes and compacts.
pub fn history(random: &mut Rng) -> History {
    let [live, backup] = [(); 2].map(|()| Arc::new(RuledDisk::default()));
    let store = builder(false).open_on(live.clone(), tiny()).unwrap();
    let mut model = Model::default();
    change(&store, &mut model, random.usize(1..30), random);
    store.backup_on(backup.clone()).unwrap();
    let backed_up = model.clone();
    change(&store, &mut model, [0, 1, 40][random.usize(..3)], random);
    (0..random.usize(..3)).for_each(|_| store.compact().unwrap());
    drop(store);
    History { backup: disk_files(&*backup), backed_up, later: disk_files(&*live), changed: model }
}

fn read(files: &Files) -> nearbox::Result<Model> {
    let store = secrecy::builder().must_exist().open_on(memory_disk(files), tiny())?;
    store.verify()?;
    Model::read(&store.read())
}

#[test]
fn a_backup_copied_over_its_store_opens_as_itself_or_is_refused_by_name() {
    let mut refused = 0;
    for seed in 0..60 * scale().min(10) {
        let History { backup, backed_up, mut later, .. } = history(&mut Rng::with_seed(seed));
        later.extend(backup.clone());
        let mixed = memory_disk(&later);
        match secrecy::builder().open_on(mixed.clone(), tiny()) {
            Ok(store) => assert_eq!(Model::read(&store.read()).unwrap(), backed_up, "seed {seed}"),
            refusal => {
                assert_fails(refusal, ErrorKind::Damaged, &["backup", "copied over", "use restore"]);
                assert!(disk_files(&*mixed) == later);
                refused += 1;
            }
        }
        secrecy::restore_on(memory_disk(&backup), mixed.clone()).unwrap();
        assert_eq!(read(&disk_files(&*mixed)).unwrap(), backed_up, "seed {seed}");
    }
    assert!(refused > 30);
}

#[test]
fn a_stale_head_beside_a_segment_that_came_back_is_no_backup() {
    let History { mut backup, backed_up, .. } = history(&mut Rng::with_seed(1));
    backup.get_mut("head").unwrap().truncate(32);
    let live = memory_disk(&backup);
    let store = builder(false).open_on(live.clone(), tiny()).unwrap();
    store.compact().and(store.compact()).and(store.close()).unwrap();
    let mut after_power_cut = disk_files(&*live);
    after_power_cut.extend(backup.into_iter().filter(|(name, _)| !name.ends_with(".index")));
    assert_eq!(read(&after_power_cut).unwrap(), backed_up);
}

#[test]
fn a_power_cut_in_a_restore_leaves_the_old_store_or_the_backup_or_asks_for_another() {
    for seed in 0..10 * scale().min(10) {
        let mut random = Rng::with_seed(seed);
        let History { backup, backed_up, later, changed } = history(&mut random);
        let disk = SimulatedDisk::holding(&later);
        let outcomes = Arc::new(Mutex::new(Vec::new()));
        let (cuts, mut chance) = (outcomes.clone(), random.fork());
        disk.controls().observer =
            Some(Box::new(move |platters| cuts.lock().unwrap().push(platters.after_power_cut(&mut chance))));
        secrecy::restore_on(memory_disk(&backup), disk.clone()).unwrap();
        assert_eq!(read(&disk.controls().platters.after_power_cut(&mut random)).unwrap(), backed_up, "seed {seed}");
        for files in outcomes.lock().unwrap().iter() {
            match read(files) {
                Ok(found) => assert!(found == changed || found == backed_up, "seed {seed}"),
                refusal => {
                    assert_fails(refusal, ErrorKind::Damaged, &["restore the backup again"]);
                    let interrupted = memory_disk(files);
                    secrecy::restore_on(memory_disk(&backup), interrupted.clone()).unwrap();
                    assert_eq!(read(&disk_files(&*interrupted)).unwrap(), backed_up, "seed {seed}");
                }
            }
        }
    }
}

#[test]
fn a_backup_that_is_written_to_survives_a_power_cut_as_a_store() {
    for seed in 0..20 {
        let random = &mut Rng::with_seed(seed);
        let History { backup, backed_up: mut model, .. } = history(random);
        let disk = SimulatedDisk::holding(&backup);
        let store = builder(false).open_on(disk.clone(), tiny()).unwrap();
        change(&store, &mut model, 20, random);
        assert_eq!(read(&disk.controls().platters.after_power_cut(random)).unwrap(), model);
    }
}

#[test]
fn a_restore_that_is_refused_or_fails_changes_nothing() {
    let History { backup, backed_up, later, .. } = history(&mut Rng::with_seed(3));
    let folder = tempfile::tempdir().unwrap();
    let [live, copy, damaged, other, new] =
        ["live", "copy", "damaged", "other", "new"].map(|name| folder.path().join(name));
    let mut flipped = backup.clone();
    flipped.iter_mut().find(|(name, _)| name.ends_with(".log")).unwrap().1[200] ^= 1;
    let documents = Files::from([("notes.txt".to_owned(), vec![1])]);
    for (path, files) in [(&live, &later), (&copy, &backup), (&damaged, &flipped), (&other, &documents)] {
        write_files(path, files);
    }

    assert_fails(secrecy::restore(&damaged, &live), ErrorKind::Damaged, &[".log"]);
    assert_fails(secrecy::restore(&new, &live), ErrorKind::NotAStore, &[]);
    assert_fails(secrecy::restore(&live, &copy), ErrorKind::AlreadyExists, &["give the backup first"]);
    assert_fails(secrecy::restore(&copy, &copy), ErrorKind::AlreadyExists, &["the backup itself"]);
    assert_fails(secrecy::restore(&copy, &other), ErrorKind::NotAStore, &["notes.txt"]);
    assert!(
        read_files(&live) == later && read_files(&copy) == backup && read_files(&other) == documents && !new.exists()
    );

    let full = SimulatedDisk::holding(&later);
    full.controls().capacity = Some(later.values().map(Vec::len).sum::<usize>() + 100);
    assert_fails(secrecy::restore_on(memory_disk(&backup), full.clone()), ErrorKind::Io, &[]);
    assert!(full.cached_files() == later);

    let writer = secrecy::builder().open(&live).unwrap();
    let reader = secrecy::builder().read_only().open(&live).unwrap();
    assert_fails(secrecy::restore(&copy, &live), ErrorKind::Locked, &[]);
    drop(writer);
    secrecy::restore(&copy, &live).and(secrecy::restore(&copy, &new)).and(reader.refresh()).unwrap();
    assert_eq!(Model::read(&reader.read()).unwrap(), backed_up);
    assert_eq!(read(&read_files(&new)).unwrap(), backed_up);
}
