//! A write transaction that Python code holds between calls.

use nearbox_binding::{Host, Scope};
use pyo3::prelude::*;

use crate::collection::Collection;
use crate::description::EntitySpec;
use crate::error::Result;
use crate::fork::ProcessBound;
use crate::host::Interpreter;

#[pyclass(frozen, module = "nearbox._native")]
pub struct Transaction(pub ProcessBound<nearbox_binding::Transaction>);

#[pymethods]
impl Transaction {
    fn collection(&self, py: Python<'_>, name: &str, classes: Vec<EntitySpec<'_>>) -> Result<Collection> {
        Collection::open(py, Scope::Transaction(self.0.get()?.clone()), name, classes)
    }

    fn drop_field(&self, py: Python<'_>, collection: &str, field: &str) -> Result<()> {
        let tx = self.0.get()?;
        Ok(py.detach(|| tx.drop_field(collection, field))?)
    }

    fn drop_collection(&self, py: Python<'_>, collection: &str) -> Result<()> {
        let tx = self.0.get()?;
        Ok(py.detach(|| tx.drop_collection(collection))?)
    }

    fn drop_index(&self, py: Python<'_>, collection: &str, fields: Vec<String>) -> Result<()> {
        let tx = self.0.get()?;
        let fields = Vec::from_iter(fields.iter().map(String::as_str));
        Ok(py.detach(|| tx.drop_index(collection, &fields))?)
    }

    fn commit(&self, py: Python<'_>) -> Result<()> {
        let tx = self.0.get()?;
        py.detach(|| tx.commit(Interpreter::check_interrupt))?;
        Interpreter(py).committed()
    }

    /// In a forked child there is nothing to undo: the transaction is the parent's.
    fn rollback(&self, py: Python<'_>) {
        if let Some(tx) = self.0.if_ours() {
            py.detach(|| tx.rollback());
        }
    }
}
