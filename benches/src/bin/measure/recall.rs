//! Whether searches reach the recall that they are asked for, and what the default costs.

use std::ops::Range;

use nearbox::Nearest;
use nearbox::dynamic::{Object, SearchEngine};
use nearbox_benches::Result;
use nearbox_benches::passes::{median, timed};
use nearbox_benches::vectors::{K, Loaded, nearest, rows, rows_of_batch};
use nearbox_datasets::Dataset;

/// These queries give the default's recall from the first search on, and then choose the `ef` to compare it with.
const TUNING: Range<usize> = 0..1000;
/// Each timed pass has new queries.
const ROUNDS: usize = 9;
const PASS_QUERIES: usize = 200;
const REQUESTED: [f64; 4] = [0.9, 0.95, 0.99, 0.999];
/// Each `k`, with the number of queries that its recall is taken from.
const KS: [(usize, usize); 3] = [(1, 3000), (10, 1000), (100, 200)];

type Effort<'a> = &'a dyn Fn(Nearest<Object>) -> Nearest<Object>;

pub fn run(data: &Dataset) -> Result<()> {
    if data.queries.rows().len() < TUNING.end + 2 * ROUNDS * PASS_QUERIES {
        return Err(format!("{} has too few queries; datasets/README.md says how to make it again", data.name).into());
    }
    let loaded = Loaded::of(data, SearchEngine::Tuned)?;
    report_default(data, &loaded)?;
    report_requests(data, &loaded)?;
    if data.metric != "dot" {
        report_self_search(data, &loaded)?;
    }
    Ok(())
}

/// The seconds that the queries take one after the other, and the share of their true `k` nearest that they miss.
fn pass(data: &Dataset, loaded: &Loaded, queries: Range<usize>, k: usize, effort: Effort<'_>) -> Result<(f64, f64)> {
    let search = |query| rows(&effort(nearest(&loaded.vectors, data.queries.row(query), k)));
    let (seconds, found) = timed(|| queries.clone().map(search).collect::<Result<Vec<_>>>())?;
    let mut missed = 0;
    for (query, rows) in queries.clone().zip(found) {
        // A row that ties with the last true one is as good.
        let truth = data.truth.row(query);
        let last = data.base.row(truth[k - 1] as usize);
        missed += rows.iter().filter(|&&row| !truth[..k].contains(&(row as i32)) && data.base.row(row) != last).count();
    }
    Ok((seconds, missed as f64 / (k * queries.len()) as f64))
}

fn report_default(data: &Dataset, loaded: &Loaded) -> Result<()> {
    let (_, first_misses) = pass(data, loaded, TUNING, K, &|search| search)?;
    let mut ef = K;
    while pass(data, loaded, TUNING, K, &|search| search.ef(ef))?.1 > 0.01 {
        ef += ef / 8;
    }

    let mut default_seconds = Vec::new();
    let mut costs = Vec::new();
    let mut misses = 0.0;
    for round in 0..ROUNDS {
        let first = TUNING.end + 2 * round * PASS_QUERIES;
        let second = first + PASS_QUERIES;
        let (seconds, missed) = pass(data, loaded, first..second, K, &|search| search)?;
        let (chosen_seconds, _) = pass(data, loaded, second..second + PASS_QUERIES, K, &|search| search.ef(ef))?;
        default_seconds.push(seconds);
        costs.push(seconds / chosen_seconds);
        misses += missed / ROUNDS as f64;
    }
    let stats = loaded.vectors.store().stats();
    let stated = stats.collections[0].vector_indexes[0].measured_recall.unwrap_or(f64::NAN);
    println!("{}: loaded in {:.1} s, and states a recall of {stated:.4}", data.name, loaded.load_seconds);
    println!(
        "{}: default recall@{K} {:.4} at first, then {:.4} at {:.0} queries/s, which takes {:.2} times as long as ef {ef}",
        data.name,
        1.0 - first_misses,
        1.0 - misses,
        PASS_QUERIES as f64 / median(&default_seconds),
        median(&costs)
    );
    Ok(())
}

fn report_requests(data: &Dataset, loaded: &Loaded) -> Result<()> {
    for (k, queries) in KS {
        let mut shares = Vec::new();
        for recall in REQUESTED {
            let (_, misses) = pass(data, loaded, 0..queries, k, &|search| search.recall(recall))?;
            shares.push(misses / (1.0 - recall));
        }
        println!("{}: k = {k}, misses against those that {REQUESTED:?} allow: {shares:.2?}", data.name);
    }
    Ok(())
}

fn report_self_search(data: &Dataset, loaded: &Loaded) -> Result<()> {
    const MOST_TRIED: usize = 120_000;
    let stored = || data.base.rows().step_by(data.base.rows().len().div_ceil(MOST_TRIED));
    let firsts = rows_of_batch(&loaded.vectors, stored(), (1, None, rayon::current_num_threads()))?;
    let lost = firsts.iter().zip(stored()).filter(|(first, vector)| data.base.row(first[0]) != *vector).count();
    let share = 100.0 * (1.0 - lost as f64 / firsts.len() as f64);
    println!("{}: {share:.4}% of stored vectors find themselves or an exact copy first; {lost} do not", data.name);
    Ok(())
}
