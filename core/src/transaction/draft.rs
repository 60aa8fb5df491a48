//! A write transaction: a private copy of the state, and the entries that lead to it.

use std::sync::Arc;

use super::derive::{OnProgress, ordered_index, update_graphs, vector_indexes};
use super::{State, Table, Writer};
use crate::error::{Error, Result, error};
use crate::index::edits::Edits;
use crate::index::keys::Keys;
use crate::log::{Location, Segment};
use crate::model::Schema;
use crate::model::catalog::{Catalog, schema_bytes};
use crate::model::record::Archiver;

pub(crate) struct Draft {
    pub(super) writer: Box<Writer>,
    pub state: State,
    /// For each entity and each of its ordered indexes.
    pub(super) edits: Vec<Vec<Edits>>,
    /// References whose targets did not exist when they were put: entity, id and field.
    pub(super) forward_references: Vec<(usize, u64, usize)>,
    /// Whether a reference must have its target at once, and not only by the commit.
    pub strict_references: bool,
    /// A salvage keeps an object even if a reference that it must have is lost.
    pub(super) salvaging: bool,
    /// Whether migration hooks run in it.
    pub(super) migrating: bool,
    /// Whether the constraints that this transaction adds wait for its commit, so that a later hook can meet them.
    pub(super) defers_new_constraints: bool,
    /// The entities whose embedded structs show their fields under former names too.
    pub(super) aliased_entities: Vec<usize>,
    pub(super) archiver: Archiver,
    /// Room for an object's old and new keys in each index.
    pub(super) keys: Vec<[Keys; 2]>,
    schema_changed: bool,
    /// A storage fault may have left an operation half done, so the transaction cannot go on.
    fault: Option<Error>,
}

impl Draft {
    pub fn begin(mut writer: Box<Writer>) -> Result<Draft, (Box<Writer>, Error)> {
        match writer.begin() {
            Err(failure) => Err((writer, failure)),
            Ok(state) => Ok(Draft {
                writer,
                state,
                edits: Vec::new(),
                forward_references: Vec::new(),
                strict_references: false,
                salvaging: false,
                migrating: false,
                defers_new_constraints: false,
                aliased_entities: Vec::new(),
                archiver: Archiver::default(),
                keys: Vec::new(),
                schema_changed: false,
                fault: None,
            }),
        }
    }

    /// Gives the writer back. Whatever was not committed is forgotten.
    pub fn end(mut self) -> Box<Writer> {
        self.writer.end(&self.state);
        self.writer
    }

    /// Runs one operation. Each makes all its checks before its first change, so only a storage fault can stop it midway.
    #[inline]
    pub fn attempt<T>(&mut self, operation: impl FnOnce(&mut Draft) -> Result<T>) -> Result<T> {
        if let Some(fault) = &self.fault {
            return Err(fault.clone());
        }
        operation(self).inspect_err(|failure| self.fault = failure.is_storage_fault().then(|| failure.clone()))
    }

    /// Makes room for the edits of an entity.
    #[inline]
    pub(super) fn prepare(&mut self, entity: usize) {
        let indexes = self.state.tables[entity].ordered.len();
        if self.edits.get(entity).is_none_or(|edits| edits.len() != indexes) {
            self.edits.resize_with(self.state.tables.len(), Vec::new);
            self.edits[entity].resize_with(indexes, Edits::default);
            self.keys.resize_with(self.keys.len().max(indexes), Default::default);
        }
    }

    /// Whether the index with this number is new in this transaction, and is only checked at the commit.
    pub(super) fn defers_index(&self, number: u32) -> bool {
        self.defers_new_constraints && number > self.writer.state.schema.last_index
    }

    /// The same for a field.
    pub(super) fn defers_field(&self, entity: usize, position: usize) -> bool {
        let committed = self.writer.state.schema.entities.get(entity);
        self.defers_new_constraints && committed.is_none_or(|committed| position >= committed.fields.len())
    }

    /// The segment through which a record can be read, even one that this transaction has only just put.
    pub(super) fn segment_of(&mut self, location: Location) -> Result<Arc<Segment>> {
        self.expose(location)?;
        self.state.segments.get(location.position().segment()).cloned()
    }

    fn expose(&mut self, location: Location) -> Result<()> {
        if location.position() >= self.writer.appender.end() { self.writer.appender.flush() } else { Ok(()) }
    }

    /// The state, with this object readable in it.
    pub fn state_with(&mut self, entity: usize, id: u64) -> Result<&State> {
        self.state.schema.live(entity)?;
        self.state.tables[entity].ids.get(id)?.map_or(Ok(()), |location| self.expose(location))?;
        Ok(&self.state)
    }

    fn flush_edits(&mut self) -> Result<()> {
        for (entity, edits) in self.edits.iter_mut().enumerate() {
            for (at, edits) in edits.iter_mut().enumerate().filter(|(_, edits)| !edits.is_empty()) {
                edits.flush(&mut self.state.table_mut(entity).ordered[at])?;
            }
        }
        Ok(())
    }

    fn renew_versions(&mut self) {
        for entity in 0..self.state.tables.len() {
            if !self.state.shares_table(&self.writer.state, entity) {
                self.state.table_mut(entity).renew_version();
            }
        }
    }

    /// A snapshot of the uncommitted state. Its new vectors are not linked, so a search scans those.
    pub fn freeze(&mut self) -> Result<State> {
        self.writer.appender.flush()?;
        self.flush_edits()?;
        self.renew_versions();
        let mut frozen = self.state.clone();
        for (entity, committed) in self.writer.state.tables.iter().enumerate() {
            if !committed.searchers.is_empty() && !frozen.shares_table(&self.writer.state, entity) {
                frozen.table_mut(entity).linked = Some(committed.ids.clone());
            }
        }
        Ok(frozen)
    }

    /// Switches to a schema that extends the present one, and builds its new ordered indexes.
    pub fn set_schema(&mut self, schema: Schema) -> Result<()> {
        let aliased = self.state.entities().filter(|(_, entity)| entity.shows_aliases).map(|(at, _)| at);
        if aliased.eq(self.aliased_entities.iter().copied())
            && schema_bytes(&schema) == schema_bytes(&self.state.schema)
        {
            return Ok(());
        }
        // Going through its bytes makes the schema exactly what a later open will read.
        let last_ids = vec![0; schema.entities.len()];
        let catalog = Catalog::from_bytes(&Catalog { schema: Arc::new(schema), last_ids, first_segment: 0 }.to_bytes());
        let mut schema = catalog.ok_or_else(|| error!(Schema, "the schema cannot be stored"))?.schema;
        for &entity in &self.aliased_entities {
            Arc::make_mut(&mut schema).entities[entity].shows_aliases = true;
        }
        self.state.bindings.check(&schema)?;
        self.writer.appender.flush()?;
        self.flush_edits()?;
        let mut state = self.state.clone();
        state.set_schema(schema.clone());
        for (entity, schema) in schema.entities.iter().enumerate() {
            let mut indexes = Vec::new();
            for index in &schema.indexes {
                let old = state.tables[entity].ordered.iter().find(|old| old.number == index.number);
                indexes.push(old.map_or_else(|| ordered_index(None, &state, entity, index), |old| Ok(old.clone()))?);
            }
            state.table_mut(entity).ordered = indexes;
        }
        (self.state, self.schema_changed) = (state, true);
        Ok(())
    }

    pub fn commit(&mut self, progress: OnProgress<'_>) -> Result<()> {
        self.attempt(|_| Ok(()))?;
        if !self.schema_changed && !self.writer.appender.has_entries() {
            if !Arc::ptr_eq(&self.state.bindings, &self.writer.state.bindings) {
                Arc::make_mut(&mut self.writer.state).bindings = self.state.bindings.clone();
            }
            return Ok(());
        }
        self.check_forward_references()?;
        self.flush_edits()?;
        let before = self.writer.state.clone();
        if self.schema_changed {
            self.writer.appender.flush()?;
            self.check_new_unique_indexes(&before)?;
            self.check_new_references(&before)?;
        }
        self.renew_versions();
        self.writer.append_catalog(&mut self.state, self.schema_changed)?;
        // Linking comes before the commit frame, so that it can fail or be cancelled with nothing stored.
        if self.schema_changed
            || vector_indexes(&self.state).iter().any(|index| !self.state.shares_table(&before, index.0))
        {
            self.writer.appender.flush()?;
            let writer = &mut *self.writer;
            update_graphs(&before, &mut self.state, &mut writer.graphs, &mut writer.graphs_are_stale, progress)?;
        }
        self.writer.commit(&mut self.state)?;
        let has_objects = |table: &Arc<Table>| table.ids.count() > 0;
        self.writer.built_indexes |=
            self.state.schema.last_index != before.schema.last_index && before.tables.iter().any(has_objects);
        Ok(())
    }

    /// This waits for the commit, so that a migration hook can first resolve the duplicates.
    fn check_new_unique_indexes(&self, before: &State) -> Result<()> {
        for (entity, schema) in self.state.entities() {
            let indexes = schema.indexes.iter().zip(&self.state.tables[entity].ordered);
            for (index, keys) in indexes.filter(|(index, _)| index.unique && index.number > before.schema.last_index) {
                let (mut span, mut ids) = (keys.everything(), Vec::new());
                while span.next_group(false, &mut ids)?.is_some() {
                    let mut holder = None;
                    for &id in ids.iter().filter(|_| ids.len() > 1) {
                        let Some(row) = self.state.row(entity, id)? else { continue };
                        let exempt = index.positions.iter().any(|&at| row.lacks(at) || row.value(at).is_null());
                        if let Some(holder) = (!exempt).then(|| holder.replace(id)).flatten() {
                            let (name, fields) = (&schema.name, index.fields.join(", "));
                            let values = super::put::describe(index, |at| row.value(at));
                            return Err(error!(
                                Unique,
                                "{name} ({fields}) cannot be made unique: objects {holder} and {id} both have {values}; \
                                 change or remove one, for example in a migration hook"
                            ));
                        }
                    }
                    ids.clear();
                }
            }
        }
        Ok(())
    }
}
