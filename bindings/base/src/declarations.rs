//! What the classes that have been used with one open store ask of it.
//!
//! Classes turn up one by one, and several may stand for one collection. If a later one could take off what an
//! earlier one relies on, objects would get in that the earlier one cannot open.

use std::collections::{BTreeMap, BTreeSet};
use std::iter::once;
use std::sync::{Arc, Mutex};

use nearbox::dynamic::{EntitySchema, FieldSchema, IndexSchema, Schema};

use crate::description::{EntityDescription, SyncMode};
use crate::lock::lock;
use crate::path::FieldPath;

pub(crate) struct Declarations {
    /// By the name that each was declared under.
    entities: Mutex<BTreeMap<String, Declared>>,
    /// The version of the program's last migration hook. A store that is past it was written by a newer program.
    version: u32,
}

#[derive(Default)]
struct Declared {
    latest: Arc<EntityDescription>,
    unique: BTreeSet<Vec<String>>,
    /// The fields with a vector index, those with a full-text one, and the references that own their targets.
    vectors: BTreeSet<String>,
    texts: BTreeSet<String>,
    owners: BTreeSet<String>,
}

impl Declarations {
    pub fn new(version: u32) -> Declarations {
        Declarations { entities: Mutex::default(), version }
    }

    /// The description that was last declared under each name.
    pub fn model(&self) -> Vec<Arc<EntityDescription>> {
        lock(&self.entities).values().map(|declared| declared.latest.clone()).collect()
    }

    pub fn record(&self, model: &[Arc<EntityDescription>]) {
        let mut replaced = Vec::new();
        let mut entities = lock(&self.entities);
        for entity in model {
            let declared = entities.entry(entity.name.clone()).or_default();
            for field in &entity.fields {
                declared.vectors.extend(field.vector.is_some().then(|| field.name.clone()));
                declared.texts.extend(field.full_text.is_some().then(|| field.name.clone()));
                declared.owners.extend(field.owns.then(|| field.name.clone()));
            }
            declared.unique.extend(entity.unique.iter().cloned());
            if let SyncMode::SyncedBy(identity) = &entity.sync {
                declared.unique.insert(vec![identity.clone()]);
            }
            replaced.push(std::mem::replace(&mut declared.latest, entity.clone()));
        }
        // Dropping a description may run the host's code, which must not find the lock taken.
        drop(entities);
    }

    /// The description that was last declared for a stored entity.
    pub fn latest(&self, stored: &EntitySchema) -> Option<Arc<EntityDescription>> {
        let entities = lock(&self.entities);
        names_of(stored).find_map(|name| entities.get(name)).map(|declared| declared.latest.clone())
    }

    /// Whether a class that has been declared relies on this unique index of a stored entity.
    pub fn hold(&self, index: &IndexSchema, stored: &EntitySchema) -> bool {
        let stored_name = |name: &String| FieldPath::find(stored, name).map(|path| path.name());
        let is_same = |names: &Vec<String>| names.iter().map(stored_name).eq(index.fields().iter().map(stored_name));
        self.any_for(stored, |declared| declared.unique.iter().any(is_same))
    }

    /// Whether a class that has been declared has this stored field among its `marked` ones.
    fn hold_mark(
        &self,
        field: &FieldSchema,
        stored: &EntitySchema,
        marked: fn(&Declared) -> &BTreeSet<String>,
    ) -> bool {
        let is_same = |name: &String| stored.field(name).is_some_and(|it| it.name() == field.name());
        self.any_for(stored, |declared| marked(declared).iter().any(is_same))
    }

    fn any_for(&self, stored: &EntitySchema, test: impl Fn(&Declared) -> bool) -> bool {
        let entities = lock(&self.entities);
        names_of(stored).filter_map(|name| entities.get(name)).any(test)
    }

    /// The schemas to declare for `model`, with the stored constraints that must outlast it.
    pub fn resolve(&self, model: &[Arc<EntityDescription>], schema: &Schema) -> Vec<EntitySchema> {
        model.iter().map(|description| self.resolve_entity(description, schema)).collect()
    }

    /// Constraints over fields that `description` lacks need no help: the engine leaves those alone.
    fn resolve_entity(&self, description: &EntityDescription, schema: &Schema) -> EntitySchema {
        let mut entity = description.resolve(schema);
        let Some(stored) = description.find_in(schema) else { return entity };
        let described_name = |name: &str| {
            let mut fields = description.fields.iter();
            let found = fields.find(|field| field.find_by(|it| stored.field(it)).is_some_and(|it| it.name() == name));
            found.map(|field| field.name.as_str())
        };
        let described_path = |name: &String| {
            let path = FieldPath::find(stored, name)?;
            Some(path.name_from(described_name(path.field.name())?))
        };
        for index in stored.indexes().filter(|index| index.is_unique()) {
            let names: Option<Vec<String>> = index.fields().iter().map(described_path).collect();
            if let Some(names) = names
                && (self.version < schema.version() || self.hold(index, stored))
            {
                entity = entity.with_unique(&Vec::from_iter(names.iter().map(String::as_str)));
            }
        }
        for field in stored.fields() {
            let is_marked = field.vector_index().is_some() || field.text_index().is_some() || field.is_owning();
            if is_marked && let Some(declared) = described_name(field.name()).and_then(|name| entity.field(name)) {
                let held = self.with_held_marks(declared.clone(), field, stored);
                entity = entity.with_field(held);
            }
        }
        entity
    }

    /// Gives a declared field what it lacks of the stored `field`, and an earlier class relies on.
    fn with_held_marks(&self, mut declared: FieldSchema, field: &FieldSchema, stored: &EntitySchema) -> FieldSchema {
        if let (Some(&index), None) = (field.vector_index(), declared.vector_index())
            && self.hold_mark(field, stored, |earlier| &earlier.vectors)
        {
            declared = declared.with_vector_index(index);
        }
        if let (Some(index), None) = (field.text_index(), declared.text_index())
            && self.hold_mark(field, stored, |earlier| &earlier.texts)
        {
            declared = declared.with_text_index(index.clone());
        }
        if field.is_owning() && self.hold_mark(field, stored, |earlier| &earlier.owners) {
            declared = declared.owning();
        }
        declared
    }
}

fn names_of(stored: &EntitySchema) -> impl Iterator<Item = &str> {
    once(stored.name()).chain(stored.former_names().iter().map(String::as_str))
}
