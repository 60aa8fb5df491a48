//! Someone without the key changes the files, and mends every checksum.

use std::ops::Range;
use std::sync::Arc;

use nearbox::testing::{Tuning, assume_aes};
use nearbox::{ErrorKind, Result, Store};
use nearbox_tests::forgery::{encrypted_layout, mend_encrypted_segment, mend_footer, mend_header};
use nearbox_tests::{Files, RuledDisk, assert_fails, disk_files, memory_disk, tiny};

use super::{KEY, Note, assert_holds, fill, note, notes};

const COUNT: u64 = 60;
const SECOND: &str = "0000000002.log";

/// A store of several segments. Without a checkpoint an open reads all of it, and with one only what is asked for.
fn stored(has_checkpoint: bool) -> Files {
    let disk = Arc::new(RuledDisk::default());
    let tuning =
        Tuning { checkpoint_bytes: tiny().checkpoint_bytes.filter(|_| has_checkpoint), zero_bytes: 0, ..tiny() };
    fill(&notes().key(KEY).open_on(disk.clone(), tuning).unwrap(), COUNT).unwrap();
    let files = disk_files(&*disk);
    assert!(
        files.contains_key("0000000003.log") && files.keys().any(|name| name.ends_with(".index")) == has_checkpoint
    );
    files
}

fn open(files: &Files) -> Result<Store> {
    notes().key(KEY).read_only().open_on(memory_disk(files), tiny())
}

fn with(files: &Files, name: &str, change: impl FnOnce(&mut Vec<u8>)) -> Files {
    let mut forged = files.clone();
    change(forged.get_mut(name).unwrap());
    forged
}

fn forged(files: &Files, change: impl FnOnce(&mut Vec<u8>)) -> Files {
    with(files, SECOND, |bytes| {
        change(bytes);
        mend_encrypted_segment(&files[SECOND], bytes);
    })
}

/// No changed object is served, and the change is found: at the latest by `verify`.
#[track_caller]
fn assert_refused(files: &Files, context: &str) {
    let outcome = open(files).and_then(|store| {
        for id in 1..=COUNT {
            assert_eq!(store.collection::<Note>()?.get(note(id).id)?, Some(note(id)), "{context}");
        }
        store.verify()
    });
    assert_eq!(outcome.err().map(|failure| failure.kind()), Some(ErrorKind::Damaged), "{context}");
}

#[test]
fn any_changed_byte_of_a_frame_is_refused() {
    for has_checkpoint in [false, true] {
        assume_aes(has_checkpoint);
        let files = stored(has_checkpoint);
        assert_eq!(forged(&files, |_| ()), files, "the forger follows the format");
        let frames = encrypted_layout(&files[SECOND]);
        let mut refused = 0;
        for at in frames[1].0.clone() {
            let changed = forged(&files, |bytes| bytes[at] ^= 1 << (at % 8));
            // Mending undoes a change to a checksum.
            if changed != files {
                assert_refused(&changed, &format!("byte {at}"));
                refused += 1;
            }
        }
        assert!(refused > frames[1].0.len() * 9 / 10);
    }
}

fn swap(bytes: &mut [u8], a: Range<usize>, b: Range<usize>) {
    let first = bytes[a.clone()].to_vec();
    bytes.copy_within(b.clone(), a.start);
    bytes[b].copy_from_slice(&first);
}

#[test]
fn swapped_records_are_refused() {
    for has_checkpoint in [false, true] {
        let files = stored(has_checkpoint);
        let frames = encrypted_layout(&files[SECOND]);
        let (_, entries) =
            frames.iter().find(|(_, entries)| entries.len() > 1 && entries[0].len() == entries[1].len()).unwrap();
        assert_refused(&forged(&files, |bytes| swap(bytes, entries[0].clone(), entries[1].clone())), "a swap");
    }
}

#[test]
fn a_commit_cannot_be_dropped_from_the_middle() {
    for has_checkpoint in [false, true] {
        let files = stored(has_checkpoint);
        let frames = encrypted_layout(&files[SECOND]);
        let commit =
            frames.iter().map(|frame| frame.0.clone()).find(|frame| files[SECOND][frame.start + 4] == b'D').unwrap();
        let set_end = |files: &Files, end: usize| {
            with(files, "0000000003.log", |bytes| {
                bytes[40..48].copy_from_slice(&(end as u64).to_le_bytes());
                mend_header(bytes);
            })
        };
        let never_committed =
            forged(&files, |bytes| bytes[commit.start + 4..commit.start + 8].copy_from_slice(b"PART"));
        assert_refused(&never_committed, "a commit made a part");
        let cut_out = with(&files, SECOND, |bytes| {
            bytes.drain(commit.clone());
            mend_encrypted_segment(&bytes.clone(), bytes);
        });
        assert_refused(&set_end(&cut_out, cut_out[SECOND].len()), "a commit cut out");
        assert_refused(&set_end(&files, commit.end), "the end of a segment disowned");
        assert_refused(&set_end(&files, 64), "a whole segment disowned");
    }
}

#[test]
fn frames_and_records_of_a_diverged_backup_are_refused() {
    let tuning = Tuning { checkpoint_bytes: None, zero_bytes: 0, ..Tuning::default() };
    let branch = |files: &Files, ids: Range<u64>| {
        let disk = memory_disk(files);
        let store = notes().key(KEY).open_on(disk.clone(), tuning).unwrap();
        ids.for_each(|id| _ = store.collection().unwrap().put(&note(id)).unwrap());
        disk_files(&*disk)
    };
    let trunk = branch(&Files::new(), 1..3);
    let name = SECOND;
    let (own, other) = (branch(&trunk, 3..6), branch(&trunk, 3..6));
    let frames = encrypted_layout(&own[name]);
    let (frame, entries) = &frames[frames.len() - 2];
    for (stretch, message) in [(frame.clone(), "does not follow"), (entries[0].clone(), "fails its authentication")] {
        let spliced = with(&own, name, |bytes| {
            bytes[stretch.clone()].copy_from_slice(&other[name][stretch]);
            mend_encrypted_segment(&own[name], bytes);
        });
        assert_fails(open(&spliced), ErrorKind::Damaged, &[message]);
    }
}

#[test]
fn a_plain_file_does_not_pass_in_an_encrypted_store() {
    let disk = Arc::new(RuledDisk::default());
    let store = notes().open_on(disk.clone(), tiny()).unwrap();
    fill(&store, COUNT).and(store.compact()).unwrap();
    let plain = disk_files(&*disk);
    store.encrypt(KEY).unwrap();
    let encrypted = disk_files(&*disk);

    let mut downgraded = plain.clone();
    downgraded.extend(encrypted.clone().into_iter().filter(|(name, _)| name.ends_with(".key")));
    assert_fails(open(&downgraded), ErrorKind::Damaged, &["is not encrypted with this store's key"]);

    let mut mixed = encrypted;
    mixed.insert("0000009999.index".into(), plain.into_iter().find(|(name, _)| name.ends_with(".index")).unwrap().1);
    let store = open(&mixed).unwrap();
    assert_holds(&store, COUNT);
    assert_eq!(store.stats().index_file_bytes, 0);
}

#[test]
fn a_changed_index_file_is_never_believed() {
    let files = stored(true);
    let (name, sound) = files.iter().rfind(|(name, _)| name.ends_with(".index")).unwrap();
    let used_bytes = open(&files).unwrap().stats().index_file_bytes;
    for at in (0..sound.len() - 128).step_by(397).chain((sound.len() - 128..sound.len()).step_by(3)) {
        let changed = with(&files, name, |bytes| {
            bytes[at] ^= 4;
            mend_footer(bytes);
        });
        let store = open(&changed).unwrap();
        let is_noticed = store.stats().index_file_bytes < used_bytes
            || store.verify().is_err_and(|fault| fault.kind() == ErrorKind::DamagedIndex);
        assert!(is_noticed || changed == files, "byte {at}");
        store.refresh().unwrap();
        assert_holds(&store, COUNT);
    }
}

#[test]
fn a_key_file_cannot_ask_for_endless_work_or_another_cipher() {
    let folder = tempfile::tempdir().unwrap();
    notes().password("sesame").open(&folder).unwrap();
    let files = nearbox_tests::read_files(folder.path());
    // The memory of Argon2id, its passes, and the encrypted number of the cipher.
    for (at, kind) in [(15, ErrorKind::NewerFormat), (16, ErrorKind::WrongKey), (80, ErrorKind::WrongKey)] {
        let changed = with(&files, "0000000001.key", |bytes| {
            bytes[at] ^= 1;
            let check = xxhash_rust::xxh3::xxh3_64(&bytes[..184]);
            bytes[184..192].copy_from_slice(&check.to_le_bytes());
        });
        assert_fails(notes().password("sesame").open_on(memory_disk(&changed), tiny()), kind, &[]);
    }
}
