//! Encrypting, decrypting and changing keys, with a power cut or a failure at every call.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use nearbox::{Builder, Result, Store};
use nearbox_tests::{Files, RuledDisk, disk_files, memory_disk, scale, tiny, windows_rules};

use super::{KEY, OTHER_KEY, assert_holds, fill, find_leak, notes};
use crate::simulated_disk::{Fault, SimulatedDisk};

const COUNT: u64 = 40;

type Key = Option<[u8; 32]>;

#[derive(Clone, Copy)]
struct Conversion {
    name: &'static str,
    from: Key,
    to: Key,
    run: fn(&Store) -> Result<()>,
}

const CONVERSIONS: [Conversion; 4] = [
    Conversion { name: "encrypt", from: None, to: Some(KEY), run: |store| store.encrypt(KEY) },
    Conversion { name: "decrypt", from: Some(KEY), to: None, run: Store::decrypt },
    Conversion {
        name: "password",
        from: Some(KEY),
        to: Some(OTHER_KEY),
        run: |store| store.change_password(OTHER_KEY),
    },
    Conversion { name: "data key", from: Some(KEY), to: Some(KEY), run: Store::change_data_key },
];

fn with_key(key: Key) -> Builder {
    key.into_iter().fold(notes().must_exist(), Builder::key)
}

fn stored(key: Key) -> Files {
    let disk = Arc::new(RuledDisk::default());
    fill(&key.into_iter().fold(notes(), Builder::key).open_on(disk.clone(), tiny()).unwrap(), COUNT).unwrap();
    disk_files(&*disk)
}

/// The data keys that the segments name.
fn key_ids(files: &Files) -> BTreeSet<Vec<u8>> {
    files.iter().filter(|(name, _)| name.ends_with(".log")).map(|(_, bytes)| bytes[48..56].to_vec()).collect()
}

/// Checks that an encrypted store has nothing left that is plain, or that an earlier secret or data key opens.
fn check_settled(files: &Files) -> Result<(), String> {
    // Windows does not make the deletion of a file that was set aside durable.
    let mut visible = files.iter().filter(|(name, _)| !name.starts_with(".removed-"));
    if let Some(leak) = visible.find_map(|(name, bytes)| Some(format!("{name} shows {}", find_leak(bytes)?))) {
        return Err(leak);
    }
    let key_files = files.keys().filter(|name| name.ends_with(".key")).count();
    if (key_files, key_ids(files).len()) == (1, 1) { Ok(()) } else { Err(format!("{:?}", files.keys())) }
}

/// Opens what a crash has left with one of `keys`, as a reader and then as a writer.
fn check(files: &Files, keys: &[Key], count: u64) -> Result<(), String> {
    let disk = memory_disk(files);
    let read = |key: &Key| with_key(*key).read_only().open_on(disk.clone(), tiny()).map(|reader| (*key, reader));
    let opened = keys.iter().map(read).reduce(Result::or).unwrap();
    let (key, reader) = opened.map_err(|failure| failure.to_string())?;
    assert_holds(&reader, count);
    drop(reader);
    let store = with_key(key).open_on(disk.clone(), tiny()).map_err(|failure| failure.to_string())?;
    assert_holds(&store, count);
    assert_eq!(store.stats().is_encrypted, key.is_some());
    if key.is_some() { check_settled(&disk_files(&*disk)) } else { Ok(()) }
}

/// What power cuts leave during a conversion, and after it.
fn cuts(
    conversion: Conversion,
    seed: u64,
    removed_sync: Option<&String>,
) -> (Vec<Files>, Vec<Files>, BTreeSet<String>) {
    let disk = SimulatedDisk::holding(&stored(conversion.from));
    let store = with_key(conversion.from).open_on(disk.clone(), tiny()).unwrap();
    let during = Arc::new(Mutex::new(Vec::new()));
    let (cut, mut random) = (during.clone(), Rng::with_seed(seed));
    let mut controls = disk.controls();
    controls.observer = Some(Box::new(move |platters| cut.lock().unwrap().push(platters.after_power_cut(&mut random))));
    controls.removed_sync = removed_sync.cloned();
    controls.sync_sites.clear();
    drop(controls);
    (conversion.run)(&store).unwrap();
    let controls = disk.controls();
    let after = (0..6).map(|cut| controls.platters.after_power_cut(&mut Rng::with_seed(seed * 6 + cut))).collect();
    let during = std::mem::take(&mut *during.lock().unwrap());
    (during, after, controls.sync_sites.clone())
}

fn check_cuts(conversion: Conversion, seed: u64, removed_sync: Option<&String>) -> Result<usize, String> {
    let (during, after, _) = cuts(conversion, seed, removed_sync);
    for files in &after {
        conversion.to.map_or(Ok(()), |_| check_settled(files))?;
        check(files, &[conversion.to], COUNT)?;
    }
    during.iter().try_for_each(|files| check(files, &[conversion.from, conversion.to], COUNT))?;
    Ok(during.len() + after.len())
}

#[test]
fn a_power_cut_leaves_a_whole_store_that_the_old_secret_or_the_new_one_opens() {
    for conversion in CONVERSIONS {
        let checked = (0..2 * scale()).map(|seed| check_cuts(conversion, seed, None)).sum::<Result<usize, _>>();
        println!("{}: {} crash states", conversion.name, checked.unwrap());
    }
}

#[test]
fn with_any_sync_of_a_conversion_removed_the_simulation_finds_a_fault() {
    let is_own = |site: &String| site.contains("key_file.rs") || site.contains("conversion.rs");
    let sites: BTreeSet<String> = cuts(CONVERSIONS[0], 0, None).2.into_iter().filter(is_own).collect();
    assert_eq!(sites.len(), if windows_rules() { 1 } else { 4 }, "{sites:?}");
    for site in &sites {
        let mut trials = (0..40).flat_map(|seed| CONVERSIONS.map(|conversion| (conversion, seed)));
        assert!(trials.any(|(conversion, seed)| check_cuts(conversion, seed, Some(site)).is_err()), "{site}");
    }
}

#[test]
fn after_a_failure_at_any_call_later_commits_are_kept() {
    for conversion in CONVERSIONS {
        let files = stored(conversion.from);
        for (call, fault) in (1..).zip([Fault::Once, Fault::Once, Fault::Full, Fault::ForGood].into_iter().cycle()) {
            let disk = SimulatedDisk::holding(&files);
            let store = with_key(conversion.from).open_on(disk.clone(), tiny()).unwrap();
            let failing_call = disk.controls().calls + call;
            disk.controls().fault = Some((failing_call, fault));
            let outcome = (conversion.run)(&store);
            if disk.controls().calls < failing_call {
                break;
            }
            disk.controls().fault = None;
            let more = store.collection().unwrap().put(&super::note(COUNT + 1));
            let count = COUNT + u64::from(more.is_ok());
            let keys = if outcome.is_ok() { vec![conversion.to] } else { vec![conversion.from, conversion.to] };
            let after_cut = disk.controls().platters.after_power_cut(&mut Rng::with_seed(call as u64));
            for files in [disk.cached_files(), after_cut] {
                assert_eq!(check(&files, &keys, count), Ok(()), "{}, call {call}: {outcome:?}", conversion.name);
            }
        }
    }
}

#[test]
fn a_new_data_key_makes_a_backups_key_file_useless() {
    let files = stored(Some(KEY));
    let disk = memory_disk(&files);
    with_key(Some(KEY)).open_on(disk.clone(), tiny()).unwrap().change_data_key().unwrap();
    let mut changed = disk_files(&*disk);
    assert!(key_ids(&changed).is_disjoint(&key_ids(&files)));
    changed.retain(|name, _| !name.ends_with(".key"));
    changed.extend(files.into_iter().filter(|(name, _)| name.ends_with(".key")));
    assert!(check(&changed, &[Some(KEY)], COUNT).unwrap_err().contains("not encrypted with this store's key"));
}
