//! Objects whose fields are known only at run time.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use super::bounds::Seal;
use super::{Field, Fields, Operand, Record, RowRef};
use crate::error::{Result, error};
use crate::model::filter::Path;
use crate::model::row::Row;
use crate::model::{EntitySchema, Id, Value, aliases, names};

/// An object of any collection: an id and named values.
///
/// An object that is read has every field. One that is put may leave some out: they keep their stored values, or
/// for a new object take their defaults. A field that has been renamed answers to its former names too.
#[derive(Clone, Default)]
pub struct Object {
    id: Id<Object>,
    values: Vec<(Arc<str>, Value<'static>)>,
    /// For each value that was read from a renamed field, its place in `values` and the field's former names.
    former_names: Vec<(usize, Arc<[String]>)>,
}

impl PartialEq for Object {
    fn eq(&self, other: &Object) -> bool {
        self.id == other.id && self.values == other.values
    }
}

impl fmt::Debug for Object {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Object").field("id", &self.id).field("values", &self.values).finish()
    }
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
        let name = name.into();
        let value = value.into().into_owned();
        match self.position(&name) {
            Some(at) => self.values[at].1 = value,
            None => self.values.push((name, value)),
        }
    }

    /// The id.
    pub fn id(&self) -> Id<Object> {
        self.id
    }

    /// A value.
    pub fn get(&self, name: &str) -> Option<&Value<'static>> {
        self.position(name).map(|at| &self.values[at].1)
    }

    fn position(&self, name: &str) -> Option<usize> {
        self.values.iter().position(|(current, _)| **current == *name).or_else(|| {
            let renamed = self.former_names.iter().find(|(_, names)| names.iter().any(|former| former == name));
            renamed.map(|(at, _)| *at)
        })
    }

    /// The names and values. An object that was read has them in the schema's order.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Value<'static>)> {
        self.values.iter().map(|(name, value)| (&**name, value))
    }
}

/// Up to this many names, a search for each is quicker than hashing them all.
const FEW_NAMES: usize = 64;

/// As [`Object::set`] for each in turn, but in time that grows in step with their number.
impl<'a, N: Into<Arc<str>>, V: Into<Value<'a>>> FromIterator<(N, V)> for Object {
    fn from_iter<I: IntoIterator<Item = (N, V)>>(entries: I) -> Object {
        let mut object = Object::new();
        let mut places: HashMap<Arc<str>, usize> = HashMap::new();
        for (name, value) in entries {
            if object.values.len() < FEW_NAMES {
                object.set(name, value);
                continue;
            }
            if places.is_empty() {
                places.extend(object.values.iter().map(|(name, _)| name.clone()).zip(0..));
            }
            let name = name.into();
            let value = value.into().into_owned();
            let at = *places.entry(name.clone()).or_insert(object.values.len());
            match object.values.get_mut(at) {
                Some(entry) => entry.1 = value,
                None => object.values.push((name, value)),
            }
        }
        object
    }
}

impl Operand<Value<'static>> for Id<Object> {
    fn into_value(self, _: Seal) -> Value<'static> {
        self.into()
    }
}

impl Record for Object {
    type View<'a> = ObjectView<'a>;

    fn record_id(&self) -> u64 {
        self.id.get()
    }

    fn write_fields<'a>(&'a self, fields: &mut Fields<'a, '_>) -> Result<()> {
        let mut positions: HashMap<&str, usize> = HashMap::new();
        for (at, (name, value)) in self.values.iter().enumerate() {
            let in_order = fields.entity.fields.get(at).is_some_and(|field| field.name == *name && !field.dropped);
            if !in_order && positions.is_empty() && self.values.len() > FEW_NAMES {
                positions.extend(fields.entity.live_fields().map(|(position, field)| (field.name(), position)));
            }
            let position = if in_order {
                at
            } else if let Some(&position) = positions.get(&**name) {
                position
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

    fn named_values(&self) -> &[(Arc<str>, Value<'static>)] {
        &self.values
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
        names::position_of(&self.0.entity.fields, name).map(|position| self.value(position))
    }

    /// The names and values, in the schema's order.
    pub fn iter(&self) -> impl Iterator<Item = (&'a str, Value<'a>)> + use<'a> {
        let view = *self;
        self.0.entity.live_fields().map(move |(position, field)| (field.name(), view.value(position)))
    }

    #[inline]
    fn value(&self, position: usize) -> Value<'a> {
        let mut value = self.0.value(position);
        if self.0.entity.shows_aliases {
            aliases::add(&mut value, &self.0.entity.fields[position].kind);
        }
        value
    }

    /// Copies the object out.
    pub fn to_object(&self) -> Object {
        let mut object = Object::new().with_id(self.id());
        object.values.reserve_exact(self.0.entity.fields.len());
        for (position, field) in self.0.entity.live_fields() {
            if !field.former_names.is_empty() {
                object.former_names.push((object.values.len(), field.former_names.clone()));
            }
            object.values.push((field.name.clone(), self.value(position).into_owned()));
        }
        object
    }
}

impl fmt::Debug for ObjectView<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entry(&"id", &self.0.id).entries(self.iter()).finish()
    }
}
