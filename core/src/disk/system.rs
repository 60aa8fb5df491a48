//! The calls that differ from one operating system to the next. Each is a hint or a help, and may do nothing.
#![allow(unsafe_code)]

#[cfg(target_os = "linux")]
pub(super) use linux::*;
#[cfg(not(target_os = "linux"))]
pub(super) use other::*;

#[cfg(any(target_os = "linux", target_vendor = "apple"))]
fn file_system(file: &std::fs::File) -> Option<libc::statfs> {
    let mut found = std::mem::MaybeUninit::uninit();
    // SAFETY: the pointer is to room for the result, which is only read if the call has filled it.
    unsafe {
        (libc::fstatfs(std::os::fd::AsRawFd::as_raw_fd(file), found.as_mut_ptr()) == 0).then(|| found.assume_init())
    }
}

#[cfg(target_os = "linux")]
mod linux {
    use std::fs::File;
    use std::io;
    use std::os::fd::AsRawFd;

    /// The magic numbers of NFS, SMB, CIFS, SMB2, 9P, Ceph, two kinds of AFS, Coda and Lustre.
    const NETWORK_FILE_SYSTEMS: [u32; 10] = [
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

    pub fn is_on_network(folder: &File) -> bool {
        super::file_system(folder).is_some_and(|found| NETWORK_FILE_SYSTEMS.contains(&(found.f_type as u32)))
    }

    pub fn write_back(file: &File, offset: u64, len: u64) {
        // SAFETY: the call takes no pointer. It does not wait, so a write error is still left for the sync to report.
        unsafe { libc::sync_file_range(file.as_raw_fd(), offset as _, len as _, libc::SYNC_FILE_RANGE_WRITE) };
    }

    /// Fails only for lack of space. A file system that cannot set space aside has no reserve.
    pub fn reserve(file: &File, bytes: u64) -> io::Result<()> {
        // SAFETY: the call takes no pointer.
        while unsafe { libc::fallocate(file.as_raw_fd(), libc::FALLOC_FL_KEEP_SIZE, 0, bytes as _) } != 0 {
            let cause = io::Error::last_os_error();
            if cause.kind() != io::ErrorKind::Interrupted {
                return if crate::error::is_lack_of_space(&cause) { Err(cause) } else { Ok(()) };
            }
        }
        Ok(())
    }
}

#[cfg(not(target_os = "linux"))]
mod other {
    use std::fs::File;

    #[cfg(target_vendor = "apple")]
    pub fn is_on_network(folder: &File) -> bool {
        super::file_system(folder).is_some_and(|found| found.f_flags & libc::MNT_LOCAL as u32 == 0)
    }

    #[cfg(not(target_vendor = "apple"))]
    pub fn is_on_network(_folder: &File) -> bool {
        false
    }

    pub fn write_back(_file: &File, _offset: u64, _len: u64) {}

    pub fn reserve(_file: &File, _bytes: u64) -> std::io::Result<()> {
        Ok(())
    }
}
