//! A write transaction: a private copy of the state, and the entries that lead to it.

use std::any::Any;
use std::cmp::Ordering;
use std::sync::Arc;
use std::time::Duration;

use super::stranded;
use super::writer::Writer;
use crate::error::{Error, Result, error};
use crate::index::ordered::OrderedEditor;
use crate::index::{Editor, Finishing, Occasion, OnProgress, add_all, empty_indexes};
use crate::log::{Location, Purpose, Segments};
use crate::model::catalog::{Catalog, schema_bytes};
use crate::model::evolve::{Model, evolve};
use crate::model::record::Archiver;
use crate::model::{EntitySchema, Schema};
use crate::state::State;

/// What a commit means for upkeep.
#[derive(Default)]
pub(crate) struct Committed {
    /// How much it has added to the log.
    pub bytes: u64,
    /// Whether it has built indexes that those bytes do not account for.
    pub built_indexes: bool,
    /// How long the writer is to pause for the work that its indexes have left to jobs.
    pub pause: Duration,
}

pub(crate) struct Draft {
    pub(super) writer: Box<Writer>,
    /// Its indexes are behind the editors, until [`Draft::freeze`] or the commit.
    pub state: State,
    /// For each entity, an editor for each of its indexes, or none until one is needed.
    pub(super) editors: Vec<Vec<Box<dyn Editor>>>,
    /// References whose targets did not exist when they were put: entity, id and field.
    pub(super) forward_references: Vec<(usize, u64, usize)>,
    /// Whether a reference must have its target at once, and not only by the commit.
    pub strict_references: bool,
    /// A salvage keeps an object even if a reference that it must have is lost.
    pub salvaging: bool,
    /// Whether it takes on what a hub has sent. Its changes are not sent back, and its unique keys are checked at its end.
    pub is_replica: bool,
    /// Whether its commit does without a sync, even in a durable store.
    pub skips_sync: bool,
    /// Whether migration hooks run in it.
    pub(super) migrating: bool,
    /// Whether the constraints that this transaction adds wait for its commit, so that a later hook can meet them.
    pub(super) defers_new_constraints: bool,
    /// The entities whose embedded structs show their fields under former names too.
    pub(super) aliased_entities: Vec<usize>,
    pub(super) archiver: Archiver,
    schema_changed: bool,
    /// A storage fault may have left an operation half done, so the transaction cannot go on.
    fault: Option<Error>,
}

impl Draft {
    pub fn begin(mut writer: Box<Writer>) -> Result<Draft, (Box<Writer>, Error)> {
        // Until its first put, a transaction may use the space that is kept for removals.
        match writer.begin(Purpose::Removing) {
            Err(failure) => Err((writer, failure)),
            Ok(state) => Ok(Draft {
                writer,
                state,
                editors: Vec::new(),
                forward_references: Vec::new(),
                strict_references: false,
                salvaging: false,
                is_replica: false,
                skips_sync: false,
                migrating: false,
                defers_new_constraints: false,
                aliased_entities: Vec::new(),
                archiver: Archiver::default(),
                schema_changed: false,
                fault: None,
            }),
        }
    }

    /// Gives the writer back. Whatever was not committed is forgotten.
    pub fn end(mut self) -> Box<Writer> {
        self.writer.end(self.state);
        self.writer
    }

    /// Runs one operation. Each makes all its checks before its first change, so only a storage fault can stop it midway.
    #[inline]
    pub fn attempt<T>(&mut self, operation: impl FnOnce(&mut Draft) -> Result<T>) -> Result<T> {
        if let Some(fault) = &self.fault {
            return Err(fault.clone());
        }
        // A long transaction must not hold on to all that it has decrypted.
        self.state.segments.let_go();
        operation(self).inspect_err(|failure| self.fault = failure.is_storage_fault().then(|| failure.clone()))
    }

    /// The editors of an entity's indexes.
    #[inline]
    pub(super) fn editors(&mut self, entity: usize) -> &mut [Box<dyn Editor>] {
        let indexes = &self.state.tables[entity].indexes;
        if self.editors.get(entity).is_none_or(|editors| editors.len() != indexes.len()) {
            self.editors.resize_with(self.state.tables.len(), Vec::new);
            self.editors[entity] = indexes.iter().map(|index| index.edit(&self.writer.tuning)).collect();
        }
        &mut self.editors[entity]
    }

    /// The editor of the index at this place in the entity's list of ordered ones.
    pub(super) fn ordered_editor(&mut self, entity: usize, at: usize) -> &mut OrderedEditor {
        let editor: &mut dyn Any = &mut *self.editors(entity)[at];
        editor.downcast_mut().expect("ordered indexes come first, as in the schema")
    }

    /// Whether its objects were first stored elsewhere, and so may be from before a field that a new one must have.
    pub(super) fn copies_objects(&self) -> bool {
        self.salvaging || self.is_replica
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

    /// The segments through which a record can be read, even one that this transaction has only just put.
    pub(super) fn segments_with(&mut self, location: Location) -> Result<Segments> {
        self.expose(location)?;
        Ok(self.state.segments.clone())
    }

    fn expose(&mut self, location: Location) -> Result<()> {
        if location.position() >= self.writer.appender.end() { self.writer.appender.flush() } else { Ok(()) }
    }

    /// The state, with this object readable in it.
    pub fn state_with(&mut self, entity: usize, id: u64) -> Result<&State> {
        self.state.schema.live(entity)?;
        self.state.segments.let_go();
        self.state.tables[entity].ids.get(id)?.map_or(Ok(()), |location| self.expose(location))?;
        Ok(&self.state)
    }

    /// Lets the state's indexes show the changes so far.
    fn preview_indexes(&mut self) -> Result<()> {
        for (entity, editors) in self.editors.iter_mut().enumerate() {
            if !editors.is_empty() && !self.state.shares_table(&self.writer.state, entity) {
                let previews = editors.iter_mut().map(|editor| editor.preview());
                self.state.table_mut(entity).indexes = previews.collect::<Result<_>>()?;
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
        self.preview_indexes()?;
        self.renew_versions();
        Ok(self.state.clone())
    }

    /// Takes on entities that are declared while the store is open. Those that it was opened with keep their constraints.
    pub fn declare(&mut self, entities: &[EntitySchema]) -> Result<()> {
        let version = if self.migrating { Ordering::Greater } else { Ordering::Equal };
        let model = Model { entities, version, others: &self.state.bindings.declared };
        let (schema, placements) = evolve(&self.state.schema, model)?;
        self.writer.appender.flush()?;
        // A hook may go on to fill the new fields.
        for (declared, placement) in entities.iter().zip(placements).filter(|_| !self.migrating) {
            if let Some(old) = self.state.schema.entities.get(placement.entity) {
                stranded::check_fields(
                    &self.state,
                    placement.entity,
                    old,
                    &schema.entities[placement.entity],
                    declared,
                )?;
            }
        }
        self.set_schema(schema)
    }

    /// Switches to a schema that extends the present one, and starts its new indexes.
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
        self.state.set_schema(schema);
        self.schema_changed = true;
        // The state has the new schema and not yet its indexes, so the transaction cannot go on after any failure.
        self.match_editors_to_schema().inspect_err(|failure| self.fault = Some(failure.clone()))
    }

    fn match_editors_to_schema(&mut self) -> Result<()> {
        self.editors.resize_with(self.state.tables.len(), Vec::new);
        for entity in 0..self.state.tables.len() {
            let records = self.state.records(entity);
            let mut earlier = std::mem::take(&mut self.editors[entity]);
            for empty in empty_indexes(records.schema)? {
                let editor = if let Some(at) = earlier.iter().position(|editor| editor.number() == empty.number()) {
                    earlier.swap_remove(at)
                } else if let Some(index) = self.state.tables[entity].index(empty.number()) {
                    index.edit(&self.writer.tuning)
                } else {
                    let mut editor = empty.edit(&self.writer.tuning);
                    add_all(&mut *editor, records)?;
                    editor
                };
                self.editors[entity].push(editor);
            }
            self.state.table_mut(entity).indexes.clear();
        }
        self.preview_indexes()
    }

    pub fn commit(&mut self, progress: OnProgress<'_>) -> Result<Committed> {
        self.attempt(|_| Ok(()))?;
        if !self.schema_changed && !self.writer.appender.has_entries() {
            if !Arc::ptr_eq(&self.state.bindings, &self.writer.state.bindings) {
                Arc::make_mut(&mut self.writer.state).bindings = self.state.bindings.clone();
            }
            return Ok(Committed::default());
        }
        self.check_forward_references()?;
        #[cfg(feature = "sync")]
        if self.state.schema.has_synced_entities() && !self.copies_objects() {
            self.capture_edits(self.schema_changed)?;
        }
        let mut built_indexes = false;
        if self.schema_changed {
            let before = self.writer.state.clone();
            self.writer.appender.flush()?;
            self.preview_indexes()?;
            self.check_new_unique_indexes(&before)?;
            self.check_new_references(&before)?;
            built_indexes = self.state.schema.last_index != before.schema.last_index && before.live_bytes() > 0;
        }
        self.renew_versions();
        self.writer.append_catalog(&mut self.state, self.schema_changed)?;
        // Indexes are finished before the commit frame, so that they can fail or be cancelled with nothing stored.
        let suspected = std::mem::replace(&mut self.writer.suspects_indexes, true);
        let pause = self.finish_indexes(progress)?;
        self.writer.commit(&mut self.state, self.writer.durable && !self.skips_sync)?;
        self.writer.suspects_indexes = suspected;
        Ok(Committed { bytes: self.writer.appender.written(&self.state.segments), built_indexes, pause })
    }

    fn finish_indexes(&mut self, progress: OnProgress<'_>) -> Result<Duration> {
        let mut finishing = Finishing { occasion: Occasion::Commit, progress, pause: Duration::ZERO };
        for (entity, editors) in std::mem::take(&mut self.editors).into_iter().enumerate() {
            if editors.is_empty() || self.state.shares_table(&self.writer.state, entity) {
                continue;
            }
            if editors.iter().any(|editor| editor.reads_records()) {
                self.writer.appender.flush()?;
            }
            // A preview would keep alive what the editors are about to replace.
            self.state.table_mut(entity).indexes.clear();
            let records = self.state.records(entity);
            let finished = editors.into_iter().map(|editor| editor.finish(records, &mut finishing));
            self.state.table_mut(entity).indexes = finished.collect::<Result<_>>()?;
        }
        Ok(finishing.pause)
    }
}
