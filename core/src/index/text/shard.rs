//! An immutable inverted index over some texts, on the heap or in a checkpoint.

use std::ops::Range;
use std::sync::atomic::AtomicBool;

use bytemuck::{Pod, Zeroable};

use super::posting::{BLOCK_POSTINGS, Impact, MOST_TEXTS, Posting};
use crate::error::{Error, Result};
use crate::index::column::{Column, Loader, Saver, Usage};
use crate::index::interface::disagrees;
use crate::narrow::bounded;

/// Where a term's spelling and its postings end, and so where those of the next begin.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct TermEnd {
    spelling: u32,
    postings: u32,
}

pub(crate) struct Shard {
    /// The object of each text, ascending.
    pub ids: Column<u64>,
    /// The number of words in each text.
    pub lengths: Column<u32>,
    /// Zeros, and then one for each term, in the order of their bytes.
    ends: Column<TermEnd>,
    spellings: Column<u8>,
    postings: Column<Posting>,
    impacts: Column<Impact>,
    /// Whether a job is merging it, so that a commit must leave it as it is.
    pub(super) is_claimed: AtomicBool,
}

/// A term and the place of its postings.
pub(crate) struct Term<'a> {
    pub spelling: &'a [u8],
    pub postings: Range<usize>,
}

/// The error for parts of a shard that pass their checksums and do not fit together.
#[cold]
pub(super) fn inconsistent() -> Error {
    disagrees(format_args!("a full-text index"))
}

impl Shard {
    pub fn texts(&self) -> usize {
        self.ids.len()
    }

    pub fn terms(&self) -> usize {
        self.ends.len() - 1
    }

    /// In proportion to the work of merging it, and more than any offset in it.
    pub(super) fn weight(&self) -> usize {
        self.texts() + self.postings.len() + self.spellings.len()
    }

    #[inline]
    pub fn term(&self, at: usize) -> Result<Term<'_>> {
        let [before, own] = *self.ends.get(at..at + 2)? else { return Err(inconsistent()) };
        let spelling = self.spellings.get(before.spelling as usize..own.spelling as usize)?;
        Ok(Term { spelling, postings: before.postings as usize..own.postings as usize })
    }

    /// The number of terms that sort before `spelling`.
    pub fn seek(&self, spelling: &[u8]) -> Result<usize> {
        partition_point(self.terms(), |at| Ok(self.term(at)?.spelling < spelling))
    }

    /// Where the postings of a term are; an empty range if the shard lacks it.
    pub fn find(&self, spelling: &[u8]) -> Result<Range<usize>> {
        let at = self.seek(spelling)?;
        let found = (at < self.terms()).then(|| self.term(at)).transpose()?;
        Ok(found.filter(|term| term.spelling == spelling).map_or(0..0, |term| term.postings))
    }

    #[inline]
    pub fn postings(&self, range: Range<usize>) -> Result<&[Posting]> {
        self.postings.get(range)
    }

    /// The impacts of the blocks that a range of postings lies in.
    pub fn impacts(&self, range: Range<usize>) -> Result<&[Impact]> {
        self.impacts.get(range.start / BLOCK_POSTINGS..range.end.div_ceil(BLOCK_POSTINGS))
    }

    #[inline]
    pub fn id(&self, text: usize) -> Result<u64> {
        if text < self.texts() { Ok(self.ids.get(text..text + 1)?[0]) } else { Err(inconsistent()) }
    }

    /// The number of an object's text.
    pub(super) fn text_of(&self, id: u64) -> Result<Option<usize>> {
        let text = partition_point(self.texts(), |text| Ok(self.id(text)? < id))?;
        Ok((text < self.texts() && self.id(text)? == id).then_some(text))
    }

    pub(super) fn tally(&self, usage: &mut Usage) {
        self.ids.tally(usage);
        self.lengths.tally(usage);
        self.ends.tally(usage);
        self.spellings.tally(usage);
        self.postings.tally(usage);
        self.impacts.tally(usage);
    }

    pub(super) fn save(&self, saver: &mut Saver) -> Result<()> {
        self.ids.save(saver)?;
        self.lengths.save(saver)?;
        self.ends.save(saver)?;
        self.spellings.save(saver)?;
        self.postings.save(saver)?;
        self.impacts.save(saver)
    }

    pub(super) fn load(loader: &mut Loader<'_>) -> Option<Shard> {
        let shard = Shard {
            ids: Column::load(loader)?,
            lengths: Column::load(loader)?,
            ends: Column::load(loader)?,
            spellings: Column::load(loader)?,
            postings: Column::load(loader)?,
            impacts: Column::load(loader)?,
            is_claimed: AtomicBool::new(false),
        };
        let is_whole = shard.texts() == shard.lengths.len() && shard.texts() <= MOST_TEXTS && shard.ends.len() > 0;
        is_whole.then_some(shard)
    }

    /// Whether both have the same texts and terms. Their impacts follow from those.
    pub(super) fn has_same_contents(&self, other: &Shard) -> Result<bool> {
        Ok(self.ids.all()? == other.ids.all()?
            && self.lengths.all()? == other.lengths.all()?
            && bytemuck::cast_slice::<_, u32>(self.ends.all()?) == bytemuck::cast_slice::<_, u32>(other.ends.all()?)
            && self.spellings.all()? == other.spellings.all()?
            && self.postings.all()? == other.postings.all()?)
    }
}

fn partition_point(len: usize, is_before: impl Fn(usize) -> Result<bool>) -> Result<usize> {
    let (mut low, mut high) = (0, len);
    while low < high {
        let middle = low + (high - low) / 2;
        if is_before(middle)? { low = middle + 1 } else { high = middle }
    }
    Ok(low)
}

/// Makes a shard from its terms, which must come in order.
pub(super) struct ShardWriter {
    pub ids: Vec<u64>,
    pub lengths: Vec<u32>,
    pub postings: Vec<Posting>,
    ends: Vec<TermEnd>,
    spellings: Vec<u8>,
}

impl ShardWriter {
    pub fn new() -> ShardWriter {
        let ends = vec![TermEnd::zeroed()];
        ShardWriter { ids: Vec::new(), lengths: Vec::new(), postings: Vec::new(), ends, spellings: Vec::new() }
    }

    /// Adds a term whose postings end at `postings_end`, unless it has none.
    pub fn add_term(&mut self, spelling: &[u8], postings_end: usize) {
        if self.ends.last().is_some_and(|last| (last.postings as usize) < postings_end) {
            self.spellings.extend_from_slice(spelling);
            self.ends.push(TermEnd { spelling: bounded(self.spellings.len()), postings: bounded(postings_end) });
        }
    }

    pub fn finish(self) -> Shard {
        let impacts = self.postings.chunks(BLOCK_POSTINGS).map(|block| Impact::of(block, &self.lengths)).collect();
        Shard {
            ids: Column::Heap(self.ids),
            lengths: Column::Heap(self.lengths),
            ends: Column::Heap(self.ends),
            spellings: Column::Heap(self.spellings),
            postings: Column::Heap(self.postings),
            impacts: Column::Heap(impacts),
            is_claimed: AtomicBool::new(false),
        }
    }
}
