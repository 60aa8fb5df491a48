//! The file that holds an encrypted store's wrapped data keys.
//!
//! It is never changed, because Windows cannot replace a file in one step. The next gets the next number, and the
//! highest is in force.

use bytemuck::{Pod, Zeroable, bytes_of};

use super::checksum;
use crate::crypto::KeyRecord;
use crate::disk::{Access, Folder, file_numbers, numbered_name};
use crate::error::{Error, Result, error};

pub(crate) const SUFFIX: &str = ".key";
/// Without its keys a store is lost, so the file has them twice, in different sectors.
const OFFSETS: [usize; 2] = [0, 4096];

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct CheckedRecord {
    record: KeyRecord,
    /// Tells damage from a wrong password.
    check: u64,
}

pub(crate) fn name(number: u32) -> String {
    numbered_name(number, SUFFIX)
}

pub(crate) fn contents(record: KeyRecord) -> Vec<u8> {
    let checked = CheckedRecord { record, check: checksum(bytes_of(&record)) };
    let mut bytes = Vec::new();
    for offset in OFFSETS {
        bytes.resize(offset, 0);
        bytes.extend_from_slice(bytes_of(&checked));
    }
    bytes
}

pub(crate) fn read(folder: &Folder, number: u32) -> Result<KeyRecord> {
    let file = folder.open(&name(number), Access::Read)?;
    let size = file.size()?;
    let mut failure = None;
    for offset in OFFSETS.into_iter().filter(|offset| offset + size_of::<CheckedRecord>() <= size) {
        let mut checked = CheckedRecord::zeroed();
        match file.read_at(bytemuck::bytes_of_mut(&mut checked), offset) {
            Ok(()) if checked.check == checksum(bytes_of(&checked.record)) => return Ok(checked.record),
            Ok(()) => {}
            Err(cause) => failure = Some(cause),
        }
    }
    Err(failure.unwrap_or_else(|| lost(folder, number, "both copies of the keys fail their checksum")))
}

pub(crate) fn lost(folder: &Folder, number: u32, what: &str) -> Error {
    let path = folder.path(&name(number));
    error!(
        Damaged,
        "{} is damaged at offset 0: {what}; nothing can be read without it, so restore a backup, or remove it and copy in \
         a backup's {SUFFIX} file, which works with that backup's secret unless the data key has changed since",
        path.display()
    )
    .in_file(&path)
    .at(0)
}

/// Writes the next key file under a name that does not count yet, and returns the name that it is to get.
pub(crate) fn draft(folder: &Folder, record: KeyRecord) -> Result<String> {
    let number = file_numbers(&folder.list()?, SUFFIX).last().map_or(1, |last| last.saturating_add(1));
    let name = name(number);
    let write = || {
        let file = folder.draft(&name)?;
        file.write_at(&contents(record), 0)?;
        file.sync()
    };
    write().inspect_err(|_| folder.discard(&name))?;
    Ok(name)
}

/// Puts a draft in force, durably. After a failure either it or the one before is.
pub(crate) fn publish(folder: &Folder, name: &str) -> Result<()> {
    folder.publish(name)?;
    secure(folder)?;
    remove_older(folder)
}

/// Makes the newest key file durable. Whoever wrote it may have stopped short of that.
pub(crate) fn secure(folder: &Folder) -> Result<()> {
    folder.sync()
}

/// Only once the newest is durable, and known to fit the log.
pub(crate) fn remove_older(folder: &Folder) -> Result<()> {
    let numbers = file_numbers(&folder.list()?, SUFFIX);
    remove(folder, numbers.split_last().map_or(&[], |(_, older)| older))
}

/// Durably, because an old password would open a file that came back.
pub(crate) fn remove(folder: &Folder, numbers: &[u32]) -> Result<()> {
    for &number in numbers {
        folder.remove(&name(number))?;
        folder.sync()?;
    }
    Ok(())
}
