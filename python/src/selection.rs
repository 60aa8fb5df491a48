//! The arguments that choose objects: `where`, `params`, `order_by`, `limit` and `offset`.

use nearbox::bounds::Source;
use nearbox::dynamic::Object;
use nearbox::{Filter, Params, Query};
use pyo3::prelude::*;
use pyo3::types::{PyList, PyMapping, PyString, PyTuple};

use crate::error::{Failure, QueryError, Result};
use crate::from_python;

/// The five arguments, as Python gives them.
pub type Arguments<'py> =
    (Bound<'py, PyAny>, Bound<'py, PyAny>, Bound<'py, PyAny>, Bound<'py, PyAny>, Bound<'py, PyAny>);

pub struct Selection {
    filter: Option<Filter<Object>>,
    order: Vec<String>,
    limit: Option<usize>,
    offset: Option<usize>,
}

impl Selection {
    pub fn new((text, params, order, limit, offset): &Arguments<'_>) -> Result<Selection> {
        let order = if order.is_none() {
            Vec::new()
        } else if order.is_instance_of::<PyString>() {
            vec![from_python::text(order)?]
        } else {
            order.extract().map_err(|_| QueryError::new_err("order_by is a field's name, or a list of names"))?
        };
        let (limit, offset) = (optional_count("limit", limit)?, optional_count("offset", offset)?);
        Ok(Selection { filter: filter(text, params)?, order, limit, offset })
    }

    pub fn apply<S: Source>(&self, query: Query<Object, S>) -> Query<Object, S> {
        let query = self.filter.iter().cloned().fold(query, Query::filter);
        let query = self.order.iter().fold(query, |query, name| match name.strip_prefix('-') {
            Some(name) => query.order_by_desc(Object::field(name)),
            None => query.order_by(Object::field(name)),
        });
        self.limit.into_iter().fold(self.offset.into_iter().fold(query, Query::offset), Query::limit)
    }
}

pub fn filter(text: &Bound<'_, PyAny>, params: &Bound<'_, PyAny>) -> Result<Option<Filter<Object>>> {
    if text.is_none() && params.is_none() {
        return Ok(None);
    }
    if !text.is_instance_of::<PyString>() {
        return Err(QueryError::new_err("where must be a text filter, such as \"label = ?\"").into());
    }
    let value = |source: &Bound<'_, PyAny>| {
        from_python::value(source, None).map_err(|error| Failure::from(error).noting(text.py(), "in params"))
    };
    let mut bound = Params::new();
    if params.is_instance_of::<PyList>() || params.is_instance_of::<PyTuple>() {
        for param in params.try_iter()? {
            bound = bound.with(value(&param?)?);
        }
    } else if let Ok(named) = params.cast::<PyMapping>() {
        for entry in named.items()? {
            bound = bound.with_named(from_python::text(&entry.get_item(0)?)?, value(&entry.get_item(1)?)?);
        }
    } else if !params.is_none() {
        return Err(QueryError::new_err("params is a list or tuple for `?`, or a dict for `:name`").into());
    }
    Ok(Some(Filter::parse_with(&from_python::text(text)?, &bound)?))
}

pub fn count(name: &str, value: &Bound<'_, PyAny>) -> PyResult<usize> {
    value.extract().map_err(|_| QueryError::new_err(format!("{name} must be an integer from 0 to 2**64 - 1")))
}

pub fn optional_count(name: &str, value: &Bound<'_, PyAny>) -> PyResult<Option<usize>> {
    (!value.is_none()).then(|| count(name, value)).transpose()
}
