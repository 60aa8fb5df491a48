//! What a struct's Rust types say that its stored schema cannot.

use std::any::{TypeId, type_name};

/// Gathered from the types of an entity's fields, for the checks at open.
#[derive(Default)]
pub struct Survey {
    /// The structs that its references point at.
    pub(crate) targets: Vec<EntityType>,
    /// Whether any list, however deep, has a fixed length.
    pub(crate) has_arrays: bool,
}

/// A struct that is an entity.
#[derive(Clone, Copy)]
pub(crate) struct EntityType {
    pub id: TypeId,
    /// With its modules, which tell it from a namesake.
    pub path: &'static str,
    pub collection: &'static str,
}

impl EntityType {
    pub fn of<T: 'static>(collection: &'static str) -> EntityType {
        EntityType { id: TypeId::of::<T>(), path: type_name::<T>(), collection }
    }
}
