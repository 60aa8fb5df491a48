//! The password or key that a call is given.

use nearbox::Secret;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyString};

use crate::error::InvalidValueError;

/// A `str` is a password, and `bytes` are a key. The package has checked which of its arguments that was.
pub struct GivenSecret(pub Secret);

impl<'a, 'py> FromPyObject<'a, 'py> for GivenSecret {
    type Error = PyErr;

    fn extract(given: Borrowed<'a, 'py, PyAny>) -> PyResult<GivenSecret> {
        if let Ok(password) = given.cast::<PyString>() {
            // Python's own error would quote the password.
            let unencodable = |_| InvalidValueError::new_err("the password has a lone surrogate; give valid Unicode");
            return Ok(GivenSecret(Secret::password(&password.to_cow().map_err(unencodable)?)));
        }
        let key = given.cast::<PyBytes>()?;
        let length = key.as_bytes().len();
        let wrong =
            |_| InvalidValueError::new_err(format!("a key has 32 bytes, not {length}; os.urandom(32) makes one"));
        Ok(GivenSecret(Secret::key(key.as_bytes().try_into().map_err(wrong)?)))
    }
}
