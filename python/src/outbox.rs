//! Pending and rejected edits as the classes of `nearbox.sync`.

use nearbox::dynamic::Object;
use nearbox_binding::{id_of_edit, name_of_edit};
use nearbox_sync::{Edit, Pending, Rejection};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyModule};

use crate::error::Result;
use crate::to_python::Converter;

pub fn classes(py: Python<'_>) -> PyResult<Bound<'_, PyModule>> {
    py.import("nearbox.sync")
}

pub fn pending<'py>(py: Python<'py>, pending: &Pending) -> Result<Bound<'py, PyAny>> {
    Ok(classes(py)?.call_method1("Pending", (pending.transactions, pending.bytes, edits(py, &pending.edits)?))?)
}

pub fn rejection<'py>(py: Python<'py>, rejection: &Rejection) -> Result<Bound<'py, PyAny>> {
    Ok(classes(py)?.call_method1("Rejection", (rejection.id, &rejection.reason, edits(py, &rejection.edits)?))?)
}

fn edits<'py>(py: Python<'py>, edits: &[Edit]) -> Result<Vec<Bound<'py, PyAny>>> {
    let class = classes(py)?.getattr("Edit")?;
    let converter = Converter::copying(py);
    let dict_of = |object: &Object| -> Result<_> {
        let fields = PyDict::new(py);
        for (name, value) in object.iter() {
            fields.set_item(name, converter.convert(value)?)?;
        }
        Ok(fields)
    };
    let convert = |edit: &Edit| {
        let (fields, taken_out) = (dict_of(&edit.object)?, dict_of(&edit.taken_out)?);
        Ok(class.call1((&edit.collection, name_of_edit(edit.kind), id_of_edit(edit), fields, taken_out))?)
    };
    edits.iter().map(convert).collect()
}
