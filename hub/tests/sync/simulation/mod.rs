//! Five devices and a hub under seeded faults, against a plain model.
//!
//! `NEARBOX_TEST_SEEDS=0..100000` runs that range of schedules, and `17..18` prints the steps of one that has failed.

mod arbiter;
mod disk;
mod gadget;
mod model;
mod objects;
mod schedule;
mod trace;

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use nearbox_hub::rules::Storage;

use self::arbiter::Planted;
use self::schedule::Tally;
use crate::storages::Memory;

fn seeds() -> Range<u64> {
    let Ok(given) = std::env::var("NEARBOX_TEST_SEEDS") else { return 0..500 };
    let (start, end) = given.split_once("..").expect("NEARBOX_TEST_SEEDS is a range, such as 0..100000");
    start.parse().unwrap()..end.parse().unwrap()
}

fn passes(seed: u64, storage: Arc<dyn Storage>, planted: Planted, tally: &mut Tally) -> bool {
    catch_unwind(AssertUnwindSafe(|| schedule::run(seed, storage, planted, tally))).is_ok()
}

#[test]
fn every_schedule_keeps_the_invariants() {
    let mut tally = Tally::new();
    trace::IS_ON.set(seeds().count() == 1);
    let failed = seeds().filter(|&seed| !passes(seed, Arc::new(Memory::default()), None, &mut tally));
    assert_eq!(failed.take(10).collect::<Vec<_>>(), [0; 0], "these schedules have failed");
    println!("{tally:#?}");
    if seeds().count() >= 200 {
        assert_eq!(tally.values().filter(|&&count| count >= 20).count(), 14, "some fault is hardly ever met");
    }
}

#[test]
fn the_schedules_also_pass_on_a_real_storage() {
    let folder = tempfile::tempdir().unwrap();
    let storage = nearbox_hub::rules::open(&crate::site::new_storage(&folder)).unwrap();
    for seed in 0..20 {
        assert!(passes(seed, storage.clone(), None, &mut Tally::new()), "schedule {seed} has failed");
    }
}

#[test]
fn each_planted_fault_is_caught() {
    let faults = [("who holds a unique key", b'u'), ("who refers to an object", b'r'), ("what it has applied", b's')];
    for (forgotten, first_byte) in faults {
        let is_caught =
            (0..100).any(|seed| !passes(seed, Arc::new(Memory::default()), Some(first_byte), &mut Tally::new()));
        assert!(is_caught, "no schedule notices a hub that forgets {forgotten}");
    }
}
