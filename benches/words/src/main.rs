//! Word search against SQLite's FTS5 and tantivy, and a hybrid search against its two parts.
//!
//!     cargo run --release --manifest-path benches/words/Cargo.toml DATA/glosses

mod contenders;
mod hybrid;

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use fastrand::Rng;
use nearbox::Id;
use nearbox_benches::passes::{alternate, median, timed};
use nearbox_benches::{Result, scratch};

use crate::contenders::{Contender, Fts5, Gloss, Nearbox, Tantivy};

const ROUNDS: usize = 9;
const QUERIES_PER_ROUND: usize = 60;
/// A word that fewer than one text in this many has is not a common one.
const TEXTS_PER_COMMON: usize = 100;

/// Draws queries from the texts, and never the same twice.
pub struct Queries {
    texts: Vec<Vec<String>>,
    common: HashSet<String>,
    asked: HashSet<Vec<String>>,
    random: Rng,
}

impl Queries {
    fn new(texts: &[String]) -> Queries {
        let split = |text: &String| -> Vec<String> {
            let words = text.split(|letter: char| !letter.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
            let mut words: Vec<String> = words.map(str::to_ascii_lowercase).collect();
            words.sort();
            words.dedup();
            words
        };
        let texts: Vec<Vec<String>> = texts.iter().map(split).collect();
        let mut all: Vec<&String> = texts.iter().flatten().collect();
        all.sort();
        let common = all.chunk_by(|a, b| a == b).filter(|same| same.len() * TEXTS_PER_COMMON >= texts.len());
        let common = common.map(|same| same[0].clone()).collect();
        Queries { texts, common, asked: HashSet::new(), random: Rng::with_seed(1) }
    }

    /// `length` different words of one text.
    pub fn next(&mut self, length: usize, with_common: bool) -> Vec<String> {
        loop {
            let text = &self.texts[self.random.usize(..self.texts.len())];
            let allowed = text.iter().filter(|word| with_common || !self.common.contains(*word));
            let words = self.random.choose_multiple(allowed.cloned(), length);
            if words.len() == length && self.asked.insert(words.clone()) {
                return words;
            }
        }
    }
}

fn main() -> Result<()> {
    let data = PathBuf::from(std::env::args_os().nth(1).ok_or("give the folder of the set `glosses`")?);
    let mut table = csv::Reader::from_path(data.join("meta.csv"))?;
    let column = table.headers()?.iter().position(|name| name == "gloss").ok_or("meta.csv has no column `gloss`")?;
    let texts: Vec<String> = table.records().map(|row| Ok(row?[column].to_owned())).collect::<Result<_>>()?;
    println!("{} texts of {} bytes", texts.len(), texts.iter().map(String::len).sum::<usize>());

    let [own, fts5, tantivy] = alternate(
        5,
        [&mut || Nearbox::load(scratch()?.path(), &texts), &mut || Fts5::load(scratch()?.path(), &texts), &mut || {
            Tantivy::load(scratch()?.path(), &texts)
        }],
    )?;
    println!(
        "load: Nearbox {own:.3} s, FTS5 {fts5:.3} s ({:.2}), tantivy {tantivy:.3} s ({:.2})",
        fts5 / own,
        tantivy / own
    );

    let (own, _own_folder) = loaded::<Nearbox>("Nearbox", &texts)?;
    let (fts5, _fts5_folder) = loaded::<Fts5>("FTS5", &texts)?;
    let (tantivy, _tantivy_folder) = loaded::<Tantivy>("tantivy", &texts)?;
    let mut queries = Queries::new(&texts);
    for (title, with_common, needs_all) in
        [("any word", true, false), ("any of rarer words", false, false), ("all words", true, true)]
    {
        for length in 1 + usize::from(needs_all)..=4 {
            print!("{title}, {length}: ");
            compare((&own, &fts5, &tantivy), &mut || queries.next(length, with_common), needs_all)?;
        }
    }

    // The peers keep their index as it was loaded, which is their best case.
    let rewritten = (1..).zip(&texts).step_by(10).map(|(id, text)| Gloss { id: Id::new(id), text: format!("{text} ") });
    rewritten.collect::<Vec<_>>().chunks(100).try_for_each(|batch| own.0.put_many(batch).map(drop))?;
    own.0.store().finish_upkeep()?;
    print!("any word, 3, after a tenth of Nearbox's texts were rewritten: ");
    compare((&own, &fts5, &tantivy), &mut || queries.next(3, true), false)?;

    hybrid::measure(&data, &texts, &mut queries)
}

fn loaded<C: Contender>(name: &str, texts: &[String]) -> Result<(C, tempfile::TempDir)> {
    let folder = scratch()?;
    C::load(folder.path(), texts)?;
    println!("{name}: {:.1} MB with the texts", folder_bytes(folder.path())? as f64 / 1e6);
    Ok((C::open(folder.path())?, folder))
}

fn folder_bytes(folder: &Path) -> Result<u64> {
    std::fs::read_dir(folder)?.map(|entry| Ok(entry?.metadata()?.len())).sum()
}

/// Times each contender on the same new queries in each round, and prints the medians.
fn compare(
    (own, fts5, tantivy): (&Nearbox, &Fts5, &Tantivy),
    next_query: &mut dyn FnMut() -> Vec<String>,
    needs_all: bool,
) -> Result<()> {
    let mut seconds = [const { Vec::new() }; 3];
    let mut agreed = 0;
    for _ in 0..ROUNDS {
        let queries: Vec<Vec<String>> = (0..QUERIES_PER_ROUND).map(|_| next_query()).collect();
        let passes =
            [pass(own, &queries, needs_all)?, pass(fts5, &queries, needs_all)?, pass(tantivy, &queries, needs_all)?];
        agreed += passes[0].1.iter().zip(&passes[1].1).filter(|(own, fts5)| own == fts5).count();
        seconds.iter_mut().zip(passes).for_each(|(seconds, pass)| seconds.push(pass.0));
    }
    let micros = seconds.each_ref().map(|seconds| 1e6 * median(seconds) / QUERIES_PER_ROUND as f64);
    let multiple =
        |peer: usize| median(&seconds[peer].iter().zip(&seconds[0]).map(|(peer, own)| peer / own).collect::<Vec<_>>());
    println!(
        "Nearbox {:.1} µs, FTS5 {:.0} µs ({:.0}), tantivy {:.1} µs ({:.2}); FTS5's very hits for {agreed} of {}",
        micros[0],
        micros[1],
        multiple(1),
        micros[2],
        multiple(2),
        ROUNDS * QUERIES_PER_ROUND
    );
    Ok(())
}

fn pass(contender: &impl Contender, queries: &[Vec<String>], needs_all: bool) -> Result<(f64, Vec<Vec<u64>>)> {
    timed(|| queries.iter().map(|words| contender.search(words, needs_all)).collect())
}
