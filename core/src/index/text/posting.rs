//! One word in one text, and what a block of those can add to a score.

use bytemuck::{Pod, Zeroable};

use crate::narrow::bounded;

const COUNT_BITS: u32 = 12;
/// A word counts at most this often in one text. BM25 has long since levelled off by then.
const MOST_COUNT: u32 = (1 << COUNT_BITS) - 1;
/// The most texts in a shard.
pub(super) const MOST_TEXTS: usize = 1 << (u32::BITS - COUNT_BITS);
/// How many postings in a row share one [`Impact`], whichever words they are of.
pub(crate) const BLOCK_POSTINGS: usize = 64;

/// The number of a text in its shard, and how often it has the word. Postings sort by the text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct Posting(u32);

impl Posting {
    #[inline]
    pub fn new(text: usize, count: u32) -> Posting {
        Posting(bounded(text) << COUNT_BITS | count.min(MOST_COUNT))
    }

    #[inline]
    pub fn text(self) -> usize {
        (self.0 >> COUNT_BITS) as usize
    }

    #[inline]
    pub fn count(self) -> u32 {
        self.0 & MOST_COUNT
    }
}

/// Bounds the score of a block of postings, whatever the average length of a text comes to be.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Impact {
    /// One over the highest count.
    pub least_inverse_count: f32,
    /// The least length of a text for each time that it has the word.
    pub least_length_per_count: f32,
}

impl Impact {
    pub(super) fn of(block: &[Posting], lengths: &[u32]) -> Impact {
        let mut most_count = 1;
        let mut least_length_per_count = f32::MAX;
        for posting in block {
            most_count = most_count.max(posting.count());
            least_length_per_count =
                least_length_per_count.min(lengths[posting.text()] as f32 / posting.count() as f32);
        }
        Impact { least_inverse_count: 1.0 / most_count as f32, least_length_per_count }
    }
}
