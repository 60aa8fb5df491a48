//! The parts of a pending or rejected edit, as every language shows them.

use nearbox::Id;
use nearbox::dynamic::{FieldSchema, Schema, Value};
use nearbox_sync::{Edit, EditKind};

/// `create`, `update` or `remove`.
pub fn name_of_edit(kind: EditKind) -> &'static str {
    match kind {
        EditKind::Create => "create",
        EditKind::Remove => "remove",
        _ => "update",
    }
}

/// The local id of the edit's object, or `None` once that is gone.
pub fn id_of_edit(edit: &Edit) -> Option<u64> {
    Some(edit.object.id()).filter(|&id| id != Id::NEW).map(Id::get)
}

/// The fields that an edit has written, with their values. `schema` is that of the snapshot which the edit was read from.
pub fn fields_of_edit<'a>(
    edit: &'a Edit,
    schema: &'a Schema,
) -> impl Iterator<Item = (&'a FieldSchema, &'a Value<'static>)> {
    let entity = schema.entity(&edit.collection);
    edit.object.iter().filter_map(move |(name, value)| Some((entity?.field(name)?, value)))
}
