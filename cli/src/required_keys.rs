//! The fields that a new object must be given: those that are unique and cannot be null. With their defaults, all
//! objects that left them out would share one key.

use anyhow::{Result, bail};
use nearbox::dynamic::{EntitySchema, Object};

pub struct RequiredKeys(Vec<String>);

impl RequiredKeys {
    pub fn of(schema: &EntitySchema) -> RequiredKeys {
        let unique = schema.indexes().filter(|index| index.is_unique()).flat_map(|index| index.fields());
        // A list that is left out is empty, and so holds no key.
        let is_required = |name: &&String| {
            schema.field(name).is_some_and(|field| !field.kind().is_optional() && field.kind().element().is_none())
        };
        RequiredKeys(unique.filter(is_required).cloned().collect())
    }

    pub fn check(&self, new_object: &Object) -> Result<()> {
        match self.0.iter().find(|name| new_object.get(name).is_none()) {
            Some(name) => bail!("`{name}` is unique and cannot be null, so a new object needs a value for it"),
            None => Ok(()),
        }
    }
}
