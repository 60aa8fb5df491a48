//! One consistent state of the whole store. A snapshot is a shared one; a transaction edits a copy.

use std::sync::Arc;

use super::table::Table;
use crate::error::Result;
use crate::index::Records;
use crate::index::file::IndexFile;
use crate::index::ids::{Difference, IdTable};
use crate::log::{Location, Position, Scratch, Segments};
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

    /// A reader of an encrypted state gets a copy, so that what it has decrypted can go when it does.
    #[inline]
    pub fn for_reader(self: Arc<State>) -> Arc<State> {
        if self.segments.is_encrypted() { Arc::new(State::clone(&self)) } else { self }
    }

    #[inline]
    pub fn row_at(&self, entity: usize, id: u64, location: Location) -> Result<Row<'_>> {
        Ok(Row { id, cells: self.segments.record(location, entity, id)?, entity: &self.schema.entities[entity] })
    }

    #[inline(always)]
    pub fn row(&self, entity: usize, id: u64) -> Result<Option<Row<'_>>> {
        let Some(location) = self.locate(entity, id)? else { return Ok(None) };
        Ok(Some(Row { id, cells: self.segments.record(location, entity, id)?, entity: &self.schema.entities[entity] }))
    }

    /// Shows a row to a reader that keeps nothing of it. See [`Segments::visit`].
    #[inline(always)]
    pub fn visit_at<R>(
        &self,
        entity: usize,
        id: u64,
        location: Location,
        visit: impl FnOnce(Row<'_>) -> Result<R>,
    ) -> Result<R> {
        self.segments
            .visit(location, entity, id, |cells| visit(Row { id, cells, entity: &self.schema.entities[entity] }))
    }

    /// The same by id; `None` if there is no such object.
    #[inline(always)]
    pub fn visit<R>(&self, entity: usize, id: u64, visit: impl FnOnce(Row<'_>) -> Result<R>) -> Result<Option<R>> {
        let Some(location) = self.locate(entity, id)? else { return Ok(None) };
        self.visit_at(entity, id, location, visit).map(Some)
    }

    /// Finds a record that is about to be read.
    #[inline(always)]
    fn locate(&self, entity: usize, id: u64) -> Result<Option<Location>> {
        let Some(location) = self.tables[entity].ids.get(id)? else { return Ok(None) };
        self.segments.get(location.position().segment())?.prefetch_rest(location);
        Ok(Some(location))
    }

    /// The bytes of a record, checked afresh. An encrypted one is decrypted into `scratch`.
    pub fn body_at<'a>(
        &'a self,
        entity: usize,
        id: u64,
        location: Location,
        scratch: &'a mut Scratch,
    ) -> Result<&'a [u8]> {
        let at = location.position();
        self.segments.get(at.segment())?.checked_body(at.offset(), entity, id, scratch)
    }

    /// The id of each file's data key; `None` for a plain one.
    pub fn key_ids(&self) -> impl Iterator<Item = Option<u64>> {
        let segments = self.segments.all().iter().map(|segment| segment.key_id());
        segments.chain(self.index_files.iter().map(|file| file.key_id()))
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
