//! Serves `compare_vectors`: loads a data set, then runs one timed pass for each line of input.
//!
//! A line is `K EFFORT THREADS START END`. The effort is an `ef` or `exact`, and the pass searches for the queries from
//! `START` up to `END` in one call. Each answer is a line of JSON.

use std::path::Path;
use std::time::{Duration, Instant};

use nearbox::dynamic::{Object, SearchEngine};
use nearbox_benches::Result;
use nearbox_benches::passes::timed;
use nearbox_benches::vectors::{FIELD, Loaded, rows_of_hits};
use nearbox_datasets::Dataset;

/// Some hosts take pages out of the cache once they have been idle for a few times this long.
const REREAD_AFTER: Duration = Duration::from_secs(3);

pub fn run(data: &Dataset, engine: &str) -> Result<()> {
    // Without the feature the default engine would stand in, and be timed under the other's name.
    if engine == "hnsw_rs" && !cfg!(feature = "hnsw_rs") {
        return Err("build this with --features hnsw_rs".into());
    }
    let loaded = Loaded::of(data, if engine == "hnsw_rs" { SearchEngine::HnswRs } else { SearchEngine::Tuned })?;
    let (seconds, bytes, kernel) = (loaded.load_seconds, loaded.index_bytes(), nearbox_vector::kernel_name());
    println!(r#"{{"seconds": {seconds}, "bytes": {bytes}, "kernel": "{kernel}"}}"#);
    let mut last_read = Instant::now();
    for line in std::io::stdin().lines() {
        let line = line?;
        let [k, effort, threads, start, end] = line.split(' ').collect::<Vec<_>>()[..] else {
            return Err(format!("`{line}` is not K EFFORT THREADS START END").into());
        };
        let k = k.parse()?;
        let ef = if effort == "exact" { None } else { Some(effort.parse()?) };
        let threads = threads.parse()?;
        let queries = data.queries.rows().take(end.parse()?).skip(start.parse()?);
        if last_read.elapsed() > REREAD_AFTER {
            read_log(loaded.folder.path())?;
            last_read = Instant::now();
        }
        let (seconds, hits) = timed(|| {
            let search = loaded.vectors.query().nearest_many(Object::field(FIELD), queries, k).threads(threads);
            match ef {
                Some(ef) => search.ef(ef).ids(),
                None => search.exact().ids(),
            }
        })?;
        let rows: Vec<Vec<usize>> = hits.iter().map(|hits| rows_of_hits(hits)).collect();
        println!(r#"{{"seconds": {seconds}, "rows": {rows:?}}}"#);
    }
    Ok(())
}

/// Keeps the store's vectors in the page cache while the peers, which have theirs in memory, take their turns.
fn read_log(folder: &Path) -> Result<()> {
    for entry in std::fs::read_dir(folder)? {
        let path = entry?.path();
        if path.extension().is_some_and(|extension| extension == "log") {
            std::io::copy(&mut std::fs::File::open(path)?, &mut std::io::sink())?;
        }
    }
    Ok(())
}
