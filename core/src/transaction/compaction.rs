//! Reclaims the space of replaced and removed objects.
//!
//! The live records of the oldest segments are appended again in an ordinary commit, whose catalog says that the log
//! now starts after those segments. Oldest first means that a removal never outlives the record that it hides.

use super::{State, Writer};
use crate::error::{Result, error};
use crate::log::frame::Action;
use crate::model::FieldSchema;
use crate::model::record::{self, Archiver};

/// Compaction starts when the log is this many tenths of the live records. Their size is overstated by up to an
/// eighth and a round copies another eighth before it frees anything, which keeps the folder under 2.5 times.
const TRIGGER_TENTHS: u64 = 17;
/// A round covers segments as large as this share of the live records, so that its checkpoint is a small part of it.
const ROUNDS_PER_STORE: u64 = 8;

impl Writer {
    pub(super) fn compact_if_due(&mut self) -> Result<()> {
        let newest = self.state.segments.last().number;
        loop {
            let (segments, live) = (&self.state.segments, self.state.live_bytes());
            let allowed =
                (live / 10).saturating_mul(TRIGGER_TENTHS).saturating_add(self.tuning.least_segment_bytes as u64);
            if self.state.log_bytes() <= allowed || segments.first().number > newest {
                return Ok(());
            }
            let enough = |next: &u32| {
                segments.distance(segments.start(), crate::log::Position::new(*next, 0)) >= live / ROUNDS_PER_STORE
            };
            let first_kept = (segments.first().number + 1..=newest).find(enough).unwrap_or(newest + 1);
            self.evacuate(first_kept, false)?;
        }
    }

    /// Rewrites everything: the log holds only live records, in the order of their ids, and each index is one piece.
    pub fn compact(&mut self) -> Result<()> {
        self.evacuate(self.state.segments.last().number + 1, true)
    }

    fn evacuate(&mut self, first_kept: u32, thoroughly: bool) -> Result<()> {
        let mut state = self.begin()?;
        let outcome = self.move_records(&mut state, first_kept, thoroughly);
        self.end(&state);
        outcome?;
        self.checkpoint(thoroughly)
    }

    fn move_records(&mut self, state: &mut State, first_kept: u32, thoroughly: bool) -> Result<()> {
        if self.appender.segment().number < first_kept {
            self.appender.start_segment(&mut state.segments, 0)?;
        }
        let (before, mut archiver) = (self.state.clone(), Archiver::default());
        for (entity, schema) in before.entities() {
            let strip = has_dropped(&schema.fields);
            before.tables[entity].ids.for_each(&mut |id, location| {
                if location.position().segment() >= first_kept {
                    return Ok(());
                }
                let mut body = before.body_at(entity, id, location)?;
                if strip {
                    let cells = record::copy_fields(before.row_at(entity, id, location)?.cells, &schema.fields);
                    body = archiver.archive(&cells).ok_or_else(|| error!(Limit, "object {id} is too large"))?;
                }
                let moved = self.appender.append(&mut state.segments, Action::Put, entity, id, body)?;
                state.table_mut(entity).ids.set(id, moved)
            })?;
            if thoroughly {
                state.table_mut(entity).ordered.iter_mut().try_for_each(|index| index.merge_all())?;
            }
        }
        state.segments.drop_before(first_kept);
        self.append_catalog(state, true)?;
        self.commit(state)
    }
}

fn has_dropped(fields: &[FieldSchema]) -> bool {
    fields.iter().any(|field| field.dropped || has_dropped(field.kind.innermost().members()))
}
