//! A snapshot's slots, for a caller that keeps data of its own in their order and makes selections from it.

use crate::error::Result;
use crate::kernel::set_bits;
use crate::narrow::to_u32;
use crate::reader::Reader;
use crate::search::Selection;
use crate::view::Nodes;

impl Reader {
    /// Names the assignment of slots to ids. Snapshots with the same number have the same id in each slot that both
    /// have. A copy of the graph gets a higher number.
    pub fn numbering(&self) -> u64 {
        match self.view().map(|view| view.nodes) {
            Some(Nodes::Saved(saved)) => saved.numbering,
            _ => self.ledger().map_or(0, |ledger| ledger.numbering),
        }
    }

    /// The number of slots, those of removed vectors included.
    pub fn slot_count(&self) -> usize {
        self.horizon().slots as usize
    }

    /// The id in a slot below [`Reader::slot_count`], unless its vector has been removed.
    pub fn id_in(&self, slot: u32) -> Result<Option<u64>> {
        if let Some(ledger) = self.ledger() {
            return Ok(ledger.sees(slot, self.horizon()).then(|| ledger.record(slot).id));
        }
        let Some(view) = self.view() else { return Ok(None) };
        let record = view.record(slot)?;
        Ok((record.removed == 0).then_some(record.id))
    }

    /// The slot of an id. `None` if it has none, or if the index still answers from its image, which has no table
    /// from ids to slots.
    pub fn slot_of(&self, id: u64) -> Option<u32> {
        self.ledger()?.find(id, self.horizon())
    }

    /// The slots of those of the ascending `ids` that have one, in no particular order.
    pub fn slots_of(&self, ids: &[u64]) -> Result<Vec<u32>> {
        let horizon = self.horizon();
        let mut slots = Vec::with_capacity(ids.len());
        if let Some(ledger) = self.ledger() {
            slots.extend(ids.iter().filter_map(|&id| ledger.find(id, horizon)));
        } else if let Some(view) = self.view().filter(|_| !ids.is_empty()) {
            for slot in 0..horizon.slots {
                let record = view.record(slot)?;
                if record.removed == 0 && ids.binary_search(&record.id).is_ok() {
                    slots.push(slot);
                }
            }
        }
        Ok(slots)
    }

    /// A bit for each slot, from the lowest bit of the first word on, that is set for the ascending `ids`.
    pub fn bits_of(&self, ids: &[u64]) -> Result<Vec<u64>> {
        let mut bits = vec![0; self.slot_count().div_ceil(64)];
        for slot in self.slots_of(ids)? {
            bits[slot as usize / 64] |= 1 << (slot % 64);
        }
        Ok(bits)
    }

    /// Prepares a set of ascending ids for searches on this snapshot. Ids that it does not have are ignored.
    pub fn select(&self, ids: &[u64]) -> Result<Selection> {
        Ok(Selection::new(self.identity(), self.bits_of(ids)?))
    }

    /// Prepares a set of slots, laid out as by [`Reader::bits_of`], for searches on this snapshot. Slots that it does
    /// not have, and those of removed vectors, are ignored.
    pub fn select_slots(&self, mut bits: Vec<u64>) -> Result<Selection> {
        let horizon = self.horizon();
        bits.truncate(self.slot_count().div_ceil(64));
        if let Some(partial) = bits.get_mut(self.slot_count() / 64) {
            *partial &= (1 << (horizon.slots % 64)) - 1;
        }
        match self.ledger() {
            _ if horizon.dead() == 0 => {}
            Some(ledger) => ledger.keep_visible(&mut bits, horizon),
            None => {
                for (at, word) in bits.iter_mut().enumerate() {
                    for bit in set_bits(*word) {
                        if self.id_in(to_u32(64 * at + bit))?.is_none() {
                            *word ^= 1 << bit;
                        }
                    }
                }
            }
        }
        Ok(Selection::new(self.identity(), bits))
    }

    /// The ids of a selection that was made for this snapshot, in the order of their slots.
    pub fn ids_among(&self, selection: &Selection) -> Result<Vec<u64>> {
        let mut ids = Vec::with_capacity(selection.len());
        for &slot in selection.slots() {
            ids.extend(self.id_in(slot)?);
        }
        Ok(ids)
    }
}
