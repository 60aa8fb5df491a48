//! One field's values in one state, by slot.

use std::cmp::Ordering;
use std::sync::{Arc, Mutex};

use nearbox_vector::Reader;

use super::chunk::{CHUNK_SLOTS, CHUNK_WORDS, Chunk, Entry, Ordinals};
use super::journal::Journal;
use super::ordinal::{Dictionary, Domain, NAN};
use crate::error::Result;
use crate::index::records::Records;
use crate::index::vector::source::own_error;
use crate::lock::lock;
use crate::model::{EntitySchema, Kind, Value, key};
use crate::narrow::{index, low_half};

/// How many records are located and asked for at once, so that their cache misses overlap.
const BATCH: usize = 32;

/// What a column is of. A migration can change how the same records read, and so make this another.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Subject {
    /// Of the field; `None` for the id.
    pub(super) position: Option<usize>,
    domain: Domain,
    /// The key of the field's default.
    default: Vec<u8>,
}

impl Subject {
    /// `None` if no column holds the field's type.
    pub fn new(schema: &EntitySchema, position: Option<usize>) -> Option<Subject> {
        let field = position.map(|position| &schema.fields[position]);
        let domain = Domain::of(field.map_or(&Kind::U64, |field| &field.kind))?;
        let default = field.map_or(Vec::new(), |field| key::of(&field.default, &field.kind));
        Some(Subject { position, domain, default })
    }
}

/// It is right for the slots that its state searches. Those of removed and outdated vectors can hold anything.
#[derive(Clone)]
pub(crate) struct Column {
    pub(super) subject: Subject,
    /// Says which state this is of.
    pub(super) journal: Journal,
    pub(super) numbering: u64,
    pub(super) slots: usize,
    chunks: Vec<Arc<Chunk>>,
    /// Includes every ordinal in the chunks.
    bounds: Ordinals,
    dictionary: Arc<Mutex<Dictionary>>,
    chunk_bytes: usize,
}

impl Column {
    pub(super) fn empty(subject: Subject) -> Column {
        Column {
            subject,
            journal: Journal::default(),
            numbering: 0,
            slots: 0,
            chunks: Vec::new(),
            bounds: Ordinals::NONE,
            dictionary: Arc::default(),
            chunk_bytes: 0,
        }
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.chunk_bytes + lock(&self.dictionary).memory_bytes
    }

    /// Reads the `changed` objects and those in new slots. Returns false if a column cannot hold their values.
    pub(super) fn patch(&mut self, changed: &[u64], reader: &Reader, records: Records<'_>) -> Result<bool> {
        let mut entries = Vec::new();
        // In the order of slots, each chunk is copied and widened at most once.
        let mut slots: Vec<u64> = Vec::new();
        for slot in reader.slots_of(changed).map_err(own_error)? {
            slots.extend(((slot as usize) < self.slots).then_some(u64::from(slot)));
        }
        slots.sort_unstable();
        let mut slots = slots.into_iter().chain(self.slots as u64..reader.slot_count() as u64).peekable();
        while let Some(slot) = slots.next() {
            entries.push(Entry { slot: low_half(slot), ordinal: None });
            let at = index(slot) / CHUNK_SLOTS;
            if slots.peek().is_some_and(|&next| index(next) / CHUNK_SLOTS == at) {
                continue;
            }
            for batch in entries.chunks_mut(BATCH) {
                if !self.read(batch, reader, records)? {
                    return Ok(false);
                }
            }
            if at == self.chunks.len() {
                self.chunks.push(Arc::new(Chunk::NULLS));
            } else {
                self.chunk_bytes -= self.chunks[at].memory_bytes();
            }
            Arc::make_mut(&mut self.chunks[at]).update(&entries);
            self.chunk_bytes += self.chunks[at].memory_bytes();
            entries.clear();
        }
        self.numbering = reader.numbering();
        self.slots = reader.slot_count();
        Ok(true)
    }

    /// Gives each entry the ordinal of the object in its slot. Returns false if a value has none.
    fn read(&mut self, batch: &mut [Entry], reader: &Reader, records: Records<'_>) -> Result<bool> {
        let mut ids = [None; BATCH];
        for (entry, id) in batch.iter().zip(&mut ids) {
            *id = reader.id_in(entry.slot).map_err(own_error)?.inspect(|&id| records.ids.prefetch(id));
        }
        let mut locations = [None; BATCH];
        for (id, location) in ids.iter().zip(&mut locations) {
            if let Some(id) = id.filter(|_| self.subject.position.is_some()) {
                *location = records.ids.get(id)?.inspect(|&location| records.segments.prefetch(location));
            }
        }
        locations.iter().flatten().for_each(|&location| records.segments.prefetch_cells(location));
        let mut dictionary = lock(&self.dictionary);
        for (at, entry) in batch.iter_mut().enumerate() {
            let mut enter = |value: Value<'_>| {
                if !value.is_null() {
                    let Some(ordinal) = self.subject.domain.ordinal(&value, &mut dictionary) else { return false };
                    self.bounds.include(ordinal);
                    entry.ordinal = Some(ordinal);
                }
                true
            };
            let is_entered = match (ids[at], self.subject.position, locations[at]) {
                (Some(id), None, _) => enter(id.into()),
                (Some(id), Some(position), Some(location)) => {
                    records.visit_at(id, location, |row| Ok(enter(row.value(position))))?
                }
                _ => true,
            };
            if !is_entered {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The ascending ranges of the ordinals whose values `accepts` takes.
    ///
    /// Between two `operands`, it must treat all values alike. For text, that must hold for all which are not operands,
    /// or else `operands` must be `None`.
    pub fn ranges(&self, operands: Option<&[&Value<'_>]>, accepts: &dyn Fn(&Value<'_>) -> bool) -> Vec<Ordinals> {
        let dictionary = &*lock(&self.dictionary);
        let mut ranges: Vec<Ordinals> = Vec::new();
        let mut edges = Vec::new();
        for operand in operands.unwrap_or_default() {
            self.add_edges(operand, dictionary, &mut edges);
        }
        edges.push(NAN);
        let mut least = self.bounds.least;
        while least <= self.bounds.most {
            let next_edge = edges.iter().filter(|&&edge| edge > least).min();
            let most = if operands.is_some() { next_edge.map_or(u128::MAX, |edge| edge - 1) } else { least };
            if accepts(&self.subject.domain.value(least, dictionary)) {
                match ranges.last_mut() {
                    Some(last) if last.most + 1 == least => last.most = most,
                    _ => ranges.push(Ordinals { least, most }),
                }
            }
            let Some(next) = most.checked_add(1) else { break };
            least = next;
        }
        ranges
    }

    /// Adds the ordinals at which values start and cease to equal `operand`.
    fn add_edges(&self, operand: &Value<'_>, dictionary: &Dictionary, edges: &mut Vec<u128>) {
        let first = if let Value::Text(text) = operand {
            let Some(ordinal) = dictionary.find(text) else { return };
            ordinal
        } else {
            // Comparing values, and not ordinals, is exact for an operand that the field cannot hold, such as 2.5.
            let Ordinals { mut least, mut most } = self.bounds;
            while least < most && self.subject.domain != Domain::Text {
                let middle = least + (most - least) / 2;
                if self.subject.domain.value(middle, dictionary).compare(operand) == Some(Ordering::Less) {
                    least = middle + 1;
                } else {
                    most = middle;
                }
            }
            least
        };
        edges.push(first);
        edges.push(first.saturating_add(1));
    }

    /// Clears the bits of `mask` except for slots with an ordinal in one of the `ranges` and, if `nulls`, those with
    /// none. The mask starts at the slot `64 * first_word`, and stays within one chunk.
    pub fn keep(&self, ranges: &[Ordinals], nulls: bool, first_word: usize, mask: &mut [u64]) {
        let at = first_word / CHUNK_WORDS;
        let is_scan = mask.len() == CHUNK_WORDS;
        let ahead = |count: usize| self.chunks.get(at + count).filter(|_| is_scan).map(Arc::as_ref);
        ahead(2).inspect(|chunk| chunk.prefetch());
        self.chunks[at].keep(ranges, nulls, first_word % CHUNK_WORDS, mask, ahead(1));
    }
}
