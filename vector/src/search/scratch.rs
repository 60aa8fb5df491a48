//! The buffers of a search. Each thread keeps one set.

use std::cell::Cell;

use super::rank::Ranker;
use super::walk::Walker;
use crate::codes::Probe;

#[derive(Default)]
pub(super) struct Scratch {
    pub probe: Probe,
    pub walker: Walker,
    pub ranker: Ranker,
}

thread_local! {
    static SCRATCH: Cell<Option<Box<Scratch>>> = const { Cell::new(None) };
}

/// Takes the buffers out while they are in use, so that a callback may search too.
pub(super) fn with_scratch<R>(work: impl FnOnce(&mut Scratch) -> R) -> R {
    let mut scratch = SCRATCH.try_with(Cell::take).ok().flatten().unwrap_or_default();
    let result = work(&mut scratch);
    let _ = SCRATCH.try_with(|cell| cell.set(Some(scratch)));
    result
}
