//! One consistent state of the whole store. A snapshot is a shared one; a transaction edits a copy.

use std::sync::Arc;

use super::table::Table;
use crate::error::Result;
use crate::index::Records;
use crate::index::file::IndexFile;
use crate::index::ids::{Difference, IdTable};
use crate::log::{Location, Position, Segments};
use crate::model::binding::Bindings;
use crate::model::catalog::Catalog;
use crate::model::row::Row;
use crate::model::{EntitySchema, Schema};
use crate::tuning::Tuning;

#[derive(Clone)]
pub(crate) struct State {
    pub schema: Arc<Schema>,
    pub bindings: Arc<Bindings>,
    pub segments: Segments,
    /// One for each entity of the schema, dropped ones included.
    pub tables: Vec<Arc<Table>>,
    /// Where the log ended.
    pub end: Position,
    /// The files of the last checkpoint.
    pub index_files: Arc<[Arc<IndexFile>]>,
    /// [`Tuning::column_bytes`], for the searches that read this state.
    pub column_bytes: usize,
}

impl State {
    pub fn empty(segments: Segments) -> State {
        State {
            schema: Arc::default(),
            bindings: Arc::default(),
            end: segments.start(),
            segments,
            tables: Vec::new(),
            index_files: Arc::new([]),
            column_bytes: Tuning::default().column_bytes,
        }
    }

    #[inline]
    pub fn row_at(&self, entity: usize, id: u64, location: Location) -> Result<Row<'_>> {
        let at = location.position();
        let cells = self.segments.get(at.segment())?.record(at.offset(), entity, id)?;
        Ok(Row { id, cells, entity: &self.schema.entities[entity] })
    }

    #[inline(always)]
    pub fn row(&self, entity: usize, id: u64) -> Result<Option<Row<'_>>> {
        let Some(location) = self.tables[entity].ids.get(id)? else { return Ok(None) };
        let segment = self.segments.get(location.position().segment())?;
        let offset = location.position().offset();
        segment.prefetch_rest(location);
        Ok(Some(Row { id, cells: segment.record(offset, entity, id)?, entity: &self.schema.entities[entity] }))
    }

    /// The bytes of a record, to tell whether two states hold the same one.
    pub fn body_at(&self, entity: usize, id: u64, location: Location) -> Result<&[u8]> {
        let at = location.position();
        self.segments.get(at.segment())?.checked_body(at.offset(), entity, id)
    }

    #[inline]
    pub fn records(&self, entity: usize) -> Records<'_> {
        let schema = &self.schema.entities[entity];
        Records { segments: &self.segments, end: self.end, ids: &self.tables[entity].ids, entity, schema }
    }

    #[inline]
    pub fn table_mut(&mut self, entity: usize) -> &mut Table {
        Arc::make_mut(&mut self.tables[entity])
    }

    /// The live entities with their positions.
    pub fn entities(&self) -> impl Iterator<Item = (usize, &EntitySchema)> {
        self.schema.entities.iter().enumerate().filter(|(_, entity)| !entity.dropped)
    }

    /// Whether a collection is the very one that `before` has.
    pub fn shares_table(&self, before: &State, entity: usize) -> bool {
        before.tables.get(entity).is_some_and(|table| Arc::ptr_eq(table, &self.tables[entity]))
    }

    /// Visits the objects of a collection that were put or removed since `before`, or all if there is none.
    pub fn changes(
        &self,
        before: Option<&State>,
        entity: usize,
        visit: &mut dyn FnMut(Difference) -> Result<()>,
    ) -> Result<()> {
        let nothing = IdTable::default();
        let old = before.and_then(|before| before.tables.get(entity)).map_or(&nothing, |table| &table.ids);
        IdTable::diff(old, &self.tables[entity].ids, visit)
    }

    /// Takes on a schema: new entities get a table, and dropped ones lose their objects.
    pub fn set_schema(&mut self, schema: Arc<Schema>) {
        self.tables.resize_with(schema.entities.len(), Arc::default);
        for (table, entity) in self.tables.iter_mut().zip(&schema.entities) {
            if entity.dropped {
                *table = Arc::default();
            }
            Arc::make_mut(table).renew_version();
        }
        self.schema = schema;
    }

    pub fn catalog(&self) -> Catalog {
        let last_ids = self.tables.iter().map(|table| table.last_id).collect();
        Catalog { schema: self.schema.clone(), last_ids, first_segment: self.segments.first().number }
    }

    pub fn log_bytes(&self) -> u64 {
        self.segments.distance(self.segments.start(), self.end)
    }

    pub fn live_bytes(&self) -> u64 {
        self.tables.iter().fold(0, |sum, table| sum.saturating_add(table.ids.live_bytes()))
    }
}
