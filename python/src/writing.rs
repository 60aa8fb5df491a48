//! Putting objects: one, a sequence of them, or columns.
//!
//! A batch goes in steps. Each is converted with the GIL and stored without it, so memory stays bounded, other
//! threads run, and the engine never reads memory that Python could change.

use nearbox::dynamic::Object;
use nearbox::{CollectionMut, Id};
use pyo3::prelude::*;
use pyo3::types::PyIterator;

use crate::error::{Failure, InvalidValueError, Result};
use crate::from_python;
use crate::layout::{Layout, Member};
use crate::scope::Scope;

/// A step of the largest vectors takes 32 MiB, and one of the smallest objects about a millisecond.
const OBJECTS_PER_STEP: usize = 1024;

pub enum Mode {
    Put,
    Insert,
    Update,
    /// Replaces the object that has the same value in this unique field.
    By(String),
}

impl Mode {
    pub fn by(key: Option<String>) -> Mode {
        key.map_or(Mode::Put, Mode::By)
    }

    pub fn store(&self, objects: &mut CollectionMut<'_, Object>, object: &Object) -> nearbox::Result<u64> {
        match self {
            Mode::Put => objects.put(object),
            Mode::Insert => objects.insert(object),
            Mode::Update => objects.update(object).map(|()| object.id()),
            Mode::By(key) => objects.put_by(Object::field(key), object),
        }
        .map(Id::get)
    }
}

/// Stores objects until `next`, which overwrites the one that it is given, returns `false`.
pub fn put_all(
    py: Python<'_>,
    scope: &Scope,
    name: &str,
    mode: &Mode,
    mut next: impl FnMut(&mut Object) -> Result<bool>,
) -> Result<Vec<u64>> {
    let at = |index: usize, failure: Failure| failure.noting(py, &format!("at index {index} of the batch"));
    scope.write_in_steps(py, |tx| {
        // Overwriting the last step's objects lets the allocator hand their memory straight back.
        let (mut ids, mut step) = (Vec::new(), Vec::new());
        loop {
            let mut filled = 0;
            while filled < OBJECTS_PER_STEP {
                step.resize_with(step.len().max(filled + 1), Object::new);
                if !next(&mut step[filled]).map_err(|failure| at(ids.len() + filled, failure))? {
                    break;
                }
                filled += 1;
            }
            let stored = tx.run(py, |tx| {
                let mut objects = tx.dynamic(name)?;
                Ok(step[..filled].iter().try_for_each(|object| mode.store(&mut objects, object).map(|id| ids.push(id))))
            })?;
            stored.map_err(|error| at(ids.len(), error.into()))?;
            py.check_signals()?;
            if filled < OBJECTS_PER_STEP {
                return Ok(ids);
            }
        }
    })
}

/// Columns of one length, read a row at a time.
pub struct Columns<'py> {
    /// The column of ids has no field.
    columns: Vec<(Option<Member>, Bound<'py, PyIterator>)>,
    rows_left: usize,
}

impl<'py> Columns<'py> {
    pub fn new(layout: &Layout, named: Vec<(String, Bound<'py, PyAny>)>, rows: usize) -> PyResult<Columns<'py>> {
        let column = |(name, values): (String, Bound<'py, PyAny>)| {
            Ok(((name != "id").then(|| layout.member(values.py(), &name)), values.try_iter()?))
        };
        Ok(Columns { columns: named.into_iter().map(column).collect::<PyResult<_>>()?, rows_left: rows })
    }

    pub fn next_into(&mut self, object: &mut Object, entity: &str) -> Result<bool> {
        let Some(left) = self.rows_left.checked_sub(1) else { return Ok(false) };
        self.rows_left = left;
        for (member, values) in &mut self.columns {
            let value = values.next().unwrap_or_else(|| Err(InvalidValueError::new_err("a column has ended early")))?;
            match member {
                Some(member) => member.fill(object, &value, entity)?,
                None => *object = std::mem::take(object).with_id(from_python::id(&value)?),
            }
        }
        Ok(true)
    }
}
