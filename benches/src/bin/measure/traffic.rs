//! What this process has read from and written to the disk, as Linux counts it.

use std::os::fd::AsRawFd;
use std::path::Path;

use nearbox_benches::Result;

pub const MB: f64 = 1e6;

fn counter(name: &str) -> Result<f64> {
    let counters = std::fs::read_to_string("/proc/self/io")?;
    let value = counters.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
    Ok(value.ok_or("/proc/self/io lacks a counter")?.parse()?)
}

pub fn bytes_read() -> Result<f64> {
    counter("read_bytes")
}

/// All threads count, those of upkeep too.
pub fn bytes_written() -> Result<f64> {
    counter("write_bytes")
}

/// Drops the files of a closed store from the page cache.
pub fn evict(folder: &Path) -> Result<()> {
    for entry in std::fs::read_dir(folder)? {
        let file = std::fs::File::open(entry?.path())?;
        file.sync_all()?;
        forget(file.as_raw_fd())?;
    }
    Ok(())
}

#[cfg(target_os = "linux")]
fn forget(descriptor: i32) -> Result<()> {
    // SAFETY: the call takes no pointer.
    match unsafe { libc::posix_fadvise(descriptor, 0, 0, libc::POSIX_FADV_DONTNEED) } {
        0 => Ok(()),
        code => Err(std::io::Error::from_raw_os_error(code).into()),
    }
}

#[cfg(not(target_os = "linux"))]
fn forget(_descriptor: i32) -> Result<()> {
    Err("this measure needs Linux".into())
}
