//! The newest column of each field: when one is built, patched, and given up.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use nearbox_vector::Reader;

use super::column::{Column, Subject};
use super::journal::Journal;
use crate::index::records::Records;
use crate::lock::lock;

/// A program that has filtered by a field this often is likely to go on. One that stops sooner is spared the column.
const SEARCHES_WITHOUT_COLUMN: usize = 2;
/// An old snapshot or an open transaction repeats its patch for each search. With changes to more than one in this many
/// slots, that costs more than most filters do without a column.
const SLOTS_PER_REPEATED_CHANGE: usize = 128;
/// So many changes are read in some tens of microseconds, however small the index.
const LEAST_REPEATED_CHANGES: usize = 256;

/// All states of one vector index share it.
#[derive(Default)]
pub(crate) struct ColumnCache {
    /// Whether a search has ever wanted a column. Until then commits keep no journal.
    is_used: AtomicBool,
    /// The most recently used is last.
    fields: Mutex<Vec<Field>>,
}

/// A field that searches have filtered by.
struct Field {
    position: Option<usize>,
    column: Option<Arc<Column>>,
    /// Of the column.
    bytes: usize,
    /// How many searches have done without the column, and how many must before it is built.
    searches: usize,
    patience: usize,
    /// Other searches do without the column meanwhile.
    is_being_built: bool,
}

impl Field {
    /// Waiting twice as long each time keeps fields that do not fit from being built over and over.
    fn give_up(&mut self) {
        self.column = None;
        self.bytes = 0;
        self.searches = 0;
        self.patience = self.patience.saturating_mul(2);
    }
}

/// The state that a search wants columns of.
pub(crate) struct Request<'a> {
    pub(in crate::index::vector) cache: &'a ColumnCache,
    pub(in crate::index::vector) journal: &'a Journal,
    pub(in crate::index::vector) reader: &'a Reader,
    pub records: Records<'a>,
    /// The most that the columns of the index may take.
    pub most_bytes: usize,
    /// False for a search that is only explained, which must not change the plan of the next.
    pub counts: bool,
}

impl ColumnCache {
    pub fn is_used(&self) -> bool {
        self.is_used.load(Ordering::Relaxed)
    }

    pub fn memory_bytes(&self) -> usize {
        lock(&self.fields).iter().map(|field| field.bytes).sum()
    }
}

/// Makes a field the most recently used.
fn touch(fields: &mut Vec<Field>, position: Option<usize>) -> &mut Field {
    let field = match fields.iter().position(|field| field.position == position) {
        Some(at) => fields.remove(at),
        None => Field {
            position,
            column: None,
            bytes: 0,
            searches: 0,
            patience: SEARCHES_WITHOUT_COLUMN,
            is_being_built: false,
        },
    };
    let last = fields.len();
    fields.push(field);
    &mut fields[last]
}

impl Request<'_> {
    /// The column of a field in this state, if there is one or it is time to build it.
    pub fn column(&self, subject: Subject) -> Option<Arc<Column>> {
        self.cache.is_used.store(true, Ordering::Relaxed);
        let slots = self.reader.slot_count();
        let most_repeated = (slots / SLOTS_PER_REPEATED_CHANGE).max(LEAST_REPEATED_CHANGES);
        if slots == 0 || !self.journal.reaches(self.journal.committed(), most_repeated) {
            return None;
        }
        let mut fields = lock(&self.cache.fields);
        let field = touch(&mut fields, subject.position);
        let is_behind = field.column.as_ref().is_some_and(|column| self.is_behind(column));
        let most_changes = if is_behind { most_repeated } else { usize::MAX };
        if let Some(known) = field.column.clone()
            && known.subject == subject
            && known.numbering == self.reader.numbering()
            && let Some(changed) = known.journal.differences(self.journal, most_changes)
        {
            drop(fields);
            if changed.is_empty() && known.slots >= slots {
                return Some(known);
            }
            return self.complete(Column::clone(&known), &changed);
        }
        if is_behind || field.is_being_built {
            return None;
        }
        if field.searches < field.patience {
            field.searches += usize::from(self.counts);
            return None;
        }
        field.is_being_built = true;
        drop(fields);
        let position = subject.position;
        let built = self.complete(Column::empty(subject), &[]);
        touch(&mut lock(&self.cache.fields), position).is_being_built = false;
        built
    }

    fn is_behind(&self, column: &Column) -> bool {
        let own = (self.journal.committed(), self.reader.numbering(), self.reader.slot_count());
        own < (column.journal.committed(), column.numbering, column.slots)
    }

    /// Brings a column to this state, and keeps it unless the cache has a newer one.
    fn complete(&self, mut column: Column, changed: &[u64]) -> Option<Arc<Column>> {
        // A damaged record must not fail the searches that can do without it. Those that need it report it.
        let is_whole = column.patch(changed, self.reader, self.records).unwrap_or(false);
        column.journal = self.journal.clone();
        let bytes = column.memory_bytes();
        let column = Arc::new(column);

        let mut fields = lock(&self.cache.fields);
        let field = touch(&mut fields, column.subject.position);
        if !is_whole || bytes > self.most_bytes {
            field.give_up();
        } else if !field.column.as_ref().is_some_and(|known| self.is_behind(known)) {
            field.column = Some(column.clone());
            field.bytes = bytes;
            let mut total = 0;
            for field in fields.iter_mut().rev().filter(|field| field.column.is_some()) {
                total += field.bytes;
                if total > self.most_bytes {
                    field.give_up();
                }
            }
        }
        is_whole.then_some(column)
    }
}
