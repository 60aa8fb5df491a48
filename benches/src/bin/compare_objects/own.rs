//! Nearbox at its defaults.

use std::path::Path;

use nearbox::{Collection, Id, Store};
use nearbox_benches::Result;
use nearbox_benches::objects::Item;

use crate::{Database, digest};

pub fn open(folder: &Path) -> Result<Box<dyn Database>> {
    Ok(Box::new(Store::builder().entity::<Item>().open(folder)?.collection::<Item>()?))
}

impl Database for Collection<Item> {
    fn insert(&mut self, items: &[Item]) -> Result<()> {
        Ok(self.insert_many(items).map(drop)?)
    }

    fn update(&mut self, items: &[Item]) -> Result<()> {
        Ok(self.update_many(items)?)
    }

    fn remove(&mut self, ids: &[u64]) -> Result<u64> {
        Ok(self.remove_many(ids.iter().map(|&id| Id::new(id)))?)
    }

    fn get(&mut self, ids: &[u64]) -> Result<u64> {
        let (snapshot, mut sum) = (self.store().read(), 0);
        let items = snapshot.collection::<Item>()?;
        for &id in ids {
            let item = items.view(Id::new(id))?.ok_or("an object is missing")?;
            sum += digest(item.group(), item.time(), item.price(), item.name());
        }
        Ok(sum)
    }
}
