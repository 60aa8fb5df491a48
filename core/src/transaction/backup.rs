//! Copies one state of a store, file by file, into an empty folder.

use super::State;
use crate::disk::{Access, Folder};
use crate::error::{Result, error};
use crate::index::file::IndexFile;
use crate::log::head::{self, Head};
use crate::log::{Scanner, Segment};

/// Refuses a folder that is in use or holds anything, and keeps others out of it until the result is dropped.
pub(super) fn claim_empty(folder: &Folder) -> Result<Box<dyn Send + Sync>> {
    let path = folder.path("");
    match folder.lock()? {
        Some(lock) if folder.list()?.iter().all(|name| name == "lost+found") => Ok(lock),
        _ => Err(error!(AlreadyExists, "{} is not empty; choose a new or empty folder", path.display()).in_file(&path)),
    }
}

/// Removes what a failed copy has left.
pub(super) fn discard(folder: &Folder) {
    folder.list().unwrap_or_default().iter().for_each(|name| _ = folder.remove(name));
}

pub(crate) fn backup(state: &State, folder: &Folder) -> Result<()> {
    let _lock = claim_empty(folder)?;
    // Damage is reported now, not found when the backup is needed.
    state.segments.all().iter().try_for_each(|segment| segment.check_header())?;
    Scanner::new(state.segments.start()).run(&state.segments, Some(state.end), &mut |_| Ok(()))?;
    copy(state, folder).inspect_err(|_| discard(folder))
}

fn copy(state: &State, folder: &Folder) -> Result<()> {
    // The head is durable first, so that an interrupted backup opens as damaged and not as an older state.
    let head = folder.open(head::NAME, Access::Create)?;
    Head::write(&head, state.segments.first().store, state.end)?;
    head.sync()?;
    folder.sync()?;
    for segment in state.segments.all().iter().filter(|segment| segment.number <= state.end.segment()) {
        let end = if segment.number == state.end.segment() {
            Some(state.end.offset())
        } else {
            state.segments.end_of(segment.number)
        };
        let bytes = end
            .and_then(|end| segment.bytes(0, end))
            .ok_or_else(|| segment.damaged(segment.size(), "the file is too short"))?;
        write_file(folder, &Segment::name(segment.number), bytes)?;
    }
    // Without them the copy is just as whole, and rebuilds its indexes when it is first opened.
    if let Ok(files) = state.index_files.iter().map(|file| file.checked_bytes()).collect::<Result<Vec<_>>>() {
        for (file, bytes) in state.index_files.iter().zip(files) {
            write_file(folder, &IndexFile::name(file.number), bytes)?;
        }
    }
    folder.sync()
}

fn write_file(folder: &Folder, name: &str, bytes: &[u8]) -> Result<()> {
    let file = folder.draft(name)?;
    file.write_at(bytes, 0)?;
    file.sync()?;
    folder.publish(name)
}
