//! Gathers a transaction's changed vectors, and decides who links them: the commit, or a job after it.

use std::sync::Arc;

use super::slot::Lease;
use super::source::bits;
use super::view::{GraphIndex, Linked};
use crate::cancel::cancelled;
use crate::error::Result;
use crate::index::interface::{Change, Editor, Finishing, Index, Occasion, Progress};
use crate::index::records::Records;
use crate::tuning::Tuning;

/// A commit that changes one vector in this many is a bulk load, beside which work on the whole graph is small.
const BULK_SHARE: usize = 16;
/// A writer that pauses for twice the time that its vectors take to link halves the backlog with each job.
const CATCH_UP_FACTOR: f64 = 2.0;

pub(super) struct GraphEditor {
    index: GraphIndex,
    tuning: Tuning,
    /// How many vectors this editor has changed.
    own_changes: usize,
    /// What the staged change does to its object's vector.
    loses: bool,
    gains: bool,
}

impl GraphEditor {
    pub fn new(index: GraphIndex, tuning: Tuning) -> GraphEditor {
        GraphEditor { index, tuning, own_changes: 0, loses: false, gains: false }
    }

    /// Whether to link now, whatever it takes. A replay leaves all that it can to jobs, so that opening is quick.
    fn must_link(&self, occasion: Occasion) -> bool {
        let linked = self.index.searcher.reader.len();
        let is_bulk = self.own_changes >= self.tuning.checkpoint_vectors || self.own_changes * BULK_SHARE >= linked;
        linked < self.tuning.small_graph_vectors() || (is_bulk && occasion == Occasion::Commit)
    }

    /// The graph, if linking now may cost in proportion to the own changes.
    fn borrow_if_cheap(&self, occasion: Occasion) -> Option<Lease> {
        let own = if occasion == Occasion::Commit { self.own_changes } else { 0 };
        let inherited = self.index.backlog.len().saturating_sub(own);
        if inherited <= self.tuning.inherited_vectors() { self.index.slot.borrow_if_free() } else { None }
    }

    /// The pause grows with the backlog, from nothing to where the jobs gain on the writer however they are delayed.
    fn pause_factor(&self) -> f64 {
        let backlog = self.index.backlog.len() as f64;
        (backlog / self.tuning.inherited_vectors() as f64).min(CATCH_UP_FACTOR)
            + backlog / self.tuning.checkpoint_vectors as f64
    }
}

impl Editor for GraphEditor {
    fn number(&self) -> u32 {
        self.index.number
    }

    fn stage(&mut self, change: &Change<'_>) {
        let old = change.old.and_then(|old| old.vector(self.index.position)).map(bits);
        let new = change.new.and_then(|new| new.vector(self.index.position)).map(bits);
        let differs = old != new;
        self.loses = differs && old.is_some();
        self.gains = differs && new.is_some();
    }

    fn apply(&mut self, id: u64) -> Result<()> {
        self.index.backlog.record(id, self.loses, self.gains);
        if self.index.columns.is_used() {
            self.index.journal.record(id, self.index.searcher.reader.slot_count());
        } else {
            self.index.journal.skip();
        }
        self.own_changes += usize::from(self.loses || self.gains);
        Ok(())
    }

    fn clear(&mut self) -> Result<()> {
        let old = &self.index;
        let mut empty = GraphIndex::empty(old.number, old.position, old.settings)?;
        empty.changes = old.changes + old.searcher.reader.len() as u64;
        empty.saved_changes = old.saved_changes;
        self.index = empty;
        self.own_changes = 0;
        Ok(())
    }

    fn preview(&mut self) -> Result<Arc<dyn Index>> {
        Ok(Arc::new(self.index.copy()))
    }

    fn reads_records(&self) -> bool {
        self.own_changes > 0
    }

    fn finish(mut self: Box<Self>, records: Records<'_>, finishing: &mut Finishing<'_>) -> Result<Arc<dyn Index>> {
        self.index.journal.commit();
        if self.own_changes == 0 {
            return Ok(Arc::new(self.index));
        }
        self.index.changes += self.own_changes as u64;
        let source = self.index.source(records);
        let collection = records.schema.name();
        let field = records.schema.fields[self.index.position].name();
        let mut report = |done, total| (finishing.progress)(Progress { collection, field, done, total });

        let must_link = self.must_link(finishing.occasion);
        let lease = if must_link {
            self.index.slot.borrow(&mut || report(0, self.own_changes))?
        } else {
            self.borrow_if_cheap(finishing.occasion)
        };
        if let Some(mut graph) = lease {
            let batch = graph.batch(&self.index.backlog, &source)?;
            if must_link || batch.is_incremental {
                graph.link(&batch, &source, &mut report)?;
                let mut linked = self.index.after(&Linked::of(&graph));
                linked.slot = graph.into_new_slot();
                return Ok(Arc::new(linked));
            }
        }
        // Searches find the vectors all the same, so to the caller they are as good as linked.
        if finishing.occasion == Occasion::Commit && !report(self.own_changes, self.own_changes) {
            return Err(cancelled());
        }
        finishing.pause += self.index.link_time.mul_f64(self.own_changes as f64 * self.pause_factor());
        Ok(Arc::new(self.index))
    }
}
