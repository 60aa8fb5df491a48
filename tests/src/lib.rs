//! What the test programs share.

pub mod forgery;
pub mod fuzzing;
mod ruled_disk;
pub mod secrecy;

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;

use nearbox::ErrorKind;
use nearbox::testing::{Access, Disk, Tuning};
pub use ruled_disk::{RuledDisk, windows_rules};

/// The files of a store, by name.
pub type Files = BTreeMap<String, Vec<u8>>;

/// Thresholds so low that a few dozen objects fill segments, spill transactions, checkpoint and compact.
pub fn tiny() -> Tuning {
    Tuning {
        least_segment_bytes: 6 << 10,
        most_segment_bytes: 64 << 10,
        part_bytes: 600,
        zero_bytes: 16 << 10,
        checkpoint_bytes: Some(3000),
        closing_checkpoint_bytes: 500,
        checkpoint_vectors: 20,
        ..Tuning::default()
    }
}

/// Asserts that a call failed in this way, with a message that has all these parts.
#[track_caller]
pub fn assert_fails<T>(result: nearbox::Result<T>, kind: ErrorKind, parts: &[&str]) {
    let Err(error) = result else { panic!("expected {kind:?}, but the call succeeded") };
    assert_eq!(error.kind(), kind, "{error}");
    for part in parts {
        assert!(error.to_string().contains(part), "`{part}` is not in: {error}");
    }
}

/// Compares by `Debug`, under which NaN equals NaN.
#[track_caller]
pub fn assert_same(actual: &impl Debug, expected: &impl Debug, context: &str) {
    assert_eq!(format!("{actual:?}"), format!("{expected:?}"), "{context}");
}

/// Leaves out the lock and the removed files that are in use, which only Windows has.
pub fn read_files(folder: &Path) -> Files {
    let names = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let of_store = names.filter(|name| name != ".writer-lock" && !name.starts_with(".removed-"));
    of_store.map(|name| (name.clone(), std::fs::read(folder.join(name)).unwrap())).collect()
}

pub fn write_files(folder: &Path, files: &Files) {
    std::fs::create_dir_all(folder).unwrap();
    files.iter().for_each(|(name, bytes)| std::fs::write(folder.join(name), bytes).unwrap());
}

/// How many times its usual size a randomised test is to run: `NEARBOX_TEST_SCALE`, or 1.
pub fn scale() -> u64 {
    std::env::var("NEARBOX_TEST_SCALE").map_or(1, |scale| scale.parse().expect("NEARBOX_TEST_SCALE is a whole number"))
}

pub fn memory_disk(files: &Files) -> Arc<RuledDisk> {
    let disk = Arc::new(RuledDisk::default());
    files.iter().for_each(|(name, bytes)| disk.open(name, Access::Create).unwrap().write_at(bytes, 0).unwrap());
    disk
}

pub fn disk_files(disk: &dyn Disk) -> Files {
    let read = |name: String| {
        let file = disk.open(&name, Access::Read).unwrap();
        let mut bytes = vec![0; file.size().unwrap() as usize];
        file.read_at(&mut bytes, 0).unwrap();
        (name, bytes)
    };
    disk.list().unwrap().into_iter().map(read).collect()
}

/// The stored fixture of format version 1.
pub fn fixture() -> Files {
    read_files(Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/format-1")))
}

/// Starts this test program again, under the emulator that `NEARBOX_TEST_RUNNER` names if there is one.
pub fn this_program() -> Command {
    let program = std::env::current_exe().unwrap();
    let Ok(runner) = std::env::var("NEARBOX_TEST_RUNNER") else { return Command::new(program) };
    let mut command = Command::new(runner);
    command.arg(program);
    command
}
