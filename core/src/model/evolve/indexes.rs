//! Gives a stored entity the indexes that its model declares.

use crate::error::{Result, error};
use crate::model::{EntitySchema, FieldPath, IndexSchema, Kind, SearchEngine};

/// An entity as it was stored, as a model declares it, and where the declared fields are stored.
pub(super) struct Merge<'a> {
    pub old: &'a EntitySchema,
    pub declared: &'a EntitySchema,
    pub places: &'a [usize],
}

/// An ordered index that the entity is to have.
struct Wanted {
    columns: Vec<FieldPath>,
    unique: bool,
}

fn next_number(last_index: &mut u32) -> u32 {
    *last_index = last_index.wrapping_add(1);
    *last_index
}

impl Merge<'_> {
    pub fn vector_indexes(&self, entity: &mut EntitySchema, last_index: &mut u32) -> Result<()> {
        for (field, &at) in self.declared.fields.iter().zip(self.places) {
            if self.old.fields.get(at).is_some_and(|old| old.vector == field.vector) {
                continue;
            }
            if field.vector.is_some_and(|index| index.engine == SearchEngine::HnswRs) && !cfg!(feature = "hnsw_rs") {
                return Err(error!(
                    Schema,
                    "{}.{} selects the engine hnsw_rs; enable nearbox's cargo feature `hnsw_rs`",
                    self.declared.name,
                    field.name
                ));
            }
            entity.fields[at].vector = field.vector;
            entity.fields[at].vector_number = field.vector.map_or(0, |_| next_number(last_index));
        }
        Ok(())
    }

    pub fn text_indexes(&self, entity: &mut EntitySchema, last_index: &mut u32) {
        for (field, &at) in self.declared.fields.iter().zip(self.places) {
            if self.old.fields.get(at).is_none_or(|old| old.text != field.text) {
                entity.fields[at].text.clone_from(&field.text);
                entity.fields[at].text_number = field.text.as_ref().map_or(0, |_| next_number(last_index));
            }
        }
    }

    /// Whether the model declares a unique index that the store lacks.
    pub fn adds_constraint(&self) -> bool {
        let is_stored = |wanted: &Wanted| self.old.indexes().any(|old| old.columns == wanted.columns && old.unique);
        self.declared_indexes().iter().any(|wanted| wanted.unique && !is_stored(wanted))
    }

    fn declared_indexes(&self) -> Vec<Wanted> {
        let place = |name: &String| {
            let declared = FieldPath::resolve(self.declared, name).ok()?;
            Some(FieldPath { position: self.places[declared.position], ..declared })
        };
        let want = |index: &IndexSchema| Wanted {
            columns: index.fields.iter().filter_map(place).collect(),
            unique: index.unique,
        };
        self.declared.indexes().map(want).collect()
    }

    /// A stored index that the model leaves out goes, unless the model lacks one of its fields or it is unique and
    /// `outlasts` says so.
    pub fn ordered_indexes(
        &self,
        entity: &mut EntitySchema,
        last_index: &mut u32,
        outlasts: &dyn Fn(&IndexSchema) -> bool,
    ) {
        let mut wanted = Vec::new();
        for index in self.old.indexes() {
            let is_unknown = !index.positions().all(|at| self.places.contains(&at));
            if is_unknown || (index.unique && outlasts(index)) {
                wanted.push(Wanted { columns: index.columns.clone(), unique: index.unique });
            }
        }
        wanted.extend(self.declared_indexes());
        // A reference is always indexed: backlinks and removals go through it.
        for (at, _) in entity.live_fields().filter(|(_, field)| field.kind.target().is_some()) {
            wanted.push(Wanted { columns: vec![FieldPath::of_field(at)], unique: false });
        }

        // Floats and free-form values have keys of their own, so a number that widens to either needs a new index.
        let key_form = |kind: &Kind| {
            let single = kind.element().unwrap_or(kind).required();
            (single.is_float(), *single == Kind::Any, kind.element().is_some())
        };
        let has_same_keys = |column: &FieldPath| key_form(column.kind(self.old)) == key_form(column.kind(entity));
        let mut indexes: Vec<IndexSchema> = Vec::new();
        for Wanted { columns, unique } in wanted {
            if indexes.iter().any(|index| index.columns == columns) {
                continue;
            }
            let kept = self.old.indexes().find(|old| old.columns == columns && (old.unique || !unique));
            let number = match kept {
                Some(kept) if columns.iter().all(has_same_keys) => kept.number,
                _ => next_number(last_index),
            };
            let has_older_fields = columns.iter().all(|column| column.position < self.old.fields.len());
            let unique_since_upgrade = unique && kept.map_or(has_older_fields, |kept| kept.unique_since_upgrade);
            let fields = columns.iter().map(|column| column.name(entity)).collect();
            let at = indexes.partition_point(|index| index.number < number);
            indexes.insert(at, IndexSchema { fields, unique, unique_since_upgrade, number, columns });
        }
        entity.indexes = indexes;
    }
}
