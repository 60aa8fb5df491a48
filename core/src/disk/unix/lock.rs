//! The writer's lock on a folder, which ends with the process that took it.
//!
//! The folder itself is locked, because a lock file could be deleted, letting a second writer in. The lock belongs to
//! the open descriptor, which a forked child shares. So each child closes its copies at once: an idle worker would
//! otherwise keep the store locked after the writer has been killed.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, IntoRawFd};
use std::path::Path;
use std::sync::atomic::{AtomicI32, Ordering};
use std::sync::{Once, OnceLock};

use super::hints::uninterrupted;

const VACANT: i32 = -1;

/// A list of the descriptors that hold locks. It only grows, so that a child can read it without taking a lock.
struct Entry {
    descriptor: AtomicI32,
    next: OnceLock<Box<Entry>>,
}

static HELD: Entry = Entry::vacant();

impl Entry {
    const fn vacant() -> Entry {
        Entry { descriptor: AtomicI32::new(VACANT), next: OnceLock::new() }
    }

    fn claim(descriptor: i32) -> &'static Entry {
        let mut entry = &HELD;
        while entry.descriptor.compare_exchange(VACANT, descriptor, Ordering::SeqCst, Ordering::SeqCst).is_err() {
            entry = entry.next.get_or_init(|| Box::new(Entry::vacant()));
        }
        entry
    }
}

extern "C" fn close_in_child() {
    for entry in std::iter::successors(Some(&HELD), |entry| entry.next.get().map(|next| &**next)) {
        let descriptor = entry.descriptor.swap(VACANT, Ordering::SeqCst);
        if descriptor != VACANT {
            // SAFETY: a listed descriptor is open, and its `FolderLock` never touches it in another process.
            unsafe { libc::close(descriptor) };
        }
    }
}

pub struct FolderLock {
    /// `None` only while the lock is dropped.
    folder: Option<File>,
    entry: &'static Entry,
    process: u32,
}

impl FolderLock {
    /// `None` if someone else holds the lock.
    pub fn take(path: &Path) -> io::Result<Option<FolderLock>> {
        static REGISTER: Once = Once::new();
        // SAFETY: the handler only uses atomics and `close`, which are safe to call after a fork.
        REGISTER.call_once(|| _ = unsafe { libc::pthread_atfork(None, None, Some(close_in_child)) });
        let folder = File::open(path)?;
        let entry = Entry::claim(folder.as_raw_fd());
        let outcome = flock(&folder, libc::LOCK_EX | libc::LOCK_NB);
        let lock = FolderLock { folder: Some(folder), entry, process: std::process::id() };
        match outcome {
            Ok(()) => Ok(Some(lock)),
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => Ok(None),
            Err(cause) => Err(cause),
        }
    }
}

/// The standard library's `try_lock` is not implemented for Android.
fn flock(folder: &File, operation: libc::c_int) -> io::Result<()> {
    // SAFETY: the call takes no pointer.
    uninterrupted(|| unsafe { libc::flock(folder.as_raw_fd(), operation) })
}

impl Drop for FolderLock {
    fn drop(&mut self) {
        let Some(folder) = self.folder.take() else { return };
        if self.process == std::process::id() {
            // A child that is being spawned, and so runs no fork handler, shares the descriptor for a moment.
            let _ = flock(&folder, libc::LOCK_UN);
            self.entry.descriptor.store(VACANT, Ordering::SeqCst);
        } else {
            // The number has been closed, and may be another file's by now.
            let _ = folder.into_raw_fd();
        }
    }
}
