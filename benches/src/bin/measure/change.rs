//! Search on a store that changes: after much replacing, after a large removal, and during a load.

use std::time::{Duration, Instant};

use nearbox::Id;
use nearbox::dynamic::SearchEngine;
use nearbox_benches::Result;
use nearbox_benches::objects::{BATCH, scattered};
use nearbox_benches::passes::{median, quantile, timed};
use nearbox_benches::vectors::{K, Loaded, metric_of, nearest, object, objects, recall, rows, schema};
use nearbox_datasets::Dataset;

/// The timed passes on each store, among which the queries are divided.
const ROUNDS: usize = 15;
/// How many queries are checked against an exact search, which is slow.
const EXACT_QUERIES: usize = 1000;
/// Untimed searches for stored vectors, before an idle store is timed.
const WARMING_SEARCHES: usize = 10_000;

fn search_each(loaded: &Loaded, queries: &[&[f32]]) -> Result<Vec<Vec<usize>>> {
    queries.iter().map(|query| rows(&nearest(&loaded.vectors, query, K))).collect()
}

/// Each round deals the vectors out to other objects, so the last leaves the same set as a fresh build has.
pub fn churn(data: &Dataset) -> Result<()> {
    let (fresh, churned) = (Loaded::of(data, SearchEngine::Tuned)?, Loaded::of(data, SearchEngine::Tuned)?);
    let (count, mut random) = (data.labels.len() as u64, fastrand::Rng::with_seed(1));
    for round in 1..=5 {
        let order = scattered(count, round);
        let dealt = if round == 5 { order.clone() } else { scattered(count, 100 + round) };
        let mut puts =
            order.iter().zip(dealt).map(|(&id, row)| object(id as usize - 1, data.base.row(row as usize - 1)));
        while puts.len() > 0 {
            churned.vectors.put_many(puts.by_ref().take(random.usize(1..=2000)))?;
        }
    }
    let queries: Vec<&[f32]> = data.queries.rows().collect();
    let (mut found_fresh, mut found_churned, mut speeds) = (Vec::new(), Vec::new(), Vec::new());
    for pass in queries.chunks(queries.len().div_ceil(ROUNDS)) {
        let (fresh_seconds, found) = timed(|| search_each(&fresh, pass))?;
        found_fresh.extend(found);
        let (churned_seconds, found) = timed(|| search_each(&churned, pass))?;
        found_churned.extend(found);
        speeds.push(fresh_seconds / churned_seconds);
    }
    println!(
        "{}: after replacing every vector five times, recall@{K} {:.4} (fresh {:.4}), {:.2} x the speed, {:.2} x the \
         index memory",
        data.name,
        recall(&found_churned, data),
        recall(&found_fresh, data),
        median(&speeds),
        churned.index_bytes() as f64 / fresh.index_bytes() as f64,
    );

    let doomed = scattered(count, 7).into_iter().take(count as usize / 5).map(Id::new);
    let (seconds, removed) = timed(|| fresh.vectors.remove_many(doomed))?;
    let checked = &queries[..queries.len().min(EXACT_QUERIES)];
    let found = search_each(&fresh, checked)?;
    let exact = checked.iter().map(|query| rows(&nearest(&fresh.vectors, query, K).exact()));
    let exact = exact.collect::<Result<Vec<_>>>()?;
    let right = found.iter().zip(&exact).flat_map(|(found, exact)| found.iter().filter(|row| exact.contains(row)));
    let recall = right.count() as f64 / (K * found.len()) as f64;
    println!("{}: removing {removed} of {count} takes {seconds:.2} s, and leaves recall@{K} {recall:.4}", data.name);
    Ok(())
}

/// The 99th percentile of the latency, in microseconds.
fn p99(seconds: &[f64]) -> f64 {
    1e6 * quantile(seconds, 0.99)
}

/// Searches without pause while another thread loads the second half of the data.
///
/// A load outlasts the queries, so most searches only keep the core busy, with stored vectors, and are not timed.
pub fn busy(data: &Dataset) -> Result<()> {
    let objects = objects(data.base.rows());
    let (first, second) = objects.split_at(objects.len() / 2);
    let loaded = Loaded::new(schema(data.base.columns, metric_of(data)?, SearchEngine::Tuned), first)?;
    let latency = |query: &[f32]| -> Result<f64> { Ok(timed(|| rows(&nearest(&loaded.vectors, query, K)))?.0) };

    let queries: Vec<&[f32]> = data.queries.rows().collect();
    let (idle_queries, busy_queries) = queries.split_at(queries.len() / 2);
    let (before_queries, after_queries) = idle_queries.split_at(idle_queries.len() / 2);
    let idle = |queries: &[&[f32]]| -> Result<f64> {
        // This checks records and brings the index into memory.
        for vector in data.base.rows().take(WARMING_SEARCHES) {
            latency(vector)?;
        }
        Ok(p99(&queries.iter().map(|query| latency(query)).collect::<Result<Vec<_>>>()?))
    };

    let before = idle(before_queries)?;
    // This spreads the queries over the load, which with one core less takes about twice as long as the first half's.
    let spacing = Duration::from_secs_f64(2.0 * loaded.load_seconds / busy_queries.len() as f64);
    let during = std::thread::scope(|scope| -> Result<f64> {
        let load = scope.spawn(|| second.chunks(BATCH).try_for_each(|batch| loaded.vectors.put_many(batch).map(drop)));
        let mut stored = data.base.rows().cycle();
        let mut seconds = Vec::new();
        for query in busy_queries {
            let next_due = Instant::now() + spacing;
            seconds.push(latency(query)?);
            for vector in stored.by_ref().take_while(|_| Instant::now() < next_due) {
                latency(vector)?;
            }
            if load.is_finished() {
                break;
            }
        }
        load.join().map_err(|_| "the load panicked")??;
        Ok(p99(&seconds))
    })?;
    let after = idle(after_queries)?;
    let ratio = during / before.min(after);
    println!(
        "{}: p99 {during:.0} µs during the load, {before:.0} before and {after:.0} after: {ratio:.2} x",
        data.name
    );
    Ok(())
}
