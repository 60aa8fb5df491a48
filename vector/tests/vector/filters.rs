//! Searches among the matches of a filter.

use std::collections::BTreeSet;

use nearbox_vector::{Effort, Engine, Error, Metric, Vector};

use crate::awkward_data::plain;
use crate::store::{ENGINES, Store, settings};

#[test]
fn random_and_opposed_filters_keep_their_recall() {
    for &engine in ENGINES {
        let count = if engine == Engine::Tuned { 30_000 } else { 2000 };
        let (rows, mut queries) = plain(count, 20, 8);
        queries.iter_mut().for_each(|query| query[0] = query[0].abs() + 0.5);
        let snapshot = Store::with(settings(8, Metric::L2, engine), &rows, count).snapshot();
        let mut firsts: Vec<f32> = rows.iter().map(|row| row[0]).collect();
        firsts.sort_by(f32::total_cmp);
        for per_mille in [0, 1, 10, 100, 280, 500, 900] {
            let random = snapshot.only(|id| id * 7919 % 1000 < per_mille as u64);
            let opposed = snapshot.only(|id| rows[id as usize - 1][0] < firsts[per_mille * count / 1000]);
            if engine == Engine::Tuned {
                assert_eq!(snapshot.reader.would_scan(random.ids().len(), 10, Effort::DEFAULT), per_mille < 280);
            }
            for part in [random, opposed] {
                let recall = part.recall(&queries, 10, Effort::DEFAULT);
                assert!(recall >= 0.98, "{engine:?} {per_mille}: {recall}");
                part.recall(&queries[..2], 10, Effort::Exact);
            }
        }
    }
}

#[test]
fn a_test_is_asked_seldom_and_never_twice() {
    let (rows, queries) = plain(6000, 40, 24);
    let snapshot = Store::with(settings(24, Metric::L2, Engine::Tuned), &rows, 6000).snapshot();
    let search = |query: &[f32], every: u64, budget: usize| {
        let part = snapshot.only(|id| id % every == 0);
        let mut asked = BTreeSet::new();
        let mut test = |id| {
            assert!(asked.insert(id) && asked.len() <= budget);
            Ok(id % every == 0)
        };
        let hits = part.reader.search_where(Vector::F32(query), 10, Effort::DEFAULT, &mut test, budget, &part.vectors);
        hits.unwrap().map(|hits| part.judge(query, 10, &hits))
    };
    let recall: f64 = queries.iter().map(|query| search(query, 2, 80).unwrap()).sum();
    assert!(recall >= 0.98 * queries.len() as f64, "{recall}");
    assert_eq!(search(&queries[0], 2, 5), None);
    assert_eq!(search(&queries[0], 1000, usize::MAX), None);

    let mut failing = |_| Err("no such object".into());
    let failed =
        snapshot.reader.search_where(Vector::F32(&queries[0]), 1, Effort::DEFAULT, &mut failing, 9, &snapshot.vectors);
    assert!(matches!(failed, Err(Error::Source(fault)) if fault.to_string() == "no such object"));
}

#[test]
fn a_selection_ignores_unknown_ids_and_belongs_to_its_snapshot() {
    for &engine in ENGINES {
        let mut store = Store::with(settings(1, Metric::L2, engine), &[vec![1.], vec![2.], vec![3.]], 3);
        store.commit(&[2], Default::default());
        let selection = store.index.reader().select(&[2, 3, 4, u64::MAX]).unwrap();
        assert_eq!(selection.len(), 1);
        let search = |store: &Store| {
            store.index.reader().search(Vector::F32(&[0.]), 2, Effort::DEFAULT, Some(&selection), &store.vectors)
        };
        assert_eq!(search(&store).unwrap()[0].id, 3);
        store.commit(&[3], Default::default());
        assert!(matches!(search(&store), Err(Error::Unsupported(_))));
    }
}
