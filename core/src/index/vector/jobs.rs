//! The work on a graph that is done without the write lock: linking its backlog, and saving it.

use std::sync::Arc;

use super::slot::{Lease, Reservation};
use super::view::{GraphIndex, Linked};
use crate::cancel::{Cancel, cancelled};
use crate::error::Result;
use crate::index::column::{Saver, Usage};
use crate::index::interface::{Index, Job, Save};
use crate::index::records::Records;

/// Links the backlog, with whatever copying, encoding or relinking of the graph that takes.
pub(super) struct Link {
    planned: GraphIndex,
    reservation: Option<Reservation>,
    linked: Option<Linked>,
}

impl Link {
    pub fn plan(index: &GraphIndex) -> Link {
        Link { planned: index.copy(), reservation: index.slot.reserve(), linked: None }
    }

    fn run(&mut self, records: Records<'_>, cancel: &Cancel) -> Result<Lease> {
        let mut graph = self.reservation.take().and_then(|reservation| reservation.claim()).ok_or_else(cancelled)?;
        cancel.check()?;
        let source = self.planned.source(records);
        let batch = graph.batch(&self.planned.backlog, &source)?;
        graph.link(&batch, &source, &mut |_, _| !cancel.is_set())?;
        self.linked = Some(Linked::of(&graph));
        Ok(graph)
    }

    /// `None` if a commit has linked the graph further since.
    fn applied_to(&self, current: &GraphIndex) -> Option<GraphIndex> {
        let linked = self.linked.as_ref().filter(|_| Arc::ptr_eq(&current.slot, &self.planned.slot))?;
        Some(current.after(linked))
    }
}

impl Job for Link {
    fn build(&mut self, records: Records<'_>, cancel: &Cancel) -> Result<()> {
        self.run(records, cancel).map(drop)
    }

    fn install(&self, current: &dyn Index) -> Option<Arc<dyn Index>> {
        Some(Arc::new(self.applied_to(current.of_kind()?)?))
    }
}

/// An image must show the graph at the checkpoint's place in the log, so the backlog is linked first, and the graph is
/// kept until it is written.
pub(super) struct SaveGraph {
    link: Link,
    graph: Option<Lease>,
    afresh: bool,
    is_saved: bool,
}

impl SaveGraph {
    pub fn plan(index: &GraphIndex, afresh: bool) -> SaveGraph {
        let link = Link {
            planned: index.copy(),
            reservation: index.can_save().then(|| index.slot.reserve()).flatten(),
            linked: None,
        };
        SaveGraph { link, graph: None, afresh, is_saved: false }
    }
}

impl Job for SaveGraph {
    fn build(&mut self, records: Records<'_>, cancel: &Cancel) -> Result<()> {
        if self.link.planned.can_save() {
            let mut graph = self.link.run(records, cancel)?;
            graph.prepare_save(self.afresh, cancel)?;
            self.link.linked = Some(Linked::of(&graph));
            self.graph = Some(graph);
        }
        Ok(())
    }

    fn install(&self, current: &dyn Index) -> Option<Arc<dyn Index>> {
        let current: &GraphIndex = current.of_kind()?;
        let mut next = self.link.applied_to(current).unwrap_or_else(|| current.copy());
        if self.is_saved {
            next.saved_changes = self.link.planned.changes;
        }
        Some(Arc::new(next))
    }
}

impl Save for SaveGraph {
    fn tally(&self, usage: &mut Usage) {
        if let Some(graph) = &self.graph {
            graph.tally(usage, self.afresh);
        }
    }

    fn write(&mut self, saver: &mut Saver) -> Result<()> {
        match &mut self.graph {
            Some(graph) => graph.save(saver),
            None => {
                saver.manifest.size(0);
                Ok(())
            }
        }
    }

    fn adopt(&mut self, saved: Option<&dyn Index>) {
        if let Some(mut graph) = self.graph.take() {
            let saved = saved.and_then(<dyn Index>::of_kind::<GraphIndex>);
            graph.mark_saved(saved.and_then(|saved| saved.slot.inspect(|loaded| loaded.images.clone())?));
        }
        self.is_saved = true;
    }

    fn abandon(&mut self) {
        self.link.reservation = None;
        self.graph = None;
    }
}
