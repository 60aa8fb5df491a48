//! An opened image, which moves into memory once it is written to or searched often.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock};

use crate::error::{Error, Result};
use crate::graph::{Graph, Room};
use crate::image::Saved;
use crate::view::{Nodes, View};

/// A program that has searched this often is likely to go on, and one that runs a single query is spared the move.
const BUSY_AFTER: usize = 16;
/// An image this small moves in less time than it takes to start a thread.
const MOVE_AT_ONCE: usize = 256 << 10;

/// An image, and the graph in memory that takes over from it. Every reader of the image shares this.
pub(crate) struct Opened {
    pub saved: Saved,
    /// The lock publishes the graph. The two atomics only say when to start and stop, so they are relaxed.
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
        if self.saved.bytes() <= MOVE_AT_ONCE {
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
