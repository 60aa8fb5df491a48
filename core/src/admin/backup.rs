//! Copies one state of a store, file by file, into an empty folder.

use std::borrow::Cow;
use std::sync::Arc;

use crate::crypto::Keys;
use crate::disk::{Access, Folder, file_numbers};
use crate::error::{Result, error};
use crate::index::file::IndexFile;
use crate::log::head::{self, Head};
use crate::log::{Scanner, Segment, key_file};
use crate::state::State;

pub(crate) fn is_empty(names: &[String]) -> bool {
    names.iter().all(|name| name == "lost+found")
}

/// Refuses a folder that is in use or holds anything, and keeps others out of it until the result is dropped.
pub(super) fn claim_empty(folder: &Folder) -> Result<Box<dyn Send + Sync>> {
    let path = folder.path("");
    match folder.lock()? {
        Some(lock) if is_empty(&folder.list()?) => Ok(lock),
        _ => Err(error!(AlreadyExists, "{} is not empty; choose a new or empty folder", path.display()).in_file(&path)),
    }
}

/// Removes what a failed copy has left.
pub(super) fn discard(folder: &Folder) {
    folder.list().unwrap_or_default().iter().for_each(|name| _ = folder.remove(name));
}

/// What a copy is made of.
pub(crate) struct Source {
    pub state: Arc<State>,
    /// `None` for a plain store.
    pub keys: Option<Arc<Keys>>,
}

impl Source {
    /// The latest state of an open store, with the keys of its files.
    pub fn of(folder: &Folder, state: impl Fn() -> Arc<State>) -> Result<Source> {
        // A conversion may come between taking the one and the other.
        const TRIES: usize = 4;
        let path = folder.path("");
        for _ in 0..TRIES {
            let source = Source { keys: folder.vault.keys(), state: state() };
            let is_consistent = match &source.keys {
                None => source.state.key_ids().all(|id| id.is_none()),
                Some(keys) if keys.admits(None) => {
                    return Err(error!(
                        Locked,
                        "{} is only partly encrypted, and so would its backup be; let the conversion end, or open the store \
                         for writing to finish it",
                        path.display()
                    ));
                }
                // A reader must not make a backup that a password opens which the writer has since given up.
                Some(keys) => source.state.key_ids().all(|id| keys.admits(id)) && is_in_force(folder, keys)?,
            };
            if is_consistent {
                return Ok(source);
            }
        }
        Err(error!(NeedsReopen, "the password or the keys of {} have changed; open it again", path.display()))
    }
}

fn is_in_force(folder: &Folder, keys: &Keys) -> Result<bool> {
    // A key file that is lost or damaged is the best of reasons for a backup.
    let Some(&newest) = file_numbers(&folder.list()?, key_file::SUFFIX).last() else { return Ok(true) };
    Ok(key_file::read(folder, newest).ok().is_none_or(|record| record == keys.record))
}

pub(crate) fn backup(source: &Source, folder: &Folder) -> Result<()> {
    let _lock = claim_empty(folder)?;
    let files = checked_files(source)?;
    copy(&source.state, &files, folder).inspect_err(|_| discard(folder))
}

/// One file of a store, as a copy is to have it.
pub(super) struct Contents<'a> {
    pub name: String,
    pub bytes: Cow<'a, [u8]>,
}

/// The files of one state, without the head. Damage is reported now, not found when the copy is needed.
pub(super) fn checked_files(Source { state, keys }: &Source) -> Result<Vec<Contents<'_>>> {
    state.segments.all().iter().try_for_each(|segment| segment.check_header())?;
    Scanner::new(state.segments.start()).run(&state.segments, Some(state.end), &mut |_| Ok(()))?;
    let key_file =
        |keys: &Arc<Keys>| Contents { name: key_file::name(1), bytes: key_file::contents(keys.record).into() };
    let mut files = Vec::from_iter(keys.as_ref().map(key_file));
    for segment in state.segments.all().iter().filter(|segment| segment.number <= state.end.segment()) {
        let is_last = segment.number == state.end.segment();
        let end = if is_last { Some(state.end.offset()) } else { state.segments.end_of(segment.number) };
        let bytes = end.and_then(|end| segment.scan(0, end));
        let bytes = bytes.ok_or_else(|| segment.damaged(segment.size(), "the file is too short"))?;
        files.push(Contents { name: Segment::name(segment.number), bytes: bytes.into() });
    }
    // Without them the copy is just as whole, and rebuilds its indexes when it is first opened.
    let index_files: Result<Vec<_>> = state.index_files.iter().map(|file| file.checked_bytes()).collect();
    for (file, bytes) in state.index_files.iter().zip(index_files.unwrap_or_default()) {
        files.push(Contents { name: IndexFile::name(file.number), bytes: bytes.into() });
    }
    Ok(files)
}

fn copy(state: &State, files: &[Contents<'_>], folder: &Folder) -> Result<()> {
    // The head is durable first, so that an interrupted backup opens as damaged and not as an older state.
    let head = folder.open(head::NAME, Access::Create)?;
    Head::write_sealed(&head, state.segments.first().store, state.end)?;
    head.sync()?;
    folder.sync()?;
    for file in files {
        file.write_draft(folder)?;
        folder.publish(&file.name)?;
    }
    folder.sync()
}

impl Contents<'_> {
    pub fn write_draft(&self, folder: &Folder) -> Result<()> {
        let file = folder.draft(&self.name)?;
        file.write_at(&self.bytes, 0)?;
        file.sync()
    }
}
