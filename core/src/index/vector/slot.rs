//! Where a writable graph is kept between the commits and jobs that use it in turn.

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use super::graph::WritableGraph;
use crate::cancel::cancelled;
use crate::error::Result;
use crate::lock::{lock, wait_at_most};

/// How often a commit that waits for a graph asks whether to go on.
const POLL: Duration = Duration::from_millis(20);

enum Place {
    Home(Box<WritableGraph>),
    /// For a job that has yet to start.
    Reserved(Box<WritableGraph>),
    Lent,
    /// A commit has taken it on to the next state, or a failure has spoiled it.
    Gone,
}

pub(super) struct GraphSlot {
    place: Mutex<Place>,
    returned: Condvar,
}

impl GraphSlot {
    pub fn holding(graph: Box<WritableGraph>) -> Arc<GraphSlot> {
        Arc::new(GraphSlot { place: Mutex::new(Place::Home(graph)), returned: Condvar::new() })
    }

    pub fn is_gone(&self) -> bool {
        matches!(*lock(&self.place), Place::Gone)
    }

    /// Looks at the graph, if nobody is using it.
    pub fn inspect<R>(&self, look: impl FnOnce(&WritableGraph) -> R) -> Option<R> {
        match &*lock(&self.place) {
            Place::Home(graph) | Place::Reserved(graph) => Some(look(graph)),
            Place::Lent | Place::Gone => None,
        }
    }

    /// Keeps small commits from changing the graph until a job starts.
    pub fn reserve(self: &Arc<Self>) -> Option<Reservation> {
        let mut place = lock(&self.place);
        match std::mem::replace(&mut *place, Place::Gone) {
            Place::Home(graph) => {
                *place = Place::Reserved(graph);
                Some(Reservation(self.clone()))
            }
            other => {
                *place = other;
                None
            }
        }
    }

    /// The graph, if no job has it or is about to.
    pub fn borrow_if_free(self: &Arc<Self>) -> Option<Lease> {
        self.lend(&mut lock(&self.place), |place| matches!(place, Place::Home(_)))
    }

    /// The graph, unless it is gone. This waits for a job that has it, and takes it from one that has yet to start.
    pub fn borrow(self: &Arc<Self>, keep_waiting: &mut dyn FnMut() -> bool) -> Result<Option<Lease>> {
        loop {
            let mut place = wait_at_most(&self.returned, lock(&self.place), POLL, |place| matches!(place, Place::Lent));
            if !matches!(*place, Place::Lent) {
                return Ok(self.lend(&mut place, |_| true));
            }
            drop(place);
            if !keep_waiting() {
                return Err(cancelled());
            }
        }
    }

    fn lend(self: &Arc<Self>, place: &mut Place, may_take: fn(&Place) -> bool) -> Option<Lease> {
        if !may_take(place) {
            return None;
        }
        match std::mem::replace(place, Place::Lent) {
            Place::Home(graph) | Place::Reserved(graph) => Some(Lease { graph: Some(graph), slot: self.clone() }),
            other => {
                *place = other;
                None
            }
        }
    }
}

pub(super) struct Reservation(Arc<GraphSlot>);

impl Reservation {
    /// `None` if a large commit has taken the graph meanwhile.
    pub fn claim(&self) -> Option<Lease> {
        self.0.lend(&mut lock(&self.0.place), |place| matches!(place, Place::Reserved(_)))
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        drop(self.claim());
    }
}

/// The graph, on loan. It goes back when this is dropped, unless it has been spoiled.
pub(super) struct Lease {
    /// `None` only while the lease ends.
    graph: Option<Box<WritableGraph>>,
    slot: Arc<GraphSlot>,
}

impl Lease {
    /// Moves the graph to a slot of its own. If the commit that has changed it fails, the old state finds it gone.
    pub fn into_new_slot(mut self) -> Arc<GraphSlot> {
        GraphSlot::holding(self.graph.take().expect("a lease has its graph until it ends"))
    }
}

impl Deref for Lease {
    type Target = WritableGraph;

    fn deref(&self) -> &WritableGraph {
        self.graph.as_ref().expect("a lease has its graph until it ends")
    }
}

impl DerefMut for Lease {
    fn deref_mut(&mut self) -> &mut WritableGraph {
        self.graph.as_mut().expect("a lease has its graph until it ends")
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let graph = self.graph.take().filter(|graph| graph.is_sound);
        *lock(&self.slot.place) = graph.map_or(Place::Gone, Place::Home);
        self.slot.returned.notify_all();
    }
}
