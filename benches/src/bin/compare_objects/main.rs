//! Compares Nearbox with LMDB, redb and SQLite on a million small objects. Every commit of each is synced.
//!
//!     cargo run --release -p nearbox-benches --features peers --bin compare_objects [nearbox|lmdb|redb|sqlite|queries]...

mod key_value;
mod own;
mod queries;
mod sqlite;

use std::path::Path;

use nearbox_benches::objects::{BATCH, Item, scattered};
use nearbox_benches::passes::{median, timed};
use nearbox_benches::{Result, scratch};

const COUNT: u64 = 1_000_000;
/// Inserts and gets take under a second and so feel the noise most. The rest run in every third round.
const ROUNDS: usize = 9;
const SINGLE_COMMITS: usize = 2_000;
const REMOVED: usize = 200_000;

/// Each writing call is one durable commit.
trait Database {
    /// Adds objects whose ids are above all others.
    fn insert(&mut self, items: &[Item]) -> Result<()>;
    fn update(&mut self, items: &[Item]) -> Result<()>;
    fn remove(&mut self, ids: &[u64]) -> Result<u64>;
    /// Gets each object in turn from one snapshot, without a copy, and sums their digests.
    fn get(&mut self, ids: &[u64]) -> Result<u64>;
}

type Open = fn(&Path) -> Result<Box<dyn Database>>;

const DATABASES: [(&str, Open); 4] =
    [("nearbox", own::open), ("lmdb", key_value::open_lmdb), ("redb", key_value::open_redb), ("sqlite", sqlite::open)];

const OPERATIONS: [&str; 6] = [
    "batch insert",
    "get by id, first after opening",
    "get by id",
    "scattered batch update",
    "scattered batch remove",
    "one-object commit",
];

/// Uses every field, so that each database must read them, and shows that all give the same answers.
fn digest(group: i32, time: i64, price: f64, name: &str) -> u64 {
    (group as u64 ^ time as u64 ^ price.to_bits() ^ name.len() as u64) >> 24
}

struct Workload {
    fresh: Vec<Item>,
    ids: Vec<u64>,
    changed: Vec<Item>,
    extra: Vec<Item>,
}

impl Workload {
    /// The operations per second, in the order of [`OPERATIONS`]. Unless `whole`, it stops after the gets.
    fn run(&self, open: Open, whole: bool) -> Result<Vec<f64>> {
        let rate = |count: usize, (seconds, ()): (f64, ())| count as f64 / seconds;
        let get = |database: &mut dyn Database, items: &[Item]| -> Result<f64> {
            let (seconds, sum) = timed(|| database.get(&self.ids))?;
            let right: u64 = items.iter().map(|item| digest(item.group, item.time, item.price, &item.name)).sum();
            if sum == right { Ok(COUNT as f64 / seconds) } else { Err("the objects came back changed".into()) }
        };
        let folder = scratch()?;
        // The file system may still be busy with the folder that the last contender removed.
        std::process::Command::new("sync").status()?;
        // Closing counts, so that no work is left for later.
        let insert = timed(|| {
            let mut database = open(folder.path())?;
            self.fresh.chunks(BATCH).try_for_each(|batch| database.insert(batch))
        })?;
        let database = &mut *open(folder.path())?;
        let mut rates = vec![rate(self.fresh.len(), insert), get(database, &self.fresh)?, get(database, &self.fresh)?];
        if !whole {
            return Ok(rates);
        }
        let single = timed(|| self.extra.chunks(1).try_for_each(|one| database.insert(one)))?;
        let update = timed(|| self.changed.chunks(BATCH).try_for_each(|batch| database.update(batch)))?;
        get(database, &self.changed)?;
        let removals = || self.ids[..REMOVED].chunks(BATCH).map(|ids| database.remove(ids)).sum::<Result<u64>>();
        let (remove, removed) = timed(removals)?;
        if removed != REMOVED as u64 {
            return Err("some objects were not there to remove".into());
        }
        rates.extend([rate(self.changed.len(), update), REMOVED as f64 / remove, rate(SINGLE_COMMITS, single)]);
        Ok(rates)
    }
}

fn main() -> Result<()> {
    let named: Vec<String> = std::env::args().skip(1).collect();
    if let Some(name) = named.iter().find(|name| *name != "queries" && DATABASES.iter().all(|known| known.0 != *name)) {
        return Err(format!("`{name}` is none of nearbox, lmdb, redb, sqlite and queries").into());
    }
    let wanted = |name: &str| named.is_empty() || named.iter().any(|named| named == name);
    let workload = Workload {
        fresh: (1..=COUNT).map(|id| Item::new(id, 0)).collect(),
        ids: scattered(COUNT, 1),
        changed: scattered(COUNT, 2).into_iter().map(|id| Item::new(id, 1)).collect(),
        extra: (1..=SINGLE_COMMITS as u64).map(|id| Item::new(COUNT + id, 0)).collect(),
    };
    let mut contenders: Vec<_> = DATABASES.iter().filter(|known| wanted(known.0)).map(|it| (it, Vec::new())).collect();
    for round in 0..ROUNDS {
        for ((_, open), passes) in &mut contenders {
            passes.push(workload.run(*open, round % 3 == 0)?);
        }
    }
    println!(
        "| operations/s (the first as a multiple) |{}",
        contenders.iter().map(|it| format!(" {} |", it.0.0)).collect::<String>()
    );
    for (at, operation) in OPERATIONS.iter().enumerate().filter(|_| !contenders.is_empty()) {
        let of = |passes: &[Vec<f64>]| median(&passes.iter().filter_map(|it| it.get(at).copied()).collect::<Vec<_>>());
        let rates: Vec<f64> = contenders.iter().map(|(_, passes)| of(passes)).collect();
        let others: String = rates[1..].iter().map(|rate| format!(" {rate:.0} ({:.2} x) |", rates[0] / rate)).collect();
        println!("| {operation} | {:.0} |{others}", rates[0]);
    }
    if wanted("queries") { queries::run(&workload.fresh) } else { Ok(()) }
}
