//! The work that one index has left for later, such as a merge of its runs or the linking of its vectors.

use std::sync::Arc;

use crate::cancel::Cancel;
use crate::error::Result;
use crate::index::{self, Urgency};
use crate::state::State;
use crate::tuning::Tuning;

pub(super) struct IndexJob {
    snapshot: Arc<State>,
    entity: usize,
    number: u32,
    /// How many indexes of the store come before this one.
    pub rank: usize,
    job: Box<dyn index::Job>,
}

impl IndexJob {
    /// The job of the first index that has one. All indexes are counted through, and the first `skipped` are not asked.
    pub fn plan(state: &Arc<State>, tuning: &Tuning, urgency: Urgency, skipped: usize) -> Option<IndexJob> {
        let tables = state.tables.iter().enumerate();
        let indexes = tables.flat_map(|(entity, table)| table.indexes.iter().map(move |index| (entity, index)));
        for (rank, (entity, index)) in indexes.enumerate().skip(skipped) {
            if let Some(job) = index.plan_job(tuning, urgency) {
                return Some(IndexJob { snapshot: state.clone(), entity, number: index.number(), rank, job });
            }
        }
        None
    }

    pub fn build(&mut self, cancel: &Cancel) -> Result<()> {
        self.job.build(self.snapshot.records(self.entity), cancel)
    }

    pub fn install(&self, state: &mut State) {
        if self.entity < state.tables.len() {
            state.table_mut(self.entity).update_index(self.number, |current| self.job.install(current));
        }
    }
}
