//! Copies what is readable from a damaged store into a new one, and lists what is not.

mod loss;
mod sieve;
mod sift;

use std::sync::Arc;

pub use self::loss::Loss;
use self::sieve::Fate;
use self::sift::Findings;
use super::backup::{claim_empty, discard};
use crate::disk::Folder;
use crate::error::Result;
use crate::index::quietly;
use crate::log::{Position, Scratch};
#[cfg(feature = "sync")]
use crate::model::ledger::Ledger;
use crate::model::row::Row;
use crate::model::{Kind, Value};
use crate::recovery::UNFINISHED_SALVAGE;
use crate::state::Published;
use crate::tuning::Tuning;
use crate::upkeep::{Runner, Upkeep};
use crate::write::{Draft, PutMode, Writer};

/// What [`Store::salvage`](crate::Store::salvage) copied, and what it could not.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Salvaged {
    /// How many objects the new store has.
    pub objects: u64,
    /// What could not be read or kept. If this is empty, the copy is complete.
    pub losses: Vec<Loss>,
}

pub(crate) fn salvage(source: &Folder, target: &Folder, tuning: Tuning) -> Result<Salvaged> {
    let findings = sift::sift(source)?;
    let lock = claim_empty(target)?;
    target.mark(UNFINISHED_SALVAGE)?;
    drop(lock);
    let (writer, origin) = Writer::open(target.clone(), tuning, true, true, &mut quietly)?;
    let mut draft = Draft::begin(writer).map_err(|(_, failure)| failure)?;
    let mut copy = Copy { source, findings: &findings, draft: &mut draft, losses: findings.losses.clone() };
    let losses = copy.run().map(|()| copy.losses).inspect_err(|_| discard(target))?;
    let shown = draft.state.entities().filter(|(_, entity)| !entity.is_internal());
    let objects = shown.map(|(entity, _)| draft.state.tables[entity].ids.count()).sum();
    let mut writer = draft.end();
    let published = Arc::new(Published::new(writer.state.clone()));
    let mut upkeep = Upkeep::new(Runner::inline(), published, target.path(""), Arc::default());
    upkeep.start(&mut writer, origin);
    upkeep.close(&mut writer)?;
    target.remove(UNFINISHED_SALVAGE)?;
    target.sync()?;
    Ok(Salvaged { objects, losses })
}

struct Copy<'a> {
    source: &'a Folder,
    findings: &'a Findings,
    draft: &'a mut Draft,
    losses: Vec<Loss>,
}

impl Copy<'_> {
    fn run(&mut self) -> Result<()> {
        let catalog = &self.findings.catalog;
        self.draft.salvaging = true;
        self.draft.set_schema((*catalog.schema).clone())?;
        // References are put in a second pass, once it is known which targets have come through.
        for references in [false, true] {
            for (&(entity, id), &(at, fate)) in &self.findings.objects {
                if catalog.schema.live(entity).is_err() {
                    continue;
                }
                match fate {
                    Fate::Stored => self.copy_object(entity, id, at, references)?,
                    Fate::Lost if !references => self.lose(entity, id, at, "its record is unreadable".to_owned()),
                    _ => {}
                }
                let table = self.draft.state.table_mut(entity);
                table.last_id = table.last_id.max(id);
            }
        }
        for (entity, &last_id) in catalog.last_ids.iter().enumerate() {
            let table = self.draft.state.table_mut(entity);
            table.last_id = table.last_id.max(last_id);
        }
        // A client that has forgotten how far it has come pulls everything again, and so gets back what was lost.
        #[cfg(feature = "sync")]
        if let Some(notes) = catalog.schema.find_ledger(Ledger::Notes).filter(|_| !self.losses.is_empty()) {
            self.draft.remove(notes, &[Ledger::PROGRESS])?;
        }
        self.draft.commit(&mut quietly).map(drop)
    }

    fn copy_object(&mut self, entity: usize, id: u64, at: Position, references: bool) -> Result<()> {
        let schema = &self.findings.catalog.schema.entities[entity];
        if references && self.draft.state.tables[entity].ids.get(id)?.is_none() {
            return Ok(());
        }
        let segment = self.findings.segments.get(&at.segment());
        let scratch = &mut Scratch::new();
        let Some(cells) = segment.and_then(|segment| segment.checked_record(at.offset(), entity, id, scratch).ok())
        else {
            self.lose(entity, id, at, "its record is unreadable".to_owned());
            return Ok(());
        };
        let row = Row { id, cells, entity: schema };
        if !references && cells.len() > schema.fields.len() {
            self.lose(entity, id, at, "it has fields that only a lost schema describes".to_owned());
        }
        let mut values = vec![None; schema.fields.len()];
        for (position, field) in schema.live_fields().filter(|&(position, _)| !row.lacks(position)) {
            values[position] = match field.kind.target() {
                Some(target) if references => self.surviving_references(&row, position, target, entity, at)?,
                None if !references => Some(row.value(position)),
                _ => None,
            };
        }
        if references && values.iter().all(Option::is_none) {
            return Ok(());
        }
        match self.draft.put((entity, schema), id, PutMode::Put, &mut values) {
            Err(failure) if failure.is_storage_fault() => return Err(failure),
            Err(failure) if references => self.lose(entity, id, at, format!("its references are cleared: {failure}")),
            Err(failure) => self.lose(entity, id, at, format!("it is left out: {failure}")),
            Ok(_) => {}
        }
        Ok(())
    }

    fn surviving_references(
        &mut self,
        row: &Row<'_>,
        position: usize,
        target: &str,
        entity: usize,
        at: Position,
    ) -> Result<Option<Value<'static>>> {
        let value = row.value(position);
        let field = &row.entity.fields[position];
        let mut kept = Vec::new();
        for id in value.references() {
            match self.draft.state.tables[self.draft.state.schema.position(target)?].ids.get(id)? {
                Some(_) => kept.push(Value::from(id)),
                None => self.lose(
                    entity,
                    row.id,
                    at,
                    format!("`{}` no longer refers to the lost {target} {id}", field.name),
                ),
            }
        }
        Ok(match &field.kind {
            _ if value.list_len().is_some() => Some(Value::List(kept)),
            Kind::Optional(_) => Some(kept.pop().unwrap_or_default()),
            _ => kept.pop(),
        })
    }

    fn lose(&mut self, entity: usize, id: u64, at: Position, reason: String) {
        let object = Some((self.findings.catalog.schema.entities[entity].name.clone(), id));
        self.losses.push(Loss { object, ..sift::loss(self.source, at, reason) });
    }
}
