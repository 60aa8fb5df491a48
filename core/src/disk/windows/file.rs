//! The calls on one file.
#![allow(unsafe_code)]

use std::fs::{File, OpenOptions};
use std::io;
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::os::windows::io::AsRawHandle;
use std::path::Path;

use windows_sys::Win32::Storage::FileSystem::{
    BY_HANDLE_FILE_INFORMATION, FILE_ALLOCATION_INFO, FILE_ID_INFO, FILE_INFO_BY_HANDLE_CLASS, FILE_STANDARD_INFO,
    FileAllocationInfo, FileIdInfo, FileStandardInfo, GetFileInformationByHandle, GetFileInformationByHandleEx,
    SetFileInformationByHandle,
};

use crate::disk::interface::Identity;
use crate::disk::view::View;

/// The outcome of a call that returns zero for a failure.
pub(super) fn check(succeeded: i32) -> io::Result<()> {
    if succeeded == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

fn size_of_struct<T>() -> u32 {
    u32::try_from(size_of::<T>()).expect("the structs of Windows are small")
}

/// # Safety
///
/// `T` must be the struct that Windows fills in for `class`.
unsafe fn information<T: Default>(file: &File, class: FILE_INFO_BY_HANDLE_CLASS) -> io::Result<T> {
    let mut found = T::default();
    // SAFETY: the handle is open, and the pointer is to a `T` of the size that is given.
    let filled = unsafe {
        GetFileInformationByHandleEx(file.as_raw_handle(), class, (&raw mut found).cast(), size_of_struct::<T>())
    };
    check(filled).map(|()| found)
}

/// A handle that asks for no access is granted whatever others do with the file.
pub fn identify(path: &Path) -> io::Result<Identity> {
    identity(&OpenOptions::new().access_mode(0).open(path)?)
}

/// Only the long form of a file's id is unique on ReFS, and only the short one exists on FAT.
pub fn identity(file: &File) -> io::Result<Identity> {
    // SAFETY: the struct is that of the class.
    if let Ok(found) = unsafe { information::<FILE_ID_INFO>(file, FileIdInfo) } {
        let [low, high]: [u64; 2] = bytemuck::cast(found.FileId.Identifier);
        return Ok([found.VolumeSerialNumber ^ high, low]);
    }
    let mut found = BY_HANDLE_FILE_INFORMATION::default();
    // SAFETY: the handle is open, and the pointer is to room for the result.
    check(unsafe { GetFileInformationByHandle(file.as_raw_handle(), &raw mut found) })?;
    Ok([found.dwVolumeSerialNumber.into(), u64::from(found.nFileIndexHigh) << 32 | u64::from(found.nFileIndexLow)])
}

/// Each call names its offset, so it does no harm that they also move the file's cursor.
pub fn read_at(file: &File, bytes: &mut [u8], offset: u64) -> io::Result<()> {
    let mut done = 0;
    while done < bytes.len() {
        match file.seek_read(&mut bytes[done..], offset + done as u64)? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            count => done += count,
        }
    }
    Ok(())
}

pub fn write_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    let mut done = 0;
    while done < bytes.len() {
        match file.seek_write(&bytes[done..], offset + done as u64)? {
            0 => return Err(io::ErrorKind::WriteZero.into()),
            count => done += count,
        }
    }
    Ok(())
}

pub fn write_back(_file: &File, _offset: u64, _len: u64) {}

/// The space is held until the file's last handle is closed. Asking for less than the length would cut the file.
pub fn reserve(file: &File, bytes: u64) -> io::Result<()> {
    let wanted = FILE_ALLOCATION_INFO { AllocationSize: bytes.max(file.metadata()?.len()).cast_signed() };
    let size = size_of_struct::<FILE_ALLOCATION_INFO>();
    // SAFETY: the handle is open, and the pointer is to the struct of the class.
    check(unsafe {
        SetFileInformationByHandle(file.as_raw_handle(), FileAllocationInfo, (&raw const wanted).cast(), size)
    })
}

pub fn allocated(file: &File) -> io::Result<u64> {
    // SAFETY: the struct is that of the class.
    unsafe { information::<FILE_STANDARD_INFO>(file, FileStandardInfo) }
        .map(|found| found.AllocationSize.cast_unsigned())
}

pub fn release(file: &File, size: u64) -> io::Result<()> {
    reserve(file, size)
}

/// `FlushFileBuffers`, which also makes the file's length and its creation durable.
pub fn sync(file: &File) -> io::Result<()> {
    file.sync_all()
}

/// A read-only view cannot be longer than its file.
///
/// Microsoft does not promise that a view shows what `WriteFile` writes later. On a local disk both go through the same
/// pages of the cache, which SQLite and LMDB rely on too.
pub fn map(file: &File, len: usize, _capacity: usize) -> io::Result<View> {
    View::of_file(file, len, false)
}
