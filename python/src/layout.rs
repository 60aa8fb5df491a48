//! How the objects of one collection look in Python: instances of a dataclass, or dicts.

use std::sync::Arc;

use nearbox::Id;
use nearbox::dynamic::{EntitySchema, Kind, Object, ObjectView};
use nearbox_binding::{EntityDescription, Reading, Type, kinds};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple, PyType};
use pyo3::{IntoPyObjectExt, ffi, intern};

use crate::error::{Failure, Result, SchemaError};
use crate::renamed;
use crate::to_python::Converter;

/// How a dataclass is made from stored values.
#[derive(FromPyObject)]
pub struct Binding<'py> {
    #[pyo3(attribute("cls"))]
    pub class: Bound<'py, PyType>,
    /// For each stored field in turn, its attribute and what turns a plain value into its type.
    stored: Vec<(String, Option<Py<PyAny>>)>,
    /// The attributes that are not stored, each with what makes its default.
    skipped: Vec<(String, Py<PyAny>)>,
}

pub struct Layout {
    /// The schema when the collection was opened. It guides conversions; the engine has the last word.
    pub schema: Arc<EntitySchema>,
    form: Form,
    members: Vec<Member>,
}

enum Form {
    Instances {
        class: Py<PyType>,
        model: Arc<EntityDescription>,
        skipped: Vec<(Py<PyString>, Py<PyAny>)>,
    },
    Dicts,
    /// The dicts of a migration hook, which may have been written before a field was renamed.
    RenamedDicts,
}

/// One field, as Python names it.
pub struct Member {
    pub stored: Arc<str>,
    pub key: Py<PyString>,
    pub kind: Option<Kind>,
    /// The class's own type, if it holds less than the stored one.
    pub narrower: Option<Type>,
    decoder: Option<Py<PyAny>>,
    /// Whether the decoder may know a field of an embedded class by a former name.
    has_renamed_member: bool,
}

impl Member {
    fn new(py: Python<'_>, schema: &EntitySchema, name: &str, key: &str) -> Member {
        let field = schema.field(name);
        Member {
            stored: field.map_or(name, |field| field.name()).into(),
            key: PyString::intern(py, key).unbind(),
            kind: field.map(|field| field.kind().clone()),
            narrower: None,
            decoder: None,
            has_renamed_member: field.is_some_and(|field| kinds::has_renamed_member(field.kind())),
        }
    }
}

impl Layout {
    pub fn of_class(schema: Arc<EntitySchema>, model: Arc<EntityDescription>, binding: Binding<'_>) -> Layout {
        let py = binding.class.py();
        let mut members = Vec::new();
        for (field, (key, decoder)) in model.fields.iter().zip(binding.stored) {
            let narrower = field.of.needs_check().then(|| field.of.clone());
            members.push(Member { narrower, decoder, ..Member::new(py, &schema, &field.name, &key) });
        }
        let skipped = binding.skipped.into_iter().map(|(key, default)| (PyString::intern(py, &key).unbind(), default));
        let form = Form::Instances { class: binding.class.unbind(), model, skipped: skipped.collect() };
        Layout { schema, form, members }
    }

    pub fn of_dicts(py: Python<'_>, schema: Arc<EntitySchema>, is_migration: bool) -> Layout {
        let members = schema.fields().map(|field| Member::new(py, &schema, field.name(), field.name())).collect();
        Layout { schema, form: if is_migration { Form::RenamedDicts } else { Form::Dicts }, members }
    }

    pub fn name(&self) -> &str {
        self.schema.name()
    }

    pub fn members(&self) -> &[Member] {
        &self.members
    }

    pub fn class(&self) -> Option<&Py<PyType>> {
        if let Form::Instances { class, .. } = &self.form { Some(class) } else { None }
    }

    pub fn model(&self) -> Option<&Arc<EntityDescription>> {
        if let Form::Instances { model, .. } = &self.form { Some(model) } else { None }
    }

    pub fn is_instance(&self, source: &Bound<'_, PyAny>) -> PyResult<bool> {
        self.class().map_or(Ok(false), |class| source.is_instance(class.bind(source.py())))
    }

    /// The Python form of an object that the engine has copied out.
    pub fn copied<'py>(&self, py: Python<'py>, object: &Object) -> Result<Bound<'py, PyAny>> {
        let converter = Converter::copying(py);
        match &self.form {
            Form::Instances { class, skipped, .. } => self.instance(class.bind(py), skipped, object.id(), |name| {
                converter.convert(object.get(name).ok_or_else(|| self.lacks(name))?)
            }),
            _ => self.dict(py, object.id(), object.iter().map(|(name, value)| (name, converter.convert(value)))),
        }
    }

    /// The Python form of an object in place.
    ///
    /// # Safety
    ///
    /// `view` must come from `reading`.
    pub unsafe fn viewed<'py>(
        &self,
        py: Python<'py>,
        reading: &Reading<'_>,
        view: ObjectView<'_>,
    ) -> Result<Bound<'py, PyAny>> {
        let converter = if reading.is_committed {
            // SAFETY: only this view's values are converted, and the caller vouches for where it comes from.
            unsafe { Converter::lending(py, &reading.objects, view.id()) }
        } else {
            Converter::copying(py)
        };
        match &self.form {
            Form::Instances { class, skipped, .. } => self.instance(class.bind(py), skipped, view.id(), |name| {
                converter.convert(&view.get(name).ok_or_else(|| self.lacks(name))?)
            }),
            _ => self.dict(py, view.id(), view.iter().map(|(name, value)| (name, converter.convert(&value)))),
        }
    }

    #[cold]
    fn in_field(&self, py: Python<'_>, failure: Failure, id: Id<Object>, field: &str) -> Failure {
        failure.noting(py, &format!("in {}.{field} of object {id}", self.name()))
    }

    #[cold]
    fn lacks(&self, field: &str) -> PyErr {
        SchemaError::new_err(format!("{}.{field} is no longer stored; open the collection again", self.name()))
    }

    /// Like `pickle`, this calls neither `__init__` nor `__setattr__`, so it is quick and suits frozen classes.
    fn instance<'py>(
        &self,
        class: &Bound<'py, PyType>,
        skipped: &[(Py<PyString>, Py<PyAny>)],
        id: Id<Object>,
        read: impl Fn(&str) -> Result<Bound<'py, PyAny>>,
    ) -> Result<Bound<'py, PyAny>> {
        let py = class.py();
        let instance = blank(class)?;
        let set = |key: &Bound<'py, PyString>, value: Bound<'py, PyAny>| {
            // SAFETY: all three are live objects, and the GIL is held.
            match unsafe { ffi::PyObject_GenericSetAttr(instance.as_ptr(), key.as_ptr(), value.as_ptr()) } {
                0 => Ok(()),
                _ => Err(PyErr::fetch(py)),
            }
        };
        set(intern!(py, "id"), id.get().into_bound_py_any(py)?)?;
        for member in &self.members {
            let mut value = read(&member.stored).map_err(|failure| self.in_field(py, failure, id, &member.stored))?;
            if let Some(kind) = member.kind.as_ref().filter(|_| member.has_renamed_member) {
                value = renamed::value(value, kind)?;
            }
            match &member.decoder {
                Some(decoder) => set(member.key.bind(py), decoder.bind(py).call1((value,))?)?,
                None => set(member.key.bind(py), value)?,
            }
        }
        for (key, default) in skipped {
            set(key.bind(py), default.bind(py).call0()?)?;
        }
        Ok(instance)
    }

    fn dict<'py, 'n>(
        &self,
        py: Python<'py>,
        id: Id<Object>,
        values: impl Iterator<Item = (&'n str, Result<Bound<'py, PyAny>>)>,
    ) -> Result<Bound<'py, PyAny>> {
        let dict = PyDict::new(py);
        dict.set_item(intern!(py, "id"), id.get())?;
        for (at, (name, value)) in values.enumerate() {
            let value = value.map_err(|failure| self.in_field(py, failure, id, name))?;
            // The schema may have changed since the keys were made.
            match self.members.get(at).filter(|member| *member.stored == *name) {
                Some(member) => dict.set_item(&member.key, value)?,
                None => dict.set_item(name, value)?,
            }
        }
        if matches!(self.form, Form::RenamedDicts) {
            return Ok(renamed::record(dict, self.schema.fields())?);
        }
        Ok(dict.into_any())
    }
}

/// `class.__new__(class)`, without the cost of a call through Python.
fn blank<'py>(class: &Bound<'py, PyType>) -> PyResult<Bound<'py, PyAny>> {
    let (py, raw) = (class.py(), class.as_type_ptr());
    // SAFETY: this slot is null or a `newfunc`, which takes its own class, a tuple and optional keywords.
    unsafe {
        let new: Option<ffi::newfunc> = std::mem::transmute(ffi::PyType_GetSlot(raw, ffi::Py_tp_new));
        let new = new.ok_or_else(|| SchemaError::new_err(format!("{class} cannot have instances")))?;
        Bound::from_owned_ptr_or_err(py, new(raw, PyTuple::empty(py).as_ptr(), std::ptr::null_mut()))
    }
}
