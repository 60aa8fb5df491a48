//! An encrypted store against a plain one, in turns.

use std::path::Path;
use std::process::Command;

use nearbox::dynamic::{Object, SearchEngine};
use nearbox::{Builder, Collection, Entity, Id, Store};
use nearbox_benches::objects::{BATCH, Item, scattered};
use nearbox_benches::passes::{alternate, median, quantile, timed};
use nearbox_benches::vectors::{K, metric_of, nearest, objects, schema};
use nearbox_benches::{Result, scratch};
use nearbox_datasets::Dataset;

const USAGE: &str = "usage: compare_encryption vectors DATA_FOLDER [ROUNDS OF LOADING] | objects | memory";
const KEY: [u8; 32] = [1; 32];
const OPENINGS: usize = 6;
const BUDGET: usize = 64 << 20;

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["vectors", folder] => vectors(&Dataset::read(Path::new(folder))?, 3),
        ["vectors", folder, rounds] => vectors(&Dataset::read(Path::new(folder))?, rounds.parse()?),
        ["objects"] => small_objects(),
        ["memory"] => memory(),
        ["scan", folder] => scan(Path::new(folder)),
        _ => Err(USAGE.into()),
    }
}

fn builder(is_encrypted: bool) -> Builder {
    if is_encrypted { Store::builder().key(KEY) } else { Store::builder() }
}

fn report(what: &str, unit: &str, [plain, encrypted]: [f64; 2]) {
    println!("{what}: plain {plain:.3} {unit}, encrypted {encrypted:.3} {unit} ({:.2})", encrypted / plain);
}

fn vectors(data: &Dataset, rounds: usize) -> Result<()> {
    let schema = schema(data.base.columns, metric_of(data)?, SearchEngine::Tuned);
    let objects = objects(data.base.rows());
    let mut folders = [scratch()?, scratch()?];
    let load = |folder: &mut tempfile::TempDir, is_encrypted| -> Result<()> {
        *folder = scratch()?;
        let store = builder(is_encrypted).declare(schema.clone()).open(&folder)?;
        store.dynamic(schema.name())?.put_many(&objects)?;
        Ok(store.close()?)
    };
    let [plain, encrypted] = &mut folders;
    report("load", "s", alternate(rounds, [&mut || load(plain, false), &mut || load(encrypted, true)])?);
    let bytes =
        |folder: &Path| -> Result<u64> { std::fs::read_dir(folder)?.map(|file| Ok(file?.metadata()?.len())).sum() };
    report("size", "MB", [bytes(plain.path())?, bytes(encrypted.path())?].map(|bytes| bytes as f64 / 1e6));

    // Both are to be in the page cache, which may have dropped the first while the second was loaded.
    for folder in &folders {
        for file in std::fs::read_dir(folder)? {
            std::io::copy(&mut std::fs::File::open(file?.path())?, &mut std::io::sink())?;
        }
    }
    let open = |at: usize| builder(at == 1).open(&folders[at])?.dynamic(schema.name());
    let mut queries = data.queries.rows();
    let mut opening = [Vec::new(), Vec::new()];
    for query in queries.by_ref().take(15) {
        for (at, seconds) in opening.iter_mut().enumerate() {
            seconds.push(timed(|| open(at).and_then(|vectors| Ok((nearest(&vectors, query, K).ids()?, vectors))))?.0);
        }
    }
    report("open plus first search", "ms", opening.map(|seconds| 1e3 * median(&seconds)));

    let queries: Vec<&[f32]> = queries.collect();
    let (warming, timed_queries) = queries.split_at(queries.len() / 5);
    let search = |vectors: &Collection<Object>, queries: &[&[f32]]| {
        timed(|| queries.iter().try_for_each(|query| nearest(vectors, query, K).ids().map(drop))).map(|pass| pass.0)
    };
    let mut micros = [Vec::new(), Vec::new()];
    // Where a graph's copy lands in memory moves its speed by a tenth, so the stores are opened several times.
    for queries in timed_queries.chunks_exact(timed_queries.len() / OPENINGS) {
        let stores = [open(0)?, open(1)?];
        for vectors in &stores {
            search(vectors, warming)?;
        }
        // A busy index is copied into memory, and its records are checked, on threads of their own.
        std::thread::sleep(std::time::Duration::from_secs(4));
        for (round, queries) in queries.chunks_exact(queries.len() / 8).enumerate() {
            for at in [round % 2, 1 - round % 2] {
                micros[at].push(1e6 * search(&stores[at], queries)? / queries.len() as f64);
            }
        }
    }
    let ratios: Vec<f64> = micros[1].iter().zip(&micros[0]).map(|(encrypted, plain)| encrypted / plain).collect();
    report("warm search", "µs", micros.map(|micros| median(&micros)));
    let [low, middle, high] = [0.1, 0.5, 0.9].map(|share| quantile(&ratios, share));
    println!("median of the rounds' ratios {middle:.2}; four in five are from {low:.2} to {high:.2}");
    Ok(())
}

fn small_objects() -> Result<()> {
    const COUNT: u64 = 1_000_000;
    let items: Vec<Item> = (1..=COUNT).map(|id| Item::new(id, 0)).collect();
    let ids = scattered(COUNT, 1);
    let mut nanos = [(); 3].map(|()| [Vec::new(), Vec::new()]);
    for at in (0..10).map(|turn| turn % 2) {
        let folder = scratch()?;
        let open = || builder(at == 1).entity::<Item>().open(&folder)?.collection::<Item>();
        let (inserting, ()) = timed(|| {
            let stored = open()?;
            items.chunks(BATCH).try_for_each(|batch| stored.put_many(batch).map(drop))?;
            stored.store().close()
        })?;
        let stored = open()?;
        let get_all = || {
            timed(|| ids.iter().try_for_each(|&id| stored.get(Id::new(id)).map(|item| _ = std::hint::black_box(item))))
        };
        for (nanos, seconds) in nanos.iter_mut().zip([inserting, get_all()?.0, get_all()?.0]) {
            nanos[at].push(1e9 * seconds / COUNT as f64);
        }
    }
    for (what, nanos) in ["batch insert", "first get by id", "later get by id"].into_iter().zip(nanos) {
        report(what, "ns", nanos.map(|nanos| median(&nanos)));
    }
    Ok(())
}

#[derive(Entity)]
struct Page {
    id: Id<Page>,
    text: String,
}

/// Scans in a process of its own, whose heap has not grown by loading.
fn memory() -> Result<()> {
    for text_bytes in [4000, 100] {
        let folder = scratch()?;
        let pages = builder(true).entity::<Page>().open(&folder)?.collection::<Page>()?;
        while pages.store().stats().log_bytes < 10 * BUDGET as u64 {
            pages.put_many((0..BATCH).map(|at| Page { id: Id::NEW, text: format!("{at:.<text_bytes$}") }))?;
        }
        pages.store().close()?;
        print!("objects of {text_bytes} bytes: ");
        std::io::Write::flush(&mut std::io::stdout())?;
        if !Command::new(std::env::current_exe()?).arg("scan").arg(folder.path()).status()?.success() {
            return Err("the scan has failed".into());
        }
    }
    Ok(())
}

/// The memory of this process that no file backs, as Linux counts it.
fn anonymous_bytes() -> Result<u64> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:")).ok_or("this needs Linux")?;
    Ok(line.trim_end_matches("kB").trim().parse::<u64>()? << 10)
}

fn scan(folder: &Path) -> Result<()> {
    let before = anonymous_bytes()?;
    let store = builder(true).entity::<Page>().decryption_budget(BUDGET).open(folder)?;
    let pages = store.collection::<Page>()?;
    let count = pages.count()?;
    let read_all = || -> Result<()> {
        pages.query().filter(Page::TEXT.contains("77.")).count()?;
        store.read().collection::<Page>()?.query().for_each(|page| -> Result<()> {
            std::hint::black_box(page.text());
            Ok(())
        })?;
        let mut random = fastrand::Rng::with_seed(1);
        (0..200_000).try_for_each(|_| pages.get(Id::new(random.u64(1..=count))).map(drop))?;
        (0..200_000).try_for_each(|_| store.read().view(Id::<Page>::new(random.u64(1..=count))).map(drop))?;
        Ok(())
    };
    let most = std::thread::scope(|scope| -> Result<u64> {
        let reader = scope.spawn(read_all);
        let mut most = 0;
        while !reader.is_finished() {
            most = most.max(anonymous_bytes()?);
        }
        reader.join().map_err(|_| "the reader has panicked")?.map(|()| most)
    })?;
    let mebibytes = |bytes: u64| bytes as f64 / f64::from(1 << 20);
    let (log, gained) = (mebibytes(store.stats().log_bytes), mebibytes(most.saturating_sub(before)));
    let indexes = mebibytes(store.stats().index_file_bytes);
    println!("{log:.0} MiB of log and {indexes:.0} of indexes took at most {gained:.1} MiB, of {}", BUDGET >> 20);
    Ok(())
}
