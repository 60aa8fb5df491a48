//! What users and machines do to a store while it is open or half written: restores, forks, full disks, bad sectors.

use std::sync::Arc;

use nearbox::testing::{Access, Disk};
use nearbox::{Builder, Collection, Entity, Error, ErrorKind, Id, Store};
use nearbox_tests::forgery::layout;
use nearbox_tests::{Files, RuledDisk, assert_fails, disk_files, memory_disk, secrecy, tiny};

use crate::simulated_disk::{Fault, SimulatedDisk};

#[derive(Entity, Debug, PartialEq)]
struct Note {
    id: Id<Note>,
    #[nearbox(index)]
    number: u32,
    text: String,
}

fn builder() -> Builder {
    secrecy::builder().entity::<Note>()
}

fn notes(count: usize, number: u32) -> impl Iterator<Item = Note> {
    (0..count).map(move |_| Note { id: Id::NEW, number, text: "x".repeat(50) })
}

fn collection(store: nearbox::Result<Store>) -> Collection<Note> {
    store.unwrap().collection().unwrap()
}

fn size(files: &Files) -> usize {
    files.values().map(Vec::len).sum()
}

/// Windows does not let a folder be moved while a file in it is open.
#[cfg(unix)]
#[test]
fn a_backup_restored_under_open_handles_is_left_whole_and_followed() {
    let folder = tempfile::tempdir().unwrap();
    let [live, copy, old] = ["live", "copy", "old"].map(|name| folder.path().join(name));
    let writer = collection(builder().open(&live));
    writer.put_many(notes(9, 1)).and(writer.store().backup(&copy)).unwrap();
    writer.put_many(notes(2000, 2)).unwrap();
    let reader = collection(builder().read_only().open(&live));
    std::fs::rename(&live, old).and(std::fs::rename(&copy, &live)).unwrap();
    let restored = nearbox_tests::read_files(&live);

    assert_fails(writer.put_many(notes(1, 3)), ErrorKind::NeedsReopen, &["moved, replaced or deleted"]);
    assert_fails(writer.store().compact(), ErrorKind::NeedsReopen, &[]);
    assert_fails(writer.store().verify(), ErrorKind::NeedsReopen, &[]);
    drop(writer);
    assert!(nearbox_tests::read_files(&live) == restored);
    reader.store().refresh().unwrap();
    assert_eq!(reader.count().unwrap(), 9);
}

#[cfg(unix)]
#[test]
fn a_forked_child_cannot_write_over_its_parent() {
    let folder = tempfile::tempdir().unwrap();
    let parent = collection(builder().open(&folder));
    parent.put_many(notes(2000, 1)).unwrap();
    let (before, mut status) = (nearbox_tests::read_files(folder.path()), -1);
    // SAFETY: the child uses only the store and the allocator, which is safe after a fork, and then exits at once.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            let refused = parent.put_many(notes(1, 2)).is_err_and(|failure| failure.kind() == ErrorKind::NeedsReopen);
            drop(parent);
            libc::_exit((!refused).into());
        }
        libc::waitpid(child, &mut status, 0);
    }
    assert!(status == 0 && nearbox_tests::read_files(folder.path()) == before);
}

#[test]
fn a_load_that_fills_the_disk_or_is_killed_gives_its_space_back() {
    for killed in [false, true] {
        let disk = SimulatedDisk::holding(&Files::new());
        let mut stored = collection(builder().open_on(disk.clone(), tiny()));
        stored.put_many(notes(10, 1)).unwrap();
        let (before, mut tx) = (size(&disk.cached_files()), stored.store().begin().unwrap());
        tx.collection().unwrap().put_many(notes(2000, 2)).unwrap();
        assert!(size(&disk.cached_files()) > before + 200_000);
        disk.controls().fault = Some((0, Fault::Full));
        disk.controls().dead = killed;
        assert_fails(tx.collection().unwrap().put_many(notes(2000, 2)), ErrorKind::Io, &[]);
        drop(tx);
        if killed {
            drop(stored);
            disk.controls().dead = false;
            stored = collection(builder().open_on(disk.clone(), tiny()));
        }
        assert!(size(&disk.cached_files()) <= before + tiny().least_segment_bytes);
        disk.controls().fault = None;
        stored.put_many(notes(1, 3)).unwrap();
        assert_eq!(stored.store().verify().unwrap().objects, 11);
    }
}

#[test]
fn rollbacks_alone_do_not_grow_the_folder() {
    let disk = Arc::new(RuledDisk::default());
    let stored = collection(builder().open_on(disk.clone(), tiny()));
    for count in (0..200).map(|round| [10, 500][round % 2]) {
        let undone = stored
            .store()
            .write(|tx| tx.collection()?.put_many(notes(count, 1)).and(Err::<(), _>(Error::custom("no"))));
        assert_fails(undone, ErrorKind::Custom, &[]);
    }
    assert!(size(&disk_files(&*disk)) < 4 * tiny().least_segment_bytes);
}

#[test]
fn the_checkpoint_of_a_copy_that_went_its_own_way_is_not_trusted() {
    let start = Arc::new(RuledDisk::default());
    drop(builder().open_on(start.clone(), tiny()));
    let [mut own, twin] = [1, 2].map(|number| {
        let disk = memory_disk(&disk_files(&*start));
        collection(builder().open_on(disk.clone(), tiny())).put_many(notes(30, number)).unwrap();
        disk_files(&*disk)
    });
    own.extend(twin.into_iter().filter(|(name, _)| name.ends_with(".index")));
    let stored = collection(builder().open_on(memory_disk(&own), tiny()));
    assert_eq!(stored.query().filter(Note::NUMBER.eq(1)).count().unwrap(), 30);
}

#[test]
fn a_header_damaged_while_the_store_is_open_fails_verify_and_backup() {
    let disk = Arc::new(RuledDisk::default());
    let store = builder().open_on(disk.clone(), tiny()).unwrap();
    disk.open("0000000001.log", Access::Write).unwrap().write_at(b"?", 50).unwrap();
    assert_fails(store.verify(), ErrorKind::Damaged, &["0000000001.log", "header"]);
    assert_fails(store.backup_on(Arc::new(RuledDisk::default())), ErrorKind::Damaged, &["header"]);
}

/// The log of 40 notes, a rolled-back removal of them all, and one more note; and the offset of the last frame.
fn log_with_a_rollback() -> (Files, usize) {
    let disk = Arc::new(RuledDisk::default());
    let stored = collection(builder().open_on(disk.clone(), Default::default()));
    stored.put_many(notes(40, 1)).unwrap();
    let mut tx = stored.store().begin().unwrap();
    tx.collection::<Note>().unwrap().remove_all().and(tx.snapshot()).unwrap();
    drop(tx);
    stored.put_many(notes(1, 2)).unwrap();
    let files = disk_files(&*disk);
    let last = layout(&files["0000000001.log"]).last().unwrap().0;
    (files, last)
}

#[test]
fn salvage_does_not_apply_a_rollback_whichever_part_of_the_next_header_is_lost() {
    let (sound, last) = log_with_a_rollback();
    for damaged in (0..40).map(|byte| byte..byte + 1).chain(std::iter::once(0..40)) {
        let mut files = sound.clone();
        files.get_mut("0000000001.log").unwrap()[last..][damaged.clone()].iter_mut().for_each(|byte| *byte ^= 1);
        let report = secrecy::salvage_on(memory_disk(&files), Arc::new(RuledDisk::default())).unwrap();
        assert_eq!(report.objects, 41, "bytes {damaged:?}");
    }
}

#[test]
fn salvage_reads_around_a_bad_sector_and_past_a_foreign_head() {
    let mut files = log_with_a_rollback().0;
    files.insert("head".to_owned(), log_with_a_rollback().0["head"].clone());
    let disk = SimulatedDisk::holding(&files);
    disk.controls().bad_sector = Some(("0000000001.log".to_owned(), 2000));
    let report = secrecy::salvage_on(disk, Arc::new(RuledDisk::default())).unwrap();
    assert!((35..41).contains(&report.objects) && !report.losses.is_empty(), "{report:?}");
}
