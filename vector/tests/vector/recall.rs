//! A requested recall holds against brute force, whatever the graph and the queries are like.

use nearbox_vector::{Effort, Engine, Metric, Settings, Vector};

use crate::awkward_data::Random;
use crate::store::{Snapshot, Store, settings};

/// The bytes of an image's header that hold what the index has learned.
const CALIBRATION: std::ops::Range<usize> = 108..128;

fn noise(seed: u64, count: usize, dims: usize) -> Vec<Vec<f32>> {
    let mut random = Random(seed);
    (0..count).map(|_| random.noise(dims)).collect()
}

/// Few links and a hasty build, with which a search has to be far wider than usual.
fn weak(dims: usize, metric: Metric) -> Settings {
    Settings { m: Some(5), ef_construction: Some(24), ..settings(dims, metric, Engine::Tuned) }
}

struct Exam {
    queries: Vec<Vec<f32>>,
    /// For each query, the distances of its 100 nearest.
    distances: Vec<Vec<f64>>,
}

impl Exam {
    fn new(snapshot: &Snapshot, queries: Vec<Vec<f32>>) -> Exam {
        let nearest = |query: &Vec<f32>| snapshot.brute_force(query, 100).iter().map(|hit| hit.distance).collect();
        Exam { distances: queries.iter().map(nearest).collect(), queries }
    }

    fn misses(&self, snapshot: &Snapshot, k: usize, effort: Effort) -> f64 {
        let mut missed = 0;
        for (query, distances) in self.queries.iter().zip(&self.distances) {
            let hits = snapshot.reader.search(Vector::F32(query), k, effort, None, &snapshot.vectors).unwrap();
            missed += hits.iter().filter(|hit| hit.distance > distances[k - 1]).count();
        }
        missed as f64 / (k * self.queries.len()) as f64
    }
}

#[test]
fn each_recall_is_reached_and_a_lower_one_takes_a_narrower_walk() {
    for metric in [Metric::L2, Metric::Cosine, Metric::Dot] {
        let snapshot = Store::with(weak(14, metric), &noise(1, 20_000, 14), 20_000).snapshot();
        let exam = Exam::new(&snapshot, noise(2, 200, 14));
        assert!(!snapshot.reader.would_scan(20_000, 10, Effort::DEFAULT), "{metric:?}");
        assert!(exam.misses(&snapshot, 10, Effort::Ef(10)) > 0.15, "the data is too easy to show anything");
        for k in [1, 10, 100] {
            for recall in [0.9, 0.95, 0.99, 0.999] {
                let misses = exam.misses(&snapshot, k, Effort::Recall(recall));
                // One miss is chance, however few were allowed.
                let allowed = (1.5 * (1.0 - recall)).max(1.0 / (k * exam.queries.len()) as f64);
                assert!(misses <= allowed, "{metric:?}, k = {k}, recall {recall}: {misses}");
            }
        }
        let [low, high] = [0.9, 0.99].map(|recall| exam.misses(&snapshot, 10, Effort::Recall(recall)));
        assert!(low > 2.0 * high, "{metric:?}: {low} and {high}");
        let stated = 1.0 - snapshot.reader.measured_recall().unwrap();
        let found = exam.misses(&snapshot, 10, Effort::DEFAULT);
        assert!((stated - found).abs() < 0.015, "{metric:?}: {stated} and {found}");
    }
}

#[test]
fn the_recall_holds_for_queries_that_are_unlike_the_stored_vectors() {
    const DIMS: usize = 48;
    let mut random = Random(3);
    let rows: Vec<Vec<f32>> = (0..20_000).map(|_| random.embedding(DIMS)).collect();
    let store = Store::with(weak(DIMS, Metric::Cosine), &rows, rows.len());
    // As with text among pictures, all queries lie off to one side, and only a part of each is like the data.
    let gap = random.noise(DIMS);
    let foreign = |_| random.embedding(DIMS).iter().zip(&gap).map(|(x, gap)| 0.1 * x + gap + random.normal()).collect();
    let snapshot = store.snapshot();
    let exam = Exam::new(&snapshot, (0..300).map(foreign).collect());
    // The first pass has the queries by which the index notices the difference, and the others what it has learned.
    for _ in 0..3 {
        let misses = exam.misses(&snapshot, 10, Effort::Recall(0.95));
        assert!(misses <= 0.05, "{misses}");
    }
}

#[test]
fn copies_and_near_copies_do_not_flatter_the_measurement() {
    for (size, blur) in [(2, 0.0), (4, 0.05), (20, 0.01)] {
        let mut random = Random(8);
        let mut rows = Vec::new();
        for centre in noise(7, 20_000 / size, 24) {
            rows.extend((0..size).map(|_| centre.iter().map(|x| x + blur * random.normal()).collect::<Vec<f32>>()));
        }
        let mut store = Store::with(settings(24, Metric::L2, Engine::Tuned), &rows, rows.len());
        let mut snapshot = store.snapshot();
        let exam = Exam::new(&snapshot, noise(9, 150, 24));
        store.save();
        // Each query is the first after an opening, so only the calibration can help it.
        let mut misses = 0.0;
        for (query, distances) in exam.queries.iter().zip(&exam.distances) {
            store.reopen();
            let first = Exam { queries: vec![query.clone()], distances: vec![distances.clone()] };
            snapshot.reader = store.index.reader();
            misses += first.misses(&snapshot, 10, Effort::DEFAULT) / exam.queries.len() as f64;
        }
        assert!(misses <= 0.03, "groups of {size}: {misses}");
    }
}

#[test]
fn queries_between_tight_clusters_are_noticed_under_any_filter() {
    let mut random = Random(10);
    let centres = noise(11, 150, 24);
    let near = |row: usize| centres[row % centres.len()].iter().map(|x| x + 0.2 * random.normal()).collect();
    let rows: Vec<Vec<f32>> = (0..20_000).map(near).collect();
    let queries = noise(12, 250, 24);
    for passing in [100, 50, 20] {
        let whole = Store::with(settings(24, Metric::L2, Engine::Tuned), &rows, rows.len()).snapshot();
        let part = whole.only(|id| id.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32 & 1023 < passing * 1024 / 100);
        let recall = part.recall(&queries, 10, Effort::DEFAULT);
        assert!(recall >= 0.97, "{passing}% pass: {recall}");
    }
}

#[test]
fn the_measurement_follows_the_data_and_is_kept_in_the_image() {
    let rows = noise(4, 6000, 14);
    let mut store = Store::with(weak(14, Metric::L2), &rows[..500], 500);
    assert_eq!(store.index.reader().measured_recall(), None);
    let mut learned = Vec::new();
    for (first, batch) in (501..).step_by(500).zip(rows[500..].chunks(500)) {
        store.commit(&[], (first..).zip(batch.iter().cloned()).collect());
        store.save();
        let before = store.index.reader().measured_recall();
        store.reopen();
        assert_eq!(store.index.reader().measured_recall(), before);
        learned.push(store.changes.as_ref().unwrap_or(&store.base)[CALIBRATION].to_vec());
    }
    assert!(store.index.reader().measured_recall().is_some_and(|recall| recall >= 0.98));
    learned.dedup();
    assert!(learned.len() > 4, "{learned:?}");
}

#[test]
fn an_image_without_a_measurement_answers_and_gets_one_with_its_next_change() {
    let mut store = Store::with(settings(14, Metric::L2, Engine::Tuned), &noise(5, 8000, 14), 8000);
    store.save();
    store.base[CALIBRATION].fill(0);
    store.reopen();
    assert_eq!(store.index.reader().measured_recall(), None);
    assert!(store.snapshot().recall(&noise(6, 50, 14), 10, Effort::DEFAULT) >= 0.98);
    store.commit(&[1], Default::default());
    assert!(store.index.reader().measured_recall().is_some());
}
