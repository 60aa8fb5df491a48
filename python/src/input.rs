//! Objects on their way into the store: instances of the collection's class, dicts, and rows of columns.

use std::sync::Arc;

use nearbox::dynamic::{EntitySchema, Kind, Object, Value};
use nearbox_binding::Type;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyIterator, PyMapping};

use crate::error::{Failure, InvalidValueError, Result, unexpected};
use crate::from_python;
use crate::layout::Layout;

/// Reads the objects of one call.
pub struct Input<'a> {
    pub layout: &'a Layout,
    /// The schema at this call, which says what the keys of dicts and the names of columns stand for.
    pub schema: &'a EntitySchema,
}

/// The field that a value goes to.
struct Target<'a> {
    name: Arc<str>,
    kind: Option<&'a Kind>,
    /// The class's own type, if it holds less than the stored one.
    narrower: Option<&'a Type>,
}

/// One column, as `Collection.load` gives it.
#[derive(FromPyObject)]
pub struct Column<'py> {
    name: String,
    values: Bound<'py, PyIterator>,
    /// Whether it can mark a gap only with NaN, as a column of floats in pandas does.
    nan_may_be_gap: bool,
}

impl<'a> Input<'a> {
    /// Reads an instance of the class, or a mapping, which may leave fields out.
    pub fn object(&self, source: &Bound<'_, PyAny>) -> Result<Object> {
        if self.layout.is_instance(source)? {
            return self.instance(source);
        }
        if let Ok(mapping) = source.cast::<PyMapping>() {
            return self.mapping(mapping);
        }
        let Some(class) = self.layout.class() else { return Err(unexpected("a dict", source).into()) };
        source.py().import("nearbox._model")?.call_method1("check_redefined", (class, source.get_type()))?;
        self.instance(source)
    }

    pub fn instance(&self, source: &Bound<'_, PyAny>) -> Result<Object> {
        let mut object = Object::new().with_id(from_python::id(&source.getattr(intern!(source.py(), "id"))?)?);
        for member in self.layout.members() {
            let target =
                Target { name: member.stored.clone(), kind: member.kind.as_ref(), narrower: member.narrower.as_ref() };
            self.set(&mut object, &target, &source.getattr(&member.key)?)?;
        }
        Ok(object)
    }

    fn mapping(&self, mapping: &Bound<'_, PyMapping>) -> Result<Object> {
        let mut object = Object::new();
        for entry in mapping.items()? {
            let key = from_python::text(&entry.get_item(0)?)?;
            let value = entry.get_item(1)?;
            if key == "id" {
                object = object.with_id(from_python::id(&value)?);
            } else {
                self.set(&mut object, &self.target(&key), &value)?;
            }
        }
        Ok(object)
    }

    /// An object for each of the first `count` rows.
    pub fn rows(&self, columns: Vec<Column<'_>>, count: usize) -> Result<impl Iterator<Item = Result<Object>>> {
        let mut targets: Vec<Target<'_>> = Vec::new();
        for column in &columns {
            let target = self.target(&column.name);
            if targets.iter().any(|earlier| earlier.name == target.name) {
                let message = format!("two columns stand for `{}`, one by a former name; leave one out", target.name);
                return Err(InvalidValueError::new_err(message).into());
            }
            targets.push(target);
        }
        let mut columns = Vec::from_iter(columns.into_iter().zip(targets));
        Ok((0..count).map(move |_| self.row(&mut columns)))
    }

    fn row(&self, columns: &mut [(Column<'_>, Target<'_>)]) -> Result<Object> {
        let mut object = Object::new();
        for (column, target) in columns {
            let value = column.values.next();
            let value = value.unwrap_or_else(|| Err(InvalidValueError::new_err("a column has ended early")))?;
            if column.name == "id" {
                object = object.with_id(from_python::id(&value)?);
            } else if column.nan_may_be_gap && is_nan(&value) && target.kind.is_some_and(holds_null_but_no_nan) {
                object.set(target.name.clone(), Value::Null);
            } else {
                self.set(&mut object, target, &value)?;
            }
        }
        Ok(object)
    }

    /// The field that has or had this name. The engine decides on a name that it does not know.
    fn target(&self, name: &str) -> Target<'a> {
        let Some(field) = self.schema.field(name) else {
            return Target { name: name.into(), kind: None, narrower: None };
        };
        let mut narrower_members = self.layout.members().iter().filter(|member| member.narrower.is_some());
        let member = narrower_members
            .find(|member| self.schema.field(&member.stored).is_some_and(|it| it.name() == field.name()));
        let narrower = member.and_then(|member| member.narrower.as_ref());
        Target { name: field.name().into(), kind: Some(field.kind()), narrower }
    }

    fn set(&self, object: &mut Object, target: &Target<'_>, source: &Bound<'_, PyAny>) -> Result<()> {
        let noted = |failure: Failure, path: &str| {
            failure.noting(source.py(), &format!("in {}.{}{path}", self.layout.name(), target.name))
        };
        let value = from_python::value(source, target.kind, target.narrower)
            .map_err(|misfit| noted(misfit.error.into(), &misfit.path))?;
        if let (Some(narrower), Some(kind)) = (target.narrower, target.kind) {
            narrower.check(&value, kind).map_err(|refusal| noted(refusal.into(), ""))?;
        }
        object.set(target.name.clone(), value);
        Ok(())
    }
}

fn is_nan(value: &Bound<'_, PyAny>) -> bool {
    value.cast::<PyFloat>().is_ok_and(|number| number.value().is_nan())
}

fn holds_null_but_no_nan(kind: &Kind) -> bool {
    kind.is_optional() && !matches!(kind.required(), Kind::F32 | Kind::F64)
}
