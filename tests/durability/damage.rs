//! Flips bits in, truncates and deletes each kind of file of a closed store.

use std::collections::BTreeSet;
use std::sync::Arc;

use fastrand::Rng;
use nearbox::testing::{Access, Disk};
use nearbox::{Error, ErrorKind};
use nearbox_tests::{Files, RuledDisk, memory_disk, scale, secrecy, tiny};

use crate::workload::{Model, Workload, builder};

/// A store with several segments, a checkpoint, and commits behind it.
fn healthy(seed: u64) -> (Files, Model) {
    let mut workload = Workload::new(2 * seed);
    loop {
        workload.run(10);
        let files = workload.disk.cached_files();
        let count = |suffix: &str| files.keys().filter(|name| name.ends_with(suffix)).count();
        if count(".log") >= 3 && count(".index") >= 1 && workload.model.items.len() > 15 {
            return (files, workload.model);
        }
    }
}

/// Each damaged form of the store, with the name of the file that is damaged.
fn damaged_forms(files: &Files, random: &mut Rng, flips: usize, mut check: impl FnMut(&str, &Files)) {
    for (name, bytes) in files {
        let mut with = |damaged: Option<Vec<u8>>| {
            let mut files = files.clone();
            files.remove(name);
            files.extend(damaged.map(|bytes| (name.clone(), bytes)));
            check(name, &files);
        };
        with(None);
        let lengths =
            [0, 63, 64, bytes.len() - 1].into_iter().chain((0..flips / 8).map(|_| random.usize(..bytes.len())));
        lengths
            .filter(|&len| len < bytes.len())
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|len| with(Some(bytes[..len].to_vec())));
        for at in (0..64.min(bytes.len()))
            .step_by(4)
            .chain((0..flips).map(|_| random.usize(..bytes.len())))
            .collect::<Vec<_>>()
        {
            let mut flipped = bytes.clone();
            flipped[at] ^= 1 << random.u8(..8);
            with(Some(flipped));
        }
    }
}

fn names_the_place(error: &Error, name: &str) {
    assert_eq!(error.kind(), ErrorKind::Damaged, "{name}: {error}");
    assert!(
        name.ends_with(".log") || name.ends_with(".key"),
        "only damage to the log or its keys may be an error, not to {name}: {error}"
    );
    assert!(error.path().is_some_and(|path| path.ends_with(name)), "{name}: {error}");
    assert!(error.to_string().contains(&format!("{name} is damaged at offset {}", error.offset().unwrap())), "{error}");
}

#[test]
fn damage_gives_the_right_answer_or_an_error_that_names_file_and_offset() {
    let (mut forms, mut reported) = (0, 0);
    for seed in 0..scale().min(10) {
        let (files, model) = healthy(seed);
        damaged_forms(&files, &mut Rng::with_seed(seed), 150, |name, files| {
            let builder = if forms % 2 == 0 { secrecy::builder() } else { secrecy::builder().read_only() };
            let outcome = builder.open_on(memory_disk(files), tiny()).and_then(|store| {
                model.check_indexes(&store)?;
                // A snapshot cannot start again by itself, as a collection does, when it meets a damaged index.
                store.dynamic("Item")?.all()?;
                assert_eq!(Model::read(&store.read())?, model, "{name}");
                store
                    .verify()
                    .map(drop)
                    .or_else(|fault| if fault.kind() == ErrorKind::DamagedIndex { Ok(()) } else { Err(fault) })
            });
            outcome.as_ref().err().inspect(|error| names_the_place(error, name));
            (forms, reported) = (forms + 1, reported + usize::from(outcome.is_err()));
        });
    }
    println!("{forms} damaged stores, {reported} reported as such");
    assert!(reported > forms / 4);
}

#[test]
fn salvage_copies_what_is_readable_and_lists_the_rest() {
    let (sound, model) = healthy(0);
    let (mut forms, mut copied) = (0, 0);
    damaged_forms(&sound, &mut Rng::with_seed(0), 40, |name, files| {
        let target = Arc::new(RuledDisk::default());
        if name.ends_with(".key") && files.get(name).is_none_or(|bytes| bytes.len() < 192) {
            return names_the_place(&secrecy::salvage_on(memory_disk(files), target).unwrap_err(), name);
        }
        let report =
            secrecy::salvage_on(memory_disk(files), target.clone()).unwrap_or_else(|error| panic!("{name}: {error}"));
        let store = secrecy::builder().must_exist().open_on(target, tiny()).unwrap();
        let found = Model::read(&store.read()).unwrap();
        assert_eq!((store.verify().unwrap().objects, found.items.len() as u64), (report.objects, report.objects));

        let named: BTreeSet<u64> = report.losses.iter().filter_map(|loss| Some(loss.object.as_ref()?.1)).collect();
        let has_gap = report.losses.iter().any(|loss| loss.object.is_none() && loss.path.ends_with(name));
        let differs = |id: &&u64| found.items.get(id) != model.items.get(id) && !named.contains(id);
        let unnamed: BTreeSet<&u64> = model.items.keys().chain(found.items.keys()).filter(differs).collect();
        // A flipped bit can hide the id of one entry. A missing stretch can hide any number.
        let is_flip = files.get(name).is_some_and(|bytes| bytes.len() == sound[name].len());
        let most = if !has_gap {
            0
        } else if is_flip {
            1
        } else {
            usize::MAX
        };
        assert!(unnamed.len() <= most, "{name}: objects {unnamed:?}, {:?}", report.losses);
        assert!(name.ends_with(".log") || report.losses.is_empty(), "{name}: {:?}", report.losses);
        (forms, copied) =
            (forms + 1, copied + model.items.iter().filter(|&(id, item)| found.items.get(id) == Some(item)).count());
    });
    assert!(copied * 10 > forms * model.items.len() * 9, "{copied} objects from {forms} stores");
}

#[test]
fn a_damaged_checkpoint_is_found_by_verify_and_rebuilt() {
    let disk = Arc::new(RuledDisk::default());
    let store = builder(false).open_on(disk.clone(), tiny()).unwrap();
    let mut model = Model::default();
    store.write(|tx| (0..20).try_for_each(|seed| model.change(tx, &mut Rng::with_seed(seed)))).unwrap();
    store.compact().unwrap();
    let name = disk.list().unwrap().into_iter().find(|name| name.ends_with(".index")).unwrap();
    disk.open(&name, Access::Write).unwrap().write_at(b"damage", 10).unwrap();
    let (files, fault) = (nearbox_tests::disk_files(&*disk), store.verify().unwrap_err());
    assert_eq!(fault.kind(), ErrorKind::DamagedIndex, "{fault}");
    drop(store);
    let store = secrecy::builder().open_on(disk.clone(), tiny()).unwrap();
    store.verify().and(model.check_indexes(&store)).unwrap();
    assert_ne!(nearbox_tests::disk_files(&*disk).get(&name), files.get(&name));
}

#[test]
fn a_stale_or_foreign_checkpoint_changes_no_answer() {
    let mut workload = Workload::new(0);
    workload.run(30);
    let is_index = |name: &String| name.ends_with(".index");
    let earlier = workload.disk.cached_files();
    for steps in [2, 10, 80] {
        workload.run(steps);
        for others in [&earlier, &healthy(1).0] {
            let mut files = workload.disk.cached_files();
            files.retain(|name, _| !is_index(name));
            files.extend(others.clone().into_iter().filter(|(name, _)| is_index(name)));
            let store = secrecy::builder().open_on(memory_disk(&files), tiny()).unwrap();
            assert_eq!(Model::read(&store.read()).unwrap(), workload.model);
            store.verify().unwrap();
        }
    }
}
