//! Asking for a recall, and the searches of an index that is busy.

use fastrand::Rng;
use nearbox::dynamic::{Metric, Object, VectorIndex};
use nearbox::{Collection, ErrorKind, Id};

use crate::{builder, judge, point, random_vector};

const DIMS: usize = 16;
const COUNT: u64 = 9000;

fn open(folder: &tempfile::TempDir) -> Collection<Object> {
    let index = VectorIndex::new(DIMS, Metric::L2).with_m(6).with_ef_construction(30);
    builder(Some(index)).open(folder).unwrap().dynamic("Point").unwrap()
}

fn filled(folder: &tempfile::TempDir, random: &mut Rng) -> (Collection<Object>, Vec<(u64, Vec<f32>)>) {
    let rows: Vec<(u64, Vec<f32>)> = (1..=COUNT).map(|id| (id, random_vector(random, DIMS))).collect();
    let points = open(folder);
    points.put_many(rows.iter().map(|(id, vector)| point(*id, vector))).unwrap();
    (points, rows)
}

fn stated_recall(points: &Collection<Object>) -> Option<f64> {
    let stats = points.store().stats();
    let [index] = &stats.collections[0].vector_indexes[..] else { panic!("{stats:?}") };
    assert_eq!(index.field, "at");
    index.measured_recall
}

/// The recall of new queries, each of whose answers is checked against `rows`.
fn recall_of(points: &Collection<Object>, rows: &[(u64, Vec<f32>)], asked: f64, random: &mut Rng) -> f64 {
    let rows: Vec<(u64, &[f32])> = rows.iter().map(|(id, vector)| (*id, &vector[..])).collect();
    let mut found = 0;
    for _ in 0..100 {
        let query = random_vector(random, DIMS);
        let hits = points.query().nearest(Object::field("at"), &query, 10).recall(asked).ids().unwrap();
        found += judge(&hits, 10, Metric::L2, &query, &rows);
    }
    found as f64 / 1000.0
}

#[test]
fn a_requested_recall_holds_and_the_measured_one_outlasts_a_reopening() {
    let (folder, random) = (tempfile::tempdir().unwrap(), &mut Rng::with_seed(1));
    let (points, rows) = filled(&folder, random);
    let stated = stated_recall(&points);
    assert!(stated.is_some_and(|recall| recall >= 0.98), "{stated:?}");
    points.store().close().unwrap();

    let points = open(&folder);
    assert_eq!(stated_recall(&points), stated);
    let [low, high, exact] = [0.9, 0.99, 1.0].map(|asked| recall_of(&points, &rows, asked, random));
    assert!((0.9..high).contains(&low) && high >= 0.985 && exact == 1.0, "{low} {high} {exact}");
}

#[test]
fn a_recall_that_is_no_share_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let points = open(&folder);
    for recall in [0.0, -0.5, 1.01, 95.0, f64::NAN, f64::INFINITY] {
        let error = points.query().nearest(Object::field("at"), &[0.0; DIMS], 1).recall(recall).ids().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Query);
        assert!(error.to_string().contains("like 0.99"), "{error}");
    }
    assert_eq!(stated_recall(&points), None);
}

/// The pass that bookmarks a busy index starts here from a transaction whose vectors are not those of the graph.
#[test]
fn an_index_that_gets_busy_inside_a_transaction_keeps_no_trace_of_it() {
    let (folder, random) = (tempfile::tempdir().unwrap(), &mut Rng::with_seed(2));
    let (points, mut rows) = filled(&folder, random);
    let mut transaction = points.store().begin().unwrap();
    let mut changed = transaction.dynamic("Point").unwrap();
    for id in 1..=COUNT / 20 {
        changed.put(&point(id, &random_vector(random, DIMS))).unwrap();
    }
    for _ in 0..200 {
        changed.query().unwrap().nearest(Object::field("at"), &random_vector(random, DIMS), 10).ids().unwrap();
    }
    drop(transaction);
    assert!(recall_of(&points, &rows, 0.98, random) >= 0.97);

    for (id, vector) in rows.iter_mut().step_by(40) {
        *vector = random_vector(random, DIMS);
        points.put(&point(*id, vector)).unwrap();
    }
    points.remove(Id::new(COUNT)).unwrap();
    rows.pop();
    points.store().compact().unwrap();
    assert!(recall_of(&points, &rows, 0.98, random) >= 0.97);
}

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/format-1-calibration");

fn fixture_rows() -> Vec<(u64, Vec<f32>)> {
    let value = |id: u64, step: u64| (id * step % 1031) as f32;
    (1..=1030).map(|id| (id, vec![value(id, 389), value(id * id, 57)])).collect()
}

#[test]
#[ignore = "a released fixture never changes"]
fn write_calibration_fixture() {
    let folder = tempfile::tempdir().unwrap();
    let store = builder(Some(VectorIndex::new(2, Metric::L2).with_m(3))).open(&folder).unwrap();
    let objects: Vec<Object> = fixture_rows().iter().map(|(id, vector)| point(*id, vector)).collect();
    store.dynamic("Point").unwrap().put_many(&objects).unwrap();
    store.compact().unwrap();
    store.backup(FIXTURE).unwrap();
}

#[test]
fn a_stored_calibration_is_still_understood() {
    let folder = tempfile::tempdir().unwrap();
    let copy = folder.path().join("copy");
    nearbox::Store::restore(FIXTURE, &copy).unwrap();
    let points = nearbox::Store::builder().read_only().open(&copy).unwrap().dynamic("Point").unwrap();
    assert_eq!(stated_recall(&points), Some(0.999));
    let rows = fixture_rows();
    let rows: Vec<(u64, &[f32])> = rows.iter().map(|(id, vector)| (*id, &vector[..])).collect();
    let hits = crate::nearest(&points, rows[7].1, 1);
    assert_eq!(judge(&hits, 1, Metric::L2, rows[7].1, &rows), 1);
}
