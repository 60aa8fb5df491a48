//! The set of nodes that match a filter.

use std::sync::{OnceLock, Weak};

use crate::graph::TARGET;
use crate::kernel::widest;
use crate::narrow::to_u32;

/// The matches of a filter, prepared for one [`Reader`](crate::Reader) and its clones.
pub struct Selection {
    /// Only names the snapshot.
    pub(crate) snapshot: Weak<dyn Send + Sync>,
    bits: Vec<u64>,
    len: usize,
    /// The same set, ascending. A walk does without it.
    slots: OnceLock<Vec<u32>>,
}

impl Selection {
    /// `bits` has a bit for each slot, which is only set if the snapshot sees that slot.
    pub(crate) fn new(snapshot: Weak<dyn Send + Sync>, bits: Vec<u64>) -> Selection {
        let len = widest(
            #[inline(always)]
            || bits.iter().map(|word| word.count_ones() as usize).sum(),
        );
        Selection { snapshot, bits, len, slots: OnceLock::new() }
    }

    /// The matches, ascending.
    pub(crate) fn slots(&self) -> &[u32] {
        self.slots.get_or_init(|| {
            widest(
                #[inline(always)]
                || list(&self.bits, self.len),
            )
        })
    }

    #[inline(always)]
    pub(crate) fn contains(&self, slot: u32) -> bool {
        self.bits.get(slot as usize / 64).is_some_and(|word| word >> (slot % 64) & 1 != 0)
    }

    /// A bit for each of up to 64 links, set if its target matches.
    #[inline(always)]
    pub(crate) fn contains_each(&self, links: &[u32]) -> u64 {
        links.iter().rfold(0, |found, link| found << 1 | u64::from(self.contains(link & TARGET)))
    }

    /// The number of matches.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether nothing matches.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The most heap memory that this takes.
    pub fn memory_bytes(&self) -> usize {
        8 * self.bits.capacity() + 4 * self.len
    }
}

/// The places of the `len` set bits. A loop that ends with each word's last bit is mispredicted once a word, so this
/// writes a fixed number of places at a time, and the next word overwrites those that were too many.
#[inline(always)]
fn list(bits: &[u64], len: usize) -> Vec<u32> {
    /// Few words of a set that is sparse enough to scan have more bits.
    const AT_ONCE: usize = 4;
    let mut slots = vec![0; len + AT_ONCE];
    let mut end = 0;
    for (at, mut word) in bits.iter().copied().enumerate() {
        let mut next = end;
        end += word.count_ones() as usize;
        loop {
            for slot in &mut slots[next..next + AT_ONCE] {
                *slot = 64 * to_u32(at) + word.trailing_zeros();
                word &= word.wrapping_sub(1);
            }
            next += AT_ONCE;
            if word == 0 {
                break;
            }
        }
    }
    slots.truncate(len);
    slots
}
