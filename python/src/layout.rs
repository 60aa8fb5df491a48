//! How the objects of one collection look in Python: instances of a dataclass, or dicts.

use std::sync::Arc;

use nearbox::Id;
use nearbox::dynamic::{EntitySchema, Kind, Object, ObjectView};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyMapping, PyString, PyTuple, PyType};
use pyo3::{IntoPyObjectExt, ffi, intern};

use crate::error::{Failure, Result, SchemaError, unexpected};
use crate::from_python;
use crate::scope::Reading;
use crate::to_python::Converter;

/// A dataclass, and for each field its stored name, its attribute and what turns a plain value into its type.
/// A skipped field has no stored name, and its decoder makes its default.
pub type Binding<'py> = (Bound<'py, PyType>, Vec<(Option<String>, String, Option<Py<PyAny>>)>);

pub struct Layout {
    /// The schema when the collection was opened. It guides conversions; the engine has the last word.
    pub schema: EntitySchema,
    class: Option<Py<PyType>>,
    members: Vec<Member>,
    /// The attributes that are not stored, each with what makes its default.
    skipped: Vec<(Py<PyString>, Py<PyAny>)>,
}

/// One field, as Python names it.
pub struct Member {
    stored: Arc<str>,
    key: Py<PyString>,
    kind: Option<Kind>,
    decoder: Option<Py<PyAny>>,
}

impl Member {
    fn new(py: Python<'_>, schema: &EntitySchema, stored: &str, key: &str, decoder: Option<Py<PyAny>>) -> Member {
        let kind = schema.field(stored).map(|field| field.kind().clone());
        Member { stored: stored.into(), key: PyString::intern(py, key).unbind(), kind, decoder }
    }

    /// Sets this field of `object`.
    pub fn fill(&self, object: &mut Object, source: &Bound<'_, PyAny>, entity: &str) -> Result<()> {
        let value = from_python::value(source, self.kind.as_ref())
            .map_err(|error| Failure::from(error).noting(source.py(), &format!("in {entity}.{}", self.stored)))?;
        object.set(self.stored.clone(), value);
        Ok(())
    }
}

impl Layout {
    pub fn new(py: Python<'_>, schema: EntitySchema, binding: Option<Binding<'_>>) -> Layout {
        let (class, fields) = binding.unzip();
        let as_stored = |name: &str| (Some(name.to_owned()), name.to_owned(), None);
        let fields = fields.unwrap_or_else(|| schema.fields().map(|field| as_stored(field.name())).collect());
        let (mut members, mut skipped) = (Vec::new(), Vec::new());
        for (stored, key, decoder) in fields {
            match stored {
                Some(stored) => members.push(Member::new(py, &schema, &stored, &key, decoder)),
                None => skipped.extend(decoder.map(|default| (PyString::intern(py, &key).unbind(), default))),
            }
        }
        Layout { schema, class: class.map(Bound::unbind), members, skipped }
    }

    pub fn name(&self) -> &str {
        self.schema.name()
    }

    /// The field that a dict's key or a column's name stands for.
    pub fn member(&self, py: Python<'_>, stored: &str) -> Member {
        Member::new(py, &self.schema, stored, stored, None)
    }

    /// Reads an instance of the class, or a mapping, which may leave fields out.
    pub fn object(&self, source: &Bound<'_, PyAny>) -> Result<Object> {
        let py = source.py();
        if let Some(class) = &self.class
            && source.is_instance(class.bind(py))?
        {
            let mut object = Object::new().with_id(from_python::id(&source.getattr(intern!(py, "id"))?)?);
            for member in &self.members {
                member.fill(&mut object, &source.getattr(&member.key)?, self.name())?;
            }
            return Ok(object);
        }
        let Ok(mapping) = source.cast::<PyMapping>() else {
            let wanted = self
                .class
                .as_ref()
                .map_or("a dict".to_owned(), |_| format!("a dict or an instance of {}", self.name()));
            return Err(unexpected(&wanted, source).into());
        };
        let mut object = Object::new();
        for entry in mapping.items()? {
            let (key, value) = (from_python::text(&entry.get_item(0)?)?, entry.get_item(1)?);
            match self.members.iter().find(|member| *member.stored == key) {
                Some(member) => member.fill(&mut object, &value, self.name())?,
                None if key == "id" => object = object.with_id(from_python::id(&value)?),
                None => self.member(py, &key).fill(&mut object, &value, self.name())?,
            }
        }
        Ok(object)
    }

    /// The Python form of an object that the engine has copied out.
    pub fn copied<'py>(&self, py: Python<'py>, object: &Object) -> Result<Bound<'py, PyAny>> {
        let converter = Converter::copying(py);
        match &self.class {
            Some(class) => self.instance(class.bind(py), object.id(), |name| {
                converter.convert(object.get(name).ok_or_else(|| self.lacks(name))?)
            }),
            None => self.dict(py, object.id(), object.iter().map(|(name, value)| (name, converter.convert(value)))),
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
        let converter = match reading.is_committed {
            // SAFETY: only this view's values are converted, and the caller vouches for where it comes from.
            true => unsafe { Converter::lending(py, &reading.objects, view.id()) },
            false => Converter::copying(py),
        };
        match &self.class {
            Some(class) => self.instance(class.bind(py), view.id(), |name| {
                converter.convert(&view.get(name).ok_or_else(|| self.lacks(name))?)
            }),
            None => self.dict(py, view.id(), view.iter().map(|(name, value)| (name, converter.convert(&value)))),
        }
    }

    #[cold]
    fn lacks(&self, field: &str) -> PyErr {
        SchemaError::new_err(format!("{}.{field} is no longer stored; open the collection again", self.name()))
    }

    /// Like `pickle`, this calls neither `__init__` nor `__setattr__`, so it is quick and suits frozen classes.
    fn instance<'py>(
        &self,
        class: &Bound<'py, PyType>,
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
            let value = read(&member.stored)?;
            match &member.decoder {
                Some(decoder) => set(member.key.bind(py), decoder.bind(py).call1((value,))?)?,
                None => set(member.key.bind(py), value)?,
            }
        }
        for (key, default) in &self.skipped {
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
            // The schema may have changed since the keys were made.
            match self.members.get(at).filter(|member| *member.stored == *name) {
                Some(member) => dict.set_item(&member.key, value?)?,
                None => dict.set_item(name, value?)?,
            }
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
