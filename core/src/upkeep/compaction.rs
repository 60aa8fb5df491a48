//! Reclaims the space of replaced and removed objects.
//!
//! A round appends the live records of the oldest segments again, a slice at a time, in ordinary commits. The catalog of
//! the last says that the log now starts after those segments. Oldest first means that a removal never outlives the
//! record that it hides.

use std::ops::Range;
use std::sync::Arc;

use crate::cancel::Cancel;
use crate::error::{Result, error};
use crate::log::frame::Action;
use crate::log::{Location, Purpose, Scratch};
use crate::model::FieldSchema;
use crate::model::record::{self, Archiver};
use crate::state::State;
use crate::write::Writer;

/// The emptying of the segments before `first_kept`.
#[derive(Clone, Copy)]
pub(super) struct Round {
    pub first_kept: u32,
    /// The next object to look at.
    entity: usize,
    id: u64,
}

impl Round {
    /// Nothing more may be written to the round's segments, so the tail is ended if it is one of them.
    pub fn start(writer: &mut Writer, first_kept: u32) -> Result<Round> {
        let round = Round { first_kept, entity: 0, id: 0 };
        if writer.appender.segment().number < first_kept {
            transact(writer, round.purpose(&writer.state), |writer, state| {
                writer.appender.start_segment(&mut state.segments, 0)?;
                writer.append_catalog(state, true)
            })?;
        }
        Ok(round)
    }

    /// The reserve has room for one segment. A longer round would use it up before it has freed anything.
    pub fn is_of_one_segment(&self, state: &State) -> bool {
        self.first_kept == state.segments.first().number + 1
    }

    fn purpose(&self, state: &State) -> Purpose {
        if self.is_of_one_segment(state) { Purpose::Freeing } else { Purpose::Adding }
    }
}

/// Runs `work` as one commit, which is not synced: until it is, the old records are still there.
fn transact(
    writer: &mut Writer,
    purpose: Purpose,
    work: impl FnOnce(&mut Writer, &mut State) -> Result<()>,
) -> Result<()> {
    let mut state = writer.begin(purpose)?;
    let outcome = work(writer, &mut state).and_then(|()| writer.commit(&mut state, false));
    writer.end(state);
    writer.appender.write_back();
    outcome
}

/// The next few live records of a round, checked and copied.
pub(super) struct Slice {
    snapshot: Arc<State>,
    most_bytes: usize,
    /// Where the round stands after these records.
    round: Round,
    records: Vec<Copied>,
    bodies: Vec<u8>,
}

struct Copied {
    entity: usize,
    id: u64,
    from: Location,
    body: Range<usize>,
}

impl Slice {
    pub fn plan(writer: &Writer, round: Round) -> Slice {
        let most_bytes = writer.tuning.slice_bytes();
        Slice { snapshot: writer.state.clone(), most_bytes, round, records: Vec::new(), bodies: Vec::new() }
    }

    /// A damaged record ends the slice, and fails the next, so that no record before it is ever copied twice.
    pub fn build(&mut self, cancel: &Cancel) -> Result<()> {
        match self.gather(cancel) {
            Err(failure) if failure.is_storage_fault() && !self.records.is_empty() => Ok(()),
            outcome => outcome,
        }
    }

    fn gather(&mut self, cancel: &Cancel) -> Result<()> {
        let snapshot = self.snapshot.clone();
        let mut archiver = Archiver::default();
        let mut entries = Vec::new();
        let mut scratch = Scratch::new();
        while let Some(table) = snapshot.tables.get(self.round.entity) {
            let entity = self.round.entity;
            let fields = &snapshot.schema.entities[entity].fields;
            let strips_fields = has_dropped(fields);
            let mut cursor = table.ids.cursor(self.round.id, false);
            while cursor.next_leaf(&mut entries)? {
                cancel.check()?;
                for (id, from) in entries.drain(..) {
                    if id < self.round.id || from.position().segment() >= self.round.first_kept {
                        continue;
                    }
                    self.round.id = id;
                    if self.bodies.len() >= self.most_bytes {
                        return Ok(());
                    }
                    let body = if strips_fields {
                        let at = from.position();
                        let cells = snapshot.segments.get(at.segment())?.checked_record(
                            at.offset(),
                            entity,
                            id,
                            &mut scratch,
                        )?;
                        let cells = record::copy_fields(cells, fields);
                        archiver.archive(&cells).ok_or_else(|| error!(Limit, "object {id} is too large"))?
                    } else {
                        snapshot.body_at(entity, id, from, &mut scratch)?
                    };
                    self.records.push(Copied {
                        entity,
                        id,
                        from,
                        body: self.bodies.len()..self.bodies.len() + body.len(),
                    });
                    self.bodies.extend_from_slice(body);
                }
            }
            self.round.entity += 1;
            self.round.id = 0;
        }
        Ok(())
    }

    /// The round, if it goes on after this slice.
    fn rest(&self) -> Option<Round> {
        (self.round.entity < self.snapshot.tables.len()).then_some(self.round)
    }

    /// Commits the records that nothing has replaced since the snapshot. Returns the round if it goes on.
    pub fn install(&self, writer: &mut Writer) -> Result<Option<Round>> {
        transact(writer, self.round.purpose(&writer.state), |writer, state| {
            self.append(writer, state)?;
            if self.rest().is_none() {
                state.segments.drop_before(self.round.first_kept);
            }
            writer.append_catalog(state, self.rest().is_none())
        })?;
        Ok(self.rest())
    }

    fn append(&self, writer: &mut Writer, state: &mut State) -> Result<()> {
        for Copied { entity, id, from, body } in &self.records {
            if state.tables[*entity].ids.get(*id)? == Some(*from) {
                let body = &self.bodies[body.clone()];
                let moved = writer.appender.append(&mut state.segments, Action::Put, *entity, *id, body)?;
                state.table_mut(*entity).ids.set(*id, moved)?;
            }
        }
        Ok(())
    }
}

/// Rewrites the whole log in one commit, with the records in the order of their ids. If that fails, nothing stays.
pub(super) fn rewrite_log(writer: &mut Writer) -> Result<()> {
    let first_kept = writer.state.segments.last().number + 1;
    transact(writer, Purpose::Adding, |writer, state| {
        writer.appender.start_segment(&mut state.segments, 0)?;
        let mut rest = Some(Round { first_kept, entity: 0, id: 0 });
        while let Some(round) = rest {
            let mut slice = Slice::plan(writer, round);
            slice.gather(&Cancel::default())?;
            slice.append(writer, state)?;
            rest = slice.rest();
        }
        state.segments.drop_before(first_kept);
        writer.append_catalog(state, true)
    })
}

fn has_dropped(fields: &[FieldSchema]) -> bool {
    fields.iter().any(|field| field.dropped || has_dropped(field.kind.innermost().members()))
}
