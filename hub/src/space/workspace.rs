//! One state of a space, under the writes that one request has made so far.

use std::collections::{BTreeSet, HashMap};

use anyhow::{Context, Result, ensure};
use nearbox_sync::protocol::{Mark, Reset};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::keys::{self, ObjectId};
use super::object::Object;
use super::records::{Commit, FORMAT, Header, from_bytes, to_bytes};
use crate::storage::{Reader, Writes};

/// How much of a long scan is in memory at a time.
const SCAN_ENTRIES: usize = 4096;
const SCAN_BYTES: usize = 4 << 20;

pub(super) struct Workspace<'a> {
    pub reader: &'a mut dyn Reader,
    pub header: Header,
    /// The version at the start.
    pub base: u64,
    /// What has been read ahead, so that many small transactions do not each wait for the storage.
    fetched: HashMap<Vec<u8>, Option<Vec<u8>>>,
    writes: Writes,
    /// Whether a device is to be told a new mark even if no object has changed.
    pub needs_commit: bool,
}

impl<'a> Workspace<'a> {
    pub fn new(reader: &'a mut dyn Reader) -> Result<Workspace<'a>> {
        let bytes = reader.get(&[keys::HEADER.to_vec()])?.pop().flatten();
        let format = bytes.as_ref().and_then(|bytes| bytes.first().copied()).unwrap_or(FORMAT);
        ensure!(format == FORMAT, "the space has format {format}, and this hub reads {FORMAT}; update the hub");
        let header: Header = bytes.map_or(Ok(Header::default()), |bytes| from_bytes(&bytes))?;
        let base = header.mark.version;
        Ok(Workspace { reader, header, base, fetched: HashMap::new(), writes: Writes::new(), needs_commit: false })
    }

    pub fn fetch(&mut self, keys: impl Iterator<Item = Vec<u8>>) -> Result<()> {
        let new: Vec<Vec<u8>> =
            keys.filter(|key| !self.writes.contains_key(key) && !self.fetched.contains_key(key)).collect();
        if !new.is_empty() {
            let values = self.reader.get(&new)?;
            self.fetched.extend(new.into_iter().zip(values));
        }
        Ok(())
    }

    /// Only for a key that has been fetched.
    pub fn fetched(&self, key: &[u8]) -> Option<&[u8]> {
        self.writes.get(key).or_else(|| self.fetched.get(key))?.as_deref()
    }

    pub fn get<T: DeserializeOwned>(&mut self, key: &[u8]) -> Result<Option<T>> {
        self.fetch([key.to_vec()].into_iter())?;
        self.fetched(key).map(from_bytes).transpose()
    }

    /// Removes an entry, and returns its value.
    pub fn take(&mut self, key: Vec<u8>) -> Result<Option<Vec<u8>>> {
        self.fetch([key.clone()].into_iter())?;
        let stored = self.fetched.remove(&key).flatten();
        Ok(self.writes.insert(key, None).unwrap_or(stored))
    }

    pub fn put(&mut self, key: Vec<u8>, record: &impl Serialize) {
        self.set(key, Some(to_bytes(record)));
    }

    pub fn set(&mut self, key: Vec<u8>, value: Option<Vec<u8>>) {
        self.writes.insert(key, value);
    }

    /// Shows `visit` the stored entries from `start` to before `end`, without this request's writes, while it returns true.
    pub fn scan_stored(
        &mut self,
        mut start: Vec<u8>,
        end: &[u8],
        mut visit: impl FnMut(&mut Workspace<'a>, &[u8], &[u8]) -> Result<bool>,
    ) -> Result<()> {
        loop {
            let entries = self.reader.scan(&start, end, SCAN_ENTRIES, SCAN_BYTES)?;
            for (key, value) in &entries {
                if !visit(self, key, value)? {
                    return Ok(());
                }
            }
            let is_cut =
                entries.len() == SCAN_ENTRIES || entries.iter().map(|entry| entry.1.len()).sum::<usize>() >= SCAN_BYTES;
            let Some((last, _)) = entries.last().filter(|_| is_cut) else { return Ok(()) };
            start = [&last[..], &[0]].concat();
        }
    }

    pub fn keys_with(&mut self, prefix: &[u8]) -> Result<BTreeSet<Vec<u8>>> {
        let end = keys::end_of(prefix);
        let mut found = BTreeSet::new();
        self.scan_stored(prefix.to_vec(), &end, |_, key, _| Ok(found.insert(key.to_vec())))?;
        for (key, value) in self.writes.range(prefix.to_vec()..end) {
            if value.is_some() {
                found.insert(key.clone())
            } else {
                found.remove(key)
            };
        }
        Ok(found)
    }

    pub fn fetch_objects(&mut self, ids: impl Iterator<Item = ObjectId> + Clone) -> Result<()> {
        self.fetch(ids.clone().map(keys::place))?;
        let places: Vec<Vec<u8>> = ids.filter_map(|id| self.place_of(id)).map(keys::feed).collect();
        self.fetch(places.into_iter())
    }

    fn place_of(&self, id: ObjectId) -> Option<u64> {
        self.fetched(&keys::place(id)).map(keys::number_in)
    }

    /// The object with its number in the feed.
    pub fn object(&mut self, id: ObjectId) -> Result<Option<(u64, Object)>> {
        self.fetch([keys::place(id)].into_iter())?;
        let Some(place) = self.place_of(id) else { return Ok(None) };
        Ok(Some((place, self.get(&keys::feed(place))?.context("an object is missing from the space's feed")?)))
    }

    /// Moves an object to the end of the feed.
    pub fn put_object(&mut self, id: ObjectId, old_place: Option<u64>, bytes: Vec<u8>) {
        self.header.mark.version += 1;
        let place = self.header.mark.version;
        old_place.inspect(|&old| self.set(keys::feed(old), None));
        self.set(keys::feed(place), Some(bytes));
        self.set(keys::place(id), Some(place.to_be_bytes().to_vec()));
    }

    /// Whether a device must start over, because this space has not had the commit that it has seen, or has forgotten removals
    /// after the version that it is to go on from.
    pub fn check(&mut self, seen: Mark, goes_on_from: Option<u64>) -> Result<Option<Reset>> {
        if seen.version > 0 && seen != self.header.mark {
            if seen.version < self.header.horizon {
                return Ok(Some(Reset::Expired));
            }
            if self.get::<Commit>(&keys::commit(seen.version))?.is_none_or(|commit| commit.salt != seen.salt) {
                return Ok(Some(Reset::Restored));
            }
        }
        Ok(goes_on_from.is_some_and(|version| version < self.header.horizon).then_some(Reset::Expired))
    }

    pub fn advance_clock(&mut self, millis: u64) {
        self.header.clock = self.header.clock.max(millis << 16 | 0xFFFF);
    }

    pub fn write_header(&mut self) {
        self.header.format = FORMAT;
        self.set(keys::HEADER.to_vec(), Some(to_bytes(&self.header)));
    }

    /// Gives the changes a mark, if there are any, and returns all that is to be written.
    pub fn finish(&mut self, millis: u64, random: &mut fastrand::Rng) -> Writes {
        if self.needs_commit || self.header.mark.version > self.base {
            self.header.mark = Mark { version: self.header.mark.version.max(self.base + 1), salt: random.u64(..) };
            self.put(keys::commit(self.header.mark.version), &Commit { salt: self.header.mark.salt, millis });
            self.write_header();
        }
        std::mem::take(&mut self.writes)
    }
}
