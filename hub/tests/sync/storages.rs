//! The kinds of storage that tests give a hub, and copies of its spaces.

use std::collections::{BTreeMap, HashMap};
use std::sync::Mutex;

use anyhow::Result;
use nearbox_hub::rules::{Reader, Storage, Writes};

pub type Entries = BTreeMap<Vec<u8>, Vec<u8>>;

#[derive(Default)]
pub struct Memory(Mutex<HashMap<String, Entries>>);

struct View<'a>(&'a Entries);

impl Reader for View<'_> {
    fn get(&mut self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>> {
        Ok(keys.iter().map(|key| self.0.get(key).cloned()).collect())
    }

    fn scan(&mut self, start: &[u8], end: &[u8], most: usize, most_bytes: usize) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        let (mut entries, mut bytes) = (Vec::new(), 0);
        for (key, value) in self.0.range(start.to_vec()..).take_while(|(key, _)| &key[..] < end).take(most) {
            entries.push((key.clone(), value.clone()));
            bytes += value.len();
            if bytes >= most_bytes {
                break;
            }
        }
        Ok(entries)
    }
}

impl Storage for Memory {
    fn read(&self, space: &str, work: &mut dyn FnMut(&mut dyn Reader) -> Result<()>) -> Result<()> {
        work(&mut View(self.0.lock().unwrap().get(space).unwrap_or(&Entries::new())))
    }

    fn write(&self, space: &str, work: &mut dyn FnMut(&mut dyn Reader) -> Result<Writes>) -> Result<()> {
        let mut spaces = self.0.lock().unwrap();
        let entries = spaces.entry(space.to_owned()).or_default();
        for (key, value) in work(&mut View(entries))? {
            match value {
                Some(value) => entries.insert(key, value),
                None => entries.remove(&key),
            };
        }
        Ok(())
    }

    fn spaces(&self) -> Result<Vec<String>> {
        Ok(self.0.lock().unwrap().keys().cloned().collect())
    }

    fn check(&self) -> Result<()> {
        Ok(())
    }
}

fn entries_of(reader: &mut dyn Reader) -> Result<Entries> {
    Ok(reader.scan(&[0], &[u8::MAX], u32::MAX as usize, usize::MAX)?.into_iter().collect())
}

pub fn back_up(storage: &dyn Storage, space: &str) -> Entries {
    let mut entries = Entries::new();
    storage.read(space, &mut |reader| entries_of(reader).map(|read| entries = read)).unwrap();
    entries
}

pub fn restore(storage: &dyn Storage, space: &str, backup: &Entries) {
    let mut replace = |reader: &mut dyn Reader| {
        let mut writes: Writes = entries_of(reader)?.into_keys().map(|key| (key, None)).collect();
        writes.extend(backup.iter().map(|(key, value)| (key.clone(), Some(value.clone()))));
        Ok(writes)
    };
    storage.write(space, &mut replace).unwrap();
}
