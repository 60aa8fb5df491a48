//! Stored types as `nearbox/_tables.py` reads them: a name, which for numbers is Arrow's, and what the type holds.

use nearbox::dynamic::{FieldSchema, Kind};
use nearbox_binding::kinds;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;

pub fn describe<'py>(py: Python<'py>, kind: &Kind) -> PyResult<Bound<'py, PyAny>> {
    let name = match kind.required() {
        Kind::List(inner) | Kind::Set(inner) => return ("list", describe(py, inner)?).into_bound_py_any(py),
        Kind::Map(inner) => return ("map", describe(py, inner)?).into_bound_py_any(py),
        Kind::Struct(_) | Kind::Union(_) => {
            let member = |field: &FieldSchema| Ok((field.name().to_owned(), describe(py, field.kind())?));
            let members: Vec<_> = kinds::members(kind).map(member).collect::<PyResult<_>>()?;
            return ("struct", members).into_bound_py_any(py);
        }
        Kind::Bool => "bool",
        Kind::I8 => "int8",
        Kind::I16 => "int16",
        Kind::I32 => "int32",
        Kind::I64 => "int64",
        Kind::U8 => "uint8",
        Kind::U16 => "uint16",
        Kind::U32 => "uint32",
        Kind::U64 | Kind::Ref(_) => "uint64",
        Kind::I128 | Kind::U128 => "int128",
        Kind::F32 => "float32",
        Kind::F64 => "float64",
        Kind::Text | Kind::Enum(_) => "string",
        Kind::Bytes => "binary",
        Kind::Timestamp => "timestamp",
        Kind::Duration => "duration",
        _ => "any",
    };
    (name, py.None()).into_bound_py_any(py)
}
