//! The arguments that choose objects: `where`, `params`, `order_by`, `limit` and `offset`.

use nearbox::dynamic::{Object, Schema};
use nearbox::{Filter, Params};
use nearbox_binding::{Operands, Order, Placeholder, Selection};
use pyo3::prelude::*;
use pyo3::types::{PyList, PyMapping, PyString, PyTuple};

use crate::error::{Failure, QueryError, Result};
use crate::from_python;

/// The five arguments, as Python gives them.
#[derive(FromPyObject)]
pub struct Arguments<'py>(
    Bound<'py, PyAny>,
    Bound<'py, PyAny>,
    Bound<'py, PyAny>,
    Bound<'py, PyAny>,
    Bound<'py, PyAny>,
);

impl Arguments<'_> {
    /// What they select from a collection that `schema` has.
    pub fn selection(&self, schema: &Schema, collection: &str) -> Result<Selection> {
        let Arguments(text, params, order, limit, offset) = self;
        let keys: Vec<String> = if order.is_none() {
            Vec::new()
        } else if order.is_instance_of::<PyString>() {
            vec![from_python::text(order)?]
        } else {
            order.extract().map_err(|_| QueryError::new_err("order_by is a field's name, or a list of names"))?
        };
        let parse_all = |entity| keys.iter().map(|key| Order::parse(key, entity)).collect();
        Ok(Selection {
            order: schema.entity(collection).map(parse_all).unwrap_or_default(),
            limit: optional_count("limit", limit)?,
            offset: optional_count("offset", offset)?,
            filter: filter(text, params, schema, collection)?,
        })
    }
}

pub fn filter(
    text: &Bound<'_, PyAny>,
    params: &Bound<'_, PyAny>,
    schema: &Schema,
    collection: &str,
) -> Result<Option<Filter<Object>>> {
    if text.is_none() && params.is_none() {
        return Ok(None);
    }
    if !text.is_instance_of::<PyString>() {
        return Err(QueryError::new_err("where must be a text filter, such as \"label = ?\"").into());
    }
    let text = from_python::text(text)?;
    let operands = std::cell::LazyCell::new(|| Operands::find(&text, schema, collection));
    let value = |placeholder: Placeholder<'_>, source: &Bound<'_, PyAny>| {
        let convert = |kind: Option<&_>| Ok(from_python::parameter(source, kind)?);
        let value =
            if from_python::has_one_meaning(source) { convert(None) } else { operands.value(placeholder, convert) };
        value.map_err(|failure: Failure| failure.noting(source.py(), "in params"))
    };
    let mut bound = Params::new();
    if params.is_instance_of::<PyList>() || params.is_instance_of::<PyTuple>() {
        for (number, param) in (1..).zip(params.try_iter()?) {
            bound = bound.with(value(Placeholder::Positional(number), &param?)?);
        }
    } else if let Ok(named) = params.cast::<PyMapping>() {
        for entry in named.items()? {
            let name = from_python::text(&entry.get_item(0)?)?;
            let value = value(Placeholder::Named(&name), &entry.get_item(1)?)?;
            bound = bound.with_named(name, value);
        }
    } else if !params.is_none() {
        return Err(QueryError::new_err("params is a list or tuple for `?`, or a dict for `:name`").into());
    }
    Ok(Some(Filter::parse_with(&text, &bound)?))
}

pub fn count(name: &str, value: &Bound<'_, PyAny>) -> PyResult<usize> {
    value.extract().map_err(|_| QueryError::new_err(format!("{name} must be an integer from 0 to 2**64 - 1")))
}

pub fn optional_count(name: &str, value: &Bound<'_, PyAny>) -> PyResult<Option<usize>> {
    (!value.is_none()).then(|| count(name, value)).transpose()
}
