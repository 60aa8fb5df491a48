//! What the admin page shows of a space.

use anyhow::Result;
use nearbox::dynamic::Value;
use nearbox_sync::protocol::Class;

use super::checks::value_of;
use super::keys;
use super::records::{Presence, from_bytes};
use super::schema::Schema;
use super::workspace::Workspace;
use crate::storage::Storage;

const MOST_DEVICES: usize = 1000;
const PAGE_OBJECTS: usize = 50;
const MOST_SHOWN_CHARS: usize = 200;

#[derive(Default)]
pub(crate) struct Summary {
    pub version: u64,
    pub objects: u64,
    /// The names, by number.
    pub entities: Vec<String>,
    pub devices: Vec<(u64, Presence)>,
}

pub(crate) struct ShownObject {
    pub id: u128,
    /// Names and shortened values.
    pub fields: Vec<(String, String)>,
}

fn read<R: Default>(storage: &dyn Storage, space: &str, work: impl Fn(&mut Workspace<'_>) -> Result<R>) -> Result<R> {
    let mut found = R::default();
    storage.read(space, &mut |reader| work(&mut Workspace::new(reader)?).map(|result| found = result))?;
    Ok(found)
}

pub(crate) fn version(storage: &dyn Storage, space: &str) -> Result<u64> {
    read(storage, space, |workspace| Ok(workspace.base))
}

pub(crate) fn summary(storage: &dyn Storage, space: &str) -> Result<Summary> {
    read(storage, space, |workspace| {
        let schema: Schema = workspace.get(keys::SCHEMA)?.unwrap_or_default();
        let devices = workspace.reader.scan(keys::DEVICES, &keys::end_of(keys::DEVICES), MOST_DEVICES, usize::MAX)?;
        Ok(Summary {
            version: workspace.base,
            objects: workspace.header.objects,
            entities: schema.entities.iter().map(|entity| entity.name().to_owned()).collect(),
            devices: devices
                .iter()
                .map(|(key, bytes)| Ok((keys::number_in(key), from_bytes(bytes)?)))
                .collect::<Result<_>>()?,
        })
    })
}

/// A page of an entity's objects from a global id on, and the id at which the next page starts.
pub(crate) fn objects(
    storage: &dyn Storage,
    space: &str,
    entity: u32,
    from: u128,
) -> Result<(Vec<ShownObject>, Option<u128>)> {
    read(storage, space, |workspace| {
        let schema: Schema = workspace.get(keys::SCHEMA)?.unwrap_or_default();
        let Some(described) = schema.entities.get(entity as usize) else { return Ok(Default::default()) };
        let end = keys::end_of(&keys::places_of(entity));
        let places = workspace.reader.scan(&keys::place((entity, from)), &end, PAGE_OBJECTS + 1, usize::MAX)?;
        let ids: Vec<_> = places.iter().filter_map(|(key, _)| keys::object_in(key)).collect();
        let mut shown = Vec::new();
        for &id in ids.iter().take(PAGE_OBJECTS) {
            let Some((_, object)) = workspace.object(id)?.filter(|(_, object)| object.is_live()) else { continue };
            let fields = object.fields.iter().map(|(&number, field)| {
                let described = &described.fields[number as usize];
                let is_reference = described.shape.classes.contains(&Class::Reference);
                (described.name().to_owned(), show(&value_of(field, described.class()), is_reference))
            });
            shown.push(ShownObject { id: id.1, fields: fields.collect() });
        }
        Ok((shown, ids.get(PAGE_OBJECTS).map(|id| id.1)))
    })
}

fn show(value: &Value<'_>, is_reference: bool) -> String {
    let id = |value: Value<'_>| match value {
        Value::Bytes(id) => id[..].try_into().map_or(String::new(), |id| format!("{:032x}", u128::from_le_bytes(id))),
        other => other.to_string(),
    };
    let text = match value {
        Value::Text(text) => text.to_string(),
        _ if is_reference => value.elements().map(id).collect::<Vec<_>>().join(", "),
        _ => value.to_string(),
    };
    match text.char_indices().nth(MOST_SHOWN_CHARS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text,
    }
}
