//! Readers beside the writer, and the writer inside someone else's thread pool.

use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use nearbox_vector::{Effort, Engine, Error, Index, Metric};

use crate::awkward_data::{Random, plain};
use crate::store::{ENGINES, Store, settings};

#[test]
fn readers_see_their_own_snapshots_while_the_writer_churns() {
    let (rows, queries) = plain(1500, 8, 24);
    for &engine in ENGINES {
        let mut store = Store::with(settings(24, Metric::L2, engine), &rows, 1500);
        let latest = Mutex::new(store.snapshot());
        std::thread::scope(|scope| {
            let read = || {
                let recall = |round| {
                    let snapshot = latest.lock().unwrap().clone();
                    if round % 10 == 0 {
                        snapshot.verify();
                    }
                    snapshot.recall(&queries, 10, Effort::Ef(30))
                };
                (0..60).map(recall).sum::<f64>() / 60.0
            };
            let readers = [scope.spawn(read), scope.spawn(read)];
            let mut random = Random(8);
            while !readers.iter().all(|reader| reader.is_finished()) {
                let size = [1, 10, 200][random.below(3)];
                let removed = [random.below(2000) as u64];
                store.commit(
                    &removed,
                    (0..size).map(|_| (1 + random.below(2000) as u64, random.embedding(24))).collect(),
                );
                *latest.lock().unwrap() = store.snapshot();
            }
            readers.into_iter().for_each(|reader| assert!(reader.join().unwrap() >= 0.95, "{engine:?}"));
        });
        store.snapshot().verify();
    }
}

#[test]
fn a_commit_on_a_rayon_thread_runs_none_of_that_pools_jobs() {
    let (rows, _) = plain(1000, 0, 16);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let committing = AtomicBool::new(true);
    pool.scope(|scope| {
        scope.spawn(|_| assert!(!committing.load(SeqCst)));
        Store::with(settings(16, Metric::L2, Engine::Tuned), &rows, 1000);
        committing.store(false, SeqCst);
    });
}

#[test]
fn progress_rises_to_the_total_on_the_calling_thread_and_can_cancel() {
    let (rows, _) = plain(1000, 0, 16);
    let vectors = Store::with(settings(16, Metric::L2, Engine::Tuned), &rows, 1000).vectors;
    let ids = Vec::from_iter(1..=1000);
    for &engine in ENGINES {
        let mut index = Index::new(settings(16, Metric::L2, engine)).unwrap();
        let mut reports = Vec::new();
        let mut report = |done, total| {
            reports.push((done, total, std::thread::current().id()));
            true
        };
        index.apply(&[], &ids, &vectors, &mut report).unwrap();
        assert!(reports.is_sorted_by_key(|report| report.0));
        assert!(reports.iter().all(|report| (report.1, report.2) == (1000, std::thread::current().id())));
        assert_eq!(reports.last().unwrap().0, 1000);
        let before = index.reader();
        assert!(matches!(index.apply(&ids[..9], &[], &vectors, &mut |_, _| false), Err(Error::Cancelled)));
        before.verify(&vectors).unwrap();
    }
}
