//! Queries against SQLite's. Both read every field of every match, from one snapshot, and must agree.

use nearbox::{Filter, Store};
use nearbox_benches::objects::{BATCH, IndexedItem, Item};
use nearbox_benches::passes::alternate;
use nearbox_benches::{Result, scratch};

use crate::sqlite::{SELECT, connect, digest_row};
use crate::{Database, digest};

struct Case {
    name: &'static str,
    queries: usize,
    /// The parameter is drawn from below this.
    limit: i64,
    sql: &'static str,
    filter: fn(i64) -> Filter<IndexedItem>,
}

const CASES: [Case; 4] = [
    Case {
        name: "indexed equality, 10 matches",
        queries: 50_000,
        limit: Item::GROUPS as i64,
        sql: "grp = ?1",
        filter: |group| IndexedItem::GROUP.eq(group as i32),
    },
    Case {
        name: "indexed range, 100 matches",
        queries: 5_000,
        limit: Item::TIMES,
        sql: "time BETWEEN ?1 AND ?1 + 100000000",
        filter: |from| IndexedItem::TIME.between(from, from + 100_000_000),
    },
    Case {
        name: "indexed range, 10,000 matches",
        queries: 50,
        limit: Item::TIMES,
        sql: "time BETWEEN ?1 AND ?1 + 10000000000",
        filter: |from| IndexedItem::TIME.between(from, from + 10_000_000_000),
    },
    Case {
        name: "unindexed scan, up to 1% match",
        queries: 5,
        limit: 1000,
        sql: "price < ?1 / 100000.0",
        filter: |limit| IndexedItem::PRICE.lt(limit as f64 / 100_000.0),
    },
];

pub fn run(items: &[Item]) -> Result<()> {
    let (ours, theirs) = (scratch()?, scratch()?);
    let open = || Store::builder().entity::<IndexedItem>().open(&ours);
    let (collection, mut sqlite) = (open()?.collection::<IndexedItem>()?, connect(theirs.path())?);
    for batch in items.chunks(BATCH) {
        collection.put_many(batch.iter().cloned().map(Item::indexed))?;
        sqlite.insert(batch)?;
    }
    sqlite.execute_batch("CREATE INDEX by_grp ON items (grp); CREATE INDEX by_time ON items (time); ANALYZE;")?;
    drop((collection, sqlite));
    let (snapshot, mut sqlite) = (open()?.read(), connect(theirs.path())?);
    let (collection, tx) = (snapshot.collection::<IndexedItem>()?, sqlite.transaction()?);

    println!("\n| queries/s | nearbox | sqlite |");
    for Case { name, queries, limit, sql, filter } in CASES {
        let mut random = fastrand::Rng::with_seed(1);
        let parameters: Vec<i64> = (0..queries).map(|_| random.i64(0..limit)).collect();
        let (mut statement, mut our_sum, mut their_sum) = (tx.prepare(&format!("{SELECT} {sql}"))?, 0, 0);
        let mut our_pass = || {
            for &parameter in &parameters {
                for item in collection.query().filter(filter(parameter)).views()? {
                    our_sum += item.map(|item| digest(item.group(), item.time(), item.price(), item.name()))?;
                }
            }
            Ok(())
        };
        let mut their_pass = || {
            for parameter in &parameters {
                their_sum += statement.query_map([parameter], digest_row)?.sum::<rusqlite::Result<u64>>()?;
            }
            Ok(())
        };
        let [ours, theirs] = alternate(5, [&mut our_pass, &mut their_pass])?.map(|seconds| queries as f64 / seconds);
        if our_sum != their_sum || our_sum == 0 {
            return Err(format!("{name}: the answers differ, or are empty").into());
        }
        println!("| {name} | {ours:.0} | {theirs:.0} ({:.2} x) |", ours / theirs);
    }
    Ok(())
}
