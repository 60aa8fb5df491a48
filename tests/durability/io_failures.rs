//! Fails the Nth I/O call, for every N.

use fastrand::Rng;
use nearbox_tests::{memory_disk, scale};

use crate::simulated_disk::Fault;
use crate::workload::Workload;

const STEPS: usize = 30;

fn fail_every_call(fault: Fault) {
    let (mut runs, mut noticed) = (0, 0);
    for seed in 0..2 * scale().min(20) {
        let mut healthy = Workload::new(seed);
        healthy.run(STEPS);
        let calls = healthy.disk.controls().calls;
        for nth in 1..=calls {
            let (mut workload, random) = (Workload::new(seed), &mut Rng::with_seed(nth as u64));
            let mut check = |workload: &Workload, when: &str| {
                let mut promise = workload.promise.lock().unwrap().clone();
                // With the disk failing, a compaction may free its segments without saving a checkpoint.
                promise.checkpointed = false;
                let files = workload.disk.controls().platters.after_power_cut(random);
                assert_eq!(
                    promise.check(memory_disk(&files), false),
                    Ok(()),
                    "seed {seed}, call {nth}, a power cut {when}"
                );
            };
            workload.disk.controls().fault = Some((nth, fault));
            workload.run(STEPS);
            check(&workload, "while the disk fails");
            workload.disk.controls().fault = None;
            workload.run(3);
            let errors = workload.errors;
            workload.run(5);
            assert_eq!(workload.errors, errors, "seed {seed}, call {nth}: the store works again when the disk does");
            workload.close().unwrap();
            check(&workload, "afterwards");
            (runs, noticed) = (runs + 1, noticed + usize::from(errors > 0));
        }
    }
    println!("{fault:?}: {runs} runs, {noticed} with an error reported");
    assert!(noticed > runs / 4);
}

#[test]
fn one_failed_call_loses_nothing() {
    fail_every_call(Fault::Once);
}

#[test]
fn a_disk_that_fails_for_good_loses_nothing() {
    fail_every_call(Fault::ForGood);
}

#[test]
fn a_full_disk_loses_nothing() {
    fail_every_call(Fault::Full);
}
