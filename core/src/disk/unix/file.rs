//! The calls on one file.
#![allow(unsafe_code)]

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use crate::disk::interface::Identity;
use crate::disk::view::View;

pub fn identify(path: &Path) -> io::Result<Identity> {
    fs::metadata(path).map(|found| [found.dev(), found.ino()])
}

pub fn identity(file: &File) -> io::Result<Identity> {
    file.metadata().map(|found| [found.dev(), found.ino()])
}

pub fn read_at(file: &File, bytes: &mut [u8], offset: u64) -> io::Result<()> {
    file.read_exact_at(bytes, offset)
}

pub fn write_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    file.write_all_at(bytes, offset)
}

/// Blocks are counted in units of 512 bytes on every Unix.
pub fn allocated(file: &File) -> io::Result<u64> {
    file.metadata().map(|found| 512 * found.blocks())
}

/// Setting the length, even to what it is, frees the blocks past it.
pub fn release(file: &File, size: u64) -> io::Result<()> {
    file.set_len(size)
}

/// A view may reach past the end of its file, so one serves for good.
pub fn map(file: &File, _len: usize, capacity: usize) -> io::Result<View> {
    // Of another user's file, Linux may say that all of it is cached whatever the truth.
    // SAFETY: the call has no arguments and cannot fail.
    let is_own = file.metadata()?.uid() == unsafe { libc::geteuid() };
    View::of_file(file, capacity.max(1), is_own)
}

#[cfg(not(target_vendor = "apple"))]
pub fn sync(file: &File) -> io::Result<()> {
    file.sync_data()
}

#[cfg(not(target_vendor = "apple"))]
pub(super) fn sync_folder(folder: &File) -> io::Result<()> {
    folder.sync_all()
}

/// Apple's `fsync` leaves the data in the drive's cache, so it only stands in on a file system that has no full sync.
#[cfg(target_vendor = "apple")]
pub fn sync(file: &File) -> io::Result<()> {
    use std::os::fd::AsRawFd;

    use super::hints::uninterrupted;
    // SAFETY: neither call takes a pointer.
    match uninterrupted(|| unsafe { libc::fcntl(file.as_raw_fd(), libc::F_FULLFSYNC) }) {
        Err(cause) if matches!(cause.raw_os_error(), Some(libc::ENOTSUP | libc::ENOTTY | libc::EINVAL)) => {
            uninterrupted(|| unsafe { libc::fsync(file.as_raw_fd()) })
        }
        outcome => outcome,
    }
}

#[cfg(target_vendor = "apple")]
pub(super) fn sync_folder(folder: &File) -> io::Result<()> {
    sync(folder)
}
