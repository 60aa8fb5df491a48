//! Makes the dicts that are read answer to the former names of their fields, as `nearbox._renamed.Renamed` does.

use nearbox::dynamic::{FieldSchema, Kind};
use nearbox_binding::kinds;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyDict, PyList};

/// Does it for an object or an embedded struct that has these fields, and for all the structs inside.
pub fn record<'py, 'f>(
    values: Bound<'py, PyDict>,
    fields: impl Iterator<Item = &'f FieldSchema>,
) -> PyResult<Bound<'py, PyAny>> {
    static RENAMED: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let py = values.py();
    let fields = Vec::from_iter(fields);
    let present_names = PyDict::new(py);
    for field in &fields {
        if let Some(inner) = values.get_item(field.name())? {
            values.set_item(field.name(), value(inner, field.kind())?)?;
        }
        for former in field.former_names() {
            if fields.iter().all(|other| other.name() != former) && !present_names.contains(former)? {
                present_names.set_item(former, field.name())?;
                // In a migration the engine lists an embedded field under this name too, and once more behind a NUL.
                // Those copies would go stale.
                values.call_method1("pop", (former, py.None()))?;
                values.call_method1("pop", (format!("\0{}", field.name()), py.None()))?;
            }
        }
    }
    if present_names.is_empty() {
        return Ok(values.into_any());
    }
    RENAMED.import(py, "nearbox._renamed", "Renamed")?.call1((values, present_names))
}

/// Does it for all the structs inside a value of type `kind`.
pub fn value<'py>(read: Bound<'py, PyAny>, kind: &Kind) -> PyResult<Bound<'py, PyAny>> {
    if !kinds::has_renamed_member(kind) {
        return Ok(read);
    }
    match (kinds::contents(kind), read.cast::<PyList>(), read.cast::<PyDict>()) {
        (Some(inner), Ok(list), _) => {
            for at in 0..list.len() {
                list.set_item(at, value(list.get_item(at)?, inner)?)?;
            }
        }
        (Some(inner), _, Ok(map)) => {
            for (key, item) in map.copy()? {
                map.set_item(key, value(item, inner)?)?;
            }
        }
        (None, _, Ok(members)) => return record(members.clone(), kinds::members(kind)),
        _ => {}
    }
    Ok(read)
}
