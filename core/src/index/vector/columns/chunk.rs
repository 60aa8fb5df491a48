//! The ordinals of 4,096 neighbouring slots, as one bitmap for each of their bits.
//!
//! A comparison handles 64 slots with each operation on a word, whatever the width. It starts at the highest bit and
//! stops when no slot ties any more, so it reads about fourteen bitmaps even of a wide column.

use crate::narrow::bounded;
use bytemuck::cast_slice;
use nearbox_vector::{prefetch, widest};

/// A patch copies one chunk and a pointer to each of the others; a scan pays a little for each chunk.
pub(crate) const CHUNK_WORDS: usize = 64;
pub(super) const CHUNK_SLOTS: usize = 64 * CHUNK_WORDS;

/// One bit of each slot.
type Plane = [u64; CHUNK_WORDS];

/// The ordinals from `least` to `most`. There are none if `least` is the greater.
#[derive(Clone, Copy)]
pub(crate) struct Ordinals {
    pub least: u128,
    pub most: u128,
}

impl Ordinals {
    pub(super) const NONE: Ordinals = Ordinals { least: u128::MAX, most: 0 };

    pub(super) fn include(&mut self, ordinal: u128) {
        self.least = self.least.min(ordinal);
        self.most = self.most.max(ordinal);
    }
}

/// What a slot is to hold. `None` is null.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub slot: u32,
    pub ordinal: Option<u128>,
}

/// A slot holds a *code*, which stands for the ordinal `base + (code << shift)`.
#[derive(Clone)]
pub(super) struct Chunk {
    base: u128,
    shift: u32,
    /// Includes every ordinal in the chunk.
    bounds: Ordinals,
    /// The bits of the codes, highest first, which is the order that a comparison reads them in.
    planes: Vec<Plane>,
    /// Set for the slots that are not null.
    present: Plane,
}

impl Chunk {
    pub const NULLS: Chunk =
        Chunk { base: 0, shift: 0, bounds: Ordinals::NONE, planes: Vec::new(), present: [0; CHUNK_WORDS] };

    pub fn memory_bytes(&self) -> usize {
        size_of::<Chunk>() + self.planes.len() * size_of::<Plane>()
    }

    /// Stores entries, whose slots must be in this chunk, and widens the codes if they do not fit.
    pub fn update(&mut self, entries: &[Entry]) {
        if !entries.iter().all(|entry| entry.ordinal.is_none_or(|ordinal| self.fits(ordinal))) {
            let mut all = self.entries();
            for entry in entries {
                all[entry.slot as usize % CHUNK_SLOTS] = *entry;
            }
            *self = self.with_room_for(&all);
            return all.iter().for_each(|&entry| self.set(entry));
        }
        entries.iter().for_each(|&entry| self.set(entry));
    }

    fn fits(&self, ordinal: u128) -> bool {
        ordinal.checked_sub(self.base).is_some_and(|offset| {
            offset.trailing_zeros() >= self.shift && bit_length(offset >> self.shift) <= self.planes.len()
        })
    }

    /// A chunk of nulls with the narrowest codes that hold `entries`.
    fn with_room_for(&self, entries: &[Entry]) -> Chunk {
        let mut bounds = Ordinals::NONE;
        let mut varying_bits = 0;
        for ordinal in entries.iter().filter_map(|entry| entry.ordinal) {
            bounds.include(ordinal);
            varying_bits |= ordinal ^ bounds.least | ordinal ^ bounds.most;
        }
        let shift = if varying_bits == 0 { 0 } else { varying_bits.trailing_zeros() };
        let span = bounds.most - bounds.least;
        // Values that keep falling would otherwise have the chunk encoded again for each.
        let is_falling = bounds.least < self.base;
        let base = if is_falling { bounds.least.checked_sub(span).unwrap_or(bounds.least) } else { bounds.least };
        let planes = vec![[0; CHUNK_WORDS]; bit_length((bounds.most - base) >> shift)];
        Chunk { base, shift, planes, ..Chunk::NULLS }
    }

    fn entries(&self) -> Vec<Entry> {
        let entry = |slot: usize| {
            let bit = |plane: &Plane| u128::from(plane[slot / 64] >> (slot % 64) & 1);
            let code = self.planes.iter().fold(0, |code, plane| code << 1 | bit(plane));
            Entry { slot: bounded(slot), ordinal: (bit(&self.present) == 1).then(|| self.base + (code << self.shift)) }
        };
        (0..CHUNK_SLOTS).map(entry).collect()
    }

    fn set(&mut self, entry: Entry) {
        let word = entry.slot as usize / 64 % CHUNK_WORDS;
        let bit = entry.slot % 64;
        let put = |plane: &mut Plane, value: u64| plane[word] = plane[word] & !(1 << bit) | value << bit;
        put(&mut self.present, u64::from(entry.ordinal.is_some()));
        let Some(ordinal) = entry.ordinal else { return };
        self.bounds.include(ordinal);
        let mut code = (ordinal - self.base) >> self.shift;
        for plane in self.planes.iter_mut().rev() {
            put(plane, u64::from(code & 1 == 1));
            code >>= 1;
        }
    }

    /// Asks the cache for all but the planes of the codes.
    pub fn prefetch(&self) {
        prefetch(bytemuck::bytes_of(&self.shift));
        prefetch(bytemuck::bytes_of(&self.base));
        prefetch_plane(&self.present);
    }

    /// Clears the bits of `mask`, which starts at `first_word`, except for slots with an ordinal in one of the `ranges`
    /// and, if `nulls`, those with none. A scan waits for memory, so this asks for the planes of the `next` chunk as it
    /// reads its own.
    pub fn keep(&self, ranges: &[Ordinals], nulls: bool, first_word: usize, mask: &mut [u64], next: Option<&Chunk>) {
        let mut pass = Pass { first_word, ahead: next.map_or(&[], |next| &next.planes), prefetched: 0 };
        widest(
            #[inline(always)]
            || {
                let mut candidates = [0; CHUNK_WORDS];
                let candidates = &mut candidates[..mask.len()];
                for ((mask, candidate), present) in
                    mask.iter_mut().zip(&mut *candidates).zip(&self.present[first_word..])
                {
                    *candidate = *mask & present;
                    *mask &= if nulls { !present } else { 0 };
                }
                for range in ranges {
                    self.add_range(*range, &mut pass, candidates, mask);
                }
            },
        );
    }

    /// Adds to `found` those `candidates` whose ordinals are in `range`.
    #[inline(always)]
    fn add_range(&self, range: Ordinals, pass: &mut Pass<'_>, candidates: &[u64], found: &mut [u64]) {
        let least = range.least.max(self.bounds.least);
        let most = range.most.min(self.bounds.most);
        if least > most {
            return;
        }
        let rounds_up = (least - self.base).trailing_zeros() < self.shift;
        let low = ((least - self.base) >> self.shift) + u128::from(rounds_up);
        let high = (most - self.base) >> self.shift;
        if low > high {
            return;
        }
        let comparisons = [
            (least > self.bounds.least || low == high).then_some(Comparison {
                code: low,
                drops_lower: true,
                drops_higher: low == high,
            }),
            (most < self.bounds.most && low < high).then_some(Comparison {
                code: high,
                drops_lower: false,
                drops_higher: true,
            }),
        ];
        let mut kept = [0; CHUNK_WORDS];
        let kept = &mut kept[..candidates.len()];
        kept.copy_from_slice(candidates);
        for comparison in comparisons.iter().flatten() {
            self.compare(comparison, pass, kept);
        }
        for (found, kept) in found.iter_mut().zip(kept) {
            *found |= *kept;
        }
    }

    /// Clears the bits of the slots that `comparison` drops.
    #[inline(always)]
    fn compare(&self, comparison: &Comparison, pass: &mut Pass<'_>, kept: &mut [u64]) {
        // The slots whose codes have had the same bits as the compared one so far.
        let mut tied = [0; CHUNK_WORDS];
        let tied = &mut tied[..kept.len()];
        tied.copy_from_slice(kept);
        for (at, plane) in self.planes.iter().enumerate() {
            if at >= pass.prefetched
                && let Some(ahead) = pass.ahead.get(at)
            {
                prefetch_plane(ahead);
                pass.prefetched += 1;
            }
            let bit = self.planes.len() - 1 - at;
            let is_set = comparison.code >> bit & 1 == 1;
            let wanted = fill(is_set);
            let drops = fill(if is_set { comparison.drops_lower } else { comparison.drops_higher });
            let mut any_tied = 0;
            for ((kept, tied), word) in kept.iter_mut().zip(&mut *tied).zip(&plane[pass.first_word..]) {
                let differing = (word ^ wanted) & *tied;
                *kept ^= differing & drops;
                *tied ^= differing;
                any_tied |= *tied;
            }
            if any_tied == 0 {
                return;
            }
        }
    }
}

/// What the comparisons of one test on a chunk share.
struct Pass<'a> {
    first_word: usize,
    /// The planes of the next chunk, and how many of them have been asked for.
    ahead: &'a [Plane],
    prefetched: usize,
}

/// Keeps the slots with this code, and perhaps those on one side of it.
struct Comparison {
    code: u128,
    drops_lower: bool,
    drops_higher: bool,
}

#[inline(always)]
fn prefetch_plane(plane: &Plane) {
    const LINE_WORDS: usize = 8;
    for line in plane.as_chunks::<LINE_WORDS>().0 {
        prefetch(cast_slice(line));
    }
}

#[inline(always)]
fn fill(bit: bool) -> u64 {
    if bit { u64::MAX } else { 0 }
}

fn bit_length(number: u128) -> usize {
    (u128::BITS - number.leading_zeros()) as usize
}
