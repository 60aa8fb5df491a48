//! Tells whether the running code is inside a transaction's `with` block, which `nearbox/_block.py` has located.
//!
//! This half runs no Python code, which could take a Ctrl-C that is meant for the caller.

use std::sync::Arc;
use std::thread;

use nearbox_binding::Holder;
use pyo3::intern;
use pyo3::prelude::*;

#[derive(FromPyObject)]
pub struct Block {
    /// The frames that cannot go on before the block has ended.
    frames: Vec<Py<PyAny>>,
    /// Whether one of them is a task's, which needs the event loop of the present thread to go on.
    is_in_task: bool,
}

impl Block {
    pub fn holder(self) -> Holder {
        let entered_on = thread::current().id();
        Arc::new(move || {
            (self.is_in_task && thread::current().id() == entered_on)
                || Python::try_attach(|py| self.is_on_the_stack(py).unwrap_or(false)).unwrap_or(false)
        })
    }

    fn is_on_the_stack(&self, py: Python<'_>) -> PyResult<bool> {
        let mut frame = py.import(intern!(py, "sys"))?.call_method0(intern!(py, "_getframe"))?;
        while !frame.is_none() {
            if self.frames.iter().any(|held| held.is(&frame)) {
                return Ok(true);
            }
            frame = frame.getattr(intern!(py, "f_back"))?;
        }
        Ok(false)
    }
}
