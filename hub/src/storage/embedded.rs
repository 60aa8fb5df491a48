//! A hub's spaces in one Nearbox store.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Result, ensure};
use nearbox::{Entity, Id, Snapshot, Store};

use super::{Reader, Storage, Writes};

#[derive(Entity)]
#[nearbox(name = "hub spaces")]
struct Space {
    id: Id<Space>,
    #[nearbox(unique)]
    name: String,
}

#[derive(Entity)]
#[nearbox(name = "hub entries")]
struct Entry {
    id: Id<Entry>,
    /// Behind the id of its space.
    #[nearbox(unique)]
    key: Vec<u8>,
    value: Vec<u8>,
}

pub(super) struct Embedded {
    store: Store,
    /// A space's writes are worked out under its own lock, and only committed under the store's.
    locks: Mutex<HashMap<String, Arc<Mutex<()>>>>,
}

impl Embedded {
    pub fn open(folder: &Path) -> Result<Embedded> {
        let is_application =
            |store: Store| store.read().schema().entities().any(|entity| !entity.name().starts_with("hub "));
        ensure!(
            !Store::builder().read_only().open(folder).is_ok_and(is_application),
            "{} is an application's store; give the hub a folder of its own",
            folder.display()
        );
        Ok(Embedded {
            store: Store::builder().entity::<Space>().entity::<Entry>().open(folder)?,
            locks: Mutex::default(),
        })
    }

    fn lock_of(&self, space: &str) -> Arc<Mutex<()>> {
        let mut locks = self.locks.lock().unwrap_or_else(PoisonError::into_inner);
        locks.retain(|_, lock| Arc::strong_count(lock) > 1);
        locks.entry(space.to_owned()).or_default().clone()
    }

    fn view(&self, space: &str) -> Result<View> {
        let snapshot = self.store.read();
        let space = snapshot.query::<Space>()?.filter(Space::NAME.eq(space)).ids()?.pop();
        Ok(View { snapshot, space })
    }
}

struct View {
    snapshot: Snapshot,
    space: Option<Id<Space>>,
}

fn full_key(space: Id<Space>, key: &[u8]) -> Vec<u8> {
    [&(space.get() as u32).to_be_bytes(), key].concat()
}

impl View {
    fn find(&self, key: &[u8]) -> Result<Option<EntryView<'_>>> {
        let Some(space) = self.space else { return Ok(None) };
        Ok(self.snapshot.query::<Entry>()?.filter(Entry::KEY.eq(full_key(space, key))).views()?.next().transpose()?)
    }
}

impl Reader for View {
    fn get(&mut self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>> {
        keys.iter().map(|key| Ok(self.find(key)?.map(|entry| entry.value().to_vec()))).collect()
    }

    fn scan(&mut self, start: &[u8], end: &[u8], most: usize, most_bytes: usize) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        let Some(space) = self.space else { return Ok(Vec::new()) };
        let within = Entry::KEY.ge(full_key(space, start)).and(Entry::KEY.lt(full_key(space, end)));
        let mut entries = Vec::new();
        let mut bytes = 0;
        for entry in self.snapshot.query::<Entry>()?.filter(within).order_by(Entry::KEY).limit(most).views()? {
            let entry = entry?;
            entries.push((entry.key()[size_of::<u32>()..].to_vec(), entry.value().to_vec()));
            bytes += entry.value().len();
            if bytes >= most_bytes {
                break;
            }
        }
        Ok(entries)
    }
}

impl Storage for Embedded {
    fn read(&self, space: &str, work: &mut dyn FnMut(&mut dyn Reader) -> Result<()>) -> Result<()> {
        work(&mut self.view(space)?).inspect_err(|failure| self.repair_after(failure))
    }

    fn write(&self, space: &str, work: &mut dyn FnMut(&mut dyn Reader) -> Result<Writes>) -> Result<()> {
        let lock = self.lock_of(space);
        let _only_writer = lock.lock().unwrap_or_else(PoisonError::into_inner);
        let mut view = self.view(space)?;
        let writes = work(&mut view).inspect_err(|failure| self.repair_after(failure))?;
        if writes.is_empty() {
            return Ok(());
        }
        self.store.try_write(|tx| {
            let space = view.space.map_or_else(|| tx.put(&Space { id: Id::NEW, name: space.to_owned() }), Ok)?;
            let mut entries = tx.collection::<Entry>()?;
            let mut removed = Vec::new();
            for (key, value) in writes {
                match value {
                    Some(value) => {
                        _ = entries.put_by(Entry::KEY, &Entry { id: Id::NEW, key: full_key(space, &key), value })?
                    }
                    None => removed.extend(view.find(&key)?.map(|entry| entry.id())),
                }
            }
            Ok(entries.remove_many(removed).map(drop)?)
        })
    }

    fn spaces(&self) -> Result<Vec<String>> {
        Ok(self.store.collection::<Space>()?.query().distinct(Space::NAME)?)
    }

    fn check(&self) -> Result<()> {
        self.store.stats().upkeep_failure.map_or(Ok(()), |failure| Err(failure.into()))
    }
}

impl Embedded {
    /// The device tries again, and then finds a damaged index rebuilt.
    fn repair_after(&self, failure: &anyhow::Error) {
        failure.downcast_ref().inspect(|failure| _ = self.store.repair_after(failure));
    }
}
