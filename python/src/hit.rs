//! The type `nearbox.Hit`. It is a struct sequence, as `os.stat_result` is: a named tuple that costs one allocation.

use std::ptr;

use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::{IntoPyObjectExt, ffi};

pub fn class(py: Python<'_>) -> PyResult<&Bound<'_, PyAny>> {
    static CLASS: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let make = || {
        let field = |name, doc| ffi::PyStructSequence_Field { name, doc };
        let mut fields = [
            field(c"id".as_ptr(), c"The object's id.".as_ptr()),
            field(c"distance".as_ptr(), c"The exact distance, by the index's metric. Smaller is nearer.".as_ptr()),
            field(c"object".as_ptr(), c"The object.".as_ptr()),
            field(ptr::null(), ptr::null()),
        ];
        let mut description = ffi::PyStructSequence_Desc {
            name: c"nearbox.Hit".as_ptr(),
            doc: c"One result of a search: a named tuple of id, distance and object.".as_ptr(),
            fields: fields.as_mut_ptr(),
            n_in_sequence: 3,
        };
        // SAFETY: the fields end with a null entry. The call copies them, and keeps only the strings, which are static.
        unsafe { Bound::from_owned_ptr_or_err(py, ffi::PyStructSequence_NewType(&mut description).cast()) }
    };
    Ok(CLASS.get_or_try_init(py, || make().map(Bound::unbind))?.bind(py))
}

pub fn new(id: u64, distance: f64, object: Bound<'_, PyAny>) -> PyResult<Bound<'_, PyAny>> {
    let py = object.py();
    let parts = [id.into_bound_py_any(py)?, distance.into_bound_py_any(py)?, object];
    // SAFETY: the class is a struct sequence of three fields. Each is set once, and takes over its reference.
    unsafe {
        let hit = Bound::from_owned_ptr_or_err(py, ffi::PyStructSequence_New(class(py)?.as_ptr().cast()))?;
        (0..).zip(parts).for_each(|(at, part)| ffi::PyStructSequence_SetItem(hit.as_ptr(), at, part.into_ptr()));
        Ok(hit)
    }
}
