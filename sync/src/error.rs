//! The error type of the client.

use std::fmt;

/// The result of any call in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What kind of thing went wrong. The client tries again after each, and no edit is lost meanwhile.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The URL, a certificate or a credential that the program has given cannot be used.
    Setting,
    /// The hub cannot be reached, or the connection has broken.
    Connection,
    /// The hub does not accept the credential, or it does not allow what is needed.
    Denied,
    /// This program's entities do not fit those of the space.
    Schema,
    /// The store has been synced with another space.
    OtherSpace,
    /// The hub speaks another version of the protocol, or a message was malformed.
    Protocol,
    /// The local store has failed, or has been closed. [`Error::store_error`] says why.
    Store,
}

/// An error of sync.
#[derive(Clone)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    cause: Option<nearbox::Error>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Error {
        Error { kind, message: message.into(), cause: None }
    }

    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The local store's own error, for the kind `Store`.
    pub fn store_error(&self) -> Option<&nearbox::Error> {
        self.cause.as_ref()
    }

    /// Whether only the network or the hub is at fault, so that waiting is all that it takes.
    pub fn is_passing(&self) -> bool {
        self.kind == ErrorKind::Connection
    }
}

impl From<nearbox::Error> for Error {
    fn from(cause: nearbox::Error) -> Error {
        Error { kind: ErrorKind::Store, message: cause.to_string(), cause: Some(cause) }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

/// `main` and `unwrap` print this form, so it reads as the message does.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {}", self.kind, self.message)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(self.cause.as_ref()?)
    }
}

/// The error for one of sync's own records in the store that cannot be read.
pub(crate) fn unreadable(what: &str) -> nearbox::Error {
    nearbox::Error::custom(format!("{what} in the store's records of sync cannot be read; restore a backup"))
}
