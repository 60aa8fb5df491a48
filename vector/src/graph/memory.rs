//! The tables of one graph, and the reading and writing of its codes and rows.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::ledger::Ledger;
use super::link::TARGET;
use super::state::{GraphState, Part};
use super::table::{BitSet, FlatTable};
use crate::codes::{CodeKind, Codec};
use crate::error::{Error, Result};
use crate::kernel::LINE;
use crate::narrow::to_u32;
use crate::sync::AtomicU32;

/// Spare room takes no memory, but it takes addresses, of which a 32-bit process has only two or three gigabytes.
const MOST_SPARE_BYTES: usize = if usize::BITS < 64 { 16 << 20 } else { usize::MAX };
/// A graph has room to grow by one in this many all the same, so that copies cost a constant amount per node.
const LEAST_GROWTH: usize = 8;

/// How many nodes of `node_bytes` each a graph of `slots` nodes gets room for.
fn capacity_for(slots: usize, node_bytes: usize, most_spare_bytes: usize) -> usize {
    let spare = (most_spare_bytes / node_bytes).clamp(slots / LEAST_GROWTH, slots + 8);
    (slots + spare).min(TARGET as usize)
}

pub(crate) fn too_many_vectors() -> Error {
    Error::Unsupported(format!("a vector index holds at most {TARGET} vectors"))
}

pub(crate) struct Graph {
    pub codec: Arc<Codec>,
    /// The links in a row of the bottom layer. Upper rows have half as many.
    pub width: usize,
    pub ledger: Ledger,
    tables: [FlatTable; 4],
    /// For each slot that a search has measured, the source's short cut to its vector. Never saved.
    pub bookmarks: FlatTable,
    /// How often it has been searched, until that is often enough to make it busy. A mere count, so relaxed.
    pub searches: AtomicU32,
    /// For each part, how many items the last base image has, and which of those changed since. Only the writer
    /// and its helpers use these, so they need no ordering.
    saved: [(AtomicU32, BitSet); 5],
}

impl Graph {
    pub const BOOKMARK_BYTES: usize = 8;

    /// An empty graph with room for these many nodes and upper rows, and as many again if addresses are plentiful.
    pub fn with_room(codec: Arc<Codec>, width: usize, slots: usize, upper_rows: usize) -> Result<Graph> {
        if slots > TARGET as usize {
            return Err(too_many_vectors());
        }
        let node_bytes = Part::ALL.iter().map(|part| part.item_bytes(&codec, width)).sum();
        Graph::with_capacity(codec, width, capacity_for(slots, node_bytes, MOST_SPARE_BYTES), upper_rows)
    }

    /// An empty graph for `capacity` nodes, with room for these many upper rows and for those of the nodes to come.
    pub fn with_capacity(codec: Arc<Codec>, width: usize, capacity: usize, upper_rows: usize) -> Result<Graph> {
        if upper_rows >= 1 << 27 {
            return Err(too_many_vectors());
        }
        let room = |part| if part == Part::UpperRows { upper_rows + capacity / 8 + 8 } else { capacity };
        let table = |part: Part| FlatTable::new(part.item_bytes(&codec, width), room(part));
        let saved = |part| BitSet::new(room(part)).map(|marks| (AtomicU32::new(0), marks));
        let [a, b, c, d, e] = Part::ALL;
        Ok(Graph {
            ledger: Ledger::new(capacity)?,
            tables: [table(a)?, table(b)?, table(c)?, table(d)?],
            bookmarks: FlatTable::new(Graph::BOOKMARK_BYTES, capacity)?,
            searches: AtomicU32::new(0),
            saved: [saved(a)?, saved(b)?, saved(c)?, saved(d)?, saved(e)?],
            codec,
            width,
        })
    }

    #[inline(always)]
    pub fn table(&self, part: Part) -> &FlatTable {
        self.tables.get(part as usize).unwrap_or(&self.ledger.records)
    }

    pub fn capacity(&self) -> usize {
        self.ledger.records.capacity()
    }

    /// Takes a table of codes or links out, and leaves an empty one.
    pub fn take_table(&mut self, part: Part) -> FlatTable {
        std::mem::take(&mut self.tables[part as usize])
    }

    /// Puts in a table of codes or links from a graph of the same shape.
    pub fn put_table(&mut self, part: Part, table: FlatTable) {
        let own = &mut self.tables[part as usize];
        assert!(table.item_bytes() == own.item_bytes() && table.capacity() == own.capacity());
        *own = table;
    }

    /// The code of a slot that a state or a link names.
    #[inline(always)]
    pub fn code(&self, kind: CodeKind, slot: u32) -> &[u8] {
        // SAFETY: a code is written once, before any state or link names its slot.
        unsafe { self.table(Part::codes(&self.codec, kind)).bytes(slot as usize..slot as usize + 1) }
    }

    /// # Safety
    /// No other thread can name `slot` yet.
    pub unsafe fn set_code(&self, kind: CodeKind, slot: u32, code: &[u8]) {
        // SAFETY: the caller has the slot to itself.
        unsafe { self.table(Part::codes(&self.codec, kind)).write(slot as usize, code) }
    }

    #[inline(always)]
    fn place_of_row(&self, slot: u32, layer: usize) -> Option<(Part, usize)> {
        if layer == 0 {
            return Some((Part::Rows, slot as usize));
        }
        self.ledger.record(slot).upper_row(layer).map(|row| (Part::UpperRows, row))
    }

    /// A node's links on one layer, followed by zeros. Empty above its level.
    #[inline(always)]
    pub fn row(&self, slot: u32, layer: usize) -> &[AtomicU32] {
        self.place_of_row(slot, layer).map_or(&[], |(part, index)| self.table(part).words(index))
    }

    /// A node's links on one layer, with their marks.
    #[inline(always)]
    pub fn links(&self, slot: u32, layer: usize) -> impl Iterator<Item = u32> {
        // Pairs with the release in `set_links`.
        self.row(slot, layer).iter().map(|link| link.load(Acquire)).take_while(|&link| link != 0)
    }

    /// Replaces a row. A reader meanwhile sees a mix of old and new links, all of which lead to real nodes.
    pub fn set_links(&self, slot: u32, layer: usize, links: &[u32]) {
        if let Some((part, index)) = self.place_of_row(slot, layer) {
            for (i, word) in self.table(part).words(index).iter().enumerate() {
                // Pairs with the acquiring loads in `links` and `View::for_links`. Whoever follows the link must see
                // its target's codes and record, and its rows if it is new.
                word.store(links.get(i).copied().unwrap_or(0), Release);
            }
            self.note_change(part, index);
        }
    }

    #[inline(always)]
    pub fn prefetch_row(&self, slot: u32) {
        self.table(Part::Rows).prefetch(slot as usize, 0);
        self.table(Part::Rows).prefetch(slot as usize, LINE);
    }

    pub fn note_change(&self, part: Part, index: usize) {
        let (count, changed) = self.saved(part);
        if index < count {
            changed.insert(index);
        }
    }

    /// How many items of `part` the last base image has, and which of them changed since.
    pub fn saved(&self, part: Part) -> (usize, &BitSet) {
        let (count, changed) = &self.saved[part as usize];
        (count.load(Relaxed) as usize, changed)
    }

    /// Starts tracking changes against a base image of `state`.
    pub fn mark_saved(&self, state: &GraphState) {
        for (part, (count, changed)) in Part::ALL.into_iter().zip(&self.saved) {
            count.store(to_u32(state.items(part)), Relaxed);
            changed.clear();
        }
    }
}

#[test]
fn a_graph_doubles_unless_that_takes_too_many_addresses() {
    assert_eq!(capacity_for(1_000_000, 1024, usize::MAX), 2_000_008);
    assert_eq!(capacity_for(1000, 1024, 16 << 20), 2008);
    assert_eq!(capacity_for(100_000, 1024, 16 << 20), 116_384);
    assert_eq!(capacity_for(1_000_000, 1024, 16 << 20), 1_125_000);
    assert_eq!(capacity_for(TARGET as usize, 96, usize::MAX), TARGET as usize);
}
