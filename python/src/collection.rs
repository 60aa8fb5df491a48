//! The calls on one collection, in any scope.

use std::sync::Arc;

use nearbox::dynamic::{FieldSchema, Object, TextIndex, VectorIndex};
use nearbox::{CollectionMut, Id, Query, Snapshot};
use nearbox_binding::{Defaults, Mode, Projected, Put, Reading, Scope, Selection, project};
use numpy::PyArray1;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyList, PyString};

use crate::description::{self, EntitySpec};
use crate::error::{LimitError, QueryError, Result};
use crate::fork::ProcessBound;
use crate::from_python::sought_id;
use crate::host::Interpreter;
use crate::input::{Column, Input};
use crate::layout::Layout;
use crate::search::{self, Search};
use crate::selection::{self, Arguments};
use crate::watch::{Subject, Watch};
use crate::{types, words};

/// Half a GiB of ids, which stops an endless iterator before memory does.
const MOST_IDS: usize = 1 << 26;

/// The parts of a `nearbox.FieldInfo`.
type FieldInfo = (String, String, bool, bool, Option<usize>, Option<String>, bool, Option<String>, bool);

/// A field's name, its type, and the length of its vectors.
type FieldType<'py> = (String, Bound<'py, PyAny>, Option<usize>);

#[pyclass(frozen, module = "nearbox._native")]
pub struct Collection {
    scope: ProcessBound<Scope>,
    layout: Arc<Layout>,
}

impl Collection {
    /// `classes` is empty for a collection of dicts. Otherwise the first is its own, and the others it refers to.
    pub fn open(py: Python<'_>, scope: Scope, name: &str, classes: Vec<EntitySpec<'_>>) -> Result<Collection> {
        let host = Interpreter(py);
        let model = description::model(&classes)?;
        let layout = if let Some(class) = classes.into_iter().next() {
            scope.declare(host, &model)?;
            Layout::of_class(scope.schema(host, name)?, model[0].clone(), class.binding)
        } else {
            let is_migration = matches!(&scope, Scope::Transaction(tx) if tx.is_migration());
            Layout::of_dicts(py, scope.schema(host, name)?, is_migration)
        };
        Ok(Collection { scope: ProcessBound::new(scope), layout: Arc::new(layout) })
    }

    fn read<R>(&self, py: Python<'_>, read: impl Fn(&Reading<'_>) -> Result<R>) -> Result<R> {
        self.scope.get()?.read(Interpreter(py), self.name(), read)
    }

    fn write<R: Send>(
        &self,
        py: Python<'_>,
        write: impl Fn(&mut CollectionMut<'_, Object>) -> nearbox::Result<R> + Sync,
    ) -> Result<R> {
        self.scope.get()?.write(Interpreter(py), |tx| Ok(write(&mut tx.dynamic(self.name())?)?))
    }

    /// Calls `put` with what reads this call's objects, and what stores them with their defaults.
    fn putting<R>(
        &self,
        py: Python<'_>,
        mode: &Mode,
        put: impl FnOnce(&Input<'_>, &Put<'_>) -> Result<R>,
    ) -> Result<R> {
        let scope = self.scope.get()?;
        let schema = scope.schema(Interpreter(py), self.name())?;
        let model = self.layout.model().cloned().or_else(|| scope.model_of(&schema));
        let defaults = model.as_ref().map(|model| Defaults::new(model, &schema)).unwrap_or_default();
        let input = Input { layout: &self.layout, schema: &schema };
        put(&input, &Put { scope, collection: self.name(), mode, defaults: &defaults })
    }

    fn store(&self, source: &Bound<'_, PyAny>, mode: &Mode) -> Result<u64> {
        let host = Interpreter(source.py());
        if !self.layout.is_instance(source)? {
            return self.putting(source.py(), mode, |input, put| put.one(host, input.object(source)?));
        }
        // An instance has every field, so it needs neither defaults nor a look at the present schema.
        let object = Input { layout: &self.layout, schema: &self.layout.schema }.instance(source)?;
        Put { scope: self.scope.get()?, collection: self.name(), mode, defaults: &Defaults::default() }
            .one(host, object)
    }

    fn selection(&self, py: Python<'_>, arguments: &Arguments<'_>) -> Result<Selection> {
        self.read(py, |reading| arguments.selection(reading.schema, self.name()))
    }

    /// Runs a query whose result borrows nothing.
    fn ask<R: Send>(
        &self,
        py: Python<'_>,
        arguments: &Arguments<'_>,
        ask: impl Fn(Query<Object, &Snapshot>) -> nearbox::Result<R> + Sync,
    ) -> Result<R> {
        self.read(py, |reading| {
            let selection = arguments.selection(reading.schema, self.name())?;
            Ok(py.detach(|| ask(selection.apply(reading.objects.query())))?)
        })
    }

    fn watching(&self, subject: impl FnOnce(nearbox::Collection<Object>) -> Subject) -> Result<Watch> {
        Ok(Watch::new(subject(self.scope.get()?.watchable(self.name())?), self.layout.clone()))
    }
}

fn put_by(key: Option<Bound<'_, PyAny>>) -> PyResult<Mode> {
    let Some(key) = key else { return Ok(Mode::Put) };
    if key.is_instance_of::<PyString>() {
        return Ok(Mode::By(key.extract()?));
    }
    key.extract().map(Mode::ByAll).map_err(|_| PyTypeError::new_err("by is a field's name, or a tuple of names"))
}

fn sought_ids(ids: &Bound<'_, PyAny>) -> PyResult<Vec<Id<Object>>> {
    // Collecting would reserve what the iterator claims to hold, and a `range` can claim more than memory.
    let mut sought = Vec::new();
    for id in ids.try_iter()? {
        sought.push(sought_id(&id?)?);
        if sought.len() > MOST_IDS {
            return Err(LimitError::new_err(format!("one call takes at most {MOST_IDS} ids")));
        }
        ids.py().check_signals()?;
    }
    Ok(sought)
}

#[pymethods]
impl Collection {
    fn name(&self) -> &str {
        self.layout.name()
    }

    fn fields(&self, py: Python<'_>) -> Result<Vec<FieldInfo>> {
        let entity = self.read(py, |reading| Ok(reading.objects.schema()?))?;
        let describe = |field: &FieldSchema| {
            let index = entity.indexes().find(|index| index.fields() == [field.name()]);
            (
                field.name().to_owned(),
                field.kind().to_string(),
                index.is_some(),
                index.is_some_and(|index| index.is_unique()),
                field.vector_index().map(VectorIndex::dims),
                field.vector_index().map(|vector| vector.metric().to_string()),
                field.text_index().is_some(),
                field.text_index().and_then(TextIndex::stemming).map(str::to_owned),
                field.is_owning(),
            )
        };
        Ok(entity.fields().map(describe).collect())
    }

    /// Whether it is synced, and its identity.
    fn sync_mode(&self, py: Python<'_>) -> Result<(bool, Option<String>)> {
        let entity = self.read(py, |reading| Ok(reading.objects.schema()?))?;
        Ok((entity.is_synced(), entity.identity().map(str::to_owned)))
    }

    /// The fields that the collection's objects have.
    fn types<'py>(&self, py: Python<'py>) -> Result<Vec<FieldType<'py>>> {
        let schema = self.scope.get()?.schema(Interpreter(py), self.name())?;
        let describe = |Projected { stored, .. }: Projected<'_>| {
            let dims = stored.vector_index().map(VectorIndex::dims);
            Ok((stored.name().to_owned(), types::describe(py, stored.kind())?, dims))
        };
        project(self.layout.model().map(Arc::as_ref), &schema)?.into_iter().map(describe).collect()
    }

    /// Instances or dicts as the dicts that the collection would give by name.
    fn plain<'py>(&self, py: Python<'py>, objects: Vec<Bound<'py, PyAny>>) -> Result<Vec<Bound<'py, PyAny>>> {
        let schema = self.scope.get()?.schema(Interpreter(py), self.name())?;
        let input = Input { layout: &self.layout, schema: &schema };
        let by_name = Layout::of_dicts(py, schema.clone(), false);
        objects.iter().map(|source| by_name.copied(py, &input.object(source)?)).collect()
    }

    fn vector_field(&self) -> PyResult<String> {
        search::only_vector_field(&self.layout.schema, "field")
    }

    /// The same collection, in a state that no longer changes.
    fn frozen(&self, py: Python<'_>) -> Result<Collection> {
        Ok(Collection {
            scope: ProcessBound::new(self.scope.get()?.frozen(Interpreter(py))?),
            layout: self.layout.clone(),
        })
    }

    fn put(&self, object: &Bound<'_, PyAny>, by: Option<Bound<'_, PyAny>>) -> Result<u64> {
        self.store(object, &put_by(by)?)
    }

    fn insert(&self, object: &Bound<'_, PyAny>) -> Result<u64> {
        self.store(object, &Mode::Insert)
    }

    fn update(&self, object: &Bound<'_, PyAny>) -> Result<u64> {
        self.store(object, &Mode::Update)
    }

    fn put_many(&self, objects: &Bound<'_, PyAny>, by: Option<Bound<'_, PyAny>>) -> Result<Vec<u64>> {
        let py = objects.py();
        let sources = objects.try_iter()?;
        self.putting(py, &put_by(by)?, |input, put| put.many(Interpreter(py), sources.map(|it| input.object(&it?))))
    }

    fn load<'py>(
        &self,
        py: Python<'py>,
        columns: Vec<Column<'py>>,
        rows: usize,
        by: Option<Bound<'_, PyAny>>,
    ) -> Result<Bound<'py, PyArray1<u64>>> {
        let ids = self.putting(py, &put_by(by)?, |input, put| put.many(Interpreter(py), input.rows(columns, rows)?))?;
        Ok(PyArray1::from_vec(py, ids))
    }

    fn remove_many(&self, ids: &Bound<'_, PyAny>) -> Result<u64> {
        let sought = sought_ids(ids)?;
        self.write(ids.py(), |objects| objects.remove_many(&sought))
    }

    fn remove_where(&self, py: Python<'_>, arguments: Arguments<'_>) -> Result<u64> {
        let selection = self.selection(py, &arguments)?;
        self.write(py, |objects| {
            let ids = selection.apply(objects.query()?).ids()?;
            objects.remove_many(ids)
        })
    }

    fn remove_all(&self, py: Python<'_>) -> Result<u64> {
        self.write(py, |objects| objects.remove_all())
    }

    fn get_many<'py>(&self, ids: &Bound<'py, PyAny>) -> Result<Vec<Option<Bound<'py, PyAny>>>> {
        let (py, ids) = (ids.py(), sought_ids(ids)?);
        // A snapshot of a transaction has to flush it, which is too dear for a loop of gets and puts.
        if let Scope::Transaction(_) = self.scope.get()? {
            let found: Vec<_> = self.write(py, |objects| ids.iter().map(|&id| objects.get(id)).collect())?;
            return found.iter().map(|found| found.as_ref().map(|it| self.layout.copied(py, it)).transpose()).collect();
        }
        self.read(py, |reading| {
            let views =
                py.detach(|| ids.iter().map(|&id| reading.objects.view(id)).collect::<nearbox::Result<Vec<_>>>())?;
            // SAFETY: the views come from this reading.
            let object = |view| unsafe { self.layout.viewed(py, reading, view) };
            views.into_iter().map(|view| view.map(object).transpose()).collect()
        })
    }

    fn contains(&self, id: &Bound<'_, PyAny>) -> Result<bool> {
        let (py, id) = (id.py(), sought_id(id)?);
        if let Scope::Transaction(_) = self.scope.get()? {
            return self.write(py, |objects| objects.contains(id));
        }
        self.read(py, |reading| Ok(reading.objects.contains(id)?))
    }

    fn find<'py>(&self, py: Python<'py>, arguments: Arguments<'py>) -> Result<Vec<Bound<'py, PyAny>>> {
        self.read(py, |reading| {
            let selection = arguments.selection(reading.schema, self.name())?;
            let query = selection.apply(reading.objects.query());
            let views = py.detach(|| query.views()?.collect::<nearbox::Result<Vec<_>>>())?;
            let object = |view| {
                py.check_signals()?;
                // SAFETY: the views come from this reading.
                unsafe { self.layout.viewed(py, reading, view) }
            };
            views.into_iter().map(object).collect()
        })
    }

    fn ids(&self, py: Python<'_>, arguments: Arguments<'_>) -> Result<Vec<u64>> {
        self.ask(py, &arguments, |query| Ok(query.ids()?.into_iter().map(Id::get).collect()))
    }

    fn count(&self, py: Python<'_>, arguments: Arguments<'_>) -> Result<u64> {
        self.ask(py, &arguments, |query| query.count())
    }

    fn explain(&self, py: Python<'_>, arguments: Arguments<'_>) -> Result<String> {
        self.ask(py, &arguments, |query| query.explain())
    }

    fn nearest<'py>(&self, vector: &Bound<'py, PyAny>, how: search::Arguments<'py>) -> Result<Bound<'py, PyList>> {
        self.read(vector.py(), |reading| {
            Search::new(&self.layout, reading, &how)?.near_vector(&self.layout, reading, vector)
        })
    }

    fn nearest_to<'py>(&self, id: &Bound<'py, PyAny>, how: search::Arguments<'py>) -> Result<Bound<'py, PyList>> {
        self.read(id.py(), |reading| Search::new(&self.layout, reading, &how)?.near_object(&self.layout, reading, id))
    }

    fn nearest_many<'py>(
        &self,
        queries: &Bound<'py, PyAny>,
        how: search::Arguments<'py>,
        threads: &Bound<'py, PyAny>,
    ) -> Result<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
        let threads = selection::optional_count("threads", threads)?;
        if threads == Some(0) {
            return Err(QueryError::new_err("threads must be at least 1, or None for all cores").into());
        }
        self.read(queries.py(), |reading| {
            Search::new(&self.layout, reading, &how)?.near_each(reading, queries, threads)
        })
    }

    fn search<'py>(&self, py: Python<'py>, arguments: words::Arguments<'py>) -> Result<Bound<'py, PyList>> {
        self.read(py, |reading| arguments.search(&self.layout, reading))
    }

    fn watch(&self, py: Python<'_>, arguments: Arguments<'_>) -> Result<Watch> {
        let selection = self.selection(py, &arguments)?;
        self.watching(|objects| Subject::Results(selection.apply(objects.query()).watch()))
    }

    fn watch_object(&self, id: &Bound<'_, PyAny>) -> Result<Watch> {
        let id = sought_id(id)?;
        self.watching(|objects| Subject::Object(objects.watch_object(id)))
    }

    fn changes(&self) -> Result<Watch> {
        self.watching(|objects| Subject::Changes(objects.changes()))
    }
}
