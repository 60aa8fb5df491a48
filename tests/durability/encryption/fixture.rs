//! The stored fixtures of encrypted stores, one for each cipher. `tests/decrypt.py` reads them without the engine.

use std::path::{Path, PathBuf};

use nearbox::Secret;
use nearbox::testing::{Tuning, assume_aes};
use nearbox_tests::{memory_disk, read_files, tiny};

use super::{KEY, assert_holds, fill, notes};

const COUNT: u64 = 45;

fn fixtures() -> [(PathBuf, Secret); 2] {
    let path = |name: &str| Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures").join(name);
    [(path("format-1-aes"), "correct horse battery stäple".into()), (path("format-1-chacha"), KEY.into())]
}

#[test]
#[ignore = "a released fixture never changes"]
fn write_fixtures() {
    for (at, (folder, secret)) in fixtures().into_iter().enumerate() {
        assert!(!folder.exists());
        assume_aes(at == 0);
        let tuning = Tuning { zero_bytes: 0, closing_checkpoint_bytes: u64::MAX, ..tiny() };
        fill(&notes().secret(secret).open_tuned(folder, tuning).unwrap(), COUNT).unwrap();
    }
}

#[test]
fn the_fixtures_open_with_and_without_their_checkpoints_and_take_more() {
    for (folder, secret) in fixtures() {
        let mut files = read_files(&folder);
        let reader = notes().secret(&secret).read_only().open_on(memory_disk(&files), tiny()).unwrap();
        assert_holds(&reader, COUNT);
        assert!(reader.stats().index_file_bytes > 0);
        files.retain(|name, _| !name.ends_with(".index"));
        let store = notes().secret(secret).open_on(memory_disk(&files), tiny()).unwrap();
        assert_holds(&store, COUNT);
        fill(&store, COUNT + 5).unwrap();
        assert_holds(&store, COUNT + 5);
    }
}
