//! The parts of a pending or rejected edit, as every language shows them.

use nearbox::Id;
use nearbox::dynamic::{FieldSchema, Kind, Object, Schema, Value};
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

/// The fields of an edit's `object` or `taken_out`, with their values. `schema` is that of the snapshot which the edit was read
/// from.
pub fn fields_of_edit<'a>(
    edit: &'a Edit,
    fields: &'a Object,
    schema: &'a Schema,
) -> impl Iterator<Item = (&'a FieldSchema, &'a Value<'static>)> {
    let entity = schema.entity(&edit.collection);
    fields.iter().filter_map(move |(name, value)| Some((entity?.field(name)?, value)))
}

/// Both of those for people to read, each field under a label such as `title` or `tags without`.
pub fn labelled_fields_of_edit<'a>(
    edit: &'a Edit,
    schema: &'a Schema,
) -> impl Iterator<Item = (String, &'a Kind, &'a Value<'static>)> {
    [(&edit.object, ""), (&edit.taken_out, " without")].into_iter().flat_map(move |(fields, suffix)| {
        fields_of_edit(edit, fields, schema)
            .map(move |(field, value)| (format!("{}{suffix}", field.name()), field.kind(), value))
    })
}
