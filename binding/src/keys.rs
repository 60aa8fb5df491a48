//! Works out, ahead of a series of puts by a unique field, which of them will find their key taken.

use std::collections::{HashMap, HashSet};

use nearbox::dynamic::{FieldSchema, Kind, Object, Value};
use nearbox::{ErrorKind, Id, Query, Snapshot};

use crate::error::Result;

/// The values of one unique field: those that are stored, with the changes of the puts so far.
pub(crate) struct Keys<'f> {
    field: &'f FieldSchema,
    stored: Query<Object, Snapshot>,
    added: HashSet<String>,
    /// The objects that a put has named by id, each with the key that it has since.
    assigned: HashMap<Id<Object>, Option<String>>,
}

impl<'f> Keys<'f> {
    pub fn new(field: &'f FieldSchema, stored: Query<Object, Snapshot>) -> Keys<'f> {
        Keys { field, stored, added: HashSet::new(), assigned: HashMap::new() }
    }

    /// Notes the next put, and returns whether it replaces an object that has its key.
    pub fn put(&mut self, object: &Object) -> Result<bool> {
        let Some(key) = object.get(self.field.name()) else { return Ok(false) };
        let text = (!key.is_null()).then(|| self.text_of(key));
        if let Some(text) = &text {
            if self.added.contains(text) || self.is_still_stored(key)? {
                return Ok(true);
            }
            self.added.insert(text.clone());
        }
        if object.id() != Id::NEW
            && let Some(Some(freed)) = self.assigned.insert(object.id(), text)
        {
            self.added.remove(&freed);
        }
        Ok(false)
    }

    fn is_still_stored(&self, key: &Value<'static>) -> Result<bool> {
        match self.stored.clone().filter(Object::field(self.field.name()).eq(key.clone())).ids() {
            Ok(holders) => Ok(holders.iter().any(|holder| !self.assigned.contains_key(holder))),
            // The put says why this key is no good.
            Err(error) if error.kind() == ErrorKind::Query => Ok(false),
            Err(error) => Err(error.into()),
        }
    }

    /// The same text for two keys that the field stores as one, such as 1 and 1.0.
    fn text_of(&self, key: &Value<'_>) -> String {
        // Adding zero turns -0.0 into 0.0.
        match (key.as_f64(), self.field.kind().required()) {
            (Some(number), Kind::F32) => (number as f32 + 0.0).to_string(),
            (Some(number), Kind::F64) => (number + 0.0).to_string(),
            (Some(number), _) if matches!(key, Value::Float(_)) => format!("{:.0}", number + 0.0),
            (Some(_), _) => key.to_string(),
            (None, _) => format!("{key:?}"),
        }
    }
}
