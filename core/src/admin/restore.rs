//! Puts a backup in the place of a store.
//!
//! The backup is checked and copied beside the old files, which stay the store until that is done. Only the swap that
//! follows cannot be undone, and a marker keeps the folder from opening if it is interrupted.

use std::sync::Arc;

use super::backup::{Contents, Source, checked_files};
use crate::disk::{Access, Folder};
use crate::error::{ErrorKind, Result, error};
use crate::index::quietly;
use crate::log::Segment;
use crate::log::head::{self, Head};
use crate::recovery::{
    Follower, UNFINISHED_RESTORE, UNFINISHED_SALVAGE, check_finished, holds_store, is_draft, is_key_file,
};
use crate::state::State;
use crate::tuning::Tuning;
use crate::write::{check_vacant, lock_folder};

/// `open_target` is called once the backup is known to be sound, so that a mistake creates nothing.
pub(crate) fn restore(backup: &Folder, open_target: &dyn Fn() -> Result<Folder>) -> Result<()> {
    check_finished(backup)?;
    let state = Follower::new(backup.clone(), Tuning::default()).catch_up(&mut quietly)?;
    let source = Source { state: Arc::new(state), keys: backup.vault.keys() };
    let state = &source.state;
    let files = checked_files(&source)?;
    let target = &open_target()?;
    let _lock = lock_folder(target)?;
    let names = target.list()?;
    if !holds_store(&names) {
        check_vacant(target, &names)?;
    }
    check_direction(state, backup, target)?;

    let staged = files.iter().try_for_each(|file| file.write_draft(target));
    if let Err(failure) = staged.and_then(|()| target.mark(UNFINISHED_RESTORE)) {
        files.iter().for_each(|file| target.discard(&file.name));
        // A marker that was there before stands for an earlier restore, which has left the folder in pieces.
        if !names.iter().any(|name| name == UNFINISHED_RESTORE) {
            let _ = target.remove(UNFINISHED_RESTORE);
        }
        return Err(failure);
    }
    swap(state, &files, target)?;
    target.sync()?;
    target.remove(UNFINISHED_RESTORE)?;
    target.sync()
}

/// Refuses what is probably a slip in the arguments.
fn check_direction(state: &State, backup: &Folder, target: &Folder) -> Result<()> {
    let from = backup.path("");
    let to = target.path("");
    let first = state.segments.first();
    if target.identify(&Segment::name(first.number))? == Some(first.identity) && backup.list()? == target.list()? {
        return Err(error!(
            AlreadyExists,
            "{} is the backup itself; name the store that it is to replace",
            to.display()
        )
        .in_file(&to));
    }
    let is_backup = |folder: &Folder| Head::read(folder).is_some_and(|head| head.is_sealed(folder));
    // A folder that a backup was copied over has a backup's head too, and does not open.
    let opens = || match Follower::new(target.clone(), Tuning::default()).catch_up(&mut quietly) {
        Ok(_) => true,
        // It may be from before a change of the secret.
        Err(failure) => matches!(failure.kind(), ErrorKind::MissingKey | ErrorKind::WrongKey | ErrorKind::NotEncrypted),
    };
    if is_backup(target) && !is_backup(backup) && opens() {
        return Err(error!(
            AlreadyExists,
            "{} is a backup and {} is a store that has been written to; give the backup first, or delete the one that is \
             to be replaced",
            to.display(),
            from.display()
        )
        .in_file(&to));
    }
    Ok(())
}

fn swap(state: &State, files: &[Contents<'_>], target: &Folder) -> Result<()> {
    let is_staged = |name: &str| is_draft(name) && files.iter().any(|file| name.starts_with(&file.name));
    for name in target.list()? {
        let is_old = holds_store(std::slice::from_ref(&name))
            || is_draft(&name)
            || is_key_file(&name)
            || name == UNFINISHED_SALVAGE;
        if is_old && !is_staged(&name) {
            target.remove(&name)?;
        }
    }
    files.iter().try_for_each(|file| target.publish(&file.name))?;
    let head = target.open(head::NAME, Access::Create)?;
    Head::write(&head, state.segments.first().store, state.end)
}
