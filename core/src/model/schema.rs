//! Entities, fields and indexes: as a program declares them, and as the log stores them.
//!
//! In a stored schema an entity's or field's position is its stable id. Dropped ones keep their place.

use std::fmt;
use std::sync::Arc;

use super::names::{self, Named};
use super::{Kind, Value};
use crate::error::{Result, error};

/// Everything that a store holds, as it is described in the log.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Schema {
    pub(crate) entities: Vec<EntitySchema>,
    pub(crate) version: u32,
    /// Indexes are numbered from 1, and a changed index gets a new number.
    pub(crate) last_index: u32,
}

impl Schema {
    /// The entities, oldest first.
    pub fn entities(&self) -> impl Iterator<Item = &EntitySchema> {
        self.entities.iter().filter(|entity| !entity.dropped)
    }

    /// The entity of this name.
    pub fn entity(&self, name: &str) -> Option<&EntitySchema> {
        names::position_of(&self.entities, name).map(|at| &self.entities[at])
    }

    /// The version of the last migration hook that has run; 0 if none.
    pub fn version(&self) -> u32 {
        self.version
    }

    pub(crate) fn position(&self, name: &str) -> Result<usize> {
        names::position_of(&self.entities, name).ok_or_else(|| {
            error!(UnknownCollection, "the store has no collection `{name}`; {}", names::advice(&self.entities, name))
        })
    }

    /// The entity at `position`, unless it has been dropped since a handle to it was made.
    #[inline]
    pub(crate) fn live(&self, position: usize) -> Result<&EntitySchema> {
        let entity = self.entities.get(position).filter(|entity| !entity.dropped);
        entity.ok_or_else(|| error!(UnknownCollection, "the collection has been dropped"))
    }

    /// The fields that refer to `target`, each as the positions of its entity and of itself.
    pub(crate) fn referrers(&self, target: usize) -> Vec<(usize, usize)> {
        let name = self.entities[target].name();
        let mut found = Vec::new();
        for (at, entity) in self.entities.iter().enumerate().filter(|(_, entity)| !entity.dropped) {
            let fields = entity.live_fields().filter(|(_, field)| field.kind.target() == Some(name));
            found.extend(fields.map(|(position, _)| (at, position)));
        }
        found
    }
}

/// The name, fields and indexes of one kind of object. `#[derive(Entity)]` makes one from a struct.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct EntitySchema {
    pub(crate) name: String,
    pub(crate) former_names: Vec<String>,
    pub(crate) dropped: bool,
    pub(crate) fields: Vec<FieldSchema>,
    pub(crate) indexes: Vec<IndexSchema>,
    /// Whether embedded structs show their fields under former names too, as they do to migration hooks. Not stored.
    pub(crate) shows_aliases: bool,
}

impl EntitySchema {
    /// An entity that has only its id.
    pub fn new(name: impl Into<String>) -> EntitySchema {
        EntitySchema {
            name: name.into(),
            former_names: Vec::new(),
            dropped: false,
            fields: Vec::new(),
            indexes: Vec::new(),
            shows_aliases: false,
        }
    }

    /// Adds a field, or replaces the one of the same name.
    pub fn with_field(mut self, field: FieldSchema) -> EntitySchema {
        match names::position_of_current(&self.fields, &field.name) {
            Some(at) => self.fields[at] = field,
            None => self.fields.push(field),
        }
        self
    }

    /// Adds an ordered index over one field or several.
    pub fn with_index(self, fields: &[&str]) -> EntitySchema {
        self.with_ordered(fields, false)
    }

    /// Adds an ordered index in which no two objects may have the same values.
    pub fn with_unique(self, fields: &[&str]) -> EntitySchema {
        self.with_ordered(fields, true)
    }

    /// Takes over the objects stored under an earlier name.
    pub fn renamed_from(mut self, name: impl Into<String>) -> EntitySchema {
        self.former_names.push(name.into());
        self
    }

    /// The name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The names that it has had before, oldest first.
    pub fn former_names(&self) -> &[String] {
        &self.former_names
    }

    /// The fields besides the id, oldest first.
    pub fn fields(&self) -> impl Iterator<Item = &FieldSchema> {
        self.fields.iter().filter(|field| !field.dropped)
    }

    /// The field of this name.
    pub fn field(&self, name: &str) -> Option<&FieldSchema> {
        names::position_of(&self.fields, name).map(|at| &self.fields[at])
    }

    /// The ordered indexes. In a stored schema every reference has one.
    pub fn indexes(&self) -> impl Iterator<Item = &IndexSchema> {
        self.indexes.iter()
    }

    pub(crate) fn live_fields(&self) -> impl Iterator<Item = (usize, &FieldSchema)> {
        self.fields.iter().enumerate().filter(|(_, field)| !field.dropped)
    }

    /// The position of a field, or a message that suggests another.
    pub(crate) fn position(&self, name: &str) -> Result<usize, String> {
        names::position_of(&self.fields, name)
            .ok_or_else(|| format!("{} has no field `{name}`; {}", self.name, names::advice(&self.fields, name)))
    }

    pub(crate) fn has_any_index(&self) -> bool {
        !self.indexes.is_empty() || self.fields.iter().any(|field| field.vector.is_some())
    }

    /// Where in `indexes` the index over exactly this field is.
    pub(crate) fn index_over(&self, position: usize) -> Option<usize> {
        self.indexes.iter().position(|index| index.positions == [position])
    }

    fn with_ordered(mut self, fields: &[&str], unique: bool) -> EntitySchema {
        let fields: Vec<String> = fields.iter().map(|&name| name.to_owned()).collect();
        match self.indexes.iter_mut().find(|index| index.fields == fields) {
            Some(index) => index.unique |= unique,
            None => self.indexes.push(IndexSchema {
                fields,
                unique,
                unique_since_upgrade: false,
                number: 0,
                positions: Vec::new(),
            }),
        }
        self
    }
}

/// One property of an entity or an embedded struct.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct FieldSchema {
    pub(crate) name: Arc<str>,
    pub(crate) former_names: Arc<[String]>,
    pub(crate) dropped: bool,
    pub(crate) kind: Kind,
    pub(crate) default: Value<'static>,
    pub(crate) on_remove: Option<OnRemove>,
    pub(crate) vector: Option<VectorIndex>,
    pub(crate) vector_number: u32,
}

impl FieldSchema {
    /// A field whose default is null, zero, false, empty or the first variant, as its type allows.
    pub fn new(name: impl AsRef<str>, kind: Kind) -> FieldSchema {
        FieldSchema {
            name: name.as_ref().into(),
            former_names: Arc::default(),
            dropped: false,
            default: kind.zero(),
            kind,
            on_remove: None,
            vector: None,
            vector_number: 0,
        }
    }

    /// Sets what the field reads as in objects stored without it. It is fixed when the field is first stored.
    pub fn with_default(mut self, value: impl Into<Value<'static>>) -> FieldSchema {
        self.default = value.into();
        self
    }

    /// Indexes a list of `f32` or `i32` for nearest-neighbour search.
    pub fn with_vector_index(mut self, index: VectorIndex) -> FieldSchema {
        self.vector = Some(index);
        self
    }

    /// Sets what happens to this reference when its target is removed.
    pub fn with_on_remove(mut self, action: OnRemove) -> FieldSchema {
        self.on_remove = Some(action);
        self
    }

    /// Takes over the values stored under an earlier name. Give every name that the field has had, oldest first.
    pub fn renamed_from(mut self, name: impl Into<String>) -> FieldSchema {
        self.former_names = self.former_names.iter().cloned().chain([name.into()]).collect();
        self
    }

    /// The name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The names that it has had before, oldest first.
    pub fn former_names(&self) -> &[String] {
        &self.former_names
    }

    /// Whether this is only the place of a deleted field. Such fields show only inside a [`Kind::Struct`].
    pub fn is_dropped(&self) -> bool {
        self.dropped
    }

    /// The type.
    pub fn kind(&self) -> &Kind {
        &self.kind
    }

    /// What the field reads as in objects stored without it.
    pub fn default_value(&self) -> &Value<'static> {
        &self.default
    }

    /// The vector index, if the field has one.
    pub fn vector_index(&self) -> Option<&VectorIndex> {
        self.vector.as_ref()
    }

    /// What happens when the target is removed, if the field is a reference.
    pub fn on_remove(&self) -> Option<OnRemove> {
        let implied = if matches!(self.kind, Kind::Ref(_)) { OnRemove::Refuse } else { OnRemove::Clear };
        self.kind.target().map(|_| self.on_remove.unwrap_or(implied))
    }
}

macro_rules! named {
    ($($item:ty),*) => {$(
        impl Named for $item {
            fn name(&self) -> &str {
                &self.name
            }

            fn former_names(&self) -> &[String] {
                &self.former_names
            }

            fn is_dropped(&self) -> bool {
                self.dropped
            }

            fn rename(&mut self, name: &str) {
                let kept = self.former_names.iter().filter(|former| *former != name).cloned();
                self.former_names = kept.chain([self.name.to_string()]).collect();
                self.name = name.into();
            }

            fn remember_names(&mut self, names: &[String]) {
                let new = names.iter().filter(|name| **name != *self.name && !self.former_names.contains(name));
                self.former_names = self.former_names.iter().chain(new).cloned().collect();
            }
        }
    )*};
}

named!(EntitySchema, FieldSchema);

/// An ordered index.
#[derive(Clone, Debug, PartialEq)]
pub struct IndexSchema {
    pub(crate) fields: Vec<String>,
    pub(crate) unique: bool,
    /// Whether the fields were stored before they were made unique, so that a model without the constraint may be older.
    pub(crate) unique_since_upgrade: bool,
    pub(crate) number: u32,
    pub(crate) positions: Vec<usize>,
}

impl IndexSchema {
    /// The names of the fields, most significant first.
    pub fn fields(&self) -> &[String] {
        &self.fields
    }

    /// Whether two objects may not have the same values.
    pub fn is_unique(&self) -> bool {
        self.unique
    }
}

/// What happens to an object when the target of one of its references is removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum OnRemove {
    /// An optional reference becomes null, and a list loses the element. The default for both.
    Clear,
    /// The referring object is removed too.
    Cascade,
    /// The removal fails. The default for a reference that cannot be null.
    Refuse,
}

/// How the distance between two vectors is measured. Smaller is always nearer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Metric {
    /// Euclidean distance, not squared.
    L2,
    /// 1 minus the cosine similarity.
    Cosine,
    /// The negated dot product.
    Dot,
}

impl fmt::Display for Metric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Metric::L2 => "l2",
            Metric::Cosine => "cosine",
            Metric::Dot => "dot",
        })
    }
}

impl std::str::FromStr for Metric {
    type Err = crate::Error;

    fn from_str(name: &str) -> Result<Metric> {
        let known = [Metric::L2, Metric::Cosine, Metric::Dot].into_iter().find(|metric| metric.to_string() == name);
        known.ok_or_else(|| error!(Schema, "there is no metric `{name}`; the choices are l2, cosine and dot"))
    }
}

/// Which implementation searches a vector index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SearchEngine {
    /// Nearbox's own graph, which walks on quantised codes. The default.
    Tuned,
    /// The `hnsw_rs` crate, for reference. It is rebuilt at every open. Without the cargo feature `hnsw_rs`, and in any
    /// release that drops the crate, the default engine serves such an index.
    HnswRs,
}

/// The settings of a vector index.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct VectorIndex {
    pub(crate) dims: usize,
    pub(crate) metric: Metric,
    pub(crate) engine: SearchEngine,
    pub(crate) m: Option<usize>,
    pub(crate) ef_construction: Option<usize>,
}

impl VectorIndex {
    /// An index of vectors with `dims` elements, from 1 to 8,192.
    pub fn new(dims: usize, metric: Metric) -> VectorIndex {
        VectorIndex { dims, metric, engine: SearchEngine::Tuned, m: None, ef_construction: None }
    }

    /// Selects the engine.
    pub fn with_engine(self, engine: SearchEngine) -> VectorIndex {
        VectorIndex { engine, ..self }
    }

    /// Overrides the links per node, from 2 to 128.
    pub fn with_m(self, m: usize) -> VectorIndex {
        VectorIndex { m: Some(m), ..self }
    }

    /// Overrides how many candidates are weighed when a vector is linked, from 1 to 4,096.
    pub fn with_ef_construction(self, ef_construction: usize) -> VectorIndex {
        VectorIndex { ef_construction: Some(ef_construction), ..self }
    }

    /// The number of elements in each vector.
    pub fn dims(&self) -> usize {
        self.dims
    }

    /// The metric.
    pub fn metric(&self) -> Metric {
        self.metric
    }

    /// The engine.
    pub fn engine(&self) -> SearchEngine {
        self.engine
    }

    pub(crate) fn settings(&self) -> nearbox_vector::Settings {
        let metric = match self.metric {
            Metric::L2 => nearbox_vector::Metric::L2,
            Metric::Cosine => nearbox_vector::Metric::Cosine,
            Metric::Dot => nearbox_vector::Metric::Dot,
        };
        // A program without the feature can still open a store that uses it.
        let engine = match self.engine {
            SearchEngine::HnswRs if cfg!(feature = "hnsw_rs") => nearbox_vector::Engine::HnswRs,
            _ => nearbox_vector::Engine::Tuned,
        };
        nearbox_vector::Settings { dims: self.dims, metric, engine, m: self.m, ef_construction: self.ef_construction }
    }

    /// Says why a vector cannot be stored in this index or searched for.
    pub(crate) fn check(&self, vector: nearbox_vector::Vector<'_>) -> Result<(), String> {
        nearbox_vector::check(vector, self.dims, self.settings().metric)
    }
}
