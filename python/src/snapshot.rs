//! A snapshot that Python code holds.

use nearbox_binding::Scope;
use pyo3::prelude::*;

use crate::collection::Collection;
use crate::description::EntitySpec;
use crate::error::Result;
use crate::fork::ProcessBound;

#[pyclass(frozen, module = "nearbox._native")]
pub struct Snapshot(pub ProcessBound<nearbox_binding::Snapshot>);

#[pymethods]
impl Snapshot {
    fn collection(&self, py: Python<'_>, name: &str, classes: Vec<EntitySpec<'_>>) -> Result<Collection> {
        Collection::open(py, Scope::Snapshot(self.0.get()?.clone()), name, classes)
    }

    fn names(&self) -> Result<Vec<String>> {
        Ok(self.0.get()?.state()?.schema().entities().map(|entity| entity.name().to_owned()).collect())
    }

    fn close(&self) {
        if let Some(snapshot) = self.0.if_ours() {
            snapshot.close();
        }
    }
}
