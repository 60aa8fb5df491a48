//! `nearbox verify`, `compact`, `backup`, `restore` and `salvage`

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Result;
use nearbox::Store;

use crate::secrets;
use crate::selecting::{explain, open_to_read, open_to_write};
use crate::terminal::{counted, printable, progress, size};

#[derive(clap::Args)]
pub struct Copying {
    /// The store's folder
    store: PathBuf,
    /// A new or empty folder for the copy
    dest: PathBuf,
}

#[derive(clap::Args)]
pub struct Restoring {
    /// The backup's folder, which is only read
    backup: PathBuf,
    /// The store to replace, or a new or empty folder
    store: PathBuf,
}

pub(super) fn during<T>(action: &str, work: impl FnOnce() -> nearbox::Result<T>) -> Result<T> {
    let _spinner = progress::spinner(action);
    Ok(work()?)
}

pub fn verify(path: &Path, out: &mut impl Write) -> Result<()> {
    let store = open_to_read(path)?;
    let checked = during("Verifying", || store.verify())?;
    let (objects, bytes) = (counted(checked.objects, "object"), size(checked.bytes));
    Ok(writeln!(out, "OK: {objects}, {} of their indexes and {bytes} checked", checked.indexes)?)
}

pub fn compact(path: &Path, out: &mut impl Write) -> Result<()> {
    let store = open_to_write(path)?;
    let total = || size(store.stats().log_bytes + store.stats().index_file_bytes);
    let before = total();
    during("Compacting", || store.compact().and_then(|()| store.close()))?;
    Ok(writeln!(out, "Compacted {} from {before} to {}", path.display(), total())?)
}

pub fn backup(options: &Copying, out: &mut impl Write) -> Result<()> {
    let store = open_to_read(&options.store)?;
    during("Copying", || store.backup(&options.dest))?;
    Ok(writeln!(out, "Copied {} to {}", counted_objects(&store), options.dest.display())?)
}

pub fn restore(options: &Restoring, out: &mut impl Write) -> Result<()> {
    let secret = secrets::for_store(&options.backup)?;
    let was_encrypted = Store::is_encrypted(&options.store).unwrap_or(false);
    let spinner = progress::spinner("Restoring");
    nearbox_binding::restore(&options.backup, &options.store, secret).map_err(|failure| {
        let is_plain_backup = failure.kind() == nearbox::ErrorKind::NotEncrypted;
        explain(failure, if is_plain_backup { &options.backup } else { &options.store })
    })?;
    drop(spinner);
    if was_encrypted && secret.is_none() {
        crate::terminal::tell(
            "warning",
            "the backup is plain, and so the store now is; `nearbox encrypt` encrypts it again",
        );
    }
    let store = open_to_read(&options.store)?;
    Ok(writeln!(out, "Restored {} to {}", counted_objects(&store), options.store.display())?)
}

fn counted_objects(store: &Store) -> String {
    counted(store.stats().collections.iter().map(|collection| collection.objects).sum(), "object")
}

pub fn salvage(options: &Copying, out: &mut impl Write) -> Result<()> {
    let secret = secrets::for_store(&options.store)?;
    let salvaged = during("Salvaging", || nearbox_binding::salvage(&options.store, &options.dest, secret))?;
    let outcome = if salvaged.losses.is_empty() { "; nothing was lost" } else { ". Lost:" };
    writeln!(out, "Copied {} to {}{outcome}", counted(salvaged.objects, "object"), options.dest.display())?;
    for loss in &salvaged.losses {
        writeln!(out, "  {}", printable(&loss.to_string()))?;
    }
    Ok(())
}
