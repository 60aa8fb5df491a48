//! Removes the files that nothing needs any more.

use std::sync::Arc;

use crate::disk::{Folder, UNFINISHED, file_numbers};
use crate::error::Result;
use crate::index::file::{self, IndexFile};
use crate::log::{self, PendingSync, Segment};
use crate::recovery::is_draft;
use crate::state::State;

pub(super) struct Sweep {
    pub folder: Folder,
    pub snapshot: Arc<State>,
    /// The commit that let go of segments must be durable before they go, if no checkpoint has made it so.
    pub sync: Option<PendingSync>,
    /// Whether the snapshot's index files are those of the newest checkpoint. One that failed may be in the folder all
    /// the same, and point into any older file.
    pub removes_index_files: bool,
}

impl Sweep {
    /// Removals need no sync: recovery ignores any of these files that comes back.
    pub fn build(&mut self) -> Result<()> {
        if let Some(sync) = &self.sync {
            sync.run()?;
        }
        let segments = &self.snapshot.segments;
        segments.last().check_in_place(&self.folder)?;
        let names = self.folder.list()?;
        // The writer may be starting a segment meanwhile.
        let first_unborn = format!("{}{UNFINISHED}", Segment::name(segments.last().number + 1));
        let is_unborn = |name: &String| name.contains(log::SUFFIX) && *name >= first_unborn;
        let mut obsolete: Vec<String> =
            names.iter().filter(|name| is_draft(name) && !is_unborn(name)).cloned().collect();

        let retired = file_numbers(&names, log::SUFFIX).into_iter().filter(|&number| number < segments.first().number);
        obsolete.extend(retired.map(Segment::name));
        if self.removes_index_files {
            let is_unused = |number: &u32| self.snapshot.index_files.iter().all(|file| file.number != *number);
            obsolete.extend(file_numbers(&names, file::SUFFIX).into_iter().filter(is_unused).map(IndexFile::name));
        }
        self.folder.delete_set_aside();
        obsolete.iter().try_for_each(|name| self.folder.remove(name))
    }
}
