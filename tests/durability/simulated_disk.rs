//! A disk that knows what has been synced, so that it can show what a power cut may leave, and that fails on cue.
//!
//! Under [the rules of Windows](windows_rules) a folder cannot be synced: a rename is durable at once, a new file once it
//! has been synced, and a removal never for certain.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::panic::Location;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use nearbox::testing::{Access, Disk, DiskFile, Identity, View};
use nearbox_tests::{Files, RuledDisk, memory_disk, windows_rules};

/// Far smaller than a real sector, so that even a short frame tears.
const SECTOR: usize = 32;

#[derive(Clone, Default)]
struct Inode {
    synced: Vec<u8>,
    unsynced: Vec<(usize, Vec<u8>)>,
    size: usize,
    /// The length that the file can reach without taking more space.
    reserved: usize,
}

/// What is on the platters, and what is still on its way there.
#[derive(Clone, Default)]
pub struct Platters {
    inodes: Vec<Inode>,
    names: BTreeMap<String, usize>,
    synced_names: BTreeMap<String, usize>,
    unsynced_names: Vec<Renaming>,
    /// Whether any write has begun past the end of its file.
    pub has_hole: bool,
}

/// One atomic change of the folder: the name that goes, and the name and inode that come.
type Renaming = (Option<String>, Option<(String, usize)>);

fn put(bytes: &mut Vec<u8>, offset: usize, data: &[u8]) {
    bytes.resize(bytes.len().max(offset + data.len()), 0);
    bytes[offset..offset + data.len()].copy_from_slice(data);
}

impl Platters {
    /// One outcome of a power cut: any of the unsynced sectors, lengths and folder entries have landed.
    pub fn after_power_cut(&self, random: &mut Rng) -> Files {
        let chance = |random: &mut Rng| [0.0, 0.5, 0.95, 1.0][random.usize(..4)];
        let (mut names, landed) = (self.synced_names.clone(), chance(random));
        for (gone, come) in self.unsynced_names.iter().filter(|_| random.f64() < landed) {
            gone.iter().for_each(|name| _ = names.remove(name));
            names.extend(come.clone());
        }
        let contents = |(name, inode): (String, usize)| {
            let Inode { synced, unsynced, size, .. } = &self.inodes[inode];
            let mut bytes = synced.clone();
            // A length can land before its data, and show whatever the blocks held.
            let stale = random.u8(..4) == 0;
            bytes.resize_with(*size, || if stale { random.u8(..) } else { 0 });
            for (offset, data) in unsynced {
                let (landed, mut at) = (chance(random), *offset);
                while at < offset + data.len() {
                    let end = (at + 1).next_multiple_of(SECTOR).min(offset + data.len());
                    if random.f64() < landed {
                        put(&mut bytes, at, &data[at - offset..end - offset]);
                    }
                    at = end;
                }
            }
            bytes.truncate([synced.len(), random.usize(synced.len()..=*size), *size, *size][random.usize(..4)]);
            (name, bytes)
        };
        names.into_iter().map(contents).collect()
    }

    /// The space that the folder's files take.
    pub fn used_bytes(&self) -> usize {
        self.names.values().map(|&inode| self.inodes[inode].size.max(self.inodes[inode].reserved)).sum()
    }

    fn change_names(&mut self, gone: Option<&str>, come: Option<(&str, usize)>) {
        let come = come.map(|(name, inode)| (name.to_owned(), inode));
        gone.iter().for_each(|name| _ = self.names.remove(*name));
        self.names.extend(come.clone());
        self.unsynced_names.push((gone.map(str::to_owned), come));
    }

    /// Makes the present name of one file durable, and nothing else of the folder.
    fn sync_name_of(&mut self, inode: usize) {
        let Some((name, _)) = self.names.iter().find(|(_, named)| **named == inode) else { return };
        self.synced_names.retain(|_, named| *named != inode);
        self.synced_names.insert(name.clone(), inode);
        let is_overtaken = |(gone, come): &Renaming| {
            gone.as_ref() == Some(name) || come.as_ref().is_some_and(|(other, named)| other == name || *named == inode)
        };
        self.unsynced_names.retain(|renaming| !is_overtaken(renaming));
    }
}

/// How the disk misbehaves from its Nth call.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    Once,
    ForGood,
    /// Whatever needs more space fails.
    Full,
}

pub type Observer = Box<dyn FnMut(&Platters) + Send>;

#[derive(Default)]
pub struct Controls {
    pub platters: Platters,
    pub calls: usize,
    pub fault: Option<(usize, Fault)>,
    /// The most space that the folder can take.
    pub capacity: Option<usize>,
    /// Whether no more files can be mapped.
    pub is_out_of_address_space: bool,
    /// Files with names that end so cannot be created.
    pub refused_suffix: Option<&'static str>,
    /// What the next listings give, as if another process had changed the folder just after each.
    pub stale_listings: Vec<Vec<String>>,
    /// A file, and an offset in it that cannot be read.
    pub bad_sector: Option<(String, u64)>,
    /// Nothing gets through, as when the process has been killed.
    pub dead: bool,
    /// The places in the engine's source that have asked for a sync, and one whose syncs are to do nothing.
    pub sync_sites: BTreeSet<String>,
    pub removed_sync: Option<String>,
    /// If it is there, the bytes of every write, whether or not that succeeds.
    pub writes: Option<Vec<Vec<u8>>>,
    /// Called before each call that changes anything.
    pub observer: Option<Observer>,
}

impl Controls {
    fn enter(&mut self, changes: bool, grows: bool) -> io::Result<()> {
        if self.dead {
            return Err(io::Error::other("the process is dead"));
        }
        if let Some(observer) = self.observer.as_mut().filter(|_| changes) {
            observer(&self.platters);
        }
        self.calls += 1;
        match self.fault {
            Some((at, Fault::Once)) if at == self.calls => Err(io::Error::other("injected")),
            Some((at, Fault::ForGood)) if at <= self.calls => Err(io::Error::other("injected")),
            Some((at, Fault::Full)) if at <= self.calls && grows => Err(io::ErrorKind::StorageFull.into()),
            _ => Ok(()),
        }
    }

    /// The length that a file can grow to.
    fn room_for(&self, inode: usize) -> usize {
        let Inode { size, reserved, .. } = self.platters.inodes[inode];
        self.capacity
            .map_or(usize::MAX, |capacity| size.max(reserved) + capacity.saturating_sub(self.platters.used_bytes()))
    }

    fn syncs_at(&mut self, site: &Location<'_>) -> bool {
        self.sync_sites.insert(site.to_string());
        self.removed_sync != Some(site.to_string())
    }
}

/// The in-memory disk plays the page cache.
pub struct SimulatedDisk {
    cache: Arc<RuledDisk>,
    pub controls: Arc<Mutex<Controls>>,
}

impl SimulatedDisk {
    pub fn holding(files: &Files) -> Arc<SimulatedDisk> {
        let names: BTreeMap<String, usize> = files.keys().cloned().zip(0..).collect();
        let inodes = files
            .values()
            .map(|bytes| Inode { synced: bytes.clone(), size: bytes.len(), ..Inode::default() })
            .collect();
        let platters = Platters { inodes, synced_names: names.clone(), names, ..Platters::default() };
        Arc::new(SimulatedDisk {
            cache: memory_disk(files),
            controls: Arc::new(Mutex::new(Controls { platters, ..Controls::default() })),
        })
    }

    pub fn controls(&self) -> std::sync::MutexGuard<'_, Controls> {
        self.controls.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }

    pub fn cached_files(&self) -> Files {
        nearbox_tests::disk_files(&*self.cache)
    }
}

impl Disk for SimulatedDisk {
    fn path(&self, name: &str) -> PathBuf {
        self.cache.path(name)
    }

    fn list(&self) -> io::Result<Vec<String>> {
        let mut controls = self.controls();
        controls.enter(false, false)?;
        controls.stale_listings.pop().map_or_else(|| self.cache.list(), Ok)
    }

    fn open(&self, name: &str, access: Access) -> io::Result<Box<dyn DiskFile>> {
        let (mut controls, creates) = (self.controls(), access == Access::Create);
        controls.enter(creates, creates)?;
        if creates && controls.refused_suffix.is_some_and(|suffix| name.ends_with(suffix)) {
            return Err(io::Error::other("refused by name"));
        }
        let (cache, platters) = (self.cache.open(name, access)?, &mut controls.platters);
        if creates {
            platters.inodes.push(Inode::default());
            platters.change_names(None, Some((name, platters.inodes.len() - 1)));
        }
        Ok(Box::new(File { cache, inode: platters.names[name], controls: self.controls.clone() }))
    }

    fn identify(&self, name: &str) -> io::Result<Identity> {
        self.controls().enter(false, false).and_then(|()| self.cache.identify(name))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let mut controls = self.controls();
        controls.enter(true, false).and_then(|()| self.cache.rename(from, to))?;
        let inode = controls.platters.names[from];
        controls.platters.change_names(Some(from), Some((to, inode)));
        if windows_rules() {
            controls.platters.sync_name_of(inode);
        }
        Ok(())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        let mut controls = self.controls();
        controls.enter(true, false).and_then(|()| self.cache.remove(name))?;
        controls.platters.change_names(Some(name), None);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let mut controls = self.controls();
        controls.enter(true, false)?;
        if !windows_rules() && controls.syncs_at(Location::caller()) {
            controls.platters.synced_names = controls.platters.names.clone();
            controls.platters.unsynced_names.clear();
        }
        Ok(())
    }

    fn lock(&self) -> io::Result<Option<Box<dyn Send + Sync>>> {
        self.controls().enter(false, false).and_then(|()| self.cache.lock())
    }

    fn pins_files_in_use(&self) -> bool {
        self.cache.pins_files_in_use()
    }
}

struct File {
    cache: Box<dyn DiskFile>,
    inode: usize,
    controls: Arc<Mutex<Controls>>,
}

impl File {
    fn bad_byte(&self) -> Option<u64> {
        let controls = self.controls.lock().unwrap();
        let (name, offset) = controls.bad_sector.as_ref()?;
        (controls.platters.names.get(name) == Some(&self.inode)).then_some(*offset)
    }

    fn reading(&self) -> io::Result<&dyn DiskFile> {
        self.controls.lock().unwrap().enter(false, false).map(|()| &*self.cache)
    }
}

impl DiskFile for File {
    fn size(&self) -> io::Result<u64> {
        self.reading()?.size()
    }

    fn identity(&self) -> io::Result<Identity> {
        self.cache.identity()
    }

    fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        if self.bad_byte().is_some_and(|bad| (offset..offset + bytes.len() as u64).contains(&bad)) {
            return Err(io::Error::other("a bad sector"));
        }
        self.reading()?.read_at(bytes, offset)
    }

    fn map(&self, len: usize, capacity: usize) -> io::Result<View> {
        assert!(self.bad_byte().is_none(), "a bad sector under a map raises SIGBUS");
        if self.controls.lock().unwrap().is_out_of_address_space {
            return Err(io::ErrorKind::OutOfMemory.into());
        }
        self.reading()?.map(len, capacity)
    }

    fn lengthen(&self, len: u64) -> io::Result<()> {
        let mut controls = self.controls.lock().unwrap();
        let size = controls.platters.inodes[self.inode].size;
        controls.enter(true, len as usize > size)?;
        if len as usize > controls.room_for(self.inode) {
            return Err(io::ErrorKind::StorageFull.into());
        }
        controls.platters.inodes[self.inode].size = size.max(len as usize);
        self.cache.lengthen(len)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let mut controls = self.controls.lock().unwrap();
        controls.writes.iter_mut().for_each(|writes| writes.push(bytes.to_vec()));
        let grows = offset as usize + bytes.len() > controls.platters.inodes[self.inode].size;
        let mut outcome = controls.enter(true, grows);
        // A write that fails may have done none, half or all of its work.
        let mut done = if outcome.is_ok() { bytes } else { &bytes[..bytes.len() * (controls.calls % 3) / 2] };
        let room = controls.room_for(self.inode).saturating_sub(offset as usize);
        if done.len() > room {
            done = &done[..room];
            outcome = Err(io::ErrorKind::StorageFull.into());
        }
        if !controls.dead && !done.is_empty() {
            self.cache.write_at(done, offset)?;
            controls.platters.has_hole |= offset as usize > controls.platters.inodes[self.inode].size;
            let inode = &mut controls.platters.inodes[self.inode];
            inode.size = inode.size.max(offset as usize + done.len());
            inode.unsynced.push((offset as usize, done.to_vec()));
        }
        outcome
    }

    fn reserve(&self, bytes: u64) -> io::Result<()> {
        let mut controls = self.controls.lock().unwrap();
        // As on ext4, a request that fails keeps what it has got.
        let granted = controls.room_for(self.inode).min(bytes as usize);
        let reserved = &mut controls.platters.inodes[self.inode].reserved;
        *reserved = granted.max(*reserved);
        if granted == bytes as usize { Ok(()) } else { Err(io::ErrorKind::StorageFull.into()) }
    }

    fn reserved(&self) -> u64 {
        self.controls.lock().unwrap().platters.inodes[self.inode].reserved as u64
    }

    fn release(&self) {
        self.controls.lock().unwrap().platters.inodes[self.inode].reserved = 0;
    }

    fn sync(&self) -> io::Result<()> {
        let mut controls = self.controls.lock().unwrap();
        let outcome = controls.enter(true, false);
        if !controls.dead && controls.syncs_at(Location::caller()) {
            let Inode { synced, unsynced, size, .. } = &mut controls.platters.inodes[self.inode];
            // As on Linux, a failed sync forgets the writes while the cache goes on showing them.
            let writes = std::mem::take(unsynced);
            if outcome.is_ok() {
                synced.resize(*size, 0);
                writes.iter().for_each(|(offset, data)| put(synced, *offset, data));
                if windows_rules() {
                    controls.platters.sync_name_of(self.inode);
                }
            }
        }
        outcome
    }
}
