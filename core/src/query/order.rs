//! Sorting by several keys. Null is lowest, NaN is highest, and ties go by rising id.

use super::bind::single_place;
use super::condition::Place;
use crate::error::Result;
use crate::model::filter::Path;
use crate::model::row::Row;
use crate::model::{EntitySchema, key};

pub(super) struct SortKey<'s> {
    pub place: Place<'s>,
    pub descending: bool,
}

pub(super) fn bind_order<'s>(entity: &'s EntitySchema, order: &[(Path, bool)]) -> Result<Vec<SortKey<'s>>> {
    let bind = |(path, descending): &(Path, bool)| match single_place(entity, path)? {
        place if place.kind.is_ordered() => Ok(SortKey { place, descending: *descending }),
        place => Err(path.error(&format!("`{path}` is {}, which has no order", place.kind))),
    };
    order.iter().map(bind).collect()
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
        for SortKey { place, descending } in self.keys {
            let start = self.scratch.len();
            key::push(&mut self.scratch, &place.value(row), place.kind);
            if *descending {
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
