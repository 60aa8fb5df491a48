//! A full disk is no trap: failed writes give their space back, and removing and compacting still work.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fastrand::Rng;
use nearbox::testing::{Access, Disk, Pace, Tuning};
use nearbox::{Builder, Collection, Entity, ErrorKind, Id, Store};
use nearbox_tests::forgery::encrypted_layout;
use nearbox_tests::{Files, RuledDisk, assert_fails, disk_files, memory_disk, scale, secrecy, tiny, windows_rules};

use crate::simulated_disk::SimulatedDisk;

#[derive(Entity, Clone, Debug, PartialEq)]
struct Blob {
    id: Id<Blob>,
    #[nearbox(index)]
    size: u32,
    bytes: Vec<u8>,
}

fn builder() -> Builder {
    secrecy::builder().entity::<Blob>()
}

fn blob(id: u64, size: usize) -> Blob {
    Blob { id: Id::new(id), size: size as u32, bytes: vec![id as u8 | 1; size] }
}

fn blobs(store: nearbox::Result<Store>) -> Collection<Blob> {
    store.unwrap().collection().unwrap()
}

/// Segments of a size at which the least reserve is not most of the store.
fn tuning() -> Tuning {
    Tuning { least_segment_bytes: 64 << 10, part_bytes: 8 << 10, checkpoint_bytes: Some(200 << 10), ..tiny() }
}

fn used(disk: &SimulatedDisk) -> usize {
    disk.controls().platters.used_bytes()
}

fn leave_free(disk: &SimulatedDisk, bytes: usize) {
    let capacity = used(disk) + bytes;
    disk.controls().capacity = Some(capacity);
}

#[test]
fn a_batch_that_does_not_fit_gives_all_its_space_back() {
    for free in [0, 12_000, 50_000, 300_000] {
        let disk = SimulatedDisk::holding(&Files::new());
        let stored = blobs(builder().open_on(disk.clone(), tuning()));
        stored.put_many((1..=1500).map(|id| blob(id, 1000))).and(stored.store().finish_upkeep()).unwrap();
        leave_free(&disk, free);
        let before = used(&disk);
        // Where the tail cannot be replaced by a shorter copy, the rest of that one segment stays as garbage.
        let kept = if windows_rules() { free.min(tuning().most_segment_bytes) } else { 0 };
        for _ in 0..3 {
            assert_fails(
                stored.put_many((0..500).map(|_| blob(0, 1000))),
                ErrorKind::Io,
                &["remove objects and compact"],
            );
            assert!(used(&disk) <= before + kept, "with {free} free, {} bytes stay", used(&disk) - before);
        }
        if free > kept {
            stored.put(&blob(0, 100)).unwrap();
        } else if !windows_rules() {
            assert_eq!(stored.put(&blob(0, 100)).is_ok(), used(&disk) < before);
        }
        stored.remove_many((1..500).map(Id::new)).and(stored.store().compact()).and(stored.put(&blob(0, 100))).unwrap();
        stored.store().verify().unwrap();
    }
}

/// The store is filled to the last byte again and again, and each time gets out by removing and compacting.
#[test]
fn removing_and_compacting_work_however_the_disk_was_filled() {
    for seed in 0..6 * scale().min(10) {
        let random = &mut Rng::with_seed(seed);
        let disk = SimulatedDisk::holding(&Files::new());
        disk.controls().capacity = Some(random.usize(700_000..1_500_000));
        let pace = [Pace::Stepwise, Pace::Background][seed as usize % 2];
        let open = || blobs(builder().pace(pace).open_on(disk.clone(), tuning()));
        let mut stored = open();
        let mut model = BTreeMap::new();
        let mut next_id = 1;
        for round in 0..4 {
            let context = format!("seed {seed}, round {round}");
            let held_before = model.len();
            for batch in [random.u64(50..200), 10, 1] {
                loop {
                    let batch: Vec<Blob> =
                        (next_id..next_id + batch).map(|id| blob(id, random.usize(200..2000))).collect();
                    if let Err(failure) = stored.put_many(&batch) {
                        assert_eq!(failure.kind(), ErrorKind::Io, "{context}: {failure}");
                        break;
                    }
                    next_id += batch.len() as u64;
                    model.extend(batch.into_iter().map(|blob| (blob.id, blob)));
                }
            }
            assert!(model.len() > held_before + 30, "{context}: the space has not come back");
            stored.store().finish_upkeep().unwrap();
            // Another program takes what is left.
            let capacity = disk.controls().capacity;
            leave_free(&disk, 0);
            let files = disk.controls().platters.after_power_cut(random);
            assert!(
                blobs(builder().open_on(memory_disk(&files), tuning())).all().unwrap().iter().eq(model.values()),
                "{context}"
            );
            if random.bool() {
                drop(stored);
                stored = open();
            }

            // The newest objects are the worst to remove: all older segments must be copied before they free anything.
            let doomed: Vec<Id<Blob>> = match random.u8(..3) {
                0 => model.keys().rev().take(model.len() / 3).copied().collect(),
                1 => model.keys().take(model.len() / 3).copied().collect(),
                _ => model.keys().step_by(3).copied().collect(),
            };
            for ids in doomed.chunks([doomed.len(), 20][random.usize(..2)]) {
                stored.remove_many(ids).unwrap_or_else(|failure| panic!("{context}: {failure}"));
            }
            model.retain(|id, _| !doomed.contains(id));
            if random.bool() { stored.store().compact() } else { stored.store().finish_upkeep() }
                .unwrap_or_else(|failure| panic!("{context}: {failure}"));
            disk.controls().capacity = capacity;
            assert!(stored.all().unwrap().iter().eq(model.values()), "{context}");
            stored.store().verify().unwrap();
        }
    }
}

/// Transactions of every shape fail and succeed while the disk's free space comes and goes.
#[test]
fn no_acknowledged_commit_is_lost_while_space_comes_and_goes() {
    for seed in 0..30 * scale().min(10) {
        let random = &mut Rng::with_seed(seed);
        let disk = SimulatedDisk::holding(&Files::new());
        let stored = blobs(builder().open_on(disk.clone(), tuning()));
        let mut model = BTreeMap::new();
        for _ in 0..60 {
            match random.u8(..6) {
                0 => disk.controls().capacity = None,
                1 => leave_free(&disk, random.usize(..3000)),
                // Another program also takes whatever the store gives up.
                2 => disk.controls().capacity = Some(0),
                _ => {}
            }
            let mut next = model.clone();
            let written = stored.store().write(|tx| {
                for _ in 0..random.usize(1..4) {
                    let new = blob(random.u64(1..40), random.usize(..6000));
                    if random.u8(..3) == 0 {
                        next.remove(&new.id);
                        tx.remove(new.id).and(tx.snapshot())?;
                    } else {
                        tx.put(&new)?;
                        next.insert(new.id, new);
                    }
                }
                if random.u8(..5) == 0 { tx.snapshot().and(Err(nearbox::Error::custom("undone"))) } else { Ok(()) }
            });
            if written.is_ok() {
                model = next;
            }
            assert!(stored.all().unwrap().iter().eq(model.values()), "seed {seed}");
            let backup = Arc::new(RuledDisk::default());
            stored.store().backup_on(backup.clone()).unwrap();
            assert!(
                blobs(builder().read_only().open_on(backup, tuning())).all().unwrap().iter().eq(model.values()),
                "seed {seed}"
            );
        }
    }
}

#[test]
fn opening_again_does_not_give_the_reserve_to_puts() {
    let disk = SimulatedDisk::holding(&Files::new());
    disk.controls().capacity = Some(1_000_000);
    let open = || blobs(builder().open_on(disk.clone(), tuning()));
    let fill = |stored: &Collection<Blob>| (0..).take_while(|_| stored.put(&blob(0, 1000)).is_ok()).count() as u64;
    let stored = open();
    let count = fill(&stored);
    leave_free(&disk, 0);
    stored.remove_many((1..4).map(Id::new)).unwrap();
    drop(stored);
    let stored = open();
    assert!(fill(&stored) < 10);
    stored.remove_many((count / 3..=count).map(Id::new)).and(stored.store().compact()).unwrap();
    assert!(fill(&stored) > count / 2);
}

#[test]
fn a_failed_put_leaves_no_hole_for_a_later_read_to_fault_on() {
    let disk = SimulatedDisk::holding(&Files::new());
    let stored = blobs(builder().open_on(disk.clone(), Tuning::default()));
    stored.put(&blob(1, 10)).unwrap();
    let gapless = |platters: &crate::simulated_disk::Platters| assert!(!platters.has_hole);
    disk.controls().observer = Some(Box::new(gapless));
    leave_free(&disk, 12_000);
    assert_fails(stored.put(&blob(2, 30_000)), ErrorKind::Io, &[]);
    drop(stored);
    assert_eq!(blobs(builder().open_on(disk, Tuning::default())).all().unwrap(), [blob(1, 10)]);
}

#[test]
fn a_damaged_record_stops_compaction_without_making_the_folder_grow_faster_than_the_writes() {
    for seed in 0..5 {
        let disk = Arc::new(RuledDisk::default());
        blobs(builder().open_on(disk.clone(), tuning())).put_many((1..=1000).map(|id| blob(id, 500))).unwrap();
        let segment = format!("{:010}.log", 1 + seed);
        let bytes = &disk_files(&*disk)[&segment];
        let offset = match secrecy::secret() {
            None => bytes.windows(400).position(|run| run.iter().all(|&byte| byte == run[0] && byte > 0)),
            Some(_) => encrypted_layout(bytes)
                .into_iter()
                .flat_map(|frame| frame.1)
                .find(|entry| entry.len() > 500)
                .map(|entry| entry.start),
        };
        let offset = offset.unwrap() + 100;
        disk.open(&segment, Access::Write).unwrap().write_at(&[!bytes[offset]], offset as u64).unwrap();

        let size = || disk_files(&*disk).values().map(Vec::len).sum::<usize>();
        let before = size();
        let stored = blobs(builder().open_on(disk.clone(), tuning()));
        let (puts, bytes) = (400, 10_000);
        (0..puts).for_each(|_| _ = stored.put(&blob(2000, bytes)).unwrap());
        assert!(size() < 2 * before + puts * bytes * 11 / 10, "{} bytes from {before}", size());
        let failure = stored.store().stats().upkeep_failure.expect("the program is told");
        assert!(failure.kind() == ErrorKind::Damaged && failure.to_string().contains(&segment), "{failure}");
    }
}

/// Fills the file system, except for `free` bytes.
fn fill(folder: &Path, free: u64) {
    let mut filler = std::fs::File::options().create(true).append(true).open(folder.join("filler")).unwrap();
    for piece in [1 << 20, 4096] {
        while std::io::Write::write_all(&mut filler, &vec![1; piece]).is_ok() {}
    }
    filler.set_len(filler.metadata().unwrap().len().saturating_sub(free)).unwrap();
}

#[test]
#[ignore = "needs NEARBOX_TEST_SMALL_DISK: an empty file system of about 400 MB, which it fills"]
fn a_real_file_system_that_is_full() {
    let disk = PathBuf::from(std::env::var_os("NEARBOX_TEST_SMALL_DISK").unwrap());
    let open = || blobs(builder().open(disk.join("store")));
    let stored = open();
    stored.put(&blob(1, 10)).unwrap();
    fill(&disk, 12_000);
    assert_fails(stored.put(&blob(2, 30_000)), ErrorKind::Io, &[]);
    drop(stored);
    let stored = open();
    std::fs::remove_file(disk.join("filler")).unwrap();

    stored.put_many((1..=30_000).map(|id| blob(id, 10_000))).and(stored.store().finish_upkeep()).unwrap();
    fill(&disk, 30 << 20);
    assert_fails(stored.put_many((0..10_000).map(|_| blob(0, 10_000))), ErrorKind::Io, &[]);
    stored.put_many((0..2500).map(|_| blob(0, 10_000))).unwrap();
    drop(stored);

    fill(&disk, 0);
    let stored = open();
    stored.remove_many((25_000..30_000).map(Id::new)).unwrap();
    stored.store().compact().unwrap();
    stored.put_many((0..4000).map(|_| blob(0, 10_000))).unwrap();
    assert_eq!(stored.store().verify().unwrap().objects, 31_500);
}
