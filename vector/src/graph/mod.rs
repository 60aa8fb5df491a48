//! The graph in memory: codes, rows of links and records, in flat tables that only grow.
//!
//! A slot is never reused. Making room, dropping removed nodes and re-encoding all go through a copy, which leaves
//! the old graph to the readers that still hold it.

mod ledger;
mod room;
mod table;
mod verify;
mod view;

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use bytemuck::{Pod, Zeroable};

pub(crate) use ledger::{Horizon, Ledger, Record};
pub(crate) use room::{Room, level};
use table::Marks;
pub(crate) use table::Table;
pub(crate) use view::{Nodes, View};

use crate::codes::{Codec, Plane};
use crate::error::{Error, Result};
use crate::kernel::LINE;

/// Marks a link of the spanning tree that keeps every node reachable from slot 0. It leads to a higher slot.
pub(crate) const CHILD: u32 = 1 << 31;
/// Marks a link without which a search for its target misses it.
pub(crate) const RESCUE: u32 = 1 << 30;
/// Every link of the tree that leads to an exact copy has both marks. So may a few others.
pub(crate) const COPY: u32 = CHILD | RESCUE;
/// The part of a link that names its target. Every walk starts with slot 0 in hand, so 0 means no link.
pub(crate) const TARGET: u32 = RESCUE - 1;

/// The tables of a graph, in the order that an image stores them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    WalkCodes,
    FineCodes,
    Rows,
    UpperRows,
    Records,
}

impl Part {
    pub const ALL: [Part; 5] = [Part::WalkCodes, Part::FineCodes, Part::Rows, Part::UpperRows, Part::Records];

    #[inline(always)]
    pub fn codes(codec: &Codec, plane: Plane) -> Part {
        if plane == Plane::Fine && codec.has_two_planes() { Part::FineCodes } else { Part::WalkCodes }
    }

    pub fn item_bytes(self, codec: &Codec, width: usize) -> usize {
        match self {
            Part::WalkCodes => codec.walk.bytes(),
            Part::FineCodes => usize::from(codec.has_two_planes()) * codec.fine.bytes(),
            Part::Rows => 4 * width,
            Part::UpperRows => 4 * (width / 2),
            Part::Records => size_of::<Record>(),
        }
    }
}

/// The counters that describe a graph after one commit.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct State {
    pub horizon: Horizon,
    pub upper_rows: u32,
    /// A node of the highest level.
    pub entry: u32,
    /// The slots from `doomed` up to `copied` were already removed when the graph was copied. No reader of this graph
    /// sees them, so they can be unlinked.
    pub doomed: u32,
    pub copied: u32,
    /// The slots below this have no links to doomed ones.
    pub swept: u32,
    /// The next slot to check for being findable.
    pub revisit: u32,
    /// How many nodes were added since the codec was last reviewed.
    pub unreviewed: u32,
}

impl State {
    pub fn items(&self, part: Part) -> usize {
        (if part == Part::UpperRows { self.upper_rows } else { self.horizon.slots }) as usize
    }

    pub fn is_doomed(&self, slot: u32) -> bool {
        (self.doomed..self.copied).contains(&slot)
    }

    pub fn is_swept(&self) -> bool {
        self.swept >= self.doomed || self.doomed == self.copied
    }

    pub fn doomed_count(&self) -> usize {
        (self.copied - self.doomed) as usize
    }

    /// How many rows may still have links to doomed slots.
    pub fn unswept_rows(&self) -> usize {
        if self.is_swept() { 0 } else { (self.doomed - self.swept) as usize }
    }

    /// The bytes of all tables in use.
    pub fn table_bytes(&self, codec: &Codec, width: usize) -> usize {
        Part::ALL.iter().map(|&part| self.items(part) * part.item_bytes(codec, width)).sum()
    }
}

pub(crate) fn too_many_vectors() -> Error {
    Error::Unsupported(format!("a vector index holds at most {TARGET} vectors"))
}

pub(crate) struct Graph {
    pub codec: Arc<Codec>,
    /// The links in a row of the bottom layer. Upper rows have half as many.
    pub width: usize,
    pub ledger: Ledger,
    tables: [Table; 4],
    /// For each slot that a search has measured, the source's short cut to its vector. Never saved.
    pub bookmarks: Table,
    /// For each part, how many items the last base image has, and which of those changed since.
    saved: [(AtomicU32, Marks); 5],
}

impl Graph {
    pub const BOOKMARK_BYTES: usize = 8;

    /// An empty graph with room for these many nodes and upper rows, and as many again.
    pub fn with_room(codec: Arc<Codec>, width: usize, slots: usize, upper_rows: usize) -> Result<Graph> {
        if slots > TARGET as usize {
            return Err(too_many_vectors());
        }
        Graph::with_capacity(codec, width, (2 * slots + 8).min(TARGET as usize), upper_rows)
    }

    /// An empty graph for `capacity` nodes, with room for these many upper rows and for those of the nodes to come.
    pub fn with_capacity(codec: Arc<Codec>, width: usize, capacity: usize, upper_rows: usize) -> Result<Graph> {
        if upper_rows >= 1 << 27 {
            return Err(too_many_vectors());
        }
        let room = |part| if part == Part::UpperRows { upper_rows + capacity / 8 + 8 } else { capacity };
        let table = |part: Part| Table::new(part.item_bytes(&codec, width), room(part));
        let saved = |part| Marks::new(room(part)).map(|marks| (AtomicU32::new(0), marks));
        let [a, b, c, d, e] = Part::ALL;
        Ok(Graph {
            ledger: Ledger::new(capacity)?,
            tables: [table(a)?, table(b)?, table(c)?, table(d)?],
            bookmarks: Table::new(Graph::BOOKMARK_BYTES, capacity)?,
            saved: [saved(a)?, saved(b)?, saved(c)?, saved(d)?, saved(e)?],
            codec,
            width,
        })
    }

    #[inline(always)]
    pub fn table(&self, part: Part) -> &Table {
        self.tables.get(part as usize).unwrap_or(&self.ledger.records)
    }

    pub fn capacity(&self) -> usize {
        self.ledger.records.capacity()
    }

    /// Takes a table of codes or links out, and leaves an empty one.
    pub fn take_table(&mut self, part: Part) -> Table {
        std::mem::take(&mut self.tables[part as usize])
    }

    /// Puts in a table of codes or links from a graph of the same shape.
    pub fn put_table(&mut self, part: Part, table: Table) {
        let own = &mut self.tables[part as usize];
        assert!(table.item_bytes() == own.item_bytes() && table.capacity() == own.capacity());
        *own = table;
    }

    /// The code of a slot that a state or a link names.
    #[inline(always)]
    pub fn code(&self, plane: Plane, slot: u32) -> &[u8] {
        // SAFETY: a code is written once, before any state or link names its slot.
        unsafe { self.table(Part::codes(&self.codec, plane)).bytes(slot as usize..slot as usize + 1) }
    }

    /// # Safety
    /// No other thread can name `slot` yet.
    pub unsafe fn set_code(&self, plane: Plane, slot: u32, code: &[u8]) {
        // SAFETY: the caller has the slot to itself.
        unsafe { self.table(Part::codes(&self.codec, plane)).write(slot as usize, code) }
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
        self.row(slot, layer).iter().map(|link| link.load(Acquire)).take_while(|&link| link != 0)
    }

    /// Replaces a row. A reader meanwhile sees a mix of old and new links, all of which lead to real nodes.
    pub fn set_links(&self, slot: u32, layer: usize, links: &[u32]) {
        if let Some((part, index)) = self.place_of_row(slot, layer) {
            for (i, word) in self.table(part).words(index).iter().enumerate() {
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
    pub fn saved(&self, part: Part) -> (usize, &Marks) {
        let (count, changed) = &self.saved[part as usize];
        (count.load(Relaxed) as usize, changed)
    }

    /// Starts tracking changes against a base image of `state`.
    pub fn mark_saved(&self, state: &State) {
        for (part, (count, changed)) in Part::ALL.into_iter().zip(&self.saved) {
            count.store(state.items(part) as u32, Relaxed);
            changed.clear();
        }
    }
}
