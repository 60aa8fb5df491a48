//! What the files in a folder say before any log is read: whether they are a store, and one store.

use std::sync::Arc;

use crate::disk::{Folder, UNFINISHED, file_numbers};
use crate::error::{Error, Result, error};
use crate::index::file;
use crate::log::head::{self, Head};
use crate::log::{self, Position, Segment, Segments, key_file};

/// These files are in a folder until a copy into it is complete, so that a part never passes for the whole.
pub(crate) const UNFINISHED_SALVAGE: &str = ".unfinished-salvage";
pub(crate) const UNFINISHED_RESTORE: &str = ".unfinished-restore";

pub(crate) fn check_finished(folder: &Folder) -> Result<()> {
    let path = folder.path("");
    let markers = [
        (UNFINISHED_SALVAGE, "salvage", "delete the folder and salvage again"),
        (UNFINISHED_RESTORE, "restore", "restore the backup again"),
    ];
    for (marker, work, advice) in markers {
        if folder.identify(marker)?.is_some() {
            return Err(error!(Damaged, "the {work} into {} has not finished; {advice}", path.display()).in_file(&path));
        }
    }
    Ok(())
}

/// Whether the folder holds a store, or what is left of one.
pub(crate) fn holds_store(names: &[String]) -> bool {
    names.iter().any(|name| name == head::NAME)
        || [log::SUFFIX, file::SUFFIX].iter().any(|suffix| !file_numbers(names, suffix).is_empty())
}

/// Whether this is the name of a store's file that is still being written.
pub(crate) fn is_draft(name: &str) -> bool {
    name.strip_suffix(UNFINISHED).is_some_and(|name| holds_store(&[name.to_owned()]) || is_key_file(name))
}

/// A key file alone is no store: it is what is left if the making of an encrypted one is cut short.
pub(crate) fn is_key_file(name: &str) -> bool {
    !file_numbers(&[name.to_owned()], key_file::SUFFIX).is_empty()
}

/// Refuses a folder into which a backup's files were copied over those of a later state. It would open as that state,
/// or as a damaged one, and upkeep would delete the backup's log. `checkpoint_end` is that of the newest checkpoint.
pub(super) fn check_unmixed(
    folder: &Folder,
    names: &[String],
    head: &Head,
    checkpoint_end: Option<Position>,
) -> Result<()> {
    let end = head.synced();
    let has_later_segment = file_numbers(names, log::SUFFIX).last().is_some_and(|&last| last > end.segment());
    let goes_further = has_later_segment || checkpoint_end.is_some_and(|saved| saved > end);
    // Without its seal, a backup's head is like any that a power cut has left behind the log.
    if !goes_further || !head.is_sealed(folder) {
        return Ok(());
    }
    let path = folder.path("");
    Err(error!(
        Damaged,
        "{} holds a backup's files among those of a later state, as if the backup had been copied over it; use restore, \
         which replaces them all",
        path.display()
    )
    .in_file(&path))
}

/// Opens the last unbroken row of segments. The catalog says whether any before it are still needed.
pub(super) fn open_segments(folder: &Folder, names: &[String]) -> Result<Segments> {
    let numbers = file_numbers(names, log::SUFFIX);
    let Some(row) = numbers.chunk_by(|a, b| a + 1 == *b).last() else {
        return Err(if holds_store(names) {
            let lost = Head::read(folder).map_or(1, |head| head.synced().segment());
            Error::damaged(&folder.path(&Segment::name(lost)), 0, "the file is missing")
        } else {
            error!(NotAStore, "{} holds no Nearbox store", folder.path("").display()).in_file(&folder.path(""))
        });
    };
    let mut list: Vec<Arc<Segment>> = Vec::new();
    for &number in row {
        list.push(Arc::new(open_next(folder, list.last().map(|last| &**last), number)?));
    }
    Ok(Segments::new(list))
}

/// Opens a segment and checks that it follows on from `previous`.
pub(super) fn open_next(folder: &Folder, previous: Option<&Segment>, number: u32) -> Result<Segment> {
    let segment = Segment::open(folder, number)?;
    match previous {
        Some(previous) if previous.store != segment.store => {
            Err(segment.damaged(0, "the file belongs to another store"))
        }
        Some(previous) if previous.size() < segment.previous_end => {
            Err(previous.damaged(previous.size(), "the file ends inside committed data"))
        }
        _ => Ok(segment),
    }
}
