//! Copies a saved image into memory.

use super::saved::{Saved, read_once};
use crate::error::{Error, Result, ensure};
use crate::graph::{Graph, Horizon, Part, Record, Room};
use crate::workers::STRIDE;

/// How many bytes are copied between two chances to stop.
const PIECE: usize = 1 << 20;

impl Saved {
    /// Copies everything, and checks all that the code for graphs in memory relies on.
    pub fn to_graph(&self, extra: Room, tick: &mut dyn FnMut() -> Result<()>) -> Result<Graph> {
        let state = &self.state;
        let slots = state.items(Part::Rows) + extra.slots;
        let upper_rows = state.items(Part::UpperRows) + extra.upper_rows;
        let mut graph = Graph::with_room(self.codec.clone(), self.width, slots, upper_rows)?;
        graph.ledger.numbering = self.numbering;
        graph.mark_saved(&self.base_state);
        for (part, section) in Part::ALL.into_iter().zip(&self.sections) {
            let put = |first: usize, bytes: &[u8]| {
                if matches!(part, Part::Rows | Part::UpperRows) {
                    self.check_links(bytes)?;
                }
                // SAFETY: no other thread has the graph yet.
                unsafe { graph.table(part).write(first, bytes) };
                Ok::<(), Error>(())
            };
            let appended = section.changes_start + section.replaced.len() * section.item;
            let runs = [
                (Some(&self.base), section.base_start, 0..section.in_base),
                (self.changes.as_ref(), appended, section.in_base..state.items(part)),
            ];
            let per_piece = PIECE / section.item.max(1);
            for (image, start, items) in runs {
                let Some(image) = image else { continue };
                for first in items.clone().step_by(per_piece) {
                    tick()?;
                    let len = per_piece.min(items.end - first) * section.item;
                    let at = start + (first - items.start) * section.item;
                    read_once(&**image, at, len, &mut |bytes| put(first, bytes))?;
                }
            }
            for (i, &index) in section.replaced.iter().enumerate() {
                if i.is_multiple_of(STRIDE) {
                    tick()?;
                }
                put(index as usize, self.item(part, index as usize)?)?;
                graph.note_change(part, index as usize);
            }
        }
        let mut live = 0;
        let mut upper_rows = 0;
        for slot in 0..state.horizon.slots {
            if (slot as usize).is_multiple_of(STRIDE) {
                tick()?;
            }
            let record = graph.ledger.record(slot);
            ensure(record.level() == 0 || record.upper_row(1) == Some(upper_rows), "the upper rows are out of order")?;
            upper_rows += record.level();
            if record.removed == 0 {
                let twice = graph.ledger.find(record.id, Horizon { slots: slot, ..state.horizon }).is_some();
                ensure(!twice && !state.is_doomed(slot), "a vector is both live and removed")?;
                live += 1;
            }
            graph.ledger.append(slot, Record { removed: record.removed.min(1), ..record });
        }
        ensure(live == state.horizon.live && upper_rows == state.upper_rows as usize, "the image's counts are wrong")?;
        Ok(graph)
    }
}
