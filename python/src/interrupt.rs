//! Lets Ctrl-C reach work that runs without the GIL.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use pyo3::prelude::*;

use crate::error::Result;

/// Short enough to feel immediate. Getting the GIL can take 5 ms beside a busy thread, which this keeps to 5%.
pub const SIGNAL_INTERVAL: Duration = Duration::from_millis(100);

/// Commits, unless a signal handler raises while the vectors are linked: then nothing is stored.
pub fn commit(tx: nearbox::Transaction) -> Result<()> {
    let (mut checked, mut raised) = (Instant::now(), None);
    let outcome = tx.commit_with(|_| {
        if raised.is_none() && checked.elapsed() >= SIGNAL_INTERVAL {
            raised = Python::try_attach(|py| py.check_signals().err()).flatten();
            checked = Instant::now();
        }
        if raised.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    match raised {
        Some(error) => Err(error.into()),
        None => Ok(outcome?),
    }
}
