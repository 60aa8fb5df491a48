//! Turns the engine's errors into the exceptions of `nearbox.errors`.

use nearbox::ErrorKind;
use pyo3::prelude::*;

pyo3::import_exception!(nearbox.errors, ClosedError);
pyo3::import_exception!(nearbox.errors, ForkError);
pyo3::import_exception!(nearbox.errors, InvalidValueError);
pyo3::import_exception!(nearbox.errors, LimitError);
pyo3::import_exception!(nearbox.errors, QueryError);
pyo3::import_exception!(nearbox.errors, ReadOnlyError);
pyo3::import_exception!(nearbox.errors, SchemaError);

pub type Result<T> = std::result::Result<T, Failure>;

/// An error from either side. It can be made and examined without the GIL.
pub enum Failure {
    Engine(nearbox::Error),
    Python(PyErr),
}

impl Failure {
    /// The engine's error, if rebuilding an index cures it.
    pub fn damaged_index(&self) -> Option<&nearbox::Error> {
        match self {
            Failure::Engine(error) if error.kind() == ErrorKind::DamagedIndex => Some(error),
            _ => None,
        }
    }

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
        Failure::Engine(error)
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
            Failure::Engine(error) => Python::attach(|py| exception(py, &error).unwrap_or_else(|other| other)),
        }
    }
}

fn exception(py: Python<'_>, error: &nearbox::Error) -> PyResult<PyErr> {
    if let Some(raised_in_hook) = error.downcast_ref::<PyErr>() {
        return Ok(raised_in_hook.clone_ref(py));
    }
    let errno = error.downcast_ref::<std::io::Error>().and_then(std::io::Error::raw_os_error);
    let details = (format!("{:?}", error.kind()), error.to_string(), error.path(), error.offset(), errno);
    Ok(PyErr::from_value(py.import("nearbox.errors")?.call_method1("_from_engine", details)?))
}

/// The error for a Python value that is not what a call needs.
pub fn unexpected(wanted: &str, found: &Bound<'_, PyAny>) -> PyErr {
    match found.get_type().name() {
        Ok(name) => InvalidValueError::new_err(format!("expected {wanted}, got a value of type {name}")),
        Err(error) => error,
    }
}
