//! Search on a store that changes: after much replacing, after a large removal, and during a load.

use nearbox::Id;
use nearbox::dynamic::SearchEngine;
use nearbox_benches::Result;
use nearbox_benches::objects::{BATCH, scattered};
use nearbox_benches::passes::{alternate, quantile, timed};
use nearbox_benches::vectors::{K, Loaded, metric_of, nearest, object, objects, recall, rows, schema, search_all};
use nearbox_datasets::Dataset;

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
    let search = |loaded: &Loaded| search_all(&loaded.vectors, data, K, |it| it);
    let seconds = alternate(9, [&mut || search(&fresh).map(drop), &mut || search(&churned).map(drop)])?;
    println!(
        "{}: after replacing every vector five times, recall@{K} {:.4} (fresh {:.4}), {:.2} x the speed, {:.2} x the \
         index memory",
        data.name,
        recall(&search(&churned)?, data),
        recall(&search(&fresh)?, data),
        seconds[0] / seconds[1],
        churned.index_bytes() as f64 / fresh.index_bytes() as f64,
    );

    let doomed = scattered(count, 7).into_iter().take(count as usize / 5).map(Id::new);
    let (seconds, removed) = timed(|| fresh.vectors.remove_many(doomed))?;
    let (found, exact) = (search(&fresh)?, search_all(&fresh.vectors, data, K, |it| it.exact())?);
    let right = found.iter().zip(&exact).flat_map(|(found, exact)| found.iter().filter(|row| exact.contains(row)));
    let recall = right.count() as f64 / (K * found.len()) as f64;
    println!("{}: removing {removed} of {count} takes {seconds:.2} s, and leaves recall@{K} {recall:.4}", data.name);
    Ok(())
}

/// Searches without pause while another thread loads the second half of the data.
pub fn busy(data: &Dataset) -> Result<()> {
    let objects = objects(data.base.rows());
    let (first, second) = objects.split_at(objects.len() / 2);
    let loaded = Loaded::new(schema(data.base.columns, metric_of(data)?, SearchEngine::Tuned), first)?;
    let p99 = |go_on: &dyn Fn(usize) -> bool| -> Result<f64> {
        let queries = data.queries.rows().cycle().enumerate().take_while(|(done, _)| go_on(*done));
        let seconds = queries.map(|(_, query)| Ok(timed(|| rows(&nearest(&loaded.vectors, query, K)))?.0));
        Ok(1e6 * quantile(&seconds.collect::<Result<Vec<_>>>()?, 0.99))
    };
    let idle = || p99(&|done| done < 10_000);
    // The first pass checks the records and brings the index into memory.
    let before = idle().and_then(|_| idle())?;
    let during = std::thread::scope(|scope| -> Result<f64> {
        let load = scope.spawn(|| second.chunks(BATCH).try_for_each(|batch| loaded.vectors.put_many(batch).map(drop)));
        let during = p99(&|done| done == 0 || !load.is_finished());
        load.join().map_err(|_| "the load panicked")??;
        during
    })?;
    let after = idle()?;
    let ratio = during / before.min(after);
    println!(
        "{}: p99 {during:.0} µs during the load, {before:.0} before and {after:.0} after: {ratio:.2} x",
        data.name
    );
    Ok(())
}
