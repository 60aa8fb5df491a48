//! Random commits, cancellations and reopenings against a plain map, with old readers held throughout.

use std::collections::BTreeSet;

use nearbox_vector::{Effort, Engine, Error, Metric, Settings};

use crate::awkward_data::Random;
use crate::store::{ENGINES, Snapshot, Store, settings};

fn run(settings: Settings, seed: u64, steps: usize) {
    let mut random = Random(seed);
    let mut store = Store::new(settings);
    let mut held = Vec::<Snapshot>::new();
    let mut recalls = Vec::new();
    let mut offset = 0.0;
    for step in 0..steps {
        let vector = |random: &mut Random| random.embedding(settings.dims).iter().map(|x| x + offset).collect();
        // Dense ids, and sparse ones that agree in their low bits.
        let id = |random: &mut Random| (random.below(1500) as u64 + 1) << (48 * random.below(2));
        let size: usize = if step == 0 { 1800 } else { [1, 1, 3, 20, 150, 400][random.below(6)] };
        let before = store.snapshot();
        match if step == 0 { 0 } else { random.below(20) } {
            0..=9 => store.commit(&[], (0..size).map(|_| (id(&mut random), vector(&mut random))).collect()),
            10..=13 => {
                let ids: BTreeSet<u64> = (0..size * size.div_ceil(100)).map(|_| id(&mut random)).collect();
                store.commit(&Vec::from_iter(ids), Default::default());
            }
            14..=16 if store.index.can_save() => {
                store.save();
                if random.below(2) == 0 {
                    store.reopen();
                }
            }
            17 if store.index.can_save() => {
                store.save();
                let ids = before.ids();
                let mut calls = random.below(12);
                let ids = &ids[..ids.len().min(size)];
                let result = store.index.apply(ids, ids, &store.vectors, &mut |done, total| {
                    assert!(done <= total);
                    calls = calls.wrapping_sub(1);
                    calls != usize::MAX
                });
                assert_eq!(matches!(result, Err(Error::Cancelled)), calls > 12, "{result:?}");
                store.reopen();
            }
            18 => offset += 0.5,
            _ => before.verify(),
        }
        if held.len() < 4 {
            held.push(before.clone());
        } else if random.below(8) == 0 {
            held[2 + random.below(2)] = before.clone();
        }
        for snapshot in [&store.snapshot(), &before, &held[random.below(held.len())]] {
            let queries = [random.embedding(settings.dims)];
            let every = [1, 1, 2, 30][random.below(4)];
            let part = snapshot.only(|id| id.count_ones().is_multiple_of(every));
            recalls.push(part.recall(&queries, 5, Effort::Ef(40)));
            part.recall(&queries, 1 + random.below(20), Effort::Exact);
        }
    }
    held.iter().for_each(Snapshot::verify);
    let recall = recalls.iter().sum::<f64>() / recalls.len() as f64;
    assert!(recall >= 0.97, "{settings:?}: {recall}");
}

#[test]
fn the_index_agrees_with_a_plain_map() {
    for (seed, (dims, metric)) in (1..).zip([(5, Metric::L2), (60, Metric::Dot), (390, Metric::Cosine)]) {
        run(Settings { ef_construction: Some(48), ..settings(dims, metric, Engine::Tuned) }, seed, 120);
    }
    for &engine in &ENGINES[1..] {
        run(settings(16, Metric::L2, engine), 4, 50);
    }
}

#[test]
fn an_old_reader_keeps_its_recall_after_all_its_vectors_are_gone() {
    let (rows, queries) = crate::awkward_data::plain(2000, 50, 24);
    let mut store = Store::with(settings(24, Metric::L2, Engine::Tuned), &rows, 2000);
    let old = store.snapshot();
    let mut random = Random(6);
    for first in (1..=2000).step_by(50) {
        store.commit(&[], (first..first + 50).map(|id| (id, random.embedding(24))).collect());
    }
    old.verify();
    assert!(old.recall(&queries, 10, Effort::Ef(40)) >= 0.98);
}
