//! The native half of the Python package: it carries values between Python and the binding layer.
//!
//! The public classes, with their documentation, are in `nearbox/`. `nearbox/_native.pyi` describes this module.
//!
//! One rule keeps it free of deadlocks: whatever may wait for another thread runs without the GIL.
#![deny(clippy::unwrap_used, clippy::undocumented_unsafe_blocks)]

mod arrays;
mod block;
mod collection;
mod description;
mod error;
mod fork;
mod from_python;
mod hit;
mod host;
mod input;
mod layout;
mod link;
mod outbox;
mod renamed;
mod search;
mod secret;
mod selection;
mod snapshot;
mod store;
mod time;
mod to_python;
mod transaction;
mod types;
mod watch;
mod words;

use pyo3::prelude::*;

#[pymodule(gil_used = true)]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    fork::start_counting()?;
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("Hit", hit::HIT.get(module.py())?)?;
    module.add("Scored", hit::SCORED.get(module.py())?)?;
    module.add_class::<collection::Collection>()?;
    module.add_class::<link::Link>()?;
    module.add_class::<snapshot::Snapshot>()?;
    module.add_class::<store::Store>()?;
    module.add_class::<transaction::Transaction>()?;
    module.add_class::<watch::Watch>()?;
    module.add_function(wrap_pyfunction!(store::restore, module)?)?;
    module.add_function(wrap_pyfunction!(store::is_encrypted, module)?)?;
    module.add_function(wrap_pyfunction!(store::salvage, module)?)
}
