//! Faults that users of other vector databases reported, on both engines.

use nearbox_vector::{Effort, Engine, Error, Index, Metric, Settings, Vector};

use crate::awkward_data::{Random, plain};
use crate::store::{ENGINES, Snapshot, Store, settings};

fn ids(snapshot: &Snapshot, query: &[f32], k: usize) -> Vec<u64> {
    snapshot.search(query, k).iter().map(|hit| hit.id).collect()
}

#[test]
fn a_removed_vector_gives_way_to_the_next_nearest() {
    for &engine in ENGINES {
        let mut store = Store::with(settings(2, Metric::L2, engine), &[vec![0., 0.], vec![5., 0.], vec![1., 1.]], 3);
        store.commit(&[1, 99], Default::default());
        assert_eq!(ids(&store.snapshot(), &[0., 0.], 1), [3]);
    }
}

#[test]
fn filling_and_emptying_can_be_repeated() {
    let (rows, queries) = plain(500, 2, 16);
    for &engine in ENGINES {
        let mut store = Store::new(settings(16, Metric::Cosine, engine));
        for round in 0..4 {
            store.commit(&[], (round * 500 + 1..).zip(rows.iter().cloned()).collect());
            assert!(store.snapshot().recall(&queries, 10, Effort::DEFAULT) >= 0.95);
            store.commit(&store.snapshot().ids(), Default::default());
            assert_eq!((store.snapshot().search(&queries[0], 10), store.index.reader().memory_bytes()), (vec![], 0));
        }
    }
}

#[test]
fn a_replaced_vector_appears_once_at_its_new_distance() {
    for &engine in ENGINES {
        let mut store = Store::with(settings(1, Metric::L2, engine), &[vec![0.], vec![2.], vec![3.]], 1);
        let before = store.snapshot();
        store.commit(&[], [(1, vec![7.])].into());
        let pairs =
            |snapshot: &Snapshot| snapshot.search(&[0.], 9).iter().map(|h| (h.id, h.distance)).collect::<Vec<_>>();
        assert_eq!(pairs(&store.snapshot()), [(2, 2.0), (3, 3.0), (1, 7.0)]);
        assert_eq!(pairs(&before), [(1, 0.0), (2, 2.0), (3, 3.0)]);
    }
}

#[test]
fn a_lone_outlier_is_found() {
    let (mut rows, _) = plain(100, 0, 8);
    rows.push(vec![1e6; 8]);
    for &engine in ENGINES {
        let snapshot = Store::with(settings(8, Metric::L2, engine), &rows, 1).snapshot();
        assert_eq!(ids(&snapshot, &rows[100], 1), [101]);
        assert_eq!(ids(&snapshot, &rows[0], 101).len(), 101);
    }
}

#[test]
fn copies_do_not_hide_other_vectors() {
    let mut random = Random(5);
    let copy = random.noise(64);
    let mut rows = vec![copy.clone(); 1000];
    rows.extend((0..60).map(|_| copy.iter().map(|x| x + 1e-3 * random.normal()).collect()));
    rows.extend((0..20).map(|_| random.noise(64).iter().map(|x| x * 50.0).collect()));
    for (&engine, batch) in ENGINES.iter().zip([1, 1080]).chain([(&Engine::Tuned, 1080)]) {
        let snapshot = Store::with(settings(64, Metric::L2, engine), &rows, batch).snapshot();
        snapshot.verify();
        let effort = if engine == Engine::Tuned { Effort::Ef(16) } else { Effort::DEFAULT };
        for id in 1061..=1080 {
            let hits = snapshot.reader.search(Vector::F32(&rows[id - 1]), 1, effort, None, &snapshot.vectors).unwrap();
            assert_eq!(hits[0].id, id as u64);
        }
        assert_eq!(ids(&snapshot, &copy, 1000), (1..=1000).collect::<Vec<_>>());
    }
}

#[test]
fn recall_holds_after_a_fifth_is_removed() {
    let (rows, queries) = plain(3000, 40, 32);
    for &engine in ENGINES {
        let mut store = Store::with(settings(32, Metric::L2, engine), &rows, 3000);
        store.commit(&(1..=3000).step_by(5).collect::<Vec<_>>(), Default::default());
        store.snapshot().verify();
        assert!(store.snapshot().recall(&queries, 10, Effort::Ef(40)) >= 0.98);
    }
}

#[test]
fn replacing_everything_again_and_again_costs_neither_recall_nor_memory() {
    let (rows, queries) = plain(2000, 200, 32);
    let mut store = Store::with(settings(32, Metric::L2, Engine::Tuned), &rows, 2000);
    let fresh = store.snapshot();
    let mut random = Random(9);
    for _ in 0..200 {
        let chosen = (0..40).map(|_| random.below(2000));
        store.commit(&[], chosen.map(|row| (row as u64 + 1, rows[row].clone())).collect());
        assert!(store.index.reader().memory_bytes() * 10 <= fresh.reader.memory_bytes() * 13);
    }
    store.snapshot().verify();
    let [before, after] = [fresh, store.snapshot()].map(|snapshot| snapshot.recall(&queries, 10, Effort::Ef(24)));
    assert!(before >= 0.97 && after >= before - 0.01, "{before} {after}");
}

#[test]
fn wrong_settings_and_lengths_are_named() {
    let good = settings(4, Metric::L2, Engine::Tuned);
    for (bad, word) in [
        (Settings { dims: 0, ..good }, "dims"),
        (Settings { dims: 8193, ..good }, "8193"),
        (Settings { m: Some(1), ..good }, "m must"),
        (Settings { ef_construction: Some(4097), ..good }, "ef_construction"),
    ] {
        assert!(matches!(Index::new(bad), Err(Error::Unsupported(why)) if why.contains(word)));
    }
    assert_eq!(Index::new(Settings { engine: Engine::HnswRs, ..good }).is_ok(), cfg!(feature = "hnsw_rs"));
    let mut store = Store::with(good, &[vec![1.; 4]], 1);
    let short = store.index.reader().search(Vector::F32(&[1.; 3]), 1, Effort::DEFAULT, None, &store.vectors);
    assert_eq!(short.unwrap_err().to_string(), "expected 4 dimensions, got 3");
    let missing = store.index.apply(&[], &[2], &store.vectors, &mut |_, _| true);
    assert!(matches!(missing, Err(Error::Source(fault)) if fault.to_string() == "no vector 2"));
}
