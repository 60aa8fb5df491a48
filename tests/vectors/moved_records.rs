//! An index remembers where it has found each real vector. Records move, and snapshots differ on where they are.

use nearbox::Snapshot;
use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Metric, Object, Value, VectorIndex};
use nearbox_tests::secrecy;

use crate::{judge, tuning};

const DIMS: usize = 24;
const COUNT: usize = 400;

#[test]
fn every_snapshot_measures_its_own_vectors_through_updates_rollbacks_and_compaction() {
    for element in [Kind::F32, Kind::I32] {
        let folder = tempfile::tempdir().unwrap();
        let mut random = fastrand::Rng::with_seed(1);
        let at = FieldSchema::new("at", element.list()).with_vector_index(VectorIndex::new(DIMS, Metric::L2));
        let schema = EntitySchema::new("Point").with_field(FieldSchema::new("note", Kind::Text)).with_field(at);
        let store = secrecy::builder().declare(schema).relaxed().open_tuned(&folder, tuning(16 << 10, 100)).unwrap();
        let mut vector = || -> Vec<f32> { (0..DIMS).map(|_| random.i8(-3..4).into()).collect() };
        let point = |row: usize, vector: &[f32], round: usize| {
            let at = Value::List(vector.iter().map(|&x| (x as i32).into()).collect());
            Object::new().with_id(row as u64 + 1).with("note", "x".repeat(5 * round)).with("at", at)
        };
        let check = |snapshot: &Snapshot, rows: &[Vec<f32>], query: &[f32]| {
            let matches: Vec<(u64, &[f32])> = (1..).zip(rows.iter().map(Vec::as_slice)).collect();
            let search = snapshot.dynamic("Point").unwrap().query().nearest(Object::field("at"), query, COUNT);
            assert_eq!(judge(&search.ids().unwrap(), COUNT, Metric::L2, query, &matches), COUNT);
        };
        let mut rows: Vec<Vec<f32>> = (0..COUNT).map(|_| vector()).collect();
        let mut earlier = Vec::new();
        for round in 0..8 {
            // A transaction fills some segments, is searched, and is undone. The next makes others of those numbers.
            let mut undone = store.begin().unwrap();
            let moved = rows.iter().enumerate().step_by(7).map(|(row, vector)| point(row, vector, 400));
            undone.dynamic("Point").unwrap().put_many(moved).unwrap();
            let kept = undone.snapshot().unwrap();
            if round > 0 {
                check(&kept, &rows, &vector());
                earlier.push((kept, rows.clone()));
            }
            drop(undone);

            rows.iter_mut().skip(round).step_by(40).for_each(|row| *row = vector());
            let changed = rows.iter().enumerate().filter(|(row, _)| round == 0 || (row + round) % 2 == 0);
            store.dynamic("Point").unwrap().put_many(changed.map(|(row, vector)| point(row, vector, round))).unwrap();
            if round % 3 == 2 {
                store.compact().unwrap();
            }
            earlier.push((store.read(), rows.clone()));
            earlier.iter().rev().chain(&earlier).for_each(|(snapshot, rows)| check(snapshot, rows, &vector()));
        }
    }
}

#[test]
fn a_search_in_a_transaction_that_is_undone_leaves_no_trace_in_the_index() {
    let at = FieldSchema::new("at", Kind::F32.list()).with_vector_index(VectorIndex::new(DIMS, Metric::L2));
    let schema = EntitySchema::new("Point").with_field(FieldSchema::new("note", Kind::Text)).with_field(at);
    let folder = tempfile::tempdir().unwrap();
    let store = secrecy::builder().declare(schema).relaxed().open_tuned(&folder, tuning(1 << 20, 100)).unwrap();
    let random = &mut fastrand::Rng::with_seed(1);
    let vectors: Vec<Vec<f32>> = (0..COUNT).map(|_| crate::random_vector(random, DIMS)).collect();
    let points = store.dynamic("Point").unwrap();
    points.put_many(vectors.iter().map(|vector| Object::new().with("at", &vector[..]))).unwrap();
    let filler = |bytes| Object::new().with("note", "x".repeat(bytes));

    // The object keeps its vector, and moves into a segment whose number the rollback frees.
    let mut undone = store.begin().unwrap();
    let mut inside = undone.dynamic("Point").unwrap();
    inside
        .put_many([filler(700_000), filler(700_000), Object::new().with_id(77).with("at", &vectors[76][..])])
        .unwrap();
    inside.query().unwrap().nearest(Object::field("at"), &vectors[76], 3).ids().unwrap();
    drop(undone);
    points.put_many([filler(900_000), filler(900_000)]).unwrap();
    let hit = &points.query().nearest(Object::field("at"), &vectors[76], 3).ids().unwrap()[0];
    assert_eq!((hit.id.get(), hit.distance), (77, 0.0));
}
