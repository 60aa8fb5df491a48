//! Cuts the power before every call that changes the disk, and opens what is left.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use nearbox_tests::{Files, memory_disk, scale, secrecy, tiny, windows_rules};

use crate::simulated_disk::SimulatedDisk;
use crate::workload::{Model, Promise, Workload};

#[derive(Default)]
struct Tally {
    states: u64,
    states_in_recovery: u64,
    failure: Option<String>,
    sync_sites: BTreeSet<String>,
}

/// Has `inspect` look at one outcome of a power cut before each change to `disk`, and at several more when the
/// returned closure is called. It stops at the first failure.
fn watch(
    disk: &Arc<SimulatedDisk>,
    seed: u64,
    tally: &Arc<Mutex<Tally>>,
    inspect: impl Fn(&Files, &mut Rng) -> Result<(), String> + Send + 'static,
) -> Box<dyn FnOnce()> {
    let (counts, mut random) = (tally.clone(), Rng::with_seed(seed));
    disk.controls().observer = Some(Box::new(move |platters| {
        if counts.lock().unwrap().failure.is_none() {
            let outcome = inspect(&platters.after_power_cut(&mut random), &mut random);
            let mut counts = counts.lock().unwrap();
            counts.states += 1;
            counts.failure = counts.failure.take().or(outcome.err().map(|failure| format!("seed {seed}: {failure}")));
        }
    }));
    let (disk, tally) = (disk.clone(), tally.clone());
    Box::new(move || {
        let mut controls = disk.controls();
        let mut observer = controls.observer.take().unwrap();
        (0..4).for_each(|_| observer(&controls.platters));
        tally.lock().unwrap().sync_sites.extend(controls.sync_sites.clone());
    })
}

/// Cuts the power again, all through the recovery from a power cut.
fn cut_during_recovery(files: &Files, promise: Promise, seed: u64, tally: &Arc<Mutex<Tally>>) {
    let (disk, before) = (SimulatedDisk::holding(files), tally.lock().unwrap().states);
    let finish = watch(&disk, seed, tally, move |files, _| promise.check(memory_disk(files), false));
    drop(secrecy::builder().open_on(disk.clone(), tiny()));
    finish();
    let mut tally = tally.lock().unwrap();
    tally.states_in_recovery += tally.states - before;
}

/// An unfinished copy must not open as some other state, and a finished one must last.
fn cut_during_copy(
    copy: &dyn Fn(Arc<SimulatedDisk>),
    model: &Model,
    removed_sync: Option<&str>,
    seed: u64,
    tally: &Arc<Mutex<Tally>>,
) {
    let (disk, finished) = (SimulatedDisk::holding(&Files::new()), Arc::new(Mutex::new(false)));
    disk.controls().removed_sync = removed_sync.map(str::to_owned);
    let (model, is_finished) = (model.clone(), finished.clone());
    let finish = watch(&disk, seed, tally, move |files, _| {
        match secrecy::builder()
            .must_exist()
            .open_on(memory_disk(files), tiny())
            .and_then(|copy| Model::read(&copy.read()))
        {
            Ok(found) if found != model => Err("a copy opens as another state".to_owned()),
            Err(error) if *is_finished.lock().unwrap() => Err(format!("a finished copy is lost: {error}")),
            _ => Ok(()),
        }
    });
    copy(disk.clone());
    *finished.lock().unwrap() = true;
    finish();
}

#[test]
fn an_unfinished_salvage_does_not_open_and_a_finished_one_lasts() {
    let (mut workload, tally) = (Workload::new(0), Arc::default());
    workload.run(30);
    let copy = |target: Arc<SimulatedDisk>| {
        drop(secrecy::salvage_on(memory_disk(&workload.disk.cached_files()), target).unwrap())
    };
    (0..10).for_each(|seed| cut_during_copy(&copy, &workload.model, None, seed, &tally));
    assert_eq!(tally.lock().unwrap().failure, None);
}

fn run(seed: u64, removed_sync: Option<&str>, tally: &Arc<Mutex<Tally>>) {
    let mut workload = Workload::new(seed);
    workload.disk.controls().removed_sync = removed_sync.map(str::to_owned);
    let (promise, counts, recurse) = (workload.promise.clone(), tally.clone(), removed_sync.is_none());
    let finish = watch(&workload.disk, seed, tally, move |files, random| {
        let promise = promise.lock().unwrap().clone();
        if recurse && random.u8(..25) == 0 {
            cut_during_recovery(files, promise.clone(), random.u64(..), &counts);
        }
        promise.check(memory_disk(files), true)
    });
    workload.run(60);
    if let Some(store) = workload.store() {
        cut_during_copy(&|disk| store.backup_on(disk).unwrap(), &workload.model, removed_sync, seed, tally);
    }
    workload.close().unwrap();
    finish();
    assert_eq!(workload.errors, 0);
}

#[test]
fn a_power_cut_keeps_every_acknowledged_commit_and_no_part_of_another() {
    let seeds = 4 * scale();
    let next_seed = AtomicU64::new(0);
    let run_remaining_seeds = || {
        let tally = Arc::default();
        let unclaimed = std::iter::repeat_with(|| next_seed.fetch_add(1, Ordering::Relaxed));
        unclaimed.take_while(|&seed| seed < seeds).for_each(|seed| run(seed, None, &tally));
        tally
    };
    let tallies: Vec<Arc<Mutex<Tally>>> = std::thread::scope(|scope| {
        let cores = std::thread::available_parallelism().unwrap().get();
        let threads: Vec<_> = (0..cores).map(|_| scope.spawn(run_remaining_seeds)).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    });

    let (mut states, mut states_in_recovery) = (0, 0);
    for tally in tallies {
        let tally = tally.lock().unwrap();
        assert_eq!(tally.failure, None);
        states += tally.states;
        states_in_recovery += tally.states_in_recovery;
    }
    println!("{seeds} workloads, {states} crash states, {states_in_recovery} of them during a recovery");
}

/// The places in the engine that sync in the course of the workload and a backup.
const SYNC_SITES: usize = 18;
const SYNC_SITES_ON_WINDOWS: usize = 11;

#[test]
fn with_any_one_sync_removed_the_simulation_finds_a_loss() {
    let mut sites = BTreeSet::new();
    for seed in 0..8 {
        let (mut workload, backup) = (Workload::new(seed), SimulatedDisk::holding(&Files::new()));
        workload.run(60);
        workload.store().inspect(|store| store.backup_on(backup.clone()).unwrap());
        workload.close().unwrap();
        sites.extend([&workload.disk, &backup].into_iter().flat_map(|disk| disk.controls().sync_sites.clone()));
    }
    let is_caught = |site: &&String| {
        // Most of these syncs matter only in the relaxed mode, which odd seeds use.
        (1..80).any(|seed| {
            let tally = Arc::default();
            run(seed, Some(site), &tally);
            let failure = tally.lock().unwrap().failure.take();
            failure.inspect(|failure| println!("without the sync at {site}, {failure}")).is_some()
        })
    };
    let unnoticed: Vec<&String> = sites.iter().filter(|site| !is_caught(site)).collect();
    assert!(unnoticed.is_empty(), "{unnoticed:?}");
    let (usual, for_keys) = if windows_rules() { (SYNC_SITES_ON_WINDOWS, 1) } else { (SYNC_SITES, 2) };
    assert_eq!(sites.len(), usual + secrecy::secret().map_or(0, |_| for_keys), "{sites:?}");
}
