//! The calls on one collection, in any scope.

use std::sync::Arc;

use nearbox::dynamic::Object;
use nearbox::{Id, Query, Snapshot};
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyList;

use crate::error::{LimitError, QueryError, Result};
use crate::from_python::sought_id;
use crate::layout::{Binding, Layout};
use crate::schema::{self, FieldInfo};
use crate::scope::Scope;
use crate::search::{self, Search};
use crate::selection::{self, Selection};
use crate::watch::{Subject, Watch};
use crate::writing::{Columns, Mode, put_all};

/// Half a GiB of ids, which stops an endless iterator before memory does.
const MOST_IDS: usize = 1 << 26;

#[pyclass(frozen, module = "nearbox._native")]
pub struct Collection {
    scope: Scope,
    layout: Arc<Layout>,
}

impl Collection {
    pub fn new(py: Python<'_>, scope: Scope, name: &str, binding: Option<Binding<'_>>) -> Result<Collection> {
        let schema = scope.read(py, name, |reading| Ok(reading.objects.schema()?))?;
        Ok(Collection { scope, layout: Arc::new(Layout::new(py, schema, binding)) })
    }

    fn store(&self, source: &Bound<'_, PyAny>, mode: &Mode) -> Result<u64> {
        let object = self.layout.object(source)?;
        self.scope.write(source.py(), |tx| Ok(mode.store(&mut tx.dynamic(self.name())?, &object)?))
    }

    /// Runs a query whose result borrows nothing.
    fn ask<R: Send>(
        &self,
        arguments: &selection::Arguments<'_>,
        ask: impl Fn(Query<Object, &Snapshot>) -> nearbox::Result<R> + Sync,
    ) -> Result<R> {
        let (py, selection) = (arguments.0.py(), Selection::new(arguments)?);
        self.scope.read(py, self.name(), |reading| Ok(py.detach(|| ask(selection.apply(reading.objects.query())))?))
    }

    fn watching(&self, subject: impl FnOnce(nearbox::Collection<Object>) -> Subject) -> Result<Watch> {
        Ok(Watch::new(subject(self.scope.watchable()?.dynamic(self.name())?), self.layout.clone()))
    }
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
        self.scope.read(py, self.name(), |reading| Ok(schema::describe(&reading.objects.schema()?)))
    }

    fn vector_field(&self) -> PyResult<String> {
        search::only_vector_field(&self.layout)
    }

    /// The same collection, in a state that no longer changes.
    fn frozen(&self, py: Python<'_>) -> Result<Collection> {
        Ok(Collection { scope: self.scope.frozen(py)?, layout: self.layout.clone() })
    }

    fn put(&self, object: &Bound<'_, PyAny>, by: Option<String>) -> Result<u64> {
        self.store(object, &Mode::by(by))
    }

    fn insert(&self, object: &Bound<'_, PyAny>) -> Result<u64> {
        self.store(object, &Mode::Insert)
    }

    fn update(&self, object: &Bound<'_, PyAny>) -> Result<u64> {
        self.store(object, &Mode::Update)
    }

    fn put_many(&self, objects: &Bound<'_, PyAny>, by: Option<String>) -> Result<Vec<u64>> {
        let mut sources = objects.try_iter()?;
        put_all(objects.py(), &self.scope, self.name(), &Mode::by(by), |object| {
            let Some(source) = sources.next() else { return Ok(false) };
            *object = self.layout.object(&source?)?;
            Ok(true)
        })
    }

    fn load<'py>(
        &self,
        py: Python<'py>,
        columns: Vec<(String, Bound<'py, PyAny>)>,
        rows: usize,
        by: Option<String>,
    ) -> Result<Bound<'py, PyArray1<u64>>> {
        let (name, mut columns) = (self.name(), Columns::new(&self.layout, columns, rows)?);
        let ids = put_all(py, &self.scope, name, &Mode::by(by), |object| columns.next_into(object, name))?;
        Ok(PyArray1::from_vec(py, ids))
    }

    fn remove_many(&self, ids: &Bound<'_, PyAny>) -> Result<u64> {
        let sought = sought_ids(ids)?;
        self.scope.write(ids.py(), |tx| Ok(tx.dynamic(self.name())?.remove_many(&sought)?))
    }

    fn remove_where(&self, arguments: selection::Arguments<'_>) -> Result<u64> {
        let selection = Selection::new(&arguments)?;
        self.scope.write(arguments.0.py(), |tx| {
            let mut objects = tx.dynamic(self.name())?;
            let ids = selection.apply(objects.query()?).ids()?;
            Ok(objects.remove_many(ids)?)
        })
    }

    fn remove_all(&self, py: Python<'_>) -> Result<u64> {
        self.scope.write(py, |tx| Ok(tx.dynamic(self.name())?.remove_all()?))
    }

    fn get_many<'py>(&self, ids: &Bound<'py, PyAny>) -> Result<Vec<Option<Bound<'py, PyAny>>>> {
        let (py, ids) = (ids.py(), sought_ids(ids)?);
        // A snapshot of a transaction has to flush it, which is too dear for a loop of gets and puts.
        if let Scope::Transaction(tx) = &self.scope {
            let found = tx.get().run(py, |tx| {
                let mut objects = tx.dynamic(self.name())?;
                Ok(ids.iter().map(|&id| objects.get(id)).collect::<nearbox::Result<Vec<_>>>()?)
            })?;
            return found.iter().map(|found| found.as_ref().map(|it| self.layout.copied(py, it)).transpose()).collect();
        }
        self.scope.read(py, self.name(), |reading| {
            let views =
                py.detach(|| ids.iter().map(|&id| reading.objects.view(id)).collect::<nearbox::Result<Vec<_>>>())?;
            // SAFETY: the views come from this reading.
            let object = |view| unsafe { self.layout.viewed(py, reading, view) };
            views.into_iter().map(|view| view.map(object).transpose()).collect()
        })
    }

    fn contains(&self, id: &Bound<'_, PyAny>) -> Result<bool> {
        let (py, id) = (id.py(), sought_id(id)?);
        match &self.scope {
            Scope::Transaction(tx) => tx.get().run(py, |tx| Ok(tx.dynamic(self.name())?.contains(id)?)),
            scope => scope.read(py, self.name(), |reading| Ok(reading.objects.contains(id)?)),
        }
    }

    fn find<'py>(&self, arguments: selection::Arguments<'py>) -> Result<Vec<Bound<'py, PyAny>>> {
        let (py, selection) = (arguments.0.py(), Selection::new(&arguments)?);
        self.scope.read(py, self.name(), |reading| {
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

    fn ids(&self, arguments: selection::Arguments<'_>) -> Result<Vec<u64>> {
        self.ask(&arguments, |query| Ok(query.ids()?.into_iter().map(Id::get).collect()))
    }

    fn count(&self, arguments: selection::Arguments<'_>) -> Result<u64> {
        self.ask(&arguments, |query| query.count())
    }

    fn explain(&self, arguments: selection::Arguments<'_>) -> Result<String> {
        self.ask(&arguments, |query| query.explain())
    }

    fn nearest<'py>(&self, vector: &Bound<'py, PyAny>, how: search::Arguments<'py>) -> Result<Bound<'py, PyList>> {
        let search = Search::new(&self.layout, how)?;
        self.scope.read(vector.py(), self.name(), |reading| search.near_vector(&self.layout, reading, vector))
    }

    fn nearest_to<'py>(&self, id: &Bound<'py, PyAny>, how: search::Arguments<'py>) -> Result<Bound<'py, PyList>> {
        let search = Search::new(&self.layout, how)?;
        self.scope.read(id.py(), self.name(), |reading| search.near_object(&self.layout, reading, id))
    }

    fn nearest_many<'py>(
        &self,
        queries: &Bound<'py, PyAny>,
        how: search::Arguments<'py>,
        threads: &Bound<'py, PyAny>,
    ) -> Result<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
        let (search, threads) = (Search::new(&self.layout, how)?, selection::optional_count("threads", threads)?);
        if threads == Some(0) {
            return Err(QueryError::new_err("threads must be at least 1, or None for all cores").into());
        }
        self.scope.read(queries.py(), self.name(), |reading| search.near_each(reading, queries, threads))
    }

    fn watch(&self, arguments: selection::Arguments<'_>) -> Result<Watch> {
        let selection = Selection::new(&arguments)?;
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
