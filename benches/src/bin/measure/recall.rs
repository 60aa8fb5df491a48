//! Recall at default settings, and whether every stored vector finds itself.

use nearbox::dynamic::SearchEngine;
use nearbox_benches::Result;
use nearbox_benches::passes::alternate;
use nearbox_benches::vectors::{K, Loaded, recall, rows_of_batch, search_all};
use nearbox_datasets::Dataset;

pub fn run(data: &Dataset) -> Result<()> {
    report(data, &Loaded::of(data, SearchEngine::Tuned)?)
}

pub fn report(data: &Dataset, loaded: &Loaded) -> Result<()> {
    let mut found = Vec::new();
    let [seconds] = alternate(5, [&mut || search_all(&loaded.vectors, data, K, |it| it).map(|rows| found = rows)])?;
    let (name, rate) = (&data.name, found.len() as f64 / seconds);
    println!(
        "{name}: loaded in {:.1} s; recall@{K} {:.4} at {rate:.0} queries/s",
        loaded.load_seconds,
        recall(&found, data)
    );

    let firsts = rows_of_batch(&loaded.vectors, data.base.rows(), (1, None, rayon::current_num_threads()))?;
    let lost = firsts.iter().zip(data.base.rows()).filter(|(first, vector)| data.base.row(first[0]) != *vector).count();
    let share = 100.0 * (1.0 - lost as f64 / firsts.len() as f64);
    println!("{name}: {share:.4}% of stored vectors find themselves or an exact copy first; {lost} do not");
    Ok(())
}
