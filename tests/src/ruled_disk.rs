//! A disk in memory that can be as strict as Windows, which Wine is not.

use std::collections::HashMap;
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock, Mutex, Weak};

use nearbox::testing::{Access, Disk, DiskFile, Identity, MemoryDisk, View};

/// Whether the disks of the tests follow the rules of Windows. They do there, and with `NEARBOX_TEST_RULES=windows`.
pub fn windows_rules() -> bool {
    static CHOSEN: LazyLock<bool> = LazyLock::new(|| match std::env::var("NEARBOX_TEST_RULES").as_deref() {
        Ok("windows") => true,
        Ok("unix") => false,
        Ok(other) => panic!("NEARBOX_TEST_RULES is `windows` or `unix`, not `{other}`"),
        Err(_) => cfg!(windows),
    });
    *CHOSEN
}

/// Under the rules of Windows, a view ends with its file, a file that is open or mapped cannot be removed, and a name
/// that is taken can be neither created nor renamed to.
#[derive(Default)]
pub struct RuledDisk {
    memory: MemoryDisk,
    /// Every handle and view of a file holds its token.
    tokens: Mutex<HashMap<Identity, Weak<()>>>,
}

impl RuledDisk {
    fn check_vacant(&self, name: &str) -> io::Result<()> {
        if windows_rules() && self.memory.identify(name).is_ok() {
            Err(io::ErrorKind::AlreadyExists.into())
        } else {
            Ok(())
        }
    }
}

impl Disk for RuledDisk {
    fn path(&self, name: &str) -> PathBuf {
        self.memory.path(name)
    }

    fn list(&self) -> io::Result<Vec<String>> {
        self.memory.list()
    }

    fn open(&self, name: &str, access: Access) -> io::Result<Box<dyn DiskFile>> {
        if !windows_rules() {
            return self.memory.open(name, access);
        }
        let mut tokens = self.tokens.lock().unwrap();
        if access == Access::Create {
            self.check_vacant(name)?;
        }
        let file = self.memory.open(name, access)?;
        let known = tokens.entry(file.identity()?).or_default();
        let token = known.upgrade().unwrap_or_default();
        *known = Arc::downgrade(&token);
        Ok(Box::new(PinnedFile { file, token }))
    }

    fn identify(&self, name: &str) -> io::Result<Identity> {
        self.memory.identify(name)
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.check_vacant(to)?;
        self.memory.rename(from, to)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        let tokens = self.tokens.lock().unwrap();
        if tokens.get(&self.memory.identify(name)?).is_some_and(|token| token.strong_count() > 0) {
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, "the file is in use"));
        }
        self.memory.remove(name)
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn lock(&self) -> io::Result<Option<Box<dyn Send + Sync>>> {
        self.memory.lock()
    }

    fn pins_files_in_use(&self) -> bool {
        windows_rules()
    }
}

struct PinnedFile {
    file: Box<dyn DiskFile>,
    token: Arc<()>,
}

impl DiskFile for PinnedFile {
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
        Ok(())
    }

    fn map(&self, len: usize, capacity: usize) -> io::Result<View> {
        assert!(len as u64 <= self.size()?, "a view cannot reach past the end of its file");
        Ok(self.file.map(len, capacity)?.restricted(len, self.token.clone()))
    }
}
