//! C, C++, Go and Java against Rust: one search, and a batch load of vectors.
//!
//! Each contender is a process that is given a file of vectors, a store to search and a folder to load into. It reads
//! commands, and answers each with the seconds that it took and a number to check it by:
//!
//! - `s FIRST COUNT` searches for the 10 nearest to each of these vectors, and sums the ids of the best hits.
//! - `l FIRST COUNT` makes a store of these vectors in one transaction, closes it, and gives their number.

use std::io::{BufRead, BufReader, Lines, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};

use nearbox::{Collection, Entity, Id, Store};
use nearbox_benches::passes::{median, timed};
use nearbox_benches::{Result, scratch};
use nearbox_datasets::Dataset;

const USAGE: &str = "usage: compare_languages DATA_FOLDER PROGRAMS_FOLDER, with a set of 384 dimensions";
const DIMS: usize = 384;
/// A small store makes a search short, so that a microsecond shows.
const SEARCHED: usize = 2000;
const LOADED: usize = 20_000;
/// Enough for Java to compile its hot code.
const WARMING: usize = 20_000;
/// Where a graph lands in memory moves its speed by a tenth, so the contenders are started several times.
const STARTS: usize = 12;
const ROUNDS: usize = 24;
const QUERIES: usize = 100;
/// C borrows its results, as Rust's views do. The others copy them, as `find` does.
const CONTENDERS: [&str; 6] = ["views", "find", "c", "cpp", "go", "java"];
const VIEWS: usize = 0;
const FIND: usize = 1;

#[derive(Entity)]
struct Passage {
    id: Id<Passage>,
    label: String,
    #[nearbox(vector(dims = 384))]
    embedding: Vec<f32>,
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        [data, programs] => compare(&Dataset::read(Path::new(data))?, Path::new(programs)),
        [way @ ("views" | "find"), vectors, searched, loaded] => serve(way == "views", vectors, searched, loaded),
        _ => Err(USAGE.into()),
    }
}

fn passage(vector: &[f32]) -> Passage {
    Passage { id: Id::NEW, label: "a passage".into(), embedding: vector.to_vec() }
}

fn load(path: &Path, batch: &[Passage]) -> Result<u64> {
    let passages = Store::builder().entity::<Passage>().open(path)?.collection::<Passage>()?;
    let count = passages.put_many(batch)?.len();
    passages.store().close()?;
    Ok(count as u64)
}

fn best_id(passages: &Collection<Passage>, query: &[f32], borrows: bool) -> Result<u64> {
    if borrows {
        Ok(passages.store().read().query()?.nearest(Passage::EMBEDDING, query, 10).views()?[0].id.get())
    } else {
        Ok(passages.query().nearest(Passage::EMBEDDING, query, 10).find()?[0].id.get())
    }
}

/// The Rust contender.
fn serve(borrows: bool, vectors: &str, searched: &str, loaded: &str) -> Result<()> {
    let floats: Vec<f32> =
        std::fs::read(vectors)?.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect();
    let all: Vec<Passage> = floats.chunks(DIMS).map(passage).collect();
    let passages = Store::builder().entity::<Passage>().read_only().open(searched)?.collection::<Passage>()?;
    for line in std::io::stdin().lines() {
        let line = line?;
        let [command, first, count] = line.split(' ').collect::<Vec<_>>()[..] else { return Err("no command".into()) };
        let part = &all[first.parse()?..][..count.parse()?];
        let (seconds, answer) = timed(|| match command {
            "s" => part.iter().map(|query| best_id(&passages, &query.embedding, borrows)).sum(),
            _ => load(Path::new(loaded), part),
        })?;
        println!("{seconds} {answer}");
    }
    Ok(())
}

struct Contender {
    process: Child,
    answers: Lines<BufReader<ChildStdout>>,
}

impl Contender {
    fn start(name: &str, programs: &Path, files: &[PathBuf; 3]) -> Result<Contender> {
        let mut command = Command::new(programs.join(format!("{name}_benchmark")));
        if matches!(name, "views" | "find") {
            command = Command::new(std::env::current_exe()?);
            command.arg(name);
        }
        let mut process = command.args(files).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let answers = BufReader::new(process.stdout.take().ok_or("no pipe")?).lines();
        Ok(Contender { process, answers })
    }

    fn ask(&mut self, command: char, first: usize, count: usize) -> Result<(f64, u64)> {
        writeln!(self.process.stdin.as_mut().ok_or("no pipe")?, "{command} {first} {count}")?;
        let line = self.answers.next().ok_or("a contender has ended")??;
        let (seconds, answer) = line.split_once(' ').ok_or("a contender has given no answer")?;
        Ok((seconds.parse()?, answer.parse()?))
    }
}

fn compare(data: &Dataset, programs: &Path) -> Result<()> {
    let count = LOADED + WARMING + STARTS * ROUNDS * 2 * QUERIES;
    if data.base.columns != DIMS || data.base.rows().count() < count {
        return Err(format!("this needs {count} vectors of {DIMS} dimensions, as glosses has").into());
    }
    let folder = scratch()?;
    let files = ["vectors", "searched", "loaded"].map(|name| folder.path().join(name));
    let [vectors, searched, loaded] = &files;
    let floats = data.base.rows().take(count).flatten();
    std::fs::write(vectors, Vec::from_iter(floats.flat_map(|float| float.to_le_bytes())))?;
    load(searched, &Vec::from_iter(data.base.rows().take(SEARCHED).map(passage)))?;

    let mut micros = CONTENDERS.map(|_| Vec::new());
    let mut loads = CONTENDERS.map(|_| Vec::new());
    let mut unseen = (LOADED + WARMING..).step_by(2 * QUERIES);
    for start in 0..STARTS {
        let started = CONTENDERS.iter().map(|name| Contender::start(name, programs, &files));
        let mut contenders = started.collect::<Result<Vec<_>>>()?;
        contenders.iter_mut().try_for_each(|contender| contender.ask('s', LOADED, WARMING).map(drop))?;
        for (round, first) in unseen.by_ref().take(ROUNDS).enumerate() {
            let mut sums = Vec::new();
            for at in (0..CONTENDERS.len()).map(|turn| (turn + round) % CONTENDERS.len()) {
                // The others have had the caches meanwhile.
                contenders[at].ask('s', first, QUERIES)?;
                let (seconds, sum) = contenders[at].ask('s', first + QUERIES, QUERIES)?;
                micros[at].push(1e6 * seconds / QUERIES as f64);
                sums.push(sum);
            }
            assert!(sums.iter().all(|&sum| sum == sums[0]), "the contenders have found different objects");
        }
        for at in (0..CONTENDERS.len()).map(|turn| (turn + start) % CONTENDERS.len()) {
            let (seconds, stored) = contenders[at].ask('l', 0, LOADED)?;
            assert_eq!(stored, LOADED as u64);
            loads[at].push(seconds);
            std::fs::remove_dir_all(loaded)?;
        }
        // Waiting closes a contender's input, which ends it.
        contenders.iter_mut().try_for_each(|contender| contender.process.wait().map(drop))?;
    }
    report(&micros, &loads);
    Ok(())
}

fn report(micros: &[Vec<f64>], loads: &[Vec<f64>]) {
    for (at, name) in CONTENDERS.into_iter().enumerate() {
        let rust = if matches!(name, "views" | "c") { VIEWS } else { FIND };
        let more = Vec::from_iter(micros[at].iter().zip(&micros[rust]).map(|(own, rust)| own - rust));
        let ratios = Vec::from_iter(loads[at].iter().zip(&loads[FIND]).map(|(own, rust)| own / rust));
        println!(
            "{name}: search {:.1} µs ({:+.1}), load {:.3} s ({:.2})",
            median(&micros[at]),
            median(&more),
            median(&loads[at]),
            median(&ratios)
        );
    }
}
