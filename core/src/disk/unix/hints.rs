//! The calls that differ from one Unix to the next. Each is a hint or a help, and may do nothing.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
#[cfg(any(target_os = "linux", target_os = "android", target_vendor = "apple"))]
use std::os::fd::AsRawFd;
use std::path::Path;

/// Makes a call that returns -1 for a failure, again if a signal interrupts it.
pub(super) fn uninterrupted(call: impl Fn() -> libc::c_int) -> io::Result<()> {
    while call() == -1 {
        let cause = io::Error::last_os_error();
        if cause.kind() != io::ErrorKind::Interrupted {
            return Err(cause);
        }
    }
    Ok(())
}

#[cfg(any(target_os = "linux", target_vendor = "apple"))]
fn file_system(folder: &Path) -> Option<libc::statfs> {
    let folder = File::open(folder).ok()?;
    let mut found = std::mem::MaybeUninit::uninit();
    // SAFETY: the pointer is to room for the result, which is only read if the call has filled it.
    unsafe { (libc::fstatfs(folder.as_raw_fd(), found.as_mut_ptr()) == 0).then(|| found.assume_init()) }
}

#[cfg(target_os = "linux")]
pub fn is_on_network(folder: &Path) -> bool {
    /// The magic numbers of NFS, SMB, CIFS, SMB2, 9P, Ceph, two kinds of AFS, Coda and Lustre.
    const NETWORK_FILE_SYSTEMS: [i128; 10] = [
        0x6969,
        0x517B,
        0xFF53_4D42,
        0xFE53_4D42,
        0x0102_1997,
        0x00C3_6400,
        0x5346_414F,
        0x6B41_4653,
        0x7375_7245,
        0x0BD0_0BD0,
    ];
    // The field's width and sign depend on the processor and the C library.
    file_system(folder).is_some_and(|found| NETWORK_FILE_SYSTEMS.contains(&(i128::from(found.f_type) & 0xFFFF_FFFF)))
}

#[cfg(target_vendor = "apple")]
pub fn is_on_network(folder: &Path) -> bool {
    file_system(folder).is_some_and(|found| found.f_flags & libc::MNT_LOCAL.cast_unsigned() == 0)
}

#[cfg(not(any(target_os = "linux", target_vendor = "apple")))]
pub fn is_on_network(_folder: &Path) -> bool {
    false
}

#[cfg(target_os = "linux")]
pub fn write_back(file: &File, offset: u64, len: u64) {
    let (offset, len) = (offset.cast_signed(), len.cast_signed());
    // SAFETY: the call takes no pointer. It does not wait, so a write error is still left for the sync to report.
    unsafe { libc::sync_file_range(file.as_raw_fd(), offset, len, libc::SYNC_FILE_RANGE_WRITE) };
}

#[cfg(not(target_os = "linux"))]
pub fn write_back(_file: &File, _offset: u64, _len: u64) {}

#[cfg(any(target_os = "linux", target_os = "android"))]
pub fn reserve(file: &File, bytes: u64) -> io::Result<()> {
    let bytes = libc::off_t::try_from(bytes).map_err(io::Error::other)?;
    // SAFETY: the call takes no pointer.
    uninterrupted(|| unsafe { libc::fallocate(file.as_raw_fd(), libc::FALLOC_FL_KEEP_SIZE, 0, bytes) })
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
pub fn reserve(_file: &File, _bytes: u64) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
