//! Entities and their ordered indexes: as a program declares them, and as the log stores them.
//!
//! In a stored schema an entity's or field's position is its stable id. Dropped ones keep their place.

use super::names::{self, Named};
use super::{FieldSchema, Kind};
use crate::error::{Result, error};

/// Whether an entity is synced between devices.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Role {
    #[default]
    Local,
    /// `identity` names the unique field by which objects from different devices are the same.
    Synced { identity: Option<String> },
    /// Sync's own records. No name finds such a collection, and no list shows it.
    Internal,
}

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
        self.entities.iter().filter(|entity| !entity.is_dropped())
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
    pub(crate) role: Role,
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
            role: Role::Local,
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

    /// Adds an ordered index over one field or several. A name such as `meta.page` is a path into a map or a free-form
    /// value.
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
        !self.indexes.is_empty() || self.fields.iter().any(|field| field.vector.is_some() || field.text.is_some())
    }

    /// Where in `indexes` the index over exactly this field is.
    pub(crate) fn index_over(&self, position: usize) -> Option<usize> {
        self.indexes.iter().position(|index| index.columns == [FieldPath::of_field(position)])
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
                columns: Vec::new(),
            }),
        }
        self
    }
}

impl Named for EntitySchema {
    fn name(&self) -> &str {
        &self.name
    }

    fn former_names(&self) -> &[String] {
        &self.former_names
    }

    /// To anything that goes by names, an internal collection is not there either.
    fn is_dropped(&self) -> bool {
        self.dropped || self.role == Role::Internal
    }

    fn set_names(&mut self, name: &str, former_names: Vec<String>) {
        self.name = name.to_owned();
        self.former_names = former_names;
    }
}

/// An ordered index.
#[derive(Clone, Debug, PartialEq)]
pub struct IndexSchema {
    pub(crate) fields: Vec<String>,
    pub(crate) unique: bool,
    /// Whether the fields were stored before they were made unique, so that a model without the constraint may be older.
    pub(crate) unique_since_upgrade: bool,
    pub(crate) number: u32,
    /// Empty until the index is stored.
    pub(crate) columns: Vec<FieldPath>,
}

impl IndexSchema {
    /// The positions of the fields that the columns are in.
    pub(crate) fn positions(&self) -> impl Iterator<Item = usize> {
        self.columns.iter().map(|column| column.position)
    }

    /// The names of the fields or paths, most significant first.
    pub fn fields(&self) -> &[String] {
        &self.fields
    }

    /// Whether two objects may not have the same values.
    pub fn is_unique(&self) -> bool {
        self.unique
    }
}

/// What one column of an ordered index is over: a field, or a path into its maps and free-form values.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct FieldPath {
    pub position: usize,
    pub steps: Vec<String>,
}

impl FieldPath {
    pub fn of_field(position: usize) -> FieldPath {
        FieldPath { position, steps: Vec::new() }
    }

    /// Finds a field by its name. A name with dots that no field has is taken apart.
    pub fn resolve(entity: &EntitySchema, name: &str) -> Result<FieldPath, String> {
        match name.split_once('.').filter(|_| entity.field(name).is_none()) {
            Some((_, rest)) if rest.contains('"') => Err(format!(
                "`{name}` cannot be indexed: an index's path has no quotes, and its keys have no dots; copy the value \
                 into a field of its own"
            )),
            Some((field, rest)) => {
                Ok(FieldPath { position: entity.position(field)?, steps: rest.split('.').map(str::to_owned).collect() })
            }
            None => entity.position(name).map(FieldPath::of_field),
        }
    }

    pub fn name(&self, entity: &EntitySchema) -> String {
        self.steps.iter().fold(entity.fields[self.position].name.to_string(), |name, step| name + "." + step)
    }

    /// The type at the end of the path, unless a step is into something other than a map or a free-form value.
    pub fn find_kind<'s>(&self, entity: &'s EntitySchema) -> Option<&'s Kind> {
        self.steps.iter().try_fold(&entity.fields[self.position].kind, |kind, _| match kind.required() {
            Kind::Map(values) => Some(&**values),
            Kind::Any => Some(kind),
            _ => None,
        })
    }

    /// The type at the end of a path that has been validated.
    #[inline]
    pub fn kind<'s>(&self, entity: &'s EntitySchema) -> &'s Kind {
        let own = &entity.fields[self.position].kind;
        if self.steps.is_empty() { own } else { self.find_kind(entity).unwrap_or(own) }
    }
}
