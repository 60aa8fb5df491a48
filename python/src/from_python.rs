//! Python values as the engine's values. The engine checks them against the schema.
//!
//! There is one conversion for fields, entries of dicts, cells of columns, defaults and the parameters of filters.

use std::borrow::Cow;

use nearbox::Timestamp;
use nearbox::dynamic::{Kind, Value};
use nearbox_binding::{Type, kinds};
use numpy::PyUntypedArray;
use numpy::prelude::*;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{
    PyBool, PyByteArray, PyBytes, PyDate, PyDelta, PyDict, PyFloat, PyFrozenSet, PyInt, PyList, PyMapping, PyRange,
    PySet, PyString, PyTuple, PyType,
};

use crate::arrays::{elements, is_masked, numbers};
use crate::error::{InvalidValueError, LimitError, unexpected};
use crate::time;

/// The engine's limit. It is applied here too, because a list can contain itself.
const MOST_LEVELS: usize = 32;
/// As many values as fill the largest object that the engine takes. Lists that share their parts can stand for more
/// values than memory holds.
const MOST_VALUES: usize = 16 << 20;

/// Why a value has no stored form.
pub struct Misfit {
    pub error: PyErr,
    /// The way to the part at fault, such as `.authors[2]`.
    pub path: String,
}

/// A value to store. The stored type `kind` only chooses between meanings, such as the name or the value of an enum's
/// member. The class's type `of` says which maps have integer keys.
pub fn value(source: &Bound<'_, PyAny>, kind: Option<&Kind>, of: Option<&Type>) -> Result<Value<'static>, Misfit> {
    let mut conversion = Conversion::default();
    conversion.any(source, kind, of, 0).map_err(|error| Misfit { error, path: conversion.path })
}

/// A value to compare with a field of type `kind`. It may also be one element of the field, or a list of choices.
pub fn parameter(source: &Bound<'_, PyAny>, kind: Option<&Kind>) -> PyResult<Value<'static>> {
    Conversion { is_parameter: true, ..Conversion::default() }.any(source, kind, None, 0)
}

/// Whether this is one of the commonest values, which convert alike for every field that takes them.
pub fn has_one_meaning(source: &Bound<'_, PyAny>) -> bool {
    source.is_exact_instance_of::<PyString>()
        || source.is_exact_instance_of::<PyInt>()
        || source.is_exact_instance_of::<PyFloat>()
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

#[derive(Default)]
struct Conversion {
    values: usize,
    is_parameter: bool,
    /// Empty until a part fails. Each container then puts its own step in front.
    path: String,
}

impl Conversion {
    fn any(
        &mut self,
        source: &Bound<'_, PyAny>,
        kind: Option<&Kind>,
        of: Option<&Type>,
        level: usize,
    ) -> PyResult<Value<'static>> {
        static ENUM: PyOnceLock<Py<PyType>> = PyOnceLock::new();
        static SCALAR: PyOnceLock<Py<PyType>> = PyOnceLock::new();
        self.values += 1;
        if level > MOST_LEVELS || self.values > MOST_VALUES {
            return Err(too_large());
        }
        let py = source.py();
        let kind = kind.map(if self.is_parameter { kinds::innermost } else { Kind::required });
        match kind {
            _ if source.is_none() => return Ok(Value::Null),
            Some(Kind::List(element)) if matches!(**element, Kind::F32 | Kind::I32) && !can_hold_nulls(source)? => {
                return vector(source, element);
            }
            _ if has_one_meaning(source) => {}
            Some(Kind::Ref(_)) if source.hasattr(intern!(py, "id"))? => {
                return match id(&source.getattr(intern!(py, "id"))?)? {
                    0 => Err(InvalidValueError::new_err("the object has no id; put it first, and refer to its id")),
                    id => Ok(id.into()),
                };
            }
            _ if source.is_instance(ENUM.import(py, "enum", "Enum")?)? => return self.enum_member(source, kind),
            _ => {}
        }
        if let Some(plain) = plain(source)? {
            Ok(plain)
        } else if source.is_instance(SCALAR.import(py, "numpy", "generic")?)?
            || source.cast::<PyUntypedArray>().is_ok_and(|array| array.ndim() == 0)
        {
            numpy_scalar(source)
        } else {
            self.other(source, kind, of, level + 1)
        }
    }

    /// An enum's field stores the name. In any other, a member that is also a `str` or a number is just that.
    fn enum_member(&self, source: &Bound<'_, PyAny>, kind: Option<&Kind>) -> PyResult<Value<'static>> {
        let name = || match source.getattr(intern!(source.py(), "name"))? {
            none if none.is_none() => Err(InvalidValueError::new_err(format!(
                "{source} is no single member of its enum; store a set of flags as a set or as an int"
            ))),
            name => text(&name),
        };
        match (kind, plain(source)?) {
            // A `Literal` of the members' values has those as its variants.
            (Some(Kind::Enum(variants)), Some(Value::Text(value)))
                if variants.iter().any(|variant| *variant == value) && !variants.contains(&name()?) =>
            {
                Ok(Value::Text(value))
            }
            (Some(Kind::Enum(_)), _) | (None, None) => Ok(name()?.into()),
            // Text can be compared with a member that it cannot store: by its name.
            (Some(Kind::Text), value) if self.is_parameter && !matches!(value, Some(Value::Text(_))) => {
                Ok(name()?.into())
            }
            (_, Some(value)) => Ok(value),
            (Some(_), None) if self.is_parameter => Ok(name()?.into()),
            (Some(Kind::Any), None) => Err(not_free_form(source)),
            (Some(kind), None) => Err(InvalidValueError::new_err(format!(
                "expected {kind}, got {source}; pass its name or its value, or declare the field with its Enum"
            ))),
        }
    }

    /// A container, or a single value of a rarer type.
    fn other(
        &mut self,
        source: &Bound<'_, PyAny>,
        kind: Option<&Kind>,
        of: Option<&Type>,
        level: usize,
    ) -> PyResult<Value<'static>> {
        static UUID: PyOnceLock<Py<PyType>> = PyOnceLock::new();
        let py = source.py();
        // A free-form value has no type to turn it back into a set, a dataclass or a UUID when it is read.
        let is_free_form = kind == Some(&Kind::Any) && !self.is_parameter;
        if is_list(source) {
            self.list(source, kind, of, level)
        } else if is_set(source) || is_series(source)? {
            // As a list of rows, a data frame would lose the names of its columns.
            if is_free_form && (is_set(source) || source.get_type().hasattr(intern!(py, "columns"))?) {
                return Err(not_free_form(source));
            }
            self.list(source, kind, of, level)
        } else if let Ok(mapping) = source.cast::<PyMapping>() {
            self.map(&mapping.items()?, kind, of, level)
        } else if is_pandas_gap(source)? {
            Ok(Value::Null)
        } else if is_free_form {
            Err(not_free_form(source))
        } else if source.get_type().hasattr(intern!(py, "__dataclass_fields__"))? {
            let members = py.import("nearbox._model")?.call_method1("stored_values", (source,))?;
            self.map(&members.cast_into::<PyDict>()?.items(), kind, of, level)
        } else if source.is_instance(UUID.import(py, "uuid", "UUID")?)? {
            Ok(text(source.str()?.as_any())?.into())
        } else {
            Err(unexpected("a value that Nearbox can store", source))
        }
    }

    fn list(
        &mut self,
        source: &Bound<'_, PyAny>,
        kind: Option<&Kind>,
        of: Option<&Type>,
        level: usize,
    ) -> PyResult<Value<'static>> {
        if !source.len().is_ok_and(|length| length <= MOST_VALUES) {
            return Err(too_large());
        }
        let element = if self.is_parameter || kind == Some(&Kind::Any) { kind } else { kind.and_then(Kind::element) };
        let items = if is_list(source) || is_set(source) {
            source.try_iter()?
        } else {
            source.py().import("nearbox._columns")?.call_method1("values", (source,))?.try_iter()?
        };
        let mut converted = Vec::new();
        for (at, item) in items.enumerate() {
            let value = self.any(&item?, element, of.and_then(Type::contents), level);
            converted.push(value.inspect_err(|_| self.path.insert_str(0, &format!("[{at}]")))?);
        }
        Ok(Value::List(converted))
    }

    fn map(
        &mut self,
        entries: &Bound<'_, PyList>,
        kind: Option<&Kind>,
        of: Option<&Type>,
        level: usize,
    ) -> PyResult<Value<'static>> {
        // A filter knows only the stored type, in which all keys are text.
        let takes_integers = matches!(of.map(Type::required), Some(Type::IntegerMap(_)))
            || (self.is_parameter && matches!(kind, Some(Kind::Map(_))));
        let mut converted: Vec<(Cow<'static, str>, Value<'static>)> = Vec::new();
        for entry in entries {
            let mut key = map_key(&entry.get_item(0)?, takes_integers)?;
            let entry_kind = kind.and_then(|kind| kinds::entry(kind, &key));
            let value = self.any(&entry.get_item(1)?, entry_kind, of.and_then(|of| of.entry(&key)), level);
            let value = value.inspect_err(|_| self.path.insert_str(0, &format!(".{key:.40}")))?;
            // A member's former name and its present one are one key, so the later entry counts.
            if let Some(member) = kind.and_then(|kind| kinds::member(kind, &key)) {
                member.name().clone_into(&mut key);
                converted.retain(|(earlier, _)| *earlier != key);
            }
            converted.push((key.into(), value));
        }
        Ok(Value::Map(converted))
    }
}

/// An integer is stored as its decimal digits.
fn map_key(source: &Bound<'_, PyAny>, takes_integers: bool) -> PyResult<String> {
    if source.is_instance_of::<PyString>() {
        return text(source);
    }
    if !takes_integers {
        let found = source.get_type().name()?;
        return Err(InvalidValueError::new_err(format!(
            "expected a str as a key, got a value of type {found}; convert the keys with str()"
        )));
    }
    let signed = source.extract::<i128>().map(|number| number.to_string());
    let digits = signed.or_else(|_| source.extract::<u128>().map(|number| number.to_string()));
    let digits = digits.ok().filter(|_| !source.is_instance_of::<PyBool>());
    digits.ok_or_else(|| unexpected("an integer of at most 128 bits as a key", source))
}

fn not_free_form(source: &Bound<'_, PyAny>) -> PyErr {
    match source.get_type().name() {
        Ok(name) => InvalidValueError::new_err(format!(
            "a free-form value holds only None, bool, int, float, str, list and dict, not {name}; convert it to one of \
             these, or give it a field of its own"
        )),
        Err(error) => error,
    }
}

/// A list of `f32` or `i32`, which comes from an array without a Python object for each element.
fn vector(source: &Bound<'_, PyAny>, element: &Kind) -> PyResult<Value<'static>> {
    let array = match numbers(source, 1) {
        Ok(array) => array,
        Err(_) if is_pandas_gap(source)? => return Ok(Value::Null),
        Err(misfit) => return Err(misfit),
    };
    Ok(if *element == Kind::F32 { elements::<f32>(&array)?.into() } else { elements::<i32>(&array)?.into() })
}

/// Whether this is a column of polars or Arrow, whose nulls numpy would turn into NaN.
fn can_hold_nulls(source: &Bound<'_, PyAny>) -> PyResult<bool> {
    let is_common = source.is_exact_instance_of::<PyUntypedArray>() || source.is_exact_instance_of::<PyList>();
    Ok(!is_common && source.hasattr(intern!(source.py(), "null_count"))?)
}

/// Whether this is `pandas.NA`. Asking pandas would mean importing it.
fn is_pandas_gap(source: &Bound<'_, PyAny>) -> PyResult<bool> {
    Ok(source.get_type().name()? == "NAType")
}

/// Whether this is a column of pandas, polars or Arrow, or another library's array.
fn is_series(source: &Bound<'_, PyAny>) -> PyResult<bool> {
    Ok(source.get_type().hasattr(intern!(source.py(), "__array__"))? && source.len().is_ok())
}

fn too_large() -> PyErr {
    LimitError::new_err(format!(
        "a value nests at most {MOST_LEVELS} deep and has at most {MOST_VALUES} parts; flatten or split it, and check \
         that it does not contain itself"
    ))
}

fn is_list(source: &Bound<'_, PyAny>) -> bool {
    source.is_instance_of::<PyList>()
        || source.is_instance_of::<PyTuple>()
        || source.is_instance_of::<PyRange>()
        || source.is_instance_of::<PyUntypedArray>()
}

fn is_set(source: &Bound<'_, PyAny>) -> bool {
    source.is_instance_of::<PySet>() || source.is_instance_of::<PyFrozenSet>()
}

/// A value of one of Python's own scalar types.
fn plain(source: &Bound<'_, PyAny>) -> PyResult<Option<Value<'static>>> {
    Ok(Some(if source.is_instance_of::<PyString>() {
        text(source)?.into()
    } else if let Ok(flag) = source.cast::<PyBool>() {
        flag.is_true().into()
    } else if source.is_instance_of::<PyInt>() {
        let wide = |_| source.extract::<i128>().map(Value::from).or_else(|_| source.extract::<u128>().map(Value::from));
        let number = source.extract::<i64>().map(Value::from).or_else(wide);
        number.map_err(|_| {
            InvalidValueError::new_err("an integer may have at most 128 bits; store a longer one as a str")
        })?
    } else if let Ok(number) = source.cast::<PyFloat>() {
        number.value().into()
    } else if let Ok(bytes) = source.cast::<PyBytes>() {
        bytes.as_bytes().to_vec().into()
    } else if let Ok(bytes) = source.cast::<PyByteArray>() {
        bytes.to_vec().into()
    } else if source.is_instance_of::<PyDate>() {
        time::instant_from(source)?
    } else if source.is_instance_of::<PyDelta>() {
        time::duration_from(source)?
    } else {
        return Ok(None);
    }))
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
        return if dtype.kind() == b'M' {
            Ok(Timestamp::from_unix_nanos(nanos).into())
        } else {
            time::duration_of_nanos(nanos)
        };
    }
    if item.is_none() || is_masked(source)? {
        return Ok(Value::Null);
    }
    plain(&item)?.ok_or_else(|| unexpected("a value that Nearbox can store", source))
}
