//! The parts of a graph, and the counters that say how much of each is in use.

use bytemuck::{Pod, Zeroable};

use super::ledger::{Horizon, Record};
use crate::codes::{CodeKind, Codec};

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
    pub fn codes(codec: &Codec, kind: CodeKind) -> Part {
        if kind == CodeKind::Fine && codec.has_two_codes() { Part::FineCodes } else { Part::WalkCodes }
    }

    pub fn item_bytes(self, codec: &Codec, width: usize) -> usize {
        match self {
            Part::WalkCodes => codec.walk.bytes(),
            Part::FineCodes => usize::from(codec.has_two_codes()) * codec.fine.bytes(),
            Part::Rows => 4 * width,
            Part::UpperRows => 4 * (width / 2),
            Part::Records => size_of::<Record>(),
        }
    }
}

/// The counters that describe a graph after one commit.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct GraphState {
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

impl GraphState {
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
