//! The one error type: a kind for programs to match on, and a message that names the cause and the way out.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The result of any Nearbox call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Any error of the application's own.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// What kind of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The operating system refused a file operation, for example because the disk is full.
    Io,
    /// Stored data fails its checksum or is missing. [`Store::salvage`](crate::Store::salvage) copies the rest.
    Damaged,
    /// An index file is damaged. No data is lost: the store rebuilds it from the log.
    DamagedIndex,
    /// There is no store at the path.
    NotAStore,
    /// A newer release wrote the store.
    NewerFormat,
    /// Another handle or process has the store open for writing.
    Locked,
    /// A write was asked of a store that was opened read-only.
    ReadOnly,
    /// The store has been closed.
    Closed,
    /// The store takes no more writes until it is opened again: a sync failed, its files were moved or replaced, or
    /// the process was forked.
    NeedsReopen,
    /// A call would wait for a write transaction that cannot end until the call returns.
    NestedWrite,
    /// The store has no collection of that name or type.
    UnknownCollection,
    /// A value does not fit its property, or a query vector does not fit its index.
    InvalidValue,
    /// No object has that id.
    NotFound,
    /// An object with that id exists already.
    AlreadyExists,
    /// Another object holds the same value in a unique index.
    Unique,
    /// A reference would point at no object.
    Relation,
    /// The model is invalid, or cannot be reconciled with the stored schema.
    Schema,
    /// A filter or query is malformed, or does not fit the collection.
    Query,
    /// A documented limit was exceeded.
    Limit,
    /// A progress callback stopped the work.
    Cancelled,
    /// The application's code panicked on one of the store's threads.
    Panicked,
    /// The application's own error, made with [`Error::custom`].
    Custom,
    /// The store is encrypted, and was given no password or key.
    MissingKey,
    /// The password or key is not that of the store.
    WrongKey,
    /// A plain store was given a password or key, or was asked to change one.
    NotEncrypted,
}

/// An error from Nearbox. It is cheap to clone.
#[derive(Clone)]
pub struct Error(Arc<Details>);

#[derive(Clone)]
struct Details {
    kind: ErrorKind,
    message: String,
    path: Option<PathBuf>,
    offset: Option<u64>,
    cause: Option<Arc<dyn std::error::Error + Send + Sync>>,
}

/// Makes an [`Error`] of the given kind from a format string.
macro_rules! error {
    ($kind:ident, $($message:tt)+) => {
        $crate::error::Error::new($crate::error::ErrorKind::$kind, format_args!($($message)+))
    };
}
pub(crate) use error;

impl Error {
    /// Wraps an error or message of the application's, to abandon a transaction with it.
    pub fn custom(cause: impl Into<BoxError>) -> Error {
        let cause = cause.into();
        error!(Custom, "{cause}").edit(|details| details.cause = Some(cause.into()))
    }

    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The file concerned, if there is one.
    pub fn path(&self) -> Option<&Path> {
        self.0.path.as_deref()
    }

    /// The byte offset of the fault: in the file for damage, in the text for a text filter.
    pub fn offset(&self) -> Option<u64> {
        self.0.offset
    }

    /// The wrapped error, if it is an `E`: the one given to [`Error::custom`], or a [`std::io::Error`].
    pub fn downcast_ref<E: std::error::Error + 'static>(&self) -> Option<&E> {
        self.0.cause.as_deref()?.downcast_ref()
    }

    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: fmt::Arguments<'_>) -> Error {
        Error(Arc::new(Details { kind, message: message.to_string(), path: None, offset: None, cause: None }))
    }

    #[cold]
    pub(crate) fn io(action: &str, path: &Path, cause: std::io::Error) -> Error {
        let advice = if is_lack_of_space(&cause) { "; free some space, or remove objects and compact" } else { "" };
        error!(Io, "cannot {action} {}: {cause}{advice}", path.display()).in_file(path).caused_by(cause)
    }

    #[cold]
    pub(crate) fn no_address_space(path: &Path, cause: std::io::Error) -> Error {
        error!(
            Limit,
            "cannot map {}, because this process is out of address space; the store is whole, so close other stores and \
             snapshots, or open it in a 64-bit program that has no limit on its memory",
            path.display()
        )
        .in_file(path)
        .caused_by(cause)
    }

    #[cold]
    pub(crate) fn damaged(path: &Path, offset: usize, what: &str) -> Error {
        error!(
            Damaged,
            "{} is damaged at offset {offset}: {what}; restore a backup, or use salvage to copy what is readable",
            path.display()
        )
        .in_file(path)
        .at(offset)
    }

    #[cold]
    pub(crate) fn damaged_index(path: &Path, offset: usize, what: &str) -> Error {
        error!(
            DamagedIndex,
            "{} is damaged at offset {offset}: {what}; no data is lost, and the index is rebuilt from the log \
             at the next write, refresh or open",
            path.display()
        )
        .in_file(path)
        .at(offset)
    }

    pub(crate) fn caused_by(self, cause: impl std::error::Error + Send + Sync + 'static) -> Error {
        self.edit(|details| details.cause = Some(Arc::new(cause)))
    }

    pub(crate) fn in_file(self, path: &Path) -> Error {
        self.edit(|details| details.path = Some(path.to_owned()))
    }

    pub(crate) fn at(self, offset: usize) -> Error {
        self.edit(|details| details.offset = Some(offset as u64))
    }

    pub(crate) fn noting(self, note: fmt::Arguments<'_>) -> Error {
        self.edit(|details| details.message = format!("{} ({note})", details.message))
    }

    #[cold]
    pub(crate) fn in_batch(self, index: usize) -> Error {
        self.noting(format_args!("at index {index} of the batch"))
    }

    pub(crate) fn is_disk_full(&self) -> bool {
        self.kind() == ErrorKind::Io && self.downcast_ref().is_some_and(is_lack_of_space)
    }

    pub(crate) fn is_out_of_address_space(&self) -> bool {
        self.kind() == ErrorKind::Limit && self.downcast_ref::<std::io::Error>().is_some()
    }

    /// Whether the fault lies in the files, not in the request.
    pub(crate) fn is_storage_fault(&self) -> bool {
        matches!(self.kind(), ErrorKind::Io | ErrorKind::Damaged | ErrorKind::DamagedIndex | ErrorKind::NeedsReopen)
            || self.is_out_of_address_space()
    }

    fn edit(mut self, change: impl FnOnce(&mut Details)) -> Error {
        change(Arc::make_mut(&mut self.0));
        self
    }
}

pub(crate) fn is_lack_of_space(cause: &std::io::Error) -> bool {
    matches!(cause.kind(), std::io::ErrorKind::StorageFull | std::io::ErrorKind::QuotaExceeded)
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

/// `main` and `unwrap` print this form, so it reads as the message does.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {}", self.0.kind, self.0.message)
    }
}

/// The message is whole by itself, so a report that lists the sources says the cause twice.
impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(self.0.cause.as_deref()?)
    }
}
