//! A store of one data set's vectors, and the measures of its answers.

use std::path::Path;

use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Metric, Object, SearchEngine, VectorIndex};
use nearbox::{Collection, Hit, Nearest, Store};
use nearbox_datasets::Dataset;
use rayon::prelude::*;
use tempfile::TempDir;

use crate::passes::timed;
use crate::{Result, scratch};

pub const K: usize = 10;
const COLLECTION: &str = "vectors";
pub const FIELD: &str = "vector";

pub fn metric_of(data: &Dataset) -> Result<Metric> {
    Ok(data.metric.parse()?)
}

/// A collection with one vector field, at default settings.
pub fn schema(dims: usize, metric: Metric, engine: SearchEngine) -> EntitySchema {
    let index = VectorIndex::new(dims, metric).with_engine(engine);
    EntitySchema::new(COLLECTION).with_field(FieldSchema::new(FIELD, Kind::list(Kind::F32)).with_vector_index(index))
}

/// The object for a row. Its id is the row's number plus one.
pub fn object(row: usize, vector: &[f32]) -> Object {
    Object::new().with_id(row as u64 + 1).with(FIELD, vector)
}

pub fn objects<'v>(vectors: impl IntoIterator<Item = &'v [f32]>) -> Vec<Object> {
    vectors.into_iter().enumerate().map(|(row, vector)| object(row, vector)).collect()
}

pub fn open(folder: &Path) -> Result<Collection<Object>> {
    Ok(Store::builder().must_exist().open(folder)?.dynamic(COLLECTION)?)
}

/// A durable store in a folder of its own.
pub struct Loaded {
    pub vectors: Collection<Object>,
    /// From creating the store to having closed it, with the index saved.
    pub load_seconds: f64,
    pub folder: TempDir,
}

impl Loaded {
    pub fn of(data: &Dataset, engine: SearchEngine) -> Result<Loaded> {
        Loaded::new(schema(data.base.columns, metric_of(data)?, engine), &objects(data.base.rows()))
    }

    /// Loads in one transaction, closes and reopens. The hnsw_rs engine saves no index and would only build it
    /// again, so its store stays open.
    pub fn new(schema: EntitySchema, objects: &[Object]) -> Result<Loaded> {
        let engine = schema.field(FIELD).and_then(FieldSchema::vector_index).map(VectorIndex::engine);
        let (folder, saves) = (scratch()?, engine == Some(SearchEngine::Tuned));
        let (load_seconds, kept) = timed(|| {
            let vectors = Store::builder().declare(schema).open(&folder)?.dynamic(COLLECTION)?;
            vectors.put_many(objects)?;
            if saves { vectors.store().close().map(|()| None) } else { Ok(Some(vectors)) }
        })?;
        Ok(Loaded { vectors: kept.map_or_else(|| open(folder.path()), Ok)?, load_seconds, folder })
    }

    pub fn index_bytes(&self) -> u64 {
        self.vectors.store().stats().collections.iter().map(|collection| collection.vector_index_bytes).sum()
    }
}

pub fn nearest(vectors: &Collection<Object>, query: &[f32], k: usize) -> Nearest<Object> {
    vectors.query().nearest(Object::field(FIELD), query, k)
}

/// Searches for all queries in one call, on this many threads. `None` is the default effort.
pub fn rows_of_batch<'q>(
    vectors: &Collection<Object>,
    queries: impl Iterator<Item = &'q [f32]>,
    (k, ef, threads): (usize, Option<usize>, usize),
) -> Result<Vec<Vec<usize>>> {
    let search = vectors.query().nearest_many(Object::field(FIELD), queries, k).threads(threads);
    let found = if let Some(ef) = ef { search.ef(ef).ids()? } else { search.ids()? };
    Ok(found.iter().map(|hits| rows_of_hits(hits)).collect())
}

pub fn rows_of_hits(hits: &[Hit<Object, ()>]) -> Vec<usize> {
    hits.iter().map(|hit| hit.id.get() as usize - 1).collect()
}

/// The rows that a search finds.
pub fn rows(search: &Nearest<Object>) -> Result<Vec<usize>> {
    Ok(rows_of_hits(&search.ids()?))
}

/// The rows found for each query of the data set, one query at a time.
pub fn search_all(
    vectors: &Collection<Object>,
    data: &Dataset,
    k: usize,
    set: impl Fn(Nearest<Object>) -> Nearest<Object>,
) -> Result<Vec<Vec<usize>>> {
    data.queries.rows().map(|query| rows(&set(nearest(vectors, query, k)))).collect()
}

/// The share of the data set's true [`K`] nearest that were found.
pub fn recall(found: &[Vec<usize>], data: &Dataset) -> f64 {
    let right =
        |(rows, truth): (&Vec<usize>, &[i32])| truth[..K].iter().filter(|&&row| rows.contains(&(row as usize))).count();
    found.iter().zip(data.truth.rows()).map(right).sum::<usize>() as f64 / (K * found.len()) as f64
}

/// The distance in plain `f64` arithmetic, which shares nothing with the engine.
pub fn distance(metric: Metric, a: &[f32], b: &[f32]) -> f64 {
    fn sum(a: &[f32], b: &[f32], term: impl Fn(f64, f64) -> f64) -> f64 {
        // Separate sums let the compiler use SIMD.
        let (mut sums, (a_blocks, a_rest), (b_blocks, b_rest)) = ([0.0; 8], a.as_chunks::<8>(), b.as_chunks::<8>());
        for (a, b) in a_blocks.iter().zip(b_blocks) {
            (0..8).for_each(|lane| sums[lane] += term(a[lane].into(), b[lane].into()));
        }
        sums.into_iter().chain(a_rest.iter().zip(b_rest).map(|(&a, &b)| term(a.into(), b.into()))).sum()
    }
    let dot = |a, b| sum(a, b, |a, b| a * b);
    match metric {
        Metric::Cosine => 1.0 - dot(a, b) / (dot(a, a) * dot(b, b)).sqrt(),
        Metric::Dot => -dot(a, b),
        _ => sum(a, b, |a, b| (a - b) * (a - b)).sqrt(),
    }
}

/// For each query, its distance from every row.
pub fn brute_force(metric: Metric, base: &[&[f32]], queries: &[&[f32]]) -> Vec<Vec<f64>> {
    // Ten queries share each pass over the rows, which would otherwise wait for memory.
    let pass = |queries: &[&[f32]]| {
        let mut distances = vec![Vec::with_capacity(base.len()); queries.len()];
        for row in base {
            queries.iter().zip(&mut distances).for_each(|(query, out)| out.push(distance(metric, query, row)));
        }
        distances
    };
    queries.par_chunks(10).flat_map_iter(pass).collect()
}

/// The share of the `k` nearest rows that pass `matches` that were found. A row that ties with the last one counts.
pub fn recall_by_distance(found: &[usize], distances: &[f64], k: usize, matches: impl Fn(usize) -> bool) -> f64 {
    let mut among: Vec<f64> = (0..distances.len()).filter(|&row| matches(row)).map(|row| distances[row]).collect();
    let k = k.min(among.len());
    let last = *among.select_nth_unstable_by(k - 1, f64::total_cmp).1;
    found.iter().filter(|&&row| matches(row) && distances[row] <= last).count() as f64 / k as f64
}

#[test]
fn recall_counts_ties_but_not_rows_that_are_far_or_filtered_out() {
    let distances = [0.0, 1.0, 2.0, 2.0, 3.0];
    assert_eq!(recall_by_distance(&[1, 3], &distances, 2, |row| row > 0), 1.0);
    assert_eq!(recall_by_distance(&[1, 4], &distances, 2, |row| row > 0), 0.5);
    assert_eq!(recall_by_distance(&[0, 1], &distances, 2, |row| row > 0), 0.5);
}
