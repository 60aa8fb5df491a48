//! Checks that a snapshot is sound and agrees with the real vectors.

use crate::allocation::{filled, reserved};
use crate::codes::Point;
use crate::error::{Error, Result, ensure};
use crate::exact::fetch_each;
use crate::graph::TARGET;
use crate::narrow::to_u32;
use crate::source::Source;
use crate::view::View;

impl View<'_> {
    pub fn verify(&self, outdated: &[u64], source: &dyn Source) -> Result<()> {
        let slots = self.live_slots()?;
        ensure(slots.len() == self.state.horizon.live as usize, "the count of live vectors is wrong")?;
        let mut reached = filled(false, self.slot_limit())?;
        let mut point = Point::default();
        let mut ids = reserved(slots.len())?;
        // A writer that rewrites a row can hide a link from one pass over it, so a miss is looked for again.
        for _ in 0..3 {
            if slots.iter().any(|&slot| !reached[slot as usize]) {
                self.flood(&mut reached)?;
            }
        }
        for slot in slots {
            let record = self.record(slot)?;
            let fault = |what: &str| Err(Error::Malformed(format!("the vector with id {} {what}", record.id)));
            if !reached[slot as usize] {
                return fault("cannot be reached");
            }
            for layer in 1..=record.level() {
                self.for_links(slot, layer, drop)?;
            }
            ids.push(record.id);
            if outdated.binary_search(&record.id).is_ok() {
                continue;
            }
            fetch_each(source, &[record.id], self.codec.dims(), |_, vector| point.place(self.codec, vector))?;
            for &kind in self.codec.code_kinds() {
                // Encoding gives the same bits on every processor: it adds in a fixed order and never fuses.
                if point.encode(self.codec, kind) != self.code(kind, slot)? {
                    return fault("does not agree with its code");
                }
            }
        }
        ids.sort_unstable();
        ensure(ids.windows(2).all(|pair| pair[0] != pair[1]), "an id is stored twice")
    }

    /// Marks what the bottom layer leads to, from slot 0 and from all that is marked already.
    fn flood(&self, reached: &mut [bool]) -> Result<()> {
        reached[0] = true;
        let mut stack: Vec<u32> = (0..to_u32(reached.len())).filter(|&slot| reached[slot as usize]).collect();
        while let Some(slot) = stack.pop() {
            self.for_links(slot, 0, |links| {
                for link in links {
                    if !std::mem::replace(&mut reached[(link & TARGET) as usize], true) {
                        stack.push(link & TARGET);
                    }
                }
            })?;
        }
        Ok(())
    }
}
