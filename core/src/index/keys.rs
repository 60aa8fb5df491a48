//! The keys that one object has in one ordered index.

use crate::model::row::Row;
use crate::model::{EntitySchema, IndexSchema, Value, key};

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

    /// `value` gives the object's value at a position.
    #[inline]
    pub fn fill<'v>(&mut self, entity: &EntitySchema, index: &IndexSchema, value: impl Fn(usize) -> Value<'v>) {
        self.clear();
        if let [position] = index.positions[..]
            && let Some(element) = entity.fields[position].kind.element()
        {
            return self.fill_from_list(&value(position), element);
        }
        for &position in &index.positions {
            key::push(&mut self.bytes, &value(position), &entity.fields[position].kind);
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

    /// The keys of a stored object, or none.
    pub fn fill_from(&mut self, row: Option<&Row<'_>>, index: &IndexSchema) {
        match row {
            Some(row) => self.fill(row.entity, index, |position| row.value(position)),
            None => self.clear(),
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
