//! LMDB and redb, with each object packed into raw bytes: the least that an object database over them could cost.

use std::path::Path;

use heed::byteorder::BigEndian;
use heed::types::{Bytes, U64};
use heed::{Env, EnvOpenOptions, PutFlags};
use nearbox_benches::Result;
use nearbox_benches::objects::Item;
use redb::{ReadableDatabase, TableDefinition};

use crate::{Database, digest};

fn pack<'b>(item: &Item, bytes: &'b mut Vec<u8>) -> &'b [u8] {
    bytes.clear();
    bytes.extend(item.group.to_le_bytes());
    bytes.extend(item.time.to_le_bytes());
    bytes.extend(item.price.to_le_bytes());
    bytes.extend(item.name.as_bytes());
    bytes
}

fn unpack(bytes: Option<&[u8]>) -> Result<u64> {
    let read = || {
        let (group, rest) = bytes?.split_first_chunk()?;
        let (time, rest) = rest.split_first_chunk()?;
        let (price, name) = rest.split_first_chunk()?;
        let name = str::from_utf8(name).ok()?;
        Some(digest(i32::from_le_bytes(*group), i64::from_le_bytes(*time), f64::from_le_bytes(*price), name))
    };
    Ok(read().ok_or("an object is missing")?)
}

struct Lmdb(Env, heed::Database<U64<BigEndian>, Bytes>);

pub fn open_lmdb(folder: &Path) -> Result<Box<dyn Database>> {
    // SAFETY: nothing else opens or changes the files of this folder.
    let env = unsafe { EnvOpenOptions::new().map_size(16 << 30).open(folder)? };
    let mut tx = env.write_txn()?;
    let table = env.create_database(&mut tx, None)?;
    tx.commit()?;
    Ok(Box::new(Lmdb(env, table)))
}

impl Lmdb {
    fn put(&self, items: &[Item], flags: PutFlags) -> Result<()> {
        let (mut tx, mut bytes) = (self.0.write_txn()?, Vec::new());
        for item in items {
            self.1.put_with_flags(&mut tx, flags, &item.id.get(), pack(item, &mut bytes))?;
        }
        Ok(tx.commit()?)
    }
}

impl Database for Lmdb {
    /// The append flag spares LMDB its search, and fills its pages.
    fn insert(&mut self, items: &[Item]) -> Result<()> {
        self.put(items, PutFlags::APPEND)
    }

    fn update(&mut self, items: &[Item]) -> Result<()> {
        self.put(items, PutFlags::empty())
    }

    fn remove(&mut self, ids: &[u64]) -> Result<u64> {
        let mut tx = self.0.write_txn()?;
        let removed = ids.iter().map(|id| Ok(u64::from(self.1.delete(&mut tx, id)?))).sum::<Result<u64>>()?;
        tx.commit()?;
        Ok(removed)
    }

    fn get(&mut self, ids: &[u64]) -> Result<u64> {
        let tx = self.0.read_txn()?;
        ids.iter().map(|id| unpack(self.1.get(&tx, id)?)).sum()
    }
}

const ITEMS: TableDefinition<u64, &[u8]> = TableDefinition::new("items");

pub fn open_redb(folder: &Path) -> Result<Box<dyn Database>> {
    Ok(Box::new(redb::Database::create(folder.join("items.redb"))?))
}

impl Database for redb::Database {
    fn insert(&mut self, items: &[Item]) -> Result<()> {
        self.update(items)
    }

    fn update(&mut self, items: &[Item]) -> Result<()> {
        let (tx, mut bytes) = (self.begin_write()?, Vec::new());
        let mut table = tx.open_table(ITEMS)?;
        for item in items {
            table.insert(item.id.get(), pack(item, &mut bytes))?;
        }
        drop(table);
        Ok(tx.commit()?)
    }

    fn remove(&mut self, ids: &[u64]) -> Result<u64> {
        let tx = self.begin_write()?;
        let mut table = tx.open_table(ITEMS)?;
        let removed = ids.iter().map(|id| Ok(u64::from(table.remove(id)?.is_some()))).sum::<Result<u64>>()?;
        drop(table);
        tx.commit()?;
        Ok(removed)
    }

    fn get(&mut self, ids: &[u64]) -> Result<u64> {
        let table = self.begin_read()?.open_table(ITEMS)?;
        ids.iter().map(|id| unpack(table.get(id)?.as_ref().map(redb::AccessGuard::value))).sum()
    }
}
