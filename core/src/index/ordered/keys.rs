//! The keys that one object has in one ordered index.

use crate::index::interface::Version;
use crate::model::{EntitySchema, FieldPath, Value, key};

/// Sorted and distinct. An index over a list has a key for each element, and any other exactly one.
#[derive(Default)]
pub(crate) struct Keys {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Keys {
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }

    /// Takes the keys of an object in an index over these columns, or none.
    #[inline]
    pub fn fill(&mut self, entity: &EntitySchema, columns: &[FieldPath], object: Option<Version<'_>>) {
        self.clear();
        let Some(object) = object else { return };
        if let [column] = columns
            && let Some(element) = column.kind(entity).element()
        {
            return self.fill_from_list(&object.value_at(column), element);
        }
        for column in columns {
            key::push(&mut self.bytes, &object.value_at(column), column.kind(entity));
        }
        self.ends.push(self.bytes.len());
    }

    fn fill_from_list(&mut self, list: &Value<'_>, element: &crate::model::Kind) {
        let present = list.elements().filter(|item| !item.is_null());
        let mut keys: Vec<(Vec<u8>, u64)> = present.map(|item| (key::of(&item, element), 0)).collect();
        keys.sort_unstable();
        keys.dedup();
        for (key, _) in keys {
            self.bytes.extend(key);
            self.ends.push(self.bytes.len());
        }
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let mut start = 0;
        self.ends.iter().map(move |&end| &self.bytes[std::mem::replace(&mut start, end)..end])
    }

    /// The keys that `other` lacks.
    #[inline]
    pub fn without<'a>(&'a self, other: &'a Keys) -> impl Iterator<Item = &'a [u8]> {
        let mut others = other.iter().peekable();
        self.iter().filter(move |key| {
            while others.next_if(|other| other < key).is_some() {}
            others.peek() != Some(key)
        })
    }
}
