//! The interpreter as the binding layer's host: its lock, its exceptions and Ctrl-C.

use nearbox_binding::{Error, Host};
use pyo3::prelude::*;

use crate::error::{Failure, Result};

#[derive(Clone, Copy)]
pub struct Interpreter<'py>(pub Python<'py>);

impl Host for Interpreter<'_> {
    type Error = Failure;

    fn blocking<R: Send>(self, work: impl FnOnce() -> R + Send) -> R {
        self.0.detach(work)
    }

    fn engine_error(failure: &Failure) -> Option<&nearbox::Error> {
        match failure {
            Failure::Store(error) => error.engine(),
            Failure::Python(_) => None,
        }
    }

    fn note(self, failure: Failure, note: &str) -> Failure {
        failure.noting(self.0, note)
    }

    fn check_interrupt() -> nearbox_binding::Result<()> {
        Python::try_attach(|py| py.check_signals().map_err(Error::host)).unwrap_or(Ok(()))
    }

    /// Python would run the signal's handler as soon as the call returns, and the write would look undone.
    fn committed(self) -> Result<()> {
        let Err(raised) = self.0.check_signals() else { return Ok(()) };
        raised.add_note(self.0, "Nearbox had committed the write by then: it is stored")?;
        Err(raised.into())
    }
}
