//! The one list of the kinds of index.

use std::sync::Arc;

use super::interface::Index;
use super::ordered::OrderedIndex;
use super::vector::GraphIndex;
use crate::error::Result;
use crate::model::EntitySchema;

/// An empty index for each that an entity has, in the order of a table and of a checkpoint's manifest. The ordered ones
/// come first, so that each has the same place here as in the schema.
pub(crate) fn empty_indexes(entity: &EntitySchema) -> Result<Vec<Arc<dyn Index>>> {
    let mut indexes: Vec<Arc<dyn Index>> = Vec::new();
    for index in entity.indexes() {
        indexes.push(Arc::new(OrderedIndex::empty(index)));
    }
    for (position, field) in entity.live_fields() {
        if let Some(settings) = field.vector {
            indexes.push(Arc::new(GraphIndex::empty(field.vector_number, position, settings)?));
        }
    }
    Ok(indexes)
}
