//! A store's link to a hub. `nearbox/_link.py` serves its calls, so the client's thread never takes the GIL.

use std::time::Duration;

use nearbox_binding::{Call, Credential, Error, LinkOptions};
use nearbox_sync::Event;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyDict;

use crate::error::{Failure, Result};
use crate::fork::ProcessBound;
use crate::host::Interpreter;
use crate::outbox;

/// The arguments of `Store.connect`, as a dict.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Settings {
    url: String,
    credential: Option<String>,
    asks_for_tokens: bool,
    trusted: Option<PyBackedBytes>,
    name: String,
    allow_move: bool,
    reports_events: bool,
}

impl From<Settings> for LinkOptions {
    fn from(settings: Settings) -> LinkOptions {
        let Settings { url, credential, asks_for_tokens, trusted, name, allow_move, reports_events } = settings;
        let credential = match credential {
            Some(fixed) => Credential::Fixed(fixed),
            None if asks_for_tokens => Credential::Asked,
            None => Credential::None,
        };
        LinkOptions { url, credential, trusted: trusted.map(|pem| pem.to_vec()), name, allow_move, reports_events }
    }
}

#[pyclass(frozen, module = "nearbox._native")]
pub struct Link(pub ProcessBound<nearbox_binding::Link>);

#[pymethods]
impl Link {
    fn wait(&self, py: Python<'_>, seconds: f64) -> Result<bool> {
        let link = self.0.get()?;
        let timeout = Duration::try_from_secs_f64(seconds.max(0.0)).unwrap_or(Duration::MAX);
        Ok(py.detach(|| link.wait::<Interpreter<'_>>(timeout))?)
    }

    fn is_connected(&self) -> Result<bool> {
        Ok(self.0.get()?.is_connected())
    }

    fn last_error<'py>(&self, py: Python<'py>) -> Result<Option<Bound<'py, PyAny>>> {
        Ok(self.0.get()?.last_error().map(|error| exception(py, error)))
    }

    /// An event, `True` when a token is wanted, or `None` once the link is closed.
    fn next_call<'py>(&self, py: Python<'py>) -> Result<Option<Bound<'py, PyAny>>> {
        let link = self.0.get()?;
        loop {
            match py.detach(|| link.next_call()) {
                None => return Ok(None),
                Some(Call::Token) => return Ok(Some(true.into_bound_py_any(py)?)),
                Some(Call::Event(happened)) => match event(py, happened)? {
                    Some(event) => return Ok(Some(event)),
                    None => link.answer(Ok(String::new())),
                },
            }
        }
    }

    fn answer(&self, token: String) -> Result<()> {
        self.0.get()?.answer(Ok(token));
        Ok(())
    }

    fn fail(&self, reason: String) -> Result<()> {
        self.0.get()?.answer(Err(reason));
        Ok(())
    }

    /// In a forked child this does nothing, so that leaving a `with` block there is harmless.
    fn close(&self, py: Python<'_>) {
        if let Some(link) = self.0.if_ours() {
            py.detach(|| link.close());
        }
    }
}

fn exception(py: Python<'_>, error: Error) -> Bound<'_, PyAny> {
    PyErr::from(Failure::Store(error)).into_value(py).into_bound(py).into_any()
}

/// `None` for a kind of event that Python has no class for.
fn event(py: Python<'_>, event: Event) -> Result<Option<Bound<'_, PyAny>>> {
    let classes = outbox::classes(py)?;
    let made = match event {
        Event::Connected { may_write, .. } => classes.call_method1("Connected", (may_write,)),
        Event::Disconnected(cause) => classes.call_method1("Disconnected", (exception(py, cause.into()),)),
        Event::Sent { bytes, parts_left, .. } => classes.call_method1("Sent", (bytes, parts_left)),
        Event::Receiving { bytes, share, .. } => classes.call_method1("Receiving", (bytes, share)),
        Event::Received(collections) => {
            let class = py.import("nearbox._results")?.getattr("Changes")?;
            let changes = PyDict::new(py);
            for received in collections {
                changes.set_item(received.collection, class.call1((received.put, received.removed, false))?)?;
            }
            classes.call_method1("Received", (changes,))
        }
        Event::Rejected(rejection) => classes.call_method1("Rejected", (outbox::rejection(py, &rejection)?,)),
        _ => return Ok(None),
    };
    Ok(Some(made?))
}
