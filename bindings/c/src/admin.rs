//! Looking after a store: backups, checks, compaction and encryption.

use std::ffi::c_char;
use std::path::Path;

use nearbox_binding::{json, restore};

use crate::arguments::{answer, optional_answer, string};
use crate::error::{c_string, guard, nearbox_error};
use crate::input;
use crate::store::{nearbox_store, store_at};
use crate::value::nearbox_value;

/// Describes the store's collections, fields, indexes and sizes in JSON. Free the text with nearbox_string_free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_describe(store: *const nearbox_store, out: *mut *mut c_char) -> *mut nearbox_error {
    answer(out, || {
        let description = json::describe(store_at(store)?.engine()?, |_, _, _| {});
        Ok(c_string(&description.to_string()).into_raw())
    })
}

/// Lets a read-only store see what its writer has committed since. `out` says whether there was anything, and may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_refresh(store: *const nearbox_store, out: *mut bool) -> *mut nearbox_error {
    optional_answer(out, || Ok(store_at(store)?.engine()?.refresh()?))
}

/// Waits until the commits of a relaxed store are on disk.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_flush(store: *const nearbox_store) -> *mut nearbox_error {
    guard(|| Ok(store_at(store)?.engine_for_writing()?.sync()?))
}

/// Gives back the space of replaced and removed objects now. The store also does that by itself.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_compact(store: *const nearbox_store) -> *mut nearbox_error {
    guard(|| Ok(store_at(store)?.engine_for_writing()?.compact()?))
}

/// Reads every object and index, and fails if one is damaged.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_verify(store: *const nearbox_store) -> *mut nearbox_error {
    guard(|| Ok(store_at(store)?.engine()?.verify().map(drop)?))
}

/// Copies the store into a new folder, while it stays in use. The backup of an encrypted store has the same secret.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_backup(store: *const nearbox_store, path: *const c_char) -> *mut nearbox_error {
    guard(|| Ok(store_at(store)?.engine()?.backup(string(path, "path")?)?))
}

/// Replaces the store at `path`, which must not be open, with a backup. `secret` is that of the backup, or NULL for a plain one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_restore(
    backup: *const c_char,
    path: *const c_char,
    secret: *const nearbox_value,
) -> *mut nearbox_error {
    guard(|| {
        let secret = if secret.is_null() { None } else { input::secret(&*secret)? };
        Ok(restore(Path::new(string(backup, "backup")?), Path::new(string(path, "path")?), secret.as_ref())?)
    })
}

/// Whether the store at `path` needs a secret.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_is_encrypted(path: *const c_char, out: *mut bool) -> *mut nearbox_error {
    answer(out, || Ok(nearbox::Store::is_encrypted(string(path, "path")?)?))
}

/// Encrypts a plain store, with a password as text or a key as 32 bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_encrypt(
    store: *const nearbox_store,
    secret: *const nearbox_value,
) -> *mut nearbox_error {
    guard(|| Ok(store_at(store)?.engine_for_writing()?.encrypt(input::required_secret(secret)?)?))
}

/// Makes an encrypted store plain.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_decrypt(store: *const nearbox_store) -> *mut nearbox_error {
    guard(|| Ok(store_at(store)?.engine_for_writing()?.decrypt()?))
}

/// Gives an encrypted store another password or key, without writing its data again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_change_secret(
    store: *const nearbox_store,
    secret: *const nearbox_value,
) -> *mut nearbox_error {
    guard(|| Ok(store_at(store)?.engine_for_writing()?.change_password(input::required_secret(secret)?)?))
}

/// Encrypts all data again under a new random key. The secret stays the same.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_change_data_key(store: *const nearbox_store) -> *mut nearbox_error {
    guard(|| Ok(store_at(store)?.engine_for_writing()?.change_data_key()?))
}
