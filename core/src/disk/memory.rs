//! A folder that lives in memory.

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use super::interface::{Access, Disk, DiskFile, Identity};
use super::view::{Region, View};
use crate::lock::lock;
use crate::narrow::index;

/// A [`Disk`] whose files are anonymous memory.
#[derive(Default)]
pub struct MemoryDisk {
    files: Mutex<BTreeMap<String, MemoryFile>>,
    locked: Arc<AtomicBool>,
}

impl Disk for MemoryDisk {
    fn path(&self, name: &str) -> PathBuf {
        PathBuf::from("(memory)").join(name)
    }

    fn list(&self) -> io::Result<Vec<String>> {
        Ok(lock(&self.files).keys().cloned().collect())
    }

    fn open(&self, name: &str, access: Access) -> io::Result<Box<dyn DiskFile>> {
        let mut files = lock(&self.files);
        if access == Access::Create {
            // Unique across disks, as a device and an inode are.
            static CREATED: AtomicU64 = AtomicU64::new(0);
            let identity = [0, CREATED.fetch_add(1, Ordering::Relaxed)];
            let contents = Contents { region: Arc::new(Region::zeroed(4096)?), size: 0, identity };
            files.insert(name.to_owned(), MemoryFile(Arc::new(Mutex::new(contents))));
        }
        Ok(Box::new(files.get(name).ok_or(io::ErrorKind::NotFound)?.clone()))
    }

    fn identify(&self, name: &str) -> io::Result<Identity> {
        lock(&self.files).get(name).ok_or(io::ErrorKind::NotFound)?.identity()
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let mut files = lock(&self.files);
        let file = files.remove(from).ok_or(io::ErrorKind::NotFound)?;
        files.insert(to.to_owned(), file);
        Ok(())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        lock(&self.files).remove(name).map(drop).ok_or(io::ErrorKind::NotFound.into())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn lock(&self) -> io::Result<Option<Box<dyn Send + Sync>>> {
        if self.locked.swap(true, Ordering::Acquire) {
            return Ok(None);
        }
        Ok(Some(Box::new(Lock(self.locked.clone()))))
    }
}

struct Lock(Arc<AtomicBool>);

impl Drop for Lock {
    fn drop(&mut self) {
        self.0.store(false, Ordering::Release);
    }
}

#[derive(Clone)]
struct MemoryFile(Arc<Mutex<Contents>>);

struct Contents {
    region: Arc<Region>,
    size: usize,
    identity: Identity,
}

impl Contents {
    /// Moving the bytes cuts off earlier views. The engine never writes past a capacity that it has mapped.
    fn reserve(&mut self, capacity: usize) -> io::Result<()> {
        if capacity > self.region.capacity() {
            let larger = Region::zeroed(capacity.max(self.region.capacity().saturating_mul(2)))?;
            larger.write(self.region.read(0, self.size), 0);
            self.region = Arc::new(larger);
        }
        Ok(())
    }
}

impl DiskFile for MemoryFile {
    fn size(&self) -> io::Result<u64> {
        Ok(lock(&self.0).size as u64)
    }

    fn identity(&self) -> io::Result<Identity> {
        Ok(lock(&self.0).identity)
    }

    fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        let contents = lock(&self.0);
        if offset + bytes.len() as u64 > contents.size as u64 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        bytes.copy_from_slice(contents.region.read(index(offset), bytes.len()));
        Ok(())
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let mut contents = lock(&self.0);
        let end = index(offset).saturating_add(bytes.len());
        contents.reserve(end)?;
        contents.region.write(bytes, index(offset));
        contents.size = contents.size.max(end);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn lengthen(&self, len: u64) -> io::Result<()> {
        self.write_at(&[], len)
    }

    fn map(&self, _len: usize, capacity: usize) -> io::Result<View> {
        let mut contents = lock(&self.0);
        contents.reserve(capacity)?;
        Ok(View::of_region(contents.region.clone()))
    }
}
