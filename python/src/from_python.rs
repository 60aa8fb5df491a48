//! Python values as the engine's values. The engine checks them against the schema.

use std::borrow::Cow;
use std::time::Duration;

use nearbox::Timestamp;
use nearbox::dynamic::{Kind, Value};
use numpy::PyUntypedArray;
use numpy::prelude::*;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{
    PyBool, PyByteArray, PyBytes, PyDate, PyDateTime, PyDelta, PyDict, PyFloat, PyFrozenSet, PyInt, PyList, PyMapping,
    PyRange, PySet, PyString, PyTuple, PyType,
};

use crate::arrays::{elements, is_masked, numbers};
use crate::error::{InvalidValueError, LimitError, unexpected};
use crate::to_python::epoch;

/// The engine's limit. It is applied here too, because a list can contain itself.
const MOST_LEVELS: usize = 32;
/// As many values as fill the largest object that the engine takes. Lists that share their parts can stand for more
/// values than memory holds.
const MOST_VALUES: usize = 16 << 20;

/// `kind` only chooses between readings, such as a vector or a list. A filter's parameters have none.
pub fn value(source: &Bound<'_, PyAny>, kind: Option<&Kind>) -> PyResult<Value<'static>> {
    Conversion { values: 0 }.any(source, kind, 0)
}

/// An id to store an object under; `None` and 0 ask for a new one.
pub fn id(source: &Bound<'_, PyAny>) -> PyResult<u64> {
    if source.is_none() {
        return Ok(0);
    }
    let number = integer_id(source)?;
    number.try_into().map_err(|_| InvalidValueError::new_err(format!("an id is from 1 to 2**64 - 1, not {number}")))
}

/// An id to look for. One that no object can have, such as the -1 in a short row of results, finds nothing.
pub fn sought_id(source: &Bound<'_, PyAny>) -> PyResult<nearbox::Id<nearbox::dynamic::Object>> {
    Ok(u64::try_from(integer_id(source)?).unwrap_or(0).into())
}

fn integer_id(source: &Bound<'_, PyAny>) -> PyResult<i128> {
    let number = source.extract().ok().filter(|_| !source.is_instance_of::<PyBool>());
    number.ok_or_else(|| unexpected("an id, which is an integer of 64 bits", source))
}

pub fn text(source: &Bound<'_, PyAny>) -> PyResult<String> {
    let source = source.cast::<PyString>().map_err(|_| unexpected("a str", source))?;
    let text = source.to_cow().map_err(|_| InvalidValueError::new_err("text with a lone surrogate is not Unicode"))?;
    Ok(text.into_owned())
}

struct Conversion {
    values: usize,
}

impl Conversion {
    fn any(&mut self, source: &Bound<'_, PyAny>, kind: Option<&Kind>, level: usize) -> PyResult<Value<'static>> {
        static ENUM: PyOnceLock<Py<PyType>> = PyOnceLock::new();
        static SCALAR: PyOnceLock<Py<PyType>> = PyOnceLock::new();
        self.values += 1;
        if level > MOST_LEVELS || self.values > MOST_VALUES {
            return Err(too_large());
        }
        let (py, kind) = (source.py(), kind.map(Kind::required));
        match kind {
            _ if source.is_none() => return Ok(Value::Null),
            Some(Kind::List(element)) if **element == Kind::F32 => {
                return Ok(elements::<f32>(&numbers(source, 1)?)?.into());
            }
            Some(Kind::List(element)) if **element == Kind::I32 => {
                return Ok(elements::<i32>(&numbers(source, 1)?)?.into());
            }
            Some(Kind::Ref(_)) if source.hasattr(intern!(py, "id"))? => {
                return match id(&source.getattr(intern!(py, "id"))?)? {
                    0 => Err(InvalidValueError::new_err("the object has no id; put it first, and refer to its id")),
                    id => Ok(id.into()),
                };
            }
            None | Some(Kind::Enum(_)) if source.is_instance(ENUM.import(py, "enum", "Enum")?)? => {
                return Ok(text(&source.getattr(intern!(py, "name"))?)?.into());
            }
            _ => {}
        }
        if let Some(plain) = plain(source)? {
            Ok(plain)
        } else if source.is_instance(SCALAR.import(py, "numpy", "generic")?)?
            || source.cast::<PyUntypedArray>().is_ok_and(|array| array.ndim() == 0)
        {
            numpy_scalar(source)
        } else {
            self.container(source, kind, level + 1)
        }
    }

    fn container(&mut self, source: &Bound<'_, PyAny>, kind: Option<&Kind>, level: usize) -> PyResult<Value<'static>> {
        let py = source.py();
        if is_list(source) {
            if !source.len().is_ok_and(|length| length <= MOST_VALUES) {
                return Err(too_large());
            }
            let element = kind.and_then(Kind::element);
            let items = source.try_iter()?.map(|item| self.any(&item?, element, level));
            return Ok(Value::List(items.collect::<PyResult<_>>()?));
        }
        let entries = if let Ok(mapping) = source.cast::<PyMapping>() {
            mapping.items()?
        } else if source.get_type().hasattr(intern!(py, "__dataclass_fields__"))? {
            py.import("nearbox._model")?.call_method1("stored_values", (source,))?.cast_into::<PyDict>()?.items()
        } else {
            return Err(unexpected("a value that Nearbox can store", source));
        };
        let entry = |entry: Bound<'_, PyAny>| {
            let key = text(&entry.get_item(0)?)?;
            let inner = kind.and_then(|kind| kind.member(&key));
            Ok((Cow::Owned(key), self.any(&entry.get_item(1)?, inner, level)?))
        };
        Ok(Value::Map(entries.iter().map(entry).collect::<PyResult<_>>()?))
    }
}

fn too_large() -> PyErr {
    LimitError::new_err(format!("a value nests at most {MOST_LEVELS} deep and has at most {MOST_VALUES} parts"))
}

fn is_list(source: &Bound<'_, PyAny>) -> bool {
    source.is_instance_of::<PyList>()
        || source.is_instance_of::<PyTuple>()
        || source.is_instance_of::<PySet>()
        || source.is_instance_of::<PyFrozenSet>()
        || source.is_instance_of::<PyRange>()
        || source.is_instance_of::<PyUntypedArray>()
}

/// A value of one of Python's own scalar types.
fn plain(source: &Bound<'_, PyAny>) -> PyResult<Option<Value<'static>>> {
    let py = source.py();
    Ok(Some(if source.is_instance_of::<PyString>() {
        text(source)?.into()
    } else if let Ok(flag) = source.cast::<PyBool>() {
        flag.is_true().into()
    } else if source.is_instance_of::<PyInt>() {
        let wide = |_| source.extract::<i128>().map(Value::from).or_else(|_| source.extract::<u128>().map(Value::from));
        let number = source.extract::<i64>().map(Value::from).or_else(wide);
        number.map_err(|_| InvalidValueError::new_err("an integer may have at most 128 bits"))?
    } else if let Ok(number) = source.cast::<PyFloat>() {
        number.value().into()
    } else if let Ok(bytes) = source.cast::<PyBytes>() {
        bytes.as_bytes().to_vec().into()
    } else if let Ok(bytes) = source.cast::<PyByteArray>() {
        bytes.to_vec().into()
    } else if source.is_instance_of::<PyDate>() {
        let start = if !source.is_instance_of::<PyDateTime>() {
            epoch(py)?.date.as_any()
        } else if source.call_method0(intern!(py, "utcoffset"))?.is_none() {
            epoch(py)?.naive.as_any()
        } else {
            epoch(py)?.aware.as_any()
        };
        Timestamp::from_unix_nanos(nanoseconds(&source.sub(start)?)?).into()
    } else if source.is_instance_of::<PyDelta>() {
        duration(nanoseconds(source)?)?
    } else {
        return Ok(None);
    }))
}

fn nanoseconds(delta: &Bound<'_, PyAny>) -> PyResult<i128> {
    let py = delta.py();
    let part = |name| delta.getattr(name)?.extract::<i64>().map(i128::from);
    let seconds = part(intern!(py, "days"))? * 86_400 + part(intern!(py, "seconds"))?;
    Ok(seconds * 1_000_000_000 + part(intern!(py, "microseconds"))? * 1000)
}

fn duration(nanos: i128) -> PyResult<Value<'static>> {
    let seconds = u64::try_from(nanos.div_euclid(1_000_000_000));
    let seconds = seconds.map_err(|_| InvalidValueError::new_err("a duration cannot be negative"))?;
    Ok(Duration::new(seconds, nanos.rem_euclid(1_000_000_000) as u32).into())
}

fn numpy_scalar(source: &Bound<'_, PyAny>) -> PyResult<Value<'static>> {
    let py = source.py();
    let item = source.call_method0(intern!(py, "item"))?;
    let dtype = source.getattr(intern!(py, "dtype"))?.cast_into::<numpy::PyArrayDescr>()?;
    // A time that Python's own types cannot hold comes as a bare count of its unit.
    if b"Mm".contains(&dtype.kind()) && item.is_instance_of::<PyInt>() {
        if !text(&dtype.getattr(intern!(py, "str"))?)?.ends_with("[ns]") {
            return Err(InvalidValueError::new_err(format!(
                "{source} as {dtype} is out of range, or has no fixed unit"
            )));
        }
        let nanos = item.extract()?;
        return if dtype.kind() == b'M' { Ok(Timestamp::from_unix_nanos(nanos).into()) } else { duration(nanos) };
    }
    if item.is_none() || is_masked(source)? {
        return Ok(Value::Null);
    }
    plain(&item)?.ok_or_else(|| unexpected("a value that Nearbox can store", source))
}
