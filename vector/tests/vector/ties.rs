//! Ties go by id, whichever way a search takes.

use std::collections::BTreeSet;

use nearbox_vector::{Effort, Engine, Hit, Metric, Settings, Vector};

use crate::awkward_data::{Random, plain};
use crate::store::{ENGINES, Snapshot, Store, settings};

const EFFORTS: [Effort; 4] = [Effort::DEFAULT, Effort::Ef(0), Effort::Ef(50), Effort::Exact];
/// Dense ids can be tried in turn, and sparse ones have to be found through the links.
const ID_STEPS: [u64; 2] = [1, 1 << 33];

fn store_with(settings: Settings, rows: &[Vec<f32>], id_step: u64, batch: usize) -> Store {
    let mut store = Store::new(settings);
    let numbered: Vec<(u64, Vec<f32>)> = (1..).zip(rows).map(|(n, row)| (n * id_step, row.clone())).collect();
    // The lowest ids arrive last, so that they are not the first copies that a walk meets.
    for batch in numbered.rchunks(batch) {
        store.commit(&[], batch.iter().cloned().collect());
    }
    store
}

/// The answers of a search among the vectors of `part`, and of one that tests ids, if that does not give up.
fn answers(part: &Snapshot, query: &[f32], k: usize, effort: Effort) -> Vec<Vec<Hit>> {
    let query = Vector::F32(query);
    let among = (part.vectors.0.len() < part.reader.len()).then(|| part.reader.select(&part.ids()).unwrap());
    let selected = part.reader.search(query, k, effort, among.as_ref(), &part.vectors).unwrap();
    let mut test = |id| Ok(part.vectors.0.contains_key(&id));
    let tested = part.reader.search_where(query, k, effort, &mut test, usize::MAX, &part.vectors).unwrap();
    [selected].into_iter().chain(tested).collect()
}

#[test]
fn pages_of_equal_vectors_do_not_overlap() {
    let rows = vec![Random(1).noise(32); 3000];
    for &engine in ENGINES {
        for id_step in ID_STEPS {
            let snapshot = store_with(settings(32, Metric::Cosine, engine), &rows, id_step, 3000).snapshot();
            let page = |k: usize| snapshot.search(&rows[0], k).split_off(k - 10);
            let ids: Vec<u64> = [10, 20, 30, 40].into_iter().flat_map(page).map(|hit| hit.id / id_step).collect();
            assert_eq!(ids, Vec::from_iter(1..=40), "{engine:?}");
        }
    }
}

#[test]
fn the_lowest_ids_of_copies_win_under_filters_and_after_removals_and_reopening() {
    let (mut rows, _) = plain(24_000, 0, 20);
    let (originals, _) = plain(4, 0, 20);
    let mut random = Random(4);
    for (original, copies) in originals.iter().zip([2, 30, 300, 3000]) {
        for _ in 0..copies {
            rows[random.below(24_000)] = original.clone();
        }
    }
    let check = |snapshot: Snapshot| {
        // No filter, then a walk on all nodes, a two-hop walk and a scan.
        for percent in [100, 60, 28, 1] {
            let part = snapshot.only(|id| id % 101 * 37 % 101 <= percent);
            for query in &originals {
                let truth = part.brute_force(query, 25);
                let copies = truth.iter().filter(|hit| hit.distance == 0.0).count();
                for k in [1, 10, 25].into_iter().filter(|&k| k <= copies) {
                    for effort in [Effort::DEFAULT, Effort::Ef(50), Effort::Exact] {
                        for hits in answers(&part, query, k, effort) {
                            assert_eq!(hits, truth[..k], "{percent}% {effort:?}");
                        }
                    }
                }
            }
        }
    };
    for id_step in ID_STEPS {
        let narrow = Settings { ef_construction: Some(40), ..settings(20, Metric::L2, Engine::Tuned) };
        let mut store = store_with(narrow, &rows, id_step, 4000);
        check(store.snapshot());
        for _ in 0..2 {
            let removed: BTreeSet<u64> = (0..2500).map(|_| (1 + random.below(24_000) as u64) * id_step).collect();
            store.commit(&Vec::from_iter(removed), Default::default());
            check(store.snapshot());
        }
        store.save();
        store.reopen();
        check(store.snapshot());
    }
}

#[test]
fn a_result_that_ends_among_copies_has_their_lowest_ids() {
    let (originals, queries) = plain(600, 150, 100);
    let mut random = Random(5);
    let rows: Vec<Vec<f32>> = (0..6000).map(|_| originals[random.below(600)].clone()).collect();
    for (metric, id_step) in [(Metric::L2, 1 << 33), (Metric::Cosine, 1), (Metric::Dot, 1 << 33)] {
        // Commits this small are linked on one thread, so the graph is the same in every run.
        let snapshot = store_with(settings(100, metric, Engine::Tuned), &rows, id_step, 20).snapshot();
        for query in &queries {
            let truth = snapshot.brute_force(query, usize::MAX);
            for effort in [Effort::DEFAULT, Effort::Ef(50)] {
                for hits in answers(&snapshot, query, 15, effort) {
                    let ties = |hits: &[Hit], last: Hit| {
                        Vec::from_iter(hits.iter().filter(|hit| hit.distance == last.distance).map(|hit| hit.id))
                    };
                    let found = ties(&hits, hits[14]);
                    assert_eq!(found, ties(&truth, hits[14])[..found.len()], "{metric:?} {effort:?}");
                }
            }
        }
    }
}

#[test]
fn different_vectors_at_one_distance_go_by_id() {
    // Each has three ones, none of them in the first place, which is where the query has its own.
    let mut random = Random(6);
    let mut row = |_| {
        let mut row = vec![0.0; 64];
        for third in 0..3 {
            row[1 + 21 * third + random.below(21)] = 1.0;
        }
        row
    };
    let rows: Vec<Vec<f32>> = (0..2500).map(&mut row).collect();
    let mut query = vec![0.0; 64];
    query[0] = 1.0;
    for &engine in ENGINES {
        for (metric, id_step) in [(Metric::L2, 1), (Metric::Cosine, 1 << 33), (Metric::Dot, 1 << 33)] {
            let snapshot = store_with(settings(64, metric, engine), &rows, id_step, 2500).snapshot();
            for part in [snapshot.only(|id| id % 5 == 0), snapshot] {
                for effort in EFFORTS {
                    for hits in answers(&part, &query, 10, effort) {
                        assert_eq!(hits, part.brute_force(&query, 10), "{engine:?} {metric:?} {effort:?}");
                    }
                }
            }
        }
    }
}
