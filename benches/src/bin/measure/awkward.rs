//! Recall at default settings on data that is hard to quantise or to link, against brute force.

#[path = "../../../../vector/tests/vector/awkward_data.rs"]
mod awkward_data;

use awkward_data::{KINDS, plain};
use nearbox::dynamic::{Metric, SearchEngine};
use nearbox_benches::Result;
use nearbox_benches::vectors::{K, Loaded, brute_force, nearest, objects, recall_by_distance, rows, schema};

const COUNT: usize = 20_000;
const QUERIES: usize = 100;
const DIMS: usize = 96;
/// Enough for codes of two bits, and for those that leave values out.
const MANY_DIMS: usize = 1024;

type Rows = Vec<Vec<f32>>;

pub fn run() -> Result<()> {
    println!("| data | metric | dimensions | k | recall |");
    for (kind, dims) in [DIMS, MANY_DIMS].into_iter().flat_map(|dims| KINDS.iter().map(move |kind| (kind, dims))) {
        report(kind.name, format!("{:?}", kind.metric).to_lowercase().parse()?, kind.make(COUNT, QUERIES, dims), &[K])?;
    }
    report("plain", Metric::L2, plain(COUNT, QUERIES, DIMS), &[1, 100, 1000, 2 * COUNT])?;
    [1, 2, 3, 17, 1001, 8192]
        .into_iter()
        .try_for_each(|dims| report("plain", Metric::L2, plain(COUNT, QUERIES, dims), &[K]))
}

/// Loads in small commits, so that the first vectors are indexed before the later ones are seen.
fn report(name: &str, metric: Metric, (base, queries): (Rows, Rows), ks: &[usize]) -> Result<()> {
    let [base, queries] = [&base, &queries].map(|rows| rows.iter().map(Vec::as_slice).collect::<Vec<_>>());
    let (dims, distances) = (base[0].len(), brute_force(metric, &base, &queries));
    let loaded = Loaded::new(schema(dims, metric, SearchEngine::Tuned), &[])?;
    objects(base).chunks(500).try_for_each(|batch| loaded.vectors.put_many(batch).map(drop))?;
    for &k in ks {
        let mut recall = 0.0;
        for (query, distances) in queries.iter().zip(&distances) {
            recall += recall_by_distance(&rows(&nearest(&loaded.vectors, query, k))?, distances, k, |_| true);
        }
        println!("| {name} | {metric} | {dims} | {k} | {:.3} |", recall / QUERIES as f64);
    }
    Ok(())
}
