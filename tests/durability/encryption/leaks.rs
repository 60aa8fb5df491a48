//! Nothing readable reaches the disk, and no nonce serves twice.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use nearbox::testing::record_encryptions;
use nearbox::{Secret, Store};
use nearbox_tests::{Files, memory_disk, scale, secrecy, tiny};

use super::{KEY, Note, assert_holds, fill, find_leak, note, notes};
use crate::simulated_disk::SimulatedDisk;
use crate::workload::{Model, Workload};

/// Every write that a store, its backup, a restore and a salvage make, with those of rollbacks and of removed files.
fn all_writes(secret: Option<Secret>) -> Vec<Vec<u8>> {
    let disks = [(); 4].map(|()| SimulatedDisk::holding(&Files::new()));
    disks.iter().for_each(|disk| disk.controls().writes = Some(Vec::new()));
    let [live, backup, restored, salvaged] = disks.clone();
    let open = || secret.iter().fold(notes(), nearbox::Builder::secret).open_on(live.clone(), tiny()).unwrap();
    let store = open();
    fill(&store, 150).unwrap();
    let mut abandoned = store.begin().unwrap();
    abandoned.collection::<Note>().unwrap().put_many((1000..1100).map(note)).unwrap();
    drop((abandoned, store));
    let store = open();
    fill(&store, 150).and(store.compact()).unwrap();
    if secret.is_some() {
        store.change_data_key().unwrap();
    }
    assert_holds(&store, 150);
    store.backup_on(backup.clone()).unwrap();
    Store::restore_on_with(backup, restored, secret.clone()).unwrap();
    Store::salvage_on_with(live, salvaged, secret).unwrap();
    disks.iter().flat_map(|disk| disk.controls().writes.take().unwrap()).collect()
}

#[test]
fn no_planted_secret_is_in_any_byte_that_the_disk_was_ever_handed() {
    let plain = all_writes(None).concat();
    let [key_head, key_tail] = super::index_key_parts();
    for secret in [&b"Confidences"[..], b"combination", &key_head, &key_tail] {
        assert!(plain.windows(secret.len()).any(|window| window == secret), "a plain store shows {secret:?}");
    }
    let encrypted = all_writes(Some(KEY.into())).concat();
    assert_eq!(find_leak(&encrypted), None);
    assert!(!encrypted.windows(KEY.len()).any(|window| window == KEY));

    // Codes and links have no spelling to search for, but they are far from random, and so are all other plain bytes.
    let has_structure = |bytes: &Vec<u8>| {
        let data = &bytes[..bytes.len().saturating_sub(64)];
        data.chunks_exact(256).any(|chunk| chunk.iter().filter(|&&byte| byte == 0).count() > 24)
    };
    let index_files =
        |secret| all_writes(secret).into_iter().filter(|bytes| bytes.windows(7).any(|magic| magic == b"NBINDEX"));
    assert!(index_files(None).all(|bytes| has_structure(&bytes)));
    let structured: Vec<bool> = index_files(Some(KEY.into())).map(|bytes| has_structure(&bytes)).collect();
    assert!(structured.len() > 5 && !structured.contains(&true));
}

/// Opens what a crash or a backup has left, and writes on where the original has written something else.
fn diverge(files: &Files, random: &mut Rng) {
    let store = secrecy::builder().open_on(memory_disk(files), tiny()).unwrap();
    if store.dynamic("Item").is_ok() {
        let mut model = Model::read(&store.read()).unwrap();
        store.write(|tx| model.change(tx, random)).unwrap();
    }
}

#[test]
fn no_nonce_repeats_across_crashes_rollbacks_and_diverging_backups() {
    for seed in 0..2 * scale() {
        secrecy::encrypt_on_this_thread(if seed % 2 == 0 { "aes" } else { "chacha" });
        let encryptions = record_encryptions(|| {
            let mut random = Rng::with_seed(seed);
            let mut workload = Workload::new(seed);
            let crashes = Arc::new(Mutex::new(Vec::new()));
            let (cut, mut cut_random) = (crashes.clone(), random.fork());
            workload.disk.controls().observer =
                Some(Box::new(move |platters| cut.lock().unwrap().push(platters.after_power_cut(&mut cut_random))));
            for _ in 0..8 {
                workload.run(8);
                if let Some(store) = workload.store() {
                    let backup = SimulatedDisk::holding(&Files::new());
                    store.backup_on(backup.clone()).unwrap();
                    (0..2).for_each(|_| diverge(&backup.cached_files(), &mut random));
                }
            }
            workload.close().unwrap();
            crashes.lock().unwrap().iter().for_each(|files| diverge(files, &mut random));
        });
        let mut tags = HashMap::new();
        for used in &encryptions {
            assert_eq!(*tags.entry((used.key, used.nonce)).or_insert(used.tag), used.tag, "seed {seed}");
        }
        println!("seed {seed}: {} encryptions", encryptions.len());
        assert!(encryptions.len() > 2000);
    }
}
