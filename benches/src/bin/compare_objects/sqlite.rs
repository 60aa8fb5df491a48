//! SQLite in WAL mode with full syncs, prepared statements, and a cache and a map that hold the whole file.

use std::path::Path;

use nearbox_benches::Result;
use nearbox_benches::objects::Item;
use rusqlite::{Connection, Row};

use crate::{Database, digest};

pub const SELECT: &str = "SELECT grp, time, price, name FROM items WHERE";

pub fn connect(folder: &Path) -> Result<Connection> {
    let connection = Connection::open(folder.join("items.sqlite"))?;
    connection.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
         PRAGMA cache_size = -1000000; PRAGMA mmap_size = 2000000000;
         CREATE TABLE IF NOT EXISTS items (id INTEGER PRIMARY KEY, grp INTEGER, time INTEGER, price REAL, name TEXT);",
    )?;
    Ok(connection)
}

pub fn open(folder: &Path) -> Result<Box<dyn Database>> {
    Ok(Box::new(connect(folder)?))
}

pub fn digest_row(row: &Row<'_>) -> rusqlite::Result<u64> {
    Ok(digest(row.get(0)?, row.get(1)?, row.get(2)?, row.get_ref(3)?.as_str()?))
}

fn write(connection: &mut Connection, sql: &str, items: &[Item]) -> Result<()> {
    let tx = connection.transaction()?;
    let mut statement = tx.prepare_cached(sql)?;
    for item in items {
        statement.execute((item.id.get(), item.group, item.time, item.price, &item.name))?;
    }
    drop(statement);
    Ok(tx.commit()?)
}

impl Database for Connection {
    fn insert(&mut self, items: &[Item]) -> Result<()> {
        write(self, "INSERT INTO items VALUES (?1, ?2, ?3, ?4, ?5)", items)
    }

    fn update(&mut self, items: &[Item]) -> Result<()> {
        write(self, "UPDATE items SET grp = ?2, time = ?3, price = ?4, name = ?5 WHERE id = ?1", items)
    }

    fn remove(&mut self, ids: &[u64]) -> Result<u64> {
        let tx = self.transaction()?;
        let mut statement = tx.prepare_cached("DELETE FROM items WHERE id = ?1")?;
        let removed = ids.iter().map(|id| statement.execute([id])).sum::<rusqlite::Result<usize>>()?;
        drop(statement);
        tx.commit()?;
        Ok(removed as u64)
    }

    fn get(&mut self, ids: &[u64]) -> Result<u64> {
        let tx = self.transaction()?;
        let mut statement = tx.prepare(&format!("{SELECT} id = ?1"))?;
        ids.iter().map(|id| Ok(statement.query_row([id], digest_row)?)).sum()
    }
}
