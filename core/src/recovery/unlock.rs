//! Opens a store's key file with the secret that the program has given.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::crypto::Keys;
use crate::disk::{Folder, Keyring, file_numbers, needs_key};
use crate::error::{ErrorKind, Result, error};
use crate::log::{self, Segment, key_file};

/// Brings the folder's vault up to its key file. It stays locked where there is no store yet.
pub(crate) fn unlock(folder: &Folder, names: &[String]) -> Result<()> {
    let path = folder.path("");
    let keys = match (file_numbers(names, key_file::SUFFIX).last(), folder.vault.keyring()) {
        (Some(_), Keyring::Empty) => return Err(needs_key(&path)),
        (None, Keyring::Locked(_)) => return check_no_log(folder, names),
        (None, _) => None,
        (Some(&number), Keyring::Locked(secret)) => {
            Some(Keys::unwrap(key_file::read(folder, number)?, &secret, &path)?)
        }
        // After a change of the password in another process, the keys that this one has are still those of the files.
        (Some(&number), Keyring::Open(keys) | Keyring::Leaving(keys)) => {
            keys.unwrap_later(key_file::read(folder, number)?, &path)?
        }
    };
    folder.vault.is_outdated.store(keys.is_none(), Ordering::Relaxed);
    if let Some(keys) = keys {
        folder.vault.set(Keyring::Open(Arc::new(keys)));
    }
    Ok(())
}

/// A secret is no use for a log without a key file.
fn check_no_log(folder: &Folder, names: &[String]) -> Result<()> {
    let Some(&last) = file_numbers(names, log::SUFFIX).last() else { return Ok(()) };
    let path = folder.path("");
    Err(match Segment::open(folder, last) {
        Ok(_) => error!(
            NotEncrypted,
            "{} is not encrypted; open it without a password or key, and then encrypt it if you want to",
            path.display()
        )
        .in_file(&path),
        Err(failure) if failure.kind() == ErrorKind::MissingKey => key_file::lost(folder, 1, "the file is missing"),
        Err(failure) => failure,
    })
}
