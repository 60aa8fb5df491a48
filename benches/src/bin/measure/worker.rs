//! Serves `compare_vectors.py`: loads a data set, then runs one timed pass for each line of input.
//!
//! A line is `K EFFORT THREADS QUERIES`, where the effort is an `ef` or `exact`. Each answer is a line of JSON.

use nearbox::dynamic::SearchEngine;
use nearbox_benches::Result;
use nearbox_benches::passes::timed;
use nearbox_benches::vectors::{Loaded, nearest, rows, rows_of_batch};
use nearbox_datasets::Dataset;

pub fn run(data: &Dataset, engine: &str) -> Result<()> {
    let loaded = Loaded::of(data, if engine == "hnsw_rs" { SearchEngine::HnswRs } else { SearchEngine::Tuned })?;
    let (seconds, bytes, kernel) = (loaded.load_seconds, loaded.index_bytes(), nearbox_vector::kernel_name());
    println!(r#"{{"seconds": {seconds}, "bytes": {bytes}, "kernel": "{kernel}"}}"#);
    for line in std::io::stdin().lines() {
        let line = line?;
        let [k, effort, threads, queries] = line.split(' ').collect::<Vec<_>>()[..] else {
            return Err(format!("`{line}` is not K EFFORT THREADS QUERIES").into());
        };
        let (k, ef, threads) = (k.parse()?, effort.parse().ok(), threads.parse()?);
        let queries = data.queries.rows().take(queries.parse()?);
        let one = |query| {
            let search = nearest(&loaded.vectors, query, k);
            rows(&if let Some(ef) = ef { search.ef(ef) } else { search.exact() })
        };
        let (seconds, found) = timed(|| match threads {
            1 => queries.map(one).collect(),
            _ => rows_of_batch(&loaded.vectors, queries, (k, ef, threads)),
        })?;
        println!(r#"{{"seconds": {seconds}, "rows": {found:?}}}"#);
    }
    Ok(())
}
