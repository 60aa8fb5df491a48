use std::sync::atomic::{AtomicBool, Ordering};

use fastrand::Rng;
use nearbox::dynamic::{Metric, Object, Value, VectorIndex};
use nearbox::testing::Pace;
use nearbox::{Filter, Id, Snapshot};

use crate::{builder, judge, point, random_vector};

/// Searches one snapshot several times while the writer goes on, and returns how many true neighbours it found.
fn search_snapshot(snapshot: &Snapshot, random: &mut Rng) -> (usize, usize) {
    let filter = Filter::parse(["shade >= 0", "group = 1", "shade = 1"][random.usize(..3)]).unwrap();
    let query = snapshot.dynamic("Point").unwrap().query().filter(filter);
    let vector = |view: nearbox::dynamic::ObjectView<'_>| match view.get("at") {
        Some(Value::F32s(vector)) => (view.id().get(), vector.into_owned()),
        other => panic!("{other:?}"),
    };
    let stored: Vec<(u64, Vec<f32>)> = query.views().unwrap().map(|view| vector(view.unwrap())).collect();
    let matches: Vec<(u64, &[f32])> = stored.iter().map(|(id, vector)| (*id, &vector[..])).collect();
    (0..10).fold((0, 0), |(found, wanted), _| {
        let vector = random_vector(random, 24);
        let hits = query.clone().nearest(Object::field("at"), &vector, 10).find().unwrap();
        (found + judge(&hits, 10, Metric::L2, &vector, &matches), wanted + hits.len())
    })
}

#[test]
fn readers_search_their_own_snapshots_while_vectors_churn_and_the_log_compacts() {
    let folder = tempfile::tempdir().unwrap();
    let tuning = crate::tuning(128 << 10, 1000);
    let store = builder(Some(VectorIndex::new(24, Metric::L2)))
        .relaxed()
        .pace(Pace::Background)
        .open_tuned(&folder, tuning)
        .unwrap();
    let points = store.dynamic("Point").unwrap();
    let done = AtomicBool::new(false);
    let read = |seed| {
        let random = &mut Rng::with_seed(seed);
        let mut total = (0, 0);
        while total.1 == 0 || !done.load(Ordering::Relaxed) {
            let (found, wanted) = search_snapshot(&store.read(), random);
            total = (total.0 + found, total.1 + wanted);
        }
        assert!(total.0 as f64 >= 0.95 * total.1 as f64, "{total:?}");
    };
    std::thread::scope(|scope| {
        (1..=2).for_each(|seed| _ = scope.spawn(move || read(seed)));
        let random = &mut Rng::with_seed(0);
        let mut churn = || {
            let batch = (0..400).map(|_| {
                point(random.u64(1..5000), &random_vector(random, 24))
                    .with("group", random.i32(0..9))
                    .with("shade", random.i32(0..2))
            });
            points.put_many(batch)?;
            points.remove_many((0..100).map(|_| Id::new(random.u64(1..5000))))
        };
        let outcome = (0..50).try_for_each(|_| churn().map(drop));
        done.store(true, Ordering::Relaxed);
        outcome.unwrap();
    });
    store.verify().unwrap();
}
