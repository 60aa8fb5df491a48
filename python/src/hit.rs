//! The types `nearbox.Hit` and `nearbox.Scored`. They are struct sequences, as `os.stat_result` is: named tuples that
//! cost one allocation.

use std::ffi::CStr;
use std::ptr;

use nearbox::Scored;
use nearbox::dynamic::Object;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyList, PyTuple};
use pyo3::{IntoPyObjectExt, ffi};

use crate::error::QueryError;
use crate::from_python;

/// A struct sequence of `N` fields, each with its name and documentation.
pub struct Class<const N: usize> {
    name: &'static CStr,
    doc: &'static CStr,
    /// The first three make the tuple, and the others are only attributes.
    fields: [(&'static CStr, &'static CStr); N],
    made: PyOnceLock<Py<PyAny>>,
}

pub static HIT: Class<3> = Class {
    name: c"nearbox.Hit",
    doc: c"One result of a search: a named tuple of id, distance and object.",
    fields: [
        (c"id", c"The object's id."),
        (c"distance", c"The exact distance, by the index's metric. Smaller is nearer."),
        (c"object", c"The object."),
    ],
    made: PyOnceLock::new(),
};

pub static SCORED: Class<5> = Class {
    name: c"nearbox.Scored",
    doc: c"One result of a word search: a named tuple of id, score and object, which also has word_score and distance.",
    fields: [
        (c"id", c"The object's id."),
        (c"score", c"Higher is better: BM25 in a word search, and the fused rank in a hybrid one."),
        (c"object", c"The object."),
        (c"word_score", c"The BM25 score, or None if only the vector has found the object."),
        (c"distance", c"The distance, or None if only the words have found the object."),
    ],
    made: PyOnceLock::new(),
};

impl<const N: usize> Class<N> {
    pub fn get<'py>(&'static self, py: Python<'py>) -> PyResult<&'py Bound<'py, PyAny>> {
        Ok(self.made.get_or_try_init(py, || self.make(py).map(Bound::unbind))?.bind(py))
    }

    fn make<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let field = |name, doc| ffi::PyStructSequence_Field { name, doc };
        let mut fields = Vec::from_iter(self.fields.map(|(name, doc)| field(name.as_ptr(), doc.as_ptr())));
        fields.push(field(ptr::null(), ptr::null()));
        let mut description = ffi::PyStructSequence_Desc {
            name: self.name.as_ptr(),
            doc: self.doc.as_ptr(),
            fields: fields.as_mut_ptr(),
            n_in_sequence: 3,
        };
        // SAFETY: the fields end with a null entry. The call copies them, and keeps only the strings, which are static.
        unsafe { Bound::from_owned_ptr_or_err(py, ffi::PyStructSequence_NewType(&mut description).cast()) }
    }

    fn instance<'py>(&'static self, py: Python<'py>, parts: [Bound<'py, PyAny>; N]) -> PyResult<Bound<'py, PyAny>> {
        // SAFETY: the class is a struct sequence of `N` fields. Each is set once, and takes over its reference.
        unsafe {
            let hit = Bound::from_owned_ptr_or_err(py, ffi::PyStructSequence_New(self.get(py)?.as_ptr().cast()))?;
            for (at, part) in (0..).zip(parts) {
                ffi::PyStructSequence_SetItem(hit.as_ptr(), at, part.into_ptr());
            }
            Ok(hit)
        }
    }

    /// The distance or score and the id that `after=` names: by a hit of this class, or by its first two items.
    pub fn last_of_page(&'static self, after: &Bound<'_, PyAny>) -> PyResult<Option<(f64, u64)>> {
        if after.is_none() {
            return Ok(None);
        }
        let unfit = || {
            let measure = self.fields[1].0.to_string_lossy();
            QueryError::new_err(format!("after is the last hit of the page before, or its (id, {measure})"))
        };
        let is_pair = (after.is_instance_of::<PyTuple>() || after.is_instance_of::<PyList>()) && after.len()? == 2;
        if !is_pair && !after.is_instance(self.get(after.py())?)? {
            return Err(unfit());
        }
        let id = from_python::id(&after.get_item(0)?).map_err(|_| unfit())?;
        Ok(Some((after.get_item(1)?.extract().map_err(|_| unfit())?, id)))
    }
}

pub fn new(id: u64, distance: f64, object: Bound<'_, PyAny>) -> PyResult<Bound<'_, PyAny>> {
    let py = object.py();
    HIT.instance(py, [id.into_bound_py_any(py)?, distance.into_bound_py_any(py)?, object])
}

pub fn scored<'py, O>(found: &Scored<Object, O>, object: Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let py = object.py();
    let parts = [
        found.id.get().into_bound_py_any(py)?,
        found.score.into_bound_py_any(py)?,
        object,
        found.word_score.into_bound_py_any(py)?,
        found.distance.into_bound_py_any(py)?,
    ];
    SCORED.instance(py, parts)
}
