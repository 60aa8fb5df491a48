//! Objects whose fields are known only at run time.

use std::fmt;
use std::sync::Arc;

use super::{Field, Fields, Record, RowRef};
use crate::error::{Result, error};
use crate::model::filter::Path;
use crate::model::row::Row;
use crate::model::{EntitySchema, Id, Value, names};

/// An object of any collection: an id and named values.
///
/// An object that is read has every field. One that is put may leave some out: they keep their stored values, or
/// for a new object take their defaults.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Object {
    id: Id<Object>,
    values: Vec<(Arc<str>, Value<'static>)>,
}

impl Object {
    /// A new object with no values.
    pub fn new() -> Object {
        Object::default()
    }

    /// A field of any dynamic collection, to filter, sort, aggregate or search by. A name with dots that no field
    /// has is a path into embedded structs and maps.
    pub fn field(name: impl Into<String>) -> Field<Object, Value<'static>> {
        Field::at(Path::new(name.into().into()))
    }

    /// Sets the id.
    pub fn with_id(self, id: impl Into<Id<Object>>) -> Object {
        Object { id: id.into(), ..self }
    }

    /// Sets a value.
    pub fn with<'a>(mut self, name: impl Into<Arc<str>>, value: impl Into<Value<'a>>) -> Object {
        self.set(name, value);
        self
    }

    /// Sets a value in place.
    pub fn set<'a>(&mut self, name: impl Into<Arc<str>>, value: impl Into<Value<'a>>) {
        let (name, value) = (name.into(), value.into().into_owned());
        match self.values.iter_mut().find(|entry| entry.0 == name) {
            Some(entry) => entry.1 = value,
            None => self.values.push((name, value)),
        }
    }

    /// The id.
    pub fn id(&self) -> Id<Object> {
        self.id
    }

    /// A value.
    pub fn get(&self, name: &str) -> Option<&Value<'static>> {
        self.iter().find(|entry| entry.0 == name).map(|entry| entry.1)
    }

    /// The names and values. An object that was read has them in the schema's order.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Value<'static>)> {
        self.values.iter().map(|(name, value)| (&**name, value))
    }
}

impl Record for Object {
    type View<'a> = ObjectView<'a>;

    fn record_id(&self) -> u64 {
        self.id.get()
    }

    fn write_fields<'a>(&'a self, fields: &mut Fields<'a, '_>) -> Result<()> {
        for (at, (name, value)) in self.values.iter().enumerate() {
            let in_order = fields.entity.fields.get(at).is_some_and(|field| field.name == *name && !field.dropped);
            let position = if in_order {
                at
            } else {
                fields.entity.position(name).map_err(|reason| error!(InvalidValue, "{reason}"))?
            };
            if value.is_deeper_than(crate::model::MAX_NESTING) {
                return Err(error!(
                    Limit,
                    "{}.{name} nests more than {} deep",
                    fields.entity.name,
                    crate::model::MAX_NESTING
                ));
            }
            fields.values[position] = Some(value.borrowed());
        }
        Ok(())
    }

    fn read_row(row: RowRef<'_>) -> Result<Object> {
        Ok(ObjectView(row.row).to_object())
    }

    fn view_row(row: RowRef<'_>) -> ObjectView<'_> {
        ObjectView(row.row)
    }
}

/// An object of any collection, read in place. Its text, bytes and lists of `f32` or `i32` borrow from the map.
#[derive(Clone, Copy)]
pub struct ObjectView<'a>(Row<'a>);

impl<'a> ObjectView<'a> {
    /// The id.
    pub fn id(&self) -> Id<Object> {
        Id::new(self.0.id)
    }

    /// The schema of its collection.
    pub fn schema(&self) -> &'a EntitySchema {
        self.0.entity
    }

    /// A value; `None` if the collection has no such field.
    pub fn get(&self, name: &str) -> Option<Value<'a>> {
        names::position_of(&self.0.entity.fields, name).map(|position| self.0.value(position))
    }

    /// The names and values, in the schema's order.
    pub fn iter(&self) -> impl Iterator<Item = (&'a str, Value<'a>)> + use<'a> {
        let row = self.0;
        row.entity.live_fields().map(move |(position, field)| (field.name(), row.value(position)))
    }

    /// Copies the object out.
    pub fn to_object(&self) -> Object {
        let values = self
            .0
            .entity
            .live_fields()
            .map(|(position, field)| (field.name.clone(), self.0.value(position).into_owned()));
        Object { id: self.id(), values: values.collect() }
    }
}

impl fmt::Debug for ObjectView<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entry(&"id", &self.0.id).entries(self.iter()).finish()
    }
}
