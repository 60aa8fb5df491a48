//! The best nodes that a walk has met, in one sorted array.

use crate::kernel::Sorted;
use crate::narrow::low_half;

/// A key and a number, packed so that integer order is key order.
#[inline(always)]
pub(crate) fn pack(key: f32, number: u32) -> u64 {
    let bits = key.to_bits();
    u64::from(bits ^ ((bits as i32 >> 31) as u32 | 1 << 31)) << 32 | u64::from(number)
}

#[inline(always)]
pub(crate) fn key_of(packed: u64) -> f32 {
    let bits = (packed >> 32) as u32;
    f32::from_bits(bits ^ ((!bits as i32 >> 31) as u32 | 1 << 31))
}

const EXPANDED: u64 = 1;
const HIDDEN: u64 = 2;

/// Which nodes a walk goes on from.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Beam {
    /// Always the best `ef` visible nodes, and the hidden ones among them.
    pub ef: usize,
    /// The number of results wanted, at most `ef`. No more than this many copies of one vector are kept, so that
    /// they cannot crowd out everything else.
    pub k: usize,
    /// Also any node whose key is within `margin * key` of the `k`-th key, or within half that plus the codes' error,
    /// `slope * sqrt(key) + floor`.
    pub margin: f32,
    pub slope: f32,
    pub floor: f32,
    /// The margin never grows the pool beyond this.
    pub most: usize,
}

impl Beam {
    pub fn fixed(ef: usize, k: usize) -> Beam {
        Beam { ef, k, ..Beam::default() }
    }
}

#[derive(Default)]
pub(crate) struct Pool {
    /// Packed keys, with the slot times four plus the two flags.
    entries: Sorted,
    /// The entries before this are expanded.
    cursor: usize,
    visible: usize,
    beam: Beam,
    /// A node is worth offering only if its key is below this.
    pub bound: f32,
    /// The key of a perfect match, from which the margin is measured.
    pub origin: f32,
    /// The least key of a node that was turned away as one copy too many.
    pub surplus_key: Option<f32>,
}

impl Pool {
    pub fn reset(&mut self, beam: Beam) {
        self.entries.clear();
        self.origin = 0.0;
        self.surplus_key = None;
        self.cursor = 0;
        self.visible = 0;
        self.beam = beam;
        self.bound = f32::INFINITY;
    }

    /// `is_copy` is asked about a slot with the same key: far from the query, different nodes can round to one key.
    #[inline(always)]
    pub fn insert(&mut self, key: f32, slot: u32, visible: bool, is_copy: impl FnOnce(u32) -> bool) {
        let entry = pack(key, slot << 2) | if visible { 0 } else { HIDDEN };
        // Among equal keys, hidden entries go first and visible ones last.
        let limit = if visible { entry | u64::from(u32::MAX - 1) } else { (entry >> 32 << 32).saturating_sub(1) };
        let at = self.entries.insert(entry, limit);
        let is_same_vector =
            |other: u64| other >> 32 == entry >> 32 && other & HIDDEN == 0 && is_copy(low_half(other) >> 2);
        if self.entries.get(at.wrapping_sub(self.beam.k)).is_some_and(|&other| is_same_vector(other)) {
            self.surplus_key = Some(self.surplus_key.map_or(key, |least| least.min(key)));
            return self.entries.remove(at);
        }
        self.cursor = self.cursor.min(at);
        self.visible += usize::from(visible);
    }

    /// Drops what is out of reach, and updates the bound.
    #[inline(always)]
    pub fn trim(&mut self) {
        let Beam { ef, k, margin, slope, floor, most } = self.beam;
        if self.visible < ef {
            return;
        }
        let mut farthest = f32::NEG_INFINITY;
        if most > ef {
            let kth = if self.visible == self.entries.len() {
                Some(key_of(self.entries[k - 1]))
            } else {
                self.visible().nth(k - 1).map(|(key, _)| key)
            };
            if let Some(key) = kth {
                let extra = margin * (key - self.origin).abs();
                farthest = key + extra.max(extra / 2.0 + slope * key.abs().sqrt() + floor);
            }
        }
        while let Some(&last) = self.entries.last() {
            let key = key_of(last);
            let visible = last & HIDDEN == 0;
            if (key <= farthest && self.visible <= most) || (visible && self.visible == ef) {
                self.bound = if self.visible >= most { key } else { key.max(farthest) };
                return;
            }
            self.visible -= usize::from(visible);
            self.entries.pop();
        }
    }

    /// The key and slot of the best node that is not expanded yet.
    #[inline(always)]
    pub fn upcoming(&mut self) -> Option<(f32, u32)> {
        loop {
            let entry = *self.entries.get(self.cursor)?;
            if entry & EXPANDED == 0 {
                return Some((key_of(entry), low_half(entry) >> 2));
            }
            self.cursor += 1;
        }
    }

    /// How many of the best nodes are expanded.
    #[inline(always)]
    pub fn settled(&mut self) -> usize {
        self.upcoming();
        self.cursor
    }

    /// Takes that node for expansion.
    #[inline(always)]
    pub fn next(&mut self) -> Option<u32> {
        let (_, slot) = self.upcoming()?;
        self.entries[self.cursor] |= EXPANDED;
        self.cursor += 1;
        Some(slot)
    }

    /// The keys and slots of the visible nodes, best first.
    pub fn visible(&self) -> impl Iterator<Item = (f32, u32)> {
        self.entries.iter().filter(|&entry| entry & HIDDEN == 0).map(|&entry| (key_of(entry), low_half(entry) >> 2))
    }

    /// Whether it is its size, and not the margin, that keeps nodes out.
    pub fn is_full(&self) -> bool {
        self.visible >= self.beam.most
    }

    /// Whether the walk has more nodes before it than behind.
    pub fn is_mostly_unexpanded(&self) -> bool {
        let expanded = self.entries.iter().filter(|&entry| entry & EXPANDED != 0).count();
        2 * expanded < self.entries.len()
    }

    pub fn hidden(&self) -> usize {
        self.entries.len() - self.visible
    }
}
