//! The engine's values as Python values.

use std::borrow::Cow;

use nearbox::dynamic::{Object, Value};
use nearbox::{Collection, Id, Snapshot};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyList};

use crate::arrays::{Component, Pin, frozen, lend};
use crate::error::{InvalidValueError, Result};
use crate::time;

/// Converts the values of one object.
pub struct Converter<'a, 'py> {
    py: Python<'py>,
    /// Where borrowed vectors lie. Without it they are copied.
    home: Option<(&'a Collection<Object, &'a Snapshot>, Id<Object>)>,
}

impl<'a, 'py> Converter<'a, 'py> {
    pub fn copying(py: Python<'py>) -> Self {
        Converter { py, home: None }
    }

    /// # Safety
    ///
    /// Every value that it is given must come from a view of the object `id` in `home`.
    pub unsafe fn lending(py: Python<'py>, home: &'a Collection<Object, &'a Snapshot>, id: Id<Object>) -> Self {
        Converter { py, home: Some((home, id)) }
    }

    pub fn convert(&self, value: &Value<'_>) -> Result<Bound<'py, PyAny>> {
        let py = self.py;
        Ok(match value {
            Value::Null => py.None().into_bound(py),
            Value::Bool(flag) => flag.into_bound_py_any(py)?,
            Value::Int(number) => match i64::try_from(*number) {
                Ok(small) => small.into_bound_py_any(py)?,
                Err(_) => number.into_bound_py_any(py)?,
            },
            Value::UInt(number) => number.into_bound_py_any(py)?,
            Value::Float(number) => number.into_bound_py_any(py)?,
            Value::Text(text) => text.into_bound_py_any(py)?,
            Value::Bytes(bytes) => PyBytes::new(py, bytes).into_any(),
            Value::Timestamp(instant) => time::instant_to(py, *instant)?,
            Value::Duration(length) => time::duration_to(py, *length)?,
            Value::F32s(elements) => self.array(elements, matches!(elements, Cow::Borrowed(_)))?,
            Value::I32s(elements) => self.array(elements, matches!(elements, Cow::Borrowed(_)))?,
            Value::List(items) => {
                PyList::new(py, items.iter().map(|item| self.convert(item)).collect::<Result<Vec<_>>>()?)?.into_any()
            }
            Value::Map(entries) => {
                let dict = PyDict::new(py);
                for (key, value) in entries {
                    dict.set_item(&**key, self.convert(value)?)?;
                }
                dict.into_any()
            }
            _ => return Err(InvalidValueError::new_err(format!("{value} has no Python type")).into()),
        })
    }

    fn array<T: Component>(&self, elements: &[T], is_borrowed: bool) -> Result<Bound<'py, PyAny>> {
        match self.home {
            Some((home, id)) if is_borrowed && !elements.is_empty() => {
                let pin = Pin::holding(self.py, home.pin(id)?)?;
                // SAFETY: a view borrows from its object's segment or from the schema, and the pin holds both.
                Ok(unsafe { lend(elements, pin) }?)
            }
            _ => Ok(frozen(self.py, elements.to_vec())?),
        }
    }
}
