//! Errors as C sees them, and the guard that keeps panics on this side.

use std::ffi::{CStr, CString, c_char};
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::null_mut;

use nearbox::ErrorKind;
use nearbox_binding::{Error, Result};

/// What kind of thing went wrong. Later releases may add codes.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(feature = "sync"), expect(dead_code, reason = "the codes are the same in every build"))]
pub enum nearbox_code {
    /// Nothing did: the error is NULL.
    Ok = 0,
    /// A pointer is NULL or misaligned, text is not UTF-8, or a length, size or tag is impossible.
    Argument = 1,
    /// The operating system refused a file operation, for example because the disk is full.
    Io = 2,
    /// Stored data fails its checksum or is missing. The command `nearbox salvage` copies the rest.
    Damaged = 3,
    /// An index file is damaged. No data is lost: the store rebuilds it.
    DamagedIndex = 4,
    /// There is no store at the path.
    NotAStore = 5,
    /// A newer release wrote the store.
    NewerFormat = 6,
    /// Another handle or process has the store open for writing.
    Locked = 7,
    /// A write was asked of a snapshot, or of a store that was opened read-only.
    ReadOnly = 8,
    /// The store, snapshot, transaction or link has ended.
    Closed = 9,
    /// The store takes no more writes until it is opened again.
    NeedsReopen = 10,
    /// The call would wait for a transaction that cannot end until it returns.
    NestedWrite = 11,
    /// The store has no collection of that name.
    UnknownCollection = 12,
    /// A value does not fit its field, or a query vector does not fit its index.
    InvalidValue = 13,
    /// No object has that id.
    NotFound = 14,
    /// An object has that id already.
    AlreadyExists = 15,
    /// Another object holds the same value in a unique index.
    Unique = 16,
    /// A reference would point at no object.
    Relation = 17,
    /// The model is invalid, or cannot be reconciled with the stored schema.
    Schema = 18,
    /// A filter or search is malformed, or does not fit the collection.
    Query = 19,
    /// A documented limit was exceeded.
    Limit = 20,
    /// A callback has returned an error from nearbox_error_new.
    Callback = 21,
    /// The library has met a bug of its own.
    Internal = 22,
    /// The store is encrypted, and was given no password or key.
    MissingKey = 23,
    /// The password or key is not that of the store.
    WrongKey = 24,
    /// A plain store was given a password or key.
    NotEncrypted = 25,
    /// The hub's URL, a certificate or a credential cannot be used.
    SyncSetting = 26,
    /// The hub cannot be reached, or the connection has broken.
    SyncConnection = 27,
    /// The hub does not accept the credential.
    SyncDenied = 28,
    /// This program's entities do not fit those of the space.
    SyncSchema = 29,
    /// The store has been synced with another space.
    SyncOtherSpace = 30,
    /// The hub speaks another version of the protocol.
    SyncProtocol = 31,
}

/// A code and a message.
#[derive(Clone, Debug)]
pub struct nearbox_error {
    code: nearbox_code,
    message: CString,
}

impl fmt::Display for nearbox_error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message.to_string_lossy())
    }
}

impl std::error::Error for nearbox_error {}

impl nearbox_error {
    fn new(code: nearbox_code, message: &str) -> nearbox_error {
        nearbox_error { code, message: c_string(message) }
    }

    pub(crate) fn into_raw(self) -> *mut nearbox_error {
        Box::into_raw(Box::new(self))
    }
}

impl From<Error> for nearbox_error {
    fn from(error: Error) -> nearbox_error {
        match error.engine().and_then(nearbox::Error::downcast_ref::<nearbox_error>) {
            Some(own) => own.clone(),
            None => nearbox_error::new(code_of(&error), &error.to_string()),
        }
    }
}

fn code_of(error: &Error) -> nearbox_code {
    #[cfg(feature = "sync")]
    if let Some(of_sync) = error.engine().and_then(nearbox::Error::downcast_ref::<nearbox_sync::Error>) {
        return match of_sync.kind() {
            nearbox_sync::ErrorKind::Setting => nearbox_code::SyncSetting,
            nearbox_sync::ErrorKind::Connection => nearbox_code::SyncConnection,
            nearbox_sync::ErrorKind::Denied => nearbox_code::SyncDenied,
            nearbox_sync::ErrorKind::Schema => nearbox_code::SyncSchema,
            nearbox_sync::ErrorKind::OtherSpace => nearbox_code::SyncOtherSpace,
            _ => nearbox_code::SyncProtocol,
        };
    }
    match error.kind() {
        ErrorKind::Io => nearbox_code::Io,
        ErrorKind::Damaged => nearbox_code::Damaged,
        ErrorKind::DamagedIndex => nearbox_code::DamagedIndex,
        ErrorKind::NotAStore => nearbox_code::NotAStore,
        ErrorKind::NewerFormat => nearbox_code::NewerFormat,
        ErrorKind::Locked => nearbox_code::Locked,
        ErrorKind::ReadOnly => nearbox_code::ReadOnly,
        ErrorKind::Closed => nearbox_code::Closed,
        ErrorKind::NeedsReopen => nearbox_code::NeedsReopen,
        ErrorKind::NestedWrite => nearbox_code::NestedWrite,
        ErrorKind::UnknownCollection => nearbox_code::UnknownCollection,
        ErrorKind::InvalidValue => nearbox_code::InvalidValue,
        ErrorKind::NotFound => nearbox_code::NotFound,
        ErrorKind::AlreadyExists => nearbox_code::AlreadyExists,
        ErrorKind::Unique => nearbox_code::Unique,
        ErrorKind::Relation => nearbox_code::Relation,
        ErrorKind::Schema => nearbox_code::Schema,
        ErrorKind::Query => nearbox_code::Query,
        ErrorKind::Limit => nearbox_code::Limit,
        ErrorKind::MissingKey => nearbox_code::MissingKey,
        ErrorKind::WrongKey => nearbox_code::WrongKey,
        ErrorKind::NotEncrypted => nearbox_code::NotEncrypted,
        _ => nearbox_code::Internal,
    }
}

/// A message may quote the user's text, in which a NUL would end it early.
pub(crate) fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', "\\0")).unwrap_or_default()
}

pub(crate) fn bad_argument(message: impl AsRef<str>) -> Error {
    Error::host(nearbox_error::new(nearbox_code::Argument, message.as_ref()))
}

/// Takes over what a callback has returned.
pub(crate) unsafe fn outcome_of_callback(error: *mut nearbox_error) -> Result<()> {
    if error.is_null() { Ok(()) } else { Err(Error::host(*Box::from_raw(error))) }
}

/// Runs the body of an exported function, and gives what that must return.
pub(crate) fn guard(work: impl FnOnce() -> Result<()>) -> *mut nearbox_error {
    match catch_unwind(AssertUnwindSafe(|| work().map_err(nearbox_error::from))) {
        Ok(Ok(())) => null_mut(),
        Ok(Err(error)) => error.into_raw(),
        Err(panic) => {
            let cause = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            let message = format!("Nearbox has met a bug of its own: {}; please report it", cause.unwrap_or("a panic"));
            nearbox_error::new(nearbox_code::Internal, &message).into_raw()
        }
    }
}

/// Drops a handle, unless it is null. There is no way to report a panic here, so it ends with the drop.
pub(crate) unsafe fn free<T>(handle: *mut T) {
    if !handle.is_null() {
        let _ = catch_unwind(AssertUnwindSafe(|| drop(Box::from_raw(handle))));
    }
}

/// Makes an error for a callback to return. Its code is NEARBOX_CODE_CALLBACK.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_error_new(message: *const c_char) -> *mut nearbox_error {
    let message = if message.is_null() { c"a callback has failed" } else { CStr::from_ptr(message) };
    nearbox_error::new(nearbox_code::Callback, &message.to_string_lossy()).into_raw()
}

/// What kind of thing went wrong.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_error_code(error: *const nearbox_error) -> nearbox_code {
    error.as_ref().map_or(nearbox_code::Ok, |error| error.code)
}

/// The cause and the way out, or "" if `error` is NULL. The text belongs to the error.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_error_message(error: *const nearbox_error) -> *const c_char {
    error.as_ref().map_or(c"".as_ptr(), |error| error.message.as_ptr())
}

/// Frees an error.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_error_free(error: *mut nearbox_error) {
    free(error);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_an_error() {
        let error = unsafe { Box::from_raw(guard(|| panic!("planted {}", 7))) };
        assert_eq!(error.code, nearbox_code::Internal);
        assert!(error.to_string().contains("planted 7"));
    }
}
