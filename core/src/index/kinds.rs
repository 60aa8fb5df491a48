//! The one list of the kinds of index.

use std::sync::Arc;

use super::interface::Index;
use super::ordered::OrderedIndex;
use super::vector::GraphIndex;
use crate::error::Result;
use crate::model::{EntitySchema, FieldSchema};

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
    for (position, field) in entity.live_fields().filter(|(_, field)| field.text.is_some()) {
        indexes.extend(
            empty_text_index(field, position)
                .map_err(|failure| failure.noting(format_args!("for {}.{}", entity.name, field.name)))?,
        );
    }
    Ok(indexes)
}

#[cfg(feature = "full_text")]
fn empty_text_index(field: &FieldSchema, position: usize) -> Result<Option<Arc<dyn Index>>> {
    let Some(settings) = &field.text else { return Ok(None) };
    Ok(Some(Arc::new(super::text::WordIndex::empty(field.text_number, position, settings)?)))
}

#[cfg(not(feature = "full_text"))]
fn empty_text_index(_field: &FieldSchema, _position: usize) -> Result<Option<Arc<dyn Index>>> {
    Err(crate::error::error!(Schema, "a full-text index needs nearbox's cargo feature `full_text`"))
}
