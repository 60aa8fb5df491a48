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
        let at = location.position();
        let cells = self.segments.get(at.segment())?.record(at.offset(), self.entity, id)?;
        Ok(Row { id, cells, entity: self.schema })
    }
}
