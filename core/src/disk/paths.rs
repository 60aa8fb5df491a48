//! From a path that a user gives to a folder.

use std::path::Path;
use std::sync::Arc;

use super::files::FileDisk;
use super::folder::Folder;
use crate::error::{Error, Result, error};

pub(crate) fn open_folder(path: &Path, create: bool) -> Result<Folder> {
    Ok(Folder::new(Arc::new(file_disk(path, create)?)))
}

/// The folder for a copy of the store at `source`, which is made no more open than that. A folder that is refused for
/// holding other things must stay as it is, so only `may_be_used` ones are changed.
pub(crate) fn open_folder_for_copy(
    path: &Path,
    source: Option<&Path>,
    may_be_used: fn(&[String]) -> bool,
) -> Result<Folder> {
    let disk = Arc::new(file_disk(path, true)?);
    let folder = Folder::new(disk.clone());
    if let Some(source) = source
        && may_be_used(&folder.list()?)
    {
        disk.restrict_to(source).map_err(|cause| Error::io("set the permissions of", path, cause))?;
    }
    Ok(folder)
}

fn file_disk(path: &Path, create: bool) -> Result<FileDisk> {
    let disk = FileDisk::new(path).map_err(|cause| Error::io("find", path, cause))?;
    match std::fs::metadata(path) {
        Ok(found) if found.is_dir() => {}
        Ok(_) => return Err(error!(NotAStore, "{} is a file, and a store is a folder", path.display()).in_file(path)),
        Err(cause) if cause.kind() != std::io::ErrorKind::NotFound => return Err(Error::io("open", path, cause)),
        Err(_) if create => {}
        Err(_) => return Err(error!(NotAStore, "there is no store at {}", path.display()).in_file(path)),
    }
    if create {
        disk.create().map_err(|cause| Error::io("create", path, cause))?;
    }
    Ok(disk)
}
