//! Moves an opened image into memory, once it is written to or searched often.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock};

use super::saved::{Saved, read};
use crate::error::{Error, Result, ensure};
use crate::graph::{Graph, Horizon, Nodes, Part, Record, Room, View};
use crate::workers::STRIDE;

/// A program that has searched this often is likely to go on, and one that runs a single query is spared the move.
const BUSY_AFTER: usize = 16;
/// An image this small moves in less time than it takes to start a thread.
const MOVE_AT_ONCE: usize = 256 << 10;
/// How many bytes are copied between two chances to stop.
const PIECE: usize = 1 << 20;

/// An image, and the graph in memory that takes over from it. Every reader of the image shares this.
pub(crate) struct Opened {
    pub saved: Saved,
    memory: OnceLock<Arc<Graph>>,
    searches: AtomicUsize,
    /// Tells a move in the background that the writer is doing its own.
    overtaken: AtomicBool,
}

impl Opened {
    pub fn new(saved: Saved) -> Opened {
        Opened { saved, memory: OnceLock::new(), searches: AtomicUsize::new(0), overtaken: AtomicBool::new(false) }
    }

    pub fn view(&self) -> View<'_> {
        match self.memory.get() {
            Some(graph) => View::of(graph, self.saved.state),
            None => View { nodes: Nodes::Saved(&self.saved), codec: &self.saved.codec, state: self.saved.state },
        }
    }

    /// Counts a search, and starts the move when they have become many. If the move fails, searches stay on the
    /// image and report the damage that they meet themselves.
    pub fn note_search(self: &Arc<Self>) {
        if self.memory.get().is_some() || self.searches.fetch_add(1, Relaxed) != BUSY_AFTER {
            return;
        }
        let opened = Arc::clone(self);
        let work = move || {
            let wanted = || Arc::strong_count(&opened) > 1 && !opened.overtaken.load(Relaxed);
            let _ = opened.load(&mut || if wanted() { Ok(()) } else { Err(Error::Cancelled) });
        };
        if self.saved.base.size() + self.saved.changed_bytes() <= MOVE_AT_ONCE {
            work();
        } else {
            let _ = std::thread::Builder::new().name("nearbox-load".to_owned()).spawn(work);
        }
    }

    /// The graph in memory, for the writer. It does not wait for a move in the background, which a fork would lose.
    pub fn take_over(&self, tick: &mut dyn FnMut() -> Result<()>) -> Result<Arc<Graph>> {
        self.overtaken.store(true, Relaxed);
        self.load(tick)
    }

    /// The graph in memory with room for a bulk load, for the writer alone. The readers stay on the image, so that
    /// they hold no second graph, unless they have moved already.
    pub fn take_over_alone(&self, extra: Room, tick: &mut dyn FnMut() -> Result<()>) -> Result<Arc<Graph>> {
        match self.memory.get() {
            Some(graph) => Ok(Arc::clone(graph)),
            None => self.saved.to_graph(extra, tick).map(Arc::new),
        }
    }

    /// Checks all that a move into memory checks.
    pub fn verify(&self) -> Result<()> {
        self.load(&mut || Ok(())).map(drop)
    }

    fn load(&self, tick: &mut dyn FnMut() -> Result<()>) -> Result<Arc<Graph>> {
        if let Some(graph) = self.memory.get() {
            return Ok(Arc::clone(graph));
        }
        let graph = Arc::new(self.saved.to_graph(Room::default(), tick)?);
        Ok(Arc::clone(self.memory.get_or_init(|| graph)))
    }
}

impl Saved {
    /// Copies everything, and checks all that the code for graphs in memory relies on.
    fn to_graph(&self, extra: Room, tick: &mut dyn FnMut() -> Result<()>) -> Result<Graph> {
        let state = &self.state;
        let slots = state.items(Part::Rows) + extra.slots;
        let upper_rows = state.items(Part::UpperRows) + extra.upper_rows;
        let graph = Graph::with_room(self.codec.clone(), self.width, slots, upper_rows)?;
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
                    put(first, read(&**image, at, len)?)?;
                    image.release(at..at + len);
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
        let (mut live, mut upper_rows) = (0, 0);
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
