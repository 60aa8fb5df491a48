//! Waiting for changes, without the GIL.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use nearbox::dynamic::Object;
use nearbox::{Changes, Id};
use nearbox_binding::{INTERRUPT_INTERVAL, lock};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::{PyStopIteration, PyTimeoutError};
use pyo3::prelude::*;

use crate::error::Result;
use crate::fork::ProcessBound;
use crate::layout::Layout;

pub enum Subject {
    Results(nearbox::Watch<Vec<Object>>),
    Object(nearbox::Watch<Option<Object>>),
    Changes(nearbox::Watch<Changes<Object>>),
}

enum News {
    Results(Vec<Object>),
    Object(Option<Object>),
    Changes(Changes<Object>),
    Nothing,
    Finished,
}

impl Subject {
    fn wait(&mut self, patience: Duration) -> nearbox::Result<News> {
        fn wait<T>(watch: &mut nearbox::Watch<T>, patience: Duration, news: fn(T) -> News) -> nearbox::Result<News> {
            match watch.next_timeout(patience) {
                Some(item) => item.map(news),
                None if watch.is_finished() => Ok(News::Finished),
                None => Ok(News::Nothing),
            }
        }
        match self {
            Subject::Results(watch) => wait(watch, patience, News::Results),
            Subject::Object(watch) => wait(watch, patience, News::Object),
            Subject::Changes(watch) => wait(watch, patience, News::Changes),
        }
    }
}

#[pyclass(frozen, module = "nearbox._native")]
pub struct Watch {
    /// Locked only without the GIL.
    subject: ProcessBound<Mutex<Option<Subject>>>,
    layout: Arc<Layout>,
}

impl Watch {
    pub fn new(subject: Subject, layout: Arc<Layout>) -> Watch {
        Watch { subject: ProcessBound::new(Mutex::new(Some(subject))), layout }
    }
}

#[pymethods]
impl Watch {
    fn next<'py>(&self, py: Python<'py>, timeout: Option<f64>) -> Result<Bound<'py, PyAny>> {
        let (subject, started) = (self.subject.get()?, Instant::now());
        let timeout = timeout.and_then(|seconds| Duration::try_from_secs_f64(seconds.max(0.0)).ok());
        let left = || timeout.map_or(Duration::MAX, |timeout| timeout.saturating_sub(started.elapsed()));
        let copy = |object: &Object| self.layout.copied(py, object);
        let numbers = |ids: Vec<Id<Object>>| Vec::from_iter(ids.into_iter().map(Id::get));
        loop {
            let patience = left().min(INTERRUPT_INTERVAL);
            let item = match py.detach(|| lock(subject).as_mut().map_or(Ok(News::Finished), |of| of.wait(patience)))? {
                News::Results(objects) => objects.iter().map(copy).collect::<Result<Vec<_>>>()?.into_bound_py_any(py),
                News::Object(object) => object.as_ref().map(copy).transpose()?.into_bound_py_any(py),
                News::Changes(changes) => {
                    let parts = (numbers(changes.put), numbers(changes.removed), changes.lagged);
                    py.import("nearbox._results")?.call_method1("Changes", parts)
                }
                News::Finished => Err(PyStopIteration::new_err(())),
                News::Nothing if left().is_zero() => Err(PyTimeoutError::new_err("nothing has changed in that time")),
                News::Nothing => {
                    py.check_signals()?;
                    continue;
                }
            };
            return Ok(item?);
        }
    }

    fn close(&self, py: Python<'_>) {
        if let Some(subject) = self.subject.if_ours() {
            py.detach(|| *lock(subject) = None);
        }
    }
}
