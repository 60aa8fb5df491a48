//! Recall and reachability on data that is hard for codes or for graphs.

use nearbox_vector::{Effort, Engine, Fault, Index, MAX_DIMS, Metric, Settings, Source, Vector};

use crate::awkward_data::{KINDS, Random, plain};
use crate::store::{ENGINES, Store, settings};

/// Short enough that a small index is walked rather than scanned.
const WALK: Effort = Effort::Ef(40);

#[test]
fn every_awkward_kind_keeps_its_recall() {
    let mut scanned = Vec::new();
    for kind in KINDS {
        let (rows, queries) = kind.make(2400, 20, 100);
        let settings = Settings { ef_construction: Some(40), ..settings(100, kind.metric, Engine::Tuned) };
        let snapshot = Store::with(settings, &rows, 200).snapshot();
        snapshot.verify();
        if snapshot.reader.would_scan(rows.len(), 10, Effort::DEFAULT) {
            scanned.push(kind.name);
        }
        let recall = snapshot.recall(&queries, 10, Effort::DEFAULT);
        assert!(recall >= 0.95, "{}: {recall}", kind.name);
        snapshot.recall(&queries[..6], 10, Effort::Exact);
    }
    // An index learns that a walk does not pay on data without structure, but the others are to test walks.
    assert!(scanned.contains(&"noise") && scanned.len() <= KINDS.len() / 4, "{scanned:?}");
}

#[test]
fn a_few_late_vectors_far_from_the_rest_are_told_apart() {
    let (mut rows, mut queries) = plain(4600, 20, 100);
    rows[4000..].iter_mut().chain(&mut queries).flatten().for_each(|x| *x += 1000.0);
    let mut store = Store::with(settings(100, Metric::L2, Engine::Tuned), &rows[..4000], 4000);
    for first in (4000..4600).step_by(50) {
        store.commit(&[], (first..first + 50).map(|row| (row as u64 + 1, rows[row].clone())).collect());
    }
    let recall = store.snapshot().recall(&queries, 10, Effort::Ef(20));
    assert!(recall >= 0.95, "{recall}");
}

#[test]
fn both_engines_find_neighbours_under_every_metric() {
    let (rows, queries) = plain(1500, 30, 33);
    for &engine in ENGINES {
        for metric in [Metric::L2, Metric::Cosine, Metric::Dot] {
            let snapshot = Store::with(settings(33, metric, engine), &rows, 1500).snapshot();
            snapshot.verify();
            assert!(!snapshot.reader.would_scan(rows.len(), 10, WALK));
            let recall = snapshot.recall(&queries, 10, WALK);
            assert!(recall >= 0.95, "{engine:?} {metric:?}: {recall}");
            snapshot.recall(&queries, 10, Effort::Exact);
        }
    }
}

#[test]
fn any_number_of_dimensions_works() {
    for (dims, count) in [(1, 1500), (2, 1500), (13, 1500), (14, 1500), (385, 1500), (1279, 1200), (MAX_DIMS, 260)] {
        let (rows, queries) = plain(count, 10, dims);
        let snapshot = Store::with(settings(dims, Metric::L2, Engine::Tuned), &rows, count).snapshot();
        snapshot.verify();
        let recall = snapshot.recall(&queries, 10, WALK);
        assert!(recall >= 0.95, "{dims}: {recall}");
        snapshot.recall(&queries[..3], 10, Effort::Exact);
    }
}

#[test]
fn k_and_ef_can_be_anything() {
    let (rows, queries) = plain(1500, 2, 20);
    for &engine in ENGINES {
        let snapshot = Store::with(settings(20, Metric::L2, engine), &rows, 1500).snapshot();
        for k in [0, 1, 100, 700, 1500, 1501, usize::MAX] {
            for effort in [Effort::DEFAULT, Effort::Ef(0), Effort::Ef(usize::MAX), Effort::Exact] {
                let recall = snapshot.recall(&queries, k, effort);
                assert!(recall >= 0.95 || effort == Effort::Ef(0), "{engine:?} {k} {effort:?}: {recall}");
            }
        }
    }
}

#[test]
fn vectors_added_one_at_a_time_all_find_themselves() {
    let (rows, _) = plain(2500, 0, 40);
    let snapshot = Store::with(settings(40, Metric::L2, Engine::Tuned), &rows, 1).snapshot();
    assert!(!snapshot.reader.would_scan(rows.len(), 1, Effort::DEFAULT));
    for (row, id) in rows.iter().zip(1..) {
        assert_eq!(snapshot.search(row, 1)[0].id, id);
    }
}

#[test]
fn the_narrowest_and_widest_settings_keep_every_node_reachable() {
    let (rows, queries) = plain(1500, 3, 24);
    for (m, ef) in [(2, 1), (3, 8), (128, 300)] {
        let settings = Settings { m: Some(m), ef_construction: Some(ef), ..settings(24, Metric::L2, Engine::Tuned) };
        let mut store = Store::with(settings, &rows, 500);
        for round in 0..4 {
            store.commit(&(1..=1500).filter(|id| id % 7 == round).collect::<Vec<_>>(), Default::default());
            store.snapshot().verify();
            store.snapshot().recall(&queries, 5, Effort::Ef(5));
        }
    }
}

#[test]
fn integers_too_large_for_floats_are_told_apart() {
    struct Integers(Vec<Vec<i32>>);
    impl Source for Integers {
        fn vector(&self, id: u64) -> Result<Vector<'_>, Fault> {
            Ok(Vector::I32(&self.0[id as usize - 1]))
        }
    }
    let mut random = Random(3);
    let mut row = |_| random.embedding(60).iter().map(|x| 2_000_000_000 + (x * 10.0) as i32).collect();
    let source = Integers((0..2000).map(&mut row).collect());
    let mut index = Index::new(settings(60, Metric::L2, Engine::Tuned)).unwrap();
    index.apply(&[], &(1..=2000).collect::<Vec<_>>(), &source, &mut |_, _| true).unwrap();
    for id in (1..=2000).step_by(20) {
        let hits = index.reader().search(source.vector(id).unwrap(), 1, WALK, None, &source).unwrap();
        assert_eq!((hits[0].id, hits[0].distance), (id, 0.0));
    }
}

#[test]
fn a_query_far_outside_the_data_gets_the_true_answer() {
    let (rows, mut queries) = plain(2000, 3, 60);
    queries.iter_mut().zip([1e37, 1e6, 1e-37]).for_each(|(query, size)| query.iter_mut().for_each(|x| *x *= size));
    for metric in [Metric::L2, Metric::Cosine, Metric::Dot] {
        let snapshot = Store::with(settings(60, metric, Engine::Tuned), &rows, 2000).snapshot();
        assert!(snapshot.recall(&queries, 10, Effort::DEFAULT) >= 0.95, "{metric:?}");
        snapshot.recall(&queries, 10, Effort::Exact);
    }
}
