//! A device's disk, which counts its syncs: a power cut can take it back to any state since the last.

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use nearbox::testing::{Access, Disk, DiskFile, Identity, MemoryDisk, View};

pub type Files = BTreeMap<String, Vec<u8>>;

#[derive(Default)]
pub struct CountingDisk {
    memory: MemoryDisk,
    syncs: Arc<AtomicU64>,
}

impl CountingDisk {
    pub fn holding(files: &Files) -> Arc<CountingDisk> {
        let disk = CountingDisk::default();
        files.iter().for_each(|(name, bytes)| disk.open(name, Access::Create).unwrap().write_at(bytes, 0).unwrap());
        Arc::new(disk)
    }

    pub fn files(&self) -> Files {
        let read = |name: String| {
            let file = self.open(&name, Access::Read).unwrap();
            let mut bytes = vec![0; file.size().unwrap() as usize];
            file.read_at(&mut bytes, 0).unwrap();
            (name, bytes)
        };
        self.list().unwrap().into_iter().map(read).collect()
    }

    pub fn syncs(&self) -> u64 {
        self.syncs.load(Ordering::Relaxed)
    }
}

impl Disk for CountingDisk {
    fn path(&self, name: &str) -> PathBuf {
        self.memory.path(name)
    }

    fn list(&self) -> io::Result<Vec<String>> {
        self.memory.list()
    }

    fn open(&self, name: &str, access: Access) -> io::Result<Box<dyn DiskFile>> {
        Ok(Box::new(CountingFile { file: self.memory.open(name, access)?, syncs: self.syncs.clone() }))
    }

    fn identify(&self, name: &str) -> io::Result<Identity> {
        self.memory.identify(name)
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.memory.rename(from, to)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.memory.remove(name)
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn lock(&self) -> io::Result<Option<Box<dyn Send + Sync>>> {
        self.memory.lock()
    }
}

struct CountingFile {
    file: Box<dyn DiskFile>,
    syncs: Arc<AtomicU64>,
}

impl DiskFile for CountingFile {
    fn size(&self) -> io::Result<u64> {
        self.file.size()
    }

    fn identity(&self) -> io::Result<Identity> {
        self.file.identity()
    }

    fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        self.file.read_at(bytes, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.file.write_at(bytes, offset)
    }

    fn lengthen(&self, len: u64) -> io::Result<()> {
        self.file.lengthen(len)
    }

    fn sync(&self) -> io::Result<()> {
        self.syncs.fetch_add(1, Ordering::Relaxed);
        Ok(())
    }

    fn map(&self, len: usize, capacity: usize) -> io::Result<View> {
        self.file.map(len, capacity)
    }
}
