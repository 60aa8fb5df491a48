//! The errors of the engine and of this layer, under one set of kinds.

use std::fmt;

use nearbox::{BoxError, ErrorKind};

/// The result of any call in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A kind for programs to match on, and a message that names the cause and the way out.
#[derive(Clone, Debug)]
pub enum Error {
    /// An error of the engine, or one of the host that has passed through it.
    Engine(nearbox::Error),
    /// A request that was refused before it reached the engine.
    Refused {
        /// What kind of thing went wrong.
        kind: ErrorKind,
        /// The cause and the way out.
        message: String,
    },
}

impl Error {
    /// Carries an error of the host's own code, which [`nearbox::Error::downcast_ref`] gives back.
    pub fn host(cause: impl Into<BoxError>) -> Error {
        Error::Engine(nearbox::Error::custom(cause))
    }

    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        match self {
            Error::Engine(error) => error.kind(),
            Error::Refused { kind, .. } => *kind,
        }
    }

    /// The engine's error, which may know a file and an offset.
    pub fn engine(&self) -> Option<&nearbox::Error> {
        match self {
            Error::Engine(error) => Some(error),
            Error::Refused { .. } => None,
        }
    }

    /// An error that the engine has had no part in.
    pub fn refused(kind: ErrorKind, message: impl Into<String>) -> Error {
        Error::Refused { kind, message: message.into() }
    }

    /// The form in which a callback of the engine can return it. [`Error::from`] undoes this.
    pub(crate) fn into_engine(self) -> nearbox::Error {
        match self {
            Error::Engine(error) => error,
            refused => nearbox::Error::custom(refused),
        }
    }
}

impl From<nearbox::Error> for Error {
    fn from(error: nearbox::Error) -> Error {
        error.downcast_ref::<Error>().cloned().unwrap_or(Error::Engine(error))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Error::Engine(error) => error.fmt(f),
            Error::Refused { message, .. } => f.write_str(message),
        }
    }
}

impl std::error::Error for Error {}
