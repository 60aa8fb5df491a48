//! The objects of one collection, as an index reads them.

use super::ids::IdTable;
use crate::error::Result;
use crate::log::{Location, Position, Segments};
use crate::model::EntitySchema;
use crate::model::row::Row;

/// One collection in one state of the store.
#[derive(Clone, Copy)]
pub(crate) struct Records<'a> {
    pub segments: &'a Segments,
    /// Where the committed log ends. A rollback can remove the segments past it, and their numbers are then used again.
    pub end: Position,
    pub ids: &'a IdTable,
    pub entity: usize,
    pub schema: &'a EntitySchema,
}

impl<'a> Records<'a> {
    #[inline]
    pub fn row_at(&self, id: u64, location: Location) -> Result<Row<'a>> {
        Ok(Row { id, cells: self.segments.record(location, self.entity, id)?, entity: self.schema })
    }

    /// Shows a row to a reader that keeps nothing of it. See [`Segments::visit`].
    #[inline(always)]
    pub fn visit_at<R>(&self, id: u64, location: Location, visit: impl FnOnce(Row<'_>) -> Result<R>) -> Result<R> {
        self.segments.visit(location, self.entity, id, |cells| visit(Row { id, cells, entity: self.schema }))
    }
}
