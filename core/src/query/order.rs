//! Sorting by several keys. Null is lowest, NaN is highest, and ties go by rising id.

use super::condition::Place;
use super::text::fold;
use crate::model::filter::Path;
use crate::model::row::Row;
use crate::model::{Kind, Value, key};

/// A field to sort or aggregate by.
#[derive(Clone)]
pub(crate) struct Sort {
    pub path: Path,
    pub ignore_case: bool,
    pub descending: bool,
}

pub(super) struct SortKey<'s> {
    pub place: Place<'s>,
    pub descending: bool,
    pub ignore_case: bool,
}

impl SortKey<'_> {
    /// Whether an index over the place has this order.
    pub fn is_index_order(&self) -> bool {
        !self.ignore_case && !matches!(self.place.kind.required(), Kind::Enum(_))
    }

    /// Appends bytes that sort as the value does, lowest first.
    pub fn push(&self, out: &mut Vec<u8>, value: &Value<'_>) {
        match (value, self.place.kind.required()) {
            (Value::Text(name), Kind::Enum(variants)) => {
                key::push(out, &variants.iter().position(|variant| variant == name).into(), &Kind::U64)
            }
            (Value::Text(text), kind) if self.ignore_case => key::push(out, &Value::Text(fold(text)), kind),
            _ => key::push(out, value, self.place.kind),
        }
    }
}

/// Keeps the first `wanted` of the rows that it is shown.
pub(super) struct Sorter<'a, 's> {
    keys: &'a [SortKey<'s>],
    wanted: usize,
    entries: Vec<(Vec<u8>, u64)>,
    /// Once `wanted` rows are known, the last of them.
    cutoff: Option<(Vec<u8>, u64)>,
    scratch: Vec<u8>,
}

impl<'a, 's> Sorter<'a, 's> {
    pub fn new(keys: &'a [SortKey<'s>], wanted: usize) -> Self {
        Sorter { keys, wanted, entries: Vec::new(), cutoff: None, scratch: Vec::new() }
    }

    pub fn push(&mut self, row: &Row<'_>) {
        self.scratch.clear();
        for key in self.keys {
            let start = self.scratch.len();
            key.push(&mut self.scratch, &key.place.value(row));
            if key.descending {
                self.scratch[start..].iter_mut().for_each(|byte| *byte = !*byte);
            }
        }
        if self.cutoff.as_ref().is_none_or(|(key, id)| (&self.scratch, row.id) < (key, *id)) {
            self.entries.push((self.scratch.clone(), row.id));
        }
        // Trimming at twice the wanted size costs each row a constant share.
        if self.entries.len() >= self.wanted.saturating_mul(2).max(256) {
            self.trim();
            self.cutoff = self.entries.last().cloned();
        }
    }

    fn trim(&mut self) {
        self.entries.sort_unstable();
        self.entries.truncate(self.wanted);
    }

    pub fn finish(mut self) -> Vec<u64> {
        self.trim();
        self.entries.into_iter().map(|(_, id)| id).collect()
    }
}
