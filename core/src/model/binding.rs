//! Where the fields of the program's structs are in the stored schema.

use std::any::TypeId;

use super::evolve::{Model, Placement, evolve, same_shape};
use super::{EntitySchema, Schema};
use crate::error::{Result, error};

/// The model that a store was opened with. Positions are stable, so it holds for every later schema that fits it.
#[derive(Default)]
pub(crate) struct Bindings {
    pub declared: Vec<EntitySchema>,
    /// For each declared entity, its Rust type, if it has one, and its place.
    pub types: Vec<(Option<TypeId>, Placement)>,
}

impl Bindings {
    #[inline]
    pub fn find(&self, of: TypeId) -> Option<&Placement> {
        self.types.iter().find(|(known, _)| *known == Some(of)).map(|(_, placement)| placement)
    }

    /// Checks that the Rust structs can still be read from and written to `schema`.
    pub fn check(&self, schema: &Schema) -> Result<()> {
        for (declared, (_, placement)) in self.declared.iter().zip(&self.types).filter(|(_, (of, _))| of.is_some()) {
            if place_unchanged(schema, std::slice::from_ref(declared))?.first() != Some(placement) {
                return Err(error!(Schema, "the struct for {} no longer fits the stored schema", declared.name));
            }
        }
        Ok(())
    }
}

/// For language bindings, whose classes can turn up after the store is open. Not part of the stable API.
#[doc(hidden)]
impl Schema {
    /// Whether declaring these entities would change anything.
    pub fn is_behind(&self, declared: &[EntitySchema]) -> Result<bool> {
        Ok(evolve(self, Model::of(declared))?.0 != *self)
    }

    /// Fails unless these entities can be read without a change, as in a read-only store.
    pub fn check_readable_as(&self, declared: &[EntitySchema]) -> Result<()> {
        place_unchanged(self, declared).map(drop)
    }
}

/// Places a model in a schema that already has all its entities and fields, whatever their indexes.
pub(crate) fn place_unchanged(schema: &Schema, declared: &[EntitySchema]) -> Result<Vec<Placement>> {
    let (evolved, placements) = evolve(schema, Model::of(declared))?;
    for (declared, placement) in declared.iter().zip(&placements) {
        let stored = schema.entities.get(placement.entity);
        let evolved = &evolved.entities[placement.entity];
        let lacks = |what: String| {
            error!(
                Schema,
                "the model declares {what}, which the stored schema would lack; they must agree in a read-only store, and a declared entity or field cannot be dropped"
            )
        };
        let stored = stored.filter(|stored| stored.name == evolved.name).ok_or_else(|| lacks(declared.name.clone()))?;
        for &at in &placement.fields {
            let field = &evolved.fields[at];
            if stored.fields.get(at).is_none_or(|old| old.name != field.name || !same_shape(&old.kind, &field.kind)) {
                return Err(lacks(format!("{}.{}: {}", declared.name, field.name, field.kind)));
            }
        }
    }
    Ok(placements)
}
