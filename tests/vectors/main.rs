//! Vector search through the database, on both engines, against brute force.

mod cases;
mod columns;
mod concurrency;
mod model;
mod moved_records;
mod recall;
mod searching;

use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Metric, Object, SearchEngine, VectorIndex};
use nearbox::testing::Tuning;
use nearbox::{Builder, Collection, Hit};
use nearbox_tests::secrecy;

const ENGINES: [SearchEngine; 2] = [SearchEngine::Tuned, SearchEngine::HnswRs];
const METRICS: [Metric; 3] = [Metric::L2, Metric::Cosine, Metric::Dot];

/// Points with an indexed `group`, a plain `shade` and an optional vector `at`.
fn builder(index: Option<VectorIndex>) -> Builder {
    let at =
        index.into_iter().fold(FieldSchema::new("at", Kind::F32.list().optional()), FieldSchema::with_vector_index);
    let fields = [FieldSchema::new("group", Kind::I32), FieldSchema::new("shade", Kind::I32), at];
    secrecy::builder()
        .declare(fields.into_iter().fold(EntitySchema::new("Point"), EntitySchema::with_field).with_index(&["group"]))
}

/// Thresholds at which a few thousand vectors fill segments, checkpoint and compact.
fn tuning(least_segment_bytes: usize, checkpoint_vectors: usize) -> Tuning {
    Tuning {
        least_segment_bytes,
        most_segment_bytes: 1 << 20,
        part_bytes: 16 << 10,
        checkpoint_bytes: Some(200 << 10),
        checkpoint_vectors,
        ..nearbox_tests::tiny()
    }
}

fn points(dims: usize, metric: Metric, engine: SearchEngine) -> Collection<Object> {
    builder(Some(VectorIndex::new(dims, metric).with_engine(engine))).in_memory().unwrap().dynamic("Point").unwrap()
}

fn point(id: u64, vector: &[f32]) -> Object {
    Object::new().with_id(id).with("at", vector)
}

fn random_vector(random: &mut fastrand::Rng, dims: usize) -> Vec<f32> {
    (0..dims).map(|_| random.f32() - 0.4).collect()
}

fn nearest(points: &Collection<Object>, vector: &[f32], k: usize) -> Vec<Hit<Object, ()>> {
    points.query().nearest(Object::field("at"), vector, k).ids().unwrap()
}

fn ids<O>(hits: &[Hit<Object, O>]) -> Vec<u64> {
    hits.iter().map(|hit| hit.id.get()).collect()
}

/// The textbook formulas, in `f64`.
fn distance(metric: Metric, a: &[f32], b: &[f32]) -> f64 {
    let sum = |a: &[f32], b: &[f32], term: fn(f64, f64) -> f64| {
        a.iter().zip(b).map(|(&a, &b)| term(a.into(), b.into())).sum::<f64>()
    };
    let dot = |a, b| sum(a, b, |a, b| a * b);
    match metric {
        Metric::L2 => sum(a, b, |a, b| (a - b) * (a - b)).sqrt(),
        Metric::Cosine => 1.0 - dot(a, b) / (dot(a, a) * dot(b, b)).sqrt(),
        _ => -dot(a, b),
    }
}

/// Checks all that a search promises about `hits`, and returns how many are among the true `k` nearest.
#[track_caller]
fn judge<O>(hits: &[Hit<Object, O>], k: usize, metric: Metric, query: &[f32], matches: &[(u64, &[f32])]) -> usize {
    const TOLERANCE: f64 = 1e-5;
    assert_eq!(hits.len(), k.min(matches.len()));
    assert!(hits.is_sorted_by(|a, b| a.distance <= b.distance));
    assert_eq!(ids(hits).into_iter().collect::<std::collections::BTreeSet<_>>().len(), hits.len());
    for hit in hits {
        let (_, vector) = matches.iter().find(|(id, _)| *id == hit.id.get()).expect("a hit is a live match");
        assert!((hit.distance - distance(metric, query, vector)).abs() < TOLERANCE);
    }
    let mut truth: Vec<f64> = matches.iter().map(|(_, vector)| distance(metric, query, vector)).collect();
    truth.sort_by(f64::total_cmp);
    hits.iter().filter(|hit| hit.distance <= truth[hits.len() - 1] + TOLERANCE).count()
}
