//! A vector index behind the common interface.

use std::sync::Arc;

use super::editor::GraphEditor;
use super::graph::{Images, WritableGraph};
use super::jobs::{Link, SaveGraph};
use super::source::own_error;
use super::view::GraphIndex;
use crate::error::Result;
use crate::index::column::{Loader, Usage};
use crate::index::interface::{Editor, Index, Job, Save, Sizes, Urgency, disagrees};
use crate::index::records::Records;
use crate::tuning::Tuning;

/// A checkpoint is due when one vector in this many has changed. So many changes touch most of the graph, which is then
/// written whole, and a graph that grows from nothing is written about this many times over.
const VECTORS_PER_UNSAVED: usize = 5;

impl Index for GraphIndex {
    fn number(&self) -> u32 {
        self.number
    }

    fn edit(&self, tuning: &Tuning) -> Box<dyn Editor> {
        Box::new(GraphEditor::new(self.copy(), *tuning))
    }

    fn load(&self, loader: &mut Loader<'_>) -> Result<Option<Arc<dyn Index>>> {
        let Some(images) = Images::load(loader)?.filter(|_| self.can_save()) else { return Ok(None) };
        let graph = WritableGraph::open(self.settings, images)?;
        Ok(Some(Arc::new(GraphIndex::new(self.number, self.position, self.settings, graph))))
    }

    fn plan_save(&self, afresh: bool) -> Box<dyn Save> {
        Box::new(SaveGraph::plan(self, afresh))
    }

    fn tally(&self, usage: &mut Usage) {
        if self.can_save() {
            self.slot.inspect(|graph| graph.tally(usage, false));
        }
    }

    fn wants_checkpoint(&self, tuning: &Tuning, urgency: Urgency) -> bool {
        let linked = self.searcher.reader.len();
        let most_unsaved = match urgency {
            Urgency::Usual => tuning.checkpoint_vectors.max(linked / VECTORS_PER_UNSAVED),
            _ if linked < tuning.small_graph_vectors() => 0,
            _ => tuning.negligible_vectors(),
        };
        self.can_save() && self.changes - self.saved_changes > most_unsaved as u64
    }

    fn plan_job(&self, tuning: &Tuning, urgency: Urgency) -> Option<Box<dyn Job>> {
        let negligible = if urgency == Urgency::AtRest { tuning.negligible_vectors() } else { 0 };
        if self.backlog.len() > negligible && !self.is_broken() { Some(Box::new(Link::plan(self))) } else { None }
    }

    fn is_broken(&self) -> bool {
        self.slot.is_gone()
    }

    fn measure(&self, sizes: &mut Sizes) {
        sizes.vector += self.searcher.reader.memory_bytes() as u64;
        sizes.columns += (self.columns.memory_bytes() + self.journal.memory_bytes()) as u64;
    }

    fn verify(&self, records: Records<'_>, _tuning: &Tuning) -> Result<()> {
        let source = self.source(records);
        let unlinked = self.unlinked();
        let mut indexed = self.searcher.reader.ids().map_err(own_error)?;
        indexed.retain(|id| unlinked.outdated.binary_search(id).is_err());
        indexed.sort_unstable();
        let mut stored = Vec::new();
        records.ids.for_each(&mut |id, location| {
            let has_vector = records.visit_at(id, location, |row| Ok(row.vector(self.position).is_some()))?;
            if has_vector && unlinked.added.binary_search(&id).is_err() {
                stored.push(id);
            }
            Ok(())
        })?;
        if indexed != stored {
            let field = records.schema.fields[self.position].name();
            return Err(disagrees(format_args!("the vector index of {}.{field}", records.schema.name)));
        }
        self.searcher.reader.verify_except(&unlinked.outdated, &source).map_err(own_error)
    }
}
