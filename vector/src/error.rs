//! What can go wrong in an index.

use std::fmt;

/// An error of the caller's, passed through unchanged.
pub type Fault = Box<dyn std::error::Error + Send + Sync>;

/// Why a call failed.
#[derive(Debug)]
pub enum Error {
    /// A source, an image or a callback failed.
    Source(Fault),
    /// A saved image makes no sense, or the index disagrees with its source.
    Malformed(String),
    /// The settings or the input are beyond what the index can do.
    Unsupported(String),
    /// The index does not fit in the address space or the memory of the process.
    NoRoom(String),
    /// The progress callback asked to stop.
    Cancelled,
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

/// Fails with [`Error::Malformed`] unless `sound`.
pub(crate) fn ensure(sound: bool, otherwise: &str) -> Result<()> {
    if sound { Ok(()) } else { Err(malformed(otherwise)) }
}

#[cold]
pub(crate) fn malformed(why: &str) -> Error {
    Error::Malformed(why.to_owned())
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Error::Source(fault)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Error::Source(fault) => fault.fmt(f),
            Error::Malformed(why) => write!(f, "the vector index is malformed and must be rebuilt: {why}"),
            Error::Unsupported(why) | Error::NoRoom(why) => f.write_str(why),
            Error::Cancelled => f.write_str("the change to the vector index was cancelled"),
        }
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match self {
            Error::Source(fault) => fault.source(),
            _ => None,
        }
    }
}
