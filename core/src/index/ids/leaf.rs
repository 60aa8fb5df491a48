//! A leaf of the id table: the locations of up to 256 neighbouring ids.

use crate::error::Result;
use crate::index::column::{Column, Loader, Saver};
use crate::log::Location;
use crate::narrow::{bounded, index};

/// A scattered write copies one leaf, so leaves are small; opening reads a line for each, so not too small.
pub(super) const LEAF_SLOTS: usize = 256;
/// A dense leaf leaves this many slots empty to take an id past its end.
const LONGEST_GAP: u64 = 8;

/// A dense leaf has a location, or 0, for each id from `first` on. A sparse one has pairs of id and location.
#[derive(Clone)]
pub(super) struct Leaf {
    /// No id in the leaf is lower.
    pub first: u64,
    pub live: u32,
    sparse: bool,
    pub words: Column<u64>,
}

impl Leaf {
    pub fn new(id: u64, location: Location) -> Leaf {
        Leaf { first: id, live: 1, sparse: false, words: Column::Heap(vec![location.0]) }
    }

    #[inline]
    pub fn get(&self, id: u64) -> Result<Option<Location>> {
        let word = if self.sparse {
            let pairs = self.words.all()?.as_chunks::<2>().0;
            pairs.binary_search_by_key(&id, |pair| pair[0]).map_or(0, |at| pairs[at][1])
        } else {
            match self.slot(id) {
                Some(at) => self.words.get(at..at + 1)?[0],
                None => 0,
            }
        };
        Ok((word != 0).then_some(Location(word)))
    }

    /// The location of an id, if this is a dense leaf that has one for it and needs no checking.
    #[inline(always)]
    pub fn get_directly(&self, id: u64) -> Option<Location> {
        let word = self.words.checked_word(index(id.wrapping_sub(self.first)))?;
        (word != 0 && !self.sparse).then_some(Location(word))
    }

    #[inline]
    pub fn prefetch(&self, id: u64) {
        if let Some(Ok(word)) = self.slot(id).map(|at| self.words.get(at..at + 1)) {
            nearbox_vector::prefetch(bytemuck::cast_slice(word));
        }
    }

    #[inline]
    fn slot(&self, id: u64) -> Option<usize> {
        let at = index(id.wrapping_sub(self.first));
        (at < self.words.len()).then_some(at)
    }

    /// Appends the ids and their locations, in order.
    pub fn list(&self, out: &mut Vec<(u64, Location)>) -> Result<()> {
        let words = self.words.all()?;
        if self.sparse {
            out.extend(words.as_chunks::<2>().0.iter().map(|&[id, word]| (id, Location(word))));
        } else {
            let slots = words.iter().enumerate().filter(|(_, word)| **word != 0);
            out.extend(slots.map(|(at, &word)| (self.first.wrapping_add(at as u64), Location(word))));
        }
        Ok(())
    }

    /// Returns the id's previous location, and a new leaf to follow this one if it has split.
    #[inline]
    pub fn set(&mut self, id: u64, location: Location) -> Result<(Option<Location>, Option<Leaf>)> {
        if !self.sparse && id >= self.first {
            let at = id - self.first;
            let len = self.words.len() as u64;
            if at < (len + LONGEST_GAP).min(LEAF_SLOTS as u64) {
                let words = self.words.to_mut()?;
                while words.len() as u64 <= at {
                    words.push(0);
                }
                let old = std::mem::replace(&mut words[index(at)], location.0);
                self.live += u32::from(old == 0);
                return Ok(((old != 0).then_some(Location(old)), None));
            }
            if len >= LEAF_SLOTS as u64 / 4 {
                let mut next = Leaf::new(id, location);
                // Consecutive ids that have filled one leaf are likely to fill the next.
                next.words.to_mut()?.reserve_exact(if at == len { LEAF_SLOTS - 1 } else { 0 });
                return Ok((None, Some(next)));
            }
        }
        self.set_sparse(id, location)
    }

    fn set_sparse(&mut self, id: u64, location: Location) -> Result<(Option<Location>, Option<Leaf>)> {
        let words = self.make_sparse()?;
        let at = match words.as_chunks::<2>().0.binary_search_by_key(&id, |pair| pair[0]) {
            Ok(at) => return Ok((Some(Location(std::mem::replace(&mut words[2 * at + 1], location.0))), None)),
            // Rising ids fill each leaf, where splitting would leave it half empty.
            Err(LEAF_SLOTS) => return Ok((None, Some(Leaf::new(id, location)))),
            Err(at) => at,
        };
        words.splice(2 * at..2 * at, [id, location.0]);
        let upper = (words.len() > 2 * LEAF_SLOTS).then(|| words.split_off(LEAF_SLOTS));
        self.live = bounded(words.len() / 2);
        self.first = self.first.min(id);
        let leaf = |words: Vec<u64>| Leaf {
            first: words[0],
            live: bounded(words.len() / 2),
            sparse: true,
            words: Column::Heap(words),
        };
        Ok((None, upper.map(leaf)))
    }

    /// Removes an id that is there.
    pub fn remove(&mut self, id: u64) -> Result<()> {
        self.live = self.live.saturating_sub(1);
        match self.slot(id) {
            Some(at) if !self.sparse && self.live as usize * 4 >= self.words.len() => self.words.to_mut()?[at] = 0,
            _ => {
                let words = self.make_sparse()?;
                if let Ok(at) = words.as_chunks::<2>().0.binary_search_by_key(&id, |pair| pair[0]) {
                    words.drain(2 * at..2 * at + 2);
                }
            }
        }
        Ok(())
    }

    fn make_sparse(&mut self) -> Result<&mut Vec<u64>> {
        if !self.sparse {
            let mut entries = Vec::new();
            self.list(&mut entries)?;
            self.words = Column::Heap(entries.iter().flat_map(|&(id, location)| [id, location.0]).collect());
            self.sparse = true;
        }
        self.words.to_mut()
    }

    pub fn save(&self, saver: &mut Saver) -> Result<()> {
        saver.manifest.number(self.first).number(self.live.into()).flag(self.sparse);
        self.words.save(saver)
    }

    pub fn load(loader: &mut Loader<'_>) -> Option<Leaf> {
        let first = loader.manifest.number()?;
        let live = loader.manifest.number()?;
        let sparse = loader.manifest.flag()?;
        let words = Column::load(loader)?;
        let slots = words.len() / (1 + usize::from(sparse));
        let sound = slots <= LEAF_SLOTS && (1..=slots).contains(&(live as usize)) && !(sparse && words.len() % 2 == 1);
        sound.then_some(Leaf { first, live, sparse, words })
    }
}
