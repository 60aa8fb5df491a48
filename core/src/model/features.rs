//! The parts of the format that a reader must understand. Each segment's header names those that the schema uses.

use super::{FieldSchema, Kind, Schema};

/// A set of features. The bits are part of the format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Features(pub u32);

impl Features {
    /// Free-form values, and indexes over paths.
    pub const FREE_FORM: Features = Features(1);
    pub const FULL_TEXT: Features = Features(2);
    /// References that own their targets.
    pub const OWNERS: Features = Features(4);
    /// Of one segment, and not of the schema.
    pub const ENCRYPTED: Features = Features(8);
    /// Synced entities. A writer without the feature would leave its edits out of the outbox.
    pub const SYNC: Features = Features(16);
    /// Those that this release knows, whichever cargo features it was built with.
    pub const KNOWN: Features = Features(31);

    pub fn of(schema: &Schema) -> Features {
        let mut features = Features::default();
        for entity in schema.entities() {
            let has_path = entity.indexes().flat_map(|index| &index.columns).any(|column| !column.steps.is_empty());
            features.add_if(has_path || has_free_form(&entity.fields), Features::FREE_FORM);
            features.add_if(entity.fields().any(|field| field.text.is_some()), Features::FULL_TEXT);
            features.add_if(entity.fields().any(|field| field.owns), Features::OWNERS);
        }
        features
            .add_if(schema.entities.iter().any(|entity| entity.is_synced() || entity.is_internal()), Features::SYNC);
        features
    }

    pub fn includes(self, other: Features) -> bool {
        self.0 & other.0 == other.0
    }

    pub fn without(self, other: Features) -> Features {
        Features(self.0 & !other.0)
    }

    pub fn add_if(&mut self, is_used: bool, feature: Features) {
        if is_used {
            self.0 |= feature.0;
        }
    }
}

fn has_free_form(fields: &[FieldSchema]) -> bool {
    fields.iter().map(|field| field.kind.innermost()).any(|kind| *kind == Kind::Any || has_free_form(kind.members()))
}
