//! What this layer needs from the language that calls it.

use std::time::Duration;

use crate::error::{Error, Result};

/// How often long work looks for an interrupt. It is short enough to feel immediate. Getting Python's global lock can
/// take 5 ms beside a busy thread, which this keeps to 5%.
pub const INTERRUPT_INTERVAL: Duration = Duration::from_millis(100);

/// The runtime of the calling language.
pub trait Host: Copy {
    /// An error of this layer or of the host's own code.
    type Error: From<Error>;

    /// Runs work that may wait for another thread. A runtime with a global lock releases it meanwhile.
    fn blocking<R: Send>(self, work: impl FnOnce() -> R + Send) -> R;

    /// The engine's error inside one of the host's, if that is what it holds.
    fn engine_error(error: &Self::Error) -> Option<&nearbox::Error>;

    /// Adds where it happened to an error's message.
    fn note(self, error: Self::Error, note: &str) -> Self::Error;

    /// Fails if the user has asked to stop. It is called both inside and outside [`Host::blocking`].
    fn check_interrupt() -> Result<()> {
        Ok(())
    }

    /// Called after a commit, so that an interrupt which came too late to stop it can say so.
    fn committed(self) -> Result<(), Self::Error> {
        Ok(())
    }
}

/// The host for languages that have no global lock and no interrupts.
#[derive(Clone, Copy, Debug)]
pub struct Native;

impl Host for Native {
    type Error = Error;

    fn blocking<R: Send>(self, work: impl FnOnce() -> R + Send) -> R {
        work()
    }

    fn engine_error(error: &Error) -> Option<&nearbox::Error> {
        error.engine()
    }

    /// A file's fault keeps its path, and the host's own error stays as it is.
    fn note(self, error: Error, note: &str) -> Error {
        let has_details = error.engine().is_some_and(|error| error.path().is_some());
        if has_details || error.kind() == nearbox::ErrorKind::Custom {
            return error;
        }
        Error::refused(error.kind(), format!("{error} ({note})"))
    }
}
