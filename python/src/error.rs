//! Turns the engine's errors into the exceptions of `nearbox.errors`.

use nearbox_binding::Error;
use pyo3::prelude::*;

pyo3::import_exception!(nearbox.errors, ForkError);
pyo3::import_exception!(nearbox.errors, InvalidValueError);
pyo3::import_exception!(nearbox.errors, LimitError);
pyo3::import_exception!(nearbox.errors, QueryError);
pyo3::import_exception!(nearbox.errors, SchemaError);

pub type Result<T> = std::result::Result<T, Failure>;

/// An error from either side. It can be made and examined without the GIL.
pub enum Failure {
    Store(Error),
    Python(PyErr),
}

impl Failure {
    /// Adds where it happened to the message. Exceptions from the user's own code pass unchanged.
    pub fn noting(self, py: Python<'_>, note: &str) -> Failure {
        let error = PyErr::from(self);
        let noted =
            py.import("nearbox.errors").and_then(|errors| errors.call_method1("_note", (error.value(py), note)));
        noted.err().unwrap_or(error).into()
    }
}

impl From<nearbox::Error> for Failure {
    fn from(error: nearbox::Error) -> Failure {
        Failure::Store(error.into())
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        Failure::Store(error)
    }
}

impl From<PyErr> for Failure {
    fn from(error: PyErr) -> Failure {
        Failure::Python(error)
    }
}

impl From<Failure> for PyErr {
    fn from(failure: Failure) -> PyErr {
        match failure {
            Failure::Python(error) => error,
            Failure::Store(error) => Python::attach(|py| exception(py, &error).unwrap_or_else(|other| other)),
        }
    }
}

fn exception(py: Python<'_>, error: &Error) -> PyResult<PyErr> {
    let engine = error.engine();
    if let Some(raised_by_python) = engine.and_then(nearbox::Error::downcast_ref::<PyErr>) {
        return Ok(raised_by_python.clone_ref(py));
    }
    let path = engine.and_then(nearbox::Error::path);
    let offset = engine.and_then(nearbox::Error::offset);
    let errno = engine.and_then(nearbox::Error::downcast_ref).and_then(std::io::Error::raw_os_error);
    let kind = match engine.and_then(nearbox::Error::downcast_ref::<nearbox_sync::Error>) {
        Some(of_sync) => format!("Sync{:?}", of_sync.kind()),
        None => format!("{:?}", error.kind()),
    };
    let details = (kind, error.to_string(), path, offset, errno);
    Ok(PyErr::from_value(py.import("nearbox.errors")?.call_method1("_from_engine", details)?))
}

/// The error for a Python value that is not what a call needs.
pub fn unexpected(wanted: &str, found: &Bound<'_, PyAny>) -> PyErr {
    match found.get_type().name() {
        Ok(name) => InvalidValueError::new_err(format!("expected {wanted}, got a value of type {name}")),
        Err(error) => error,
    }
}
