//! A hybrid search against the word search and the vector search that it is made of.

use std::path::Path;

use nearbox::{Entity, Id, Store};
use nearbox_benches::passes::{median, timed};
use nearbox_benches::{Result, scratch};
use nearbox_datasets::Dataset;

use crate::Queries;
use crate::contenders::K;

const ROUNDS: usize = 11;
const QUERIES_PER_PASS: usize = 300;

#[derive(Entity)]
struct Sense {
    id: Id<Sense>,
    #[nearbox(full_text)]
    text: String,
    #[nearbox(vector(dims = 384))]
    embedding: Vec<f32>,
}

/// Each pass has new queries, so that none finds what it needs left in the cache by another.
pub fn measure(folder: &Path, texts: &[String], queries: &mut Queries) -> Result<()> {
    let data = Dataset::read(folder)?;
    let store_folder = scratch()?;
    let open = || Store::builder().entity::<Sense>().open(&store_folder)?.collection::<Sense>();
    let sense =
        |(text, embedding): (&String, &[f32])| Sense { id: Id::NEW, text: text.clone(), embedding: embedding.to_vec() };
    open()?.put_many(texts.iter().zip(data.base.rows()).map(sense))?;
    let senses = open()?;
    senses.store().verify()?;

    let mut vectors = data.queries.rows();
    let mut seconds = [const { Vec::new() }; 3];
    for _ in 0..ROUNDS {
        for (kind, seconds) in seconds.iter_mut().enumerate() {
            let words = (0..QUERIES_PER_PASS).map(|at| queries.next(1 + at % 4, true).join(" "));
            let asked: Vec<(String, &[f32])> = words.zip(&mut vectors).collect();
            if asked.len() < QUERIES_PER_PASS {
                return Err("the set has too few queries".into());
            }
            let search = |(words, vector): &(String, &[f32])| match kind {
                0 => senses.query().search(Sense::TEXT, words, K).ids().map(drop),
                1 => senses.query().nearest(Sense::EMBEDDING, vector, K).ids().map(drop),
                _ => senses.query().search(Sense::TEXT, words, K).near(Sense::EMBEDDING, vector).ids().map(drop),
            };
            seconds.push(timed(|| asked.iter().try_for_each(search))?.0);
        }
    }
    let ratios: Vec<f64> =
        (0..ROUNDS).map(|round| seconds[2][round] / (seconds[0][round] + seconds[1][round])).collect();
    let [words, vector, hybrid] = seconds.map(|seconds| 1e6 * median(&seconds) / QUERIES_PER_PASS as f64);
    println!(
        "words {words:.1} µs, vector {vector:.1} µs, hybrid {hybrid:.1} µs: {:.2} times its parts",
        median(&ratios)
    );
    Ok(())
}
