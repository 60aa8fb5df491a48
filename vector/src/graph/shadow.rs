//! What loom sees of a table. It cannot follow raw memory, so a table's words live here instead, and each access to
//! its plain bytes is reported here.

use std::ops::Range;

use loom::cell::UnsafeCell;

use crate::sync::AtomicU32;

#[derive(Default)]
pub(super) struct Shadow {
    words_per_item: usize,
    words: Vec<AtomicU32>,
    /// loom fails a model in which a read and a write of one of these are not ordered.
    items: Vec<UnsafeCell<()>>,
}

impl Shadow {
    pub fn new(item_bytes: usize, capacity: usize) -> Shadow {
        let words_per_item = item_bytes / 4;
        Shadow {
            words_per_item,
            words: (0..words_per_item * capacity).map(|_| AtomicU32::new(0)).collect(),
            items: (0..capacity).map(|_| UnsafeCell::new(())).collect(),
        }
    }

    pub fn words(&self, index: usize) -> &[AtomicU32] {
        &self.words[index * self.words_per_item..][..self.words_per_item]
    }

    pub fn note_read(&self, items: Range<usize>) {
        for item in &self.items[items] {
            item.with(|_| ());
        }
    }

    pub fn note_write(&self, items: Range<usize>) {
        for item in &self.items[items] {
            item.with_mut(|_| ());
        }
    }
}
