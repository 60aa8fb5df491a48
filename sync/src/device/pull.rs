//! Gathers the pages of one version of the hub, and commits it with the pending edits on top.

use std::collections::{BTreeSet, HashMap, HashSet};

use nearbox::__sync::{Action, Applied, Edit, Ledger, Op, Records, Replica};
use nearbox::Snapshot;

use super::{Device, first_entry_after, malformed};
use crate::error::{Error, ErrorKind, Result};
use crate::event::{Event, Received};
use crate::outbox::{ops_of, part_of};
use crate::progress::Progress;
use crate::protocol::{Page, Resume};

/// An entity's position and a global id.
type Key = (u32, u128);

/// What the pending transactions do to one object.
#[derive(Default)]
struct Intent {
    creates: bool,
    removes: bool,
    edits: Vec<OwnedEdit>,
}

struct OwnedEdit {
    field: u32,
    element: Option<Vec<u8>>,
    value: Option<Vec<u8>>,
}

/// For each object in the pages, the place and the action of its last op. That has all that its earlier ones have.
#[derive(Default)]
struct Mentions(HashMap<Key, (usize, Action)>);

impl Mentions {
    /// Whether the hub has the object, or knows it to be removed.
    fn is_known(&self, key: &Key) -> bool {
        self.0.get(key).is_some_and(|(_, action)| *action != Action::Unknown)
    }
}

/// A complete version of the hub, and the store that it is to be committed to.
struct Version<'a> {
    /// Taken under the write lock, so that no edit comes after it.
    records: Records<'a>,
    last_page: &'a [u8],
    progress: &'a Progress,
}

impl Version<'_> {
    fn visit_ops(&self, mut visit: impl FnMut(Op<'_>) -> nearbox::Result<()>) -> nearbox::Result<()> {
        let mut visit_page = |bytes: &[u8]| ops_of(bytes)?.into_iter().try_for_each(&mut visit);
        self.records.visit(Ledger::Staged, 0, |_, bytes| visit_page(bytes).map(|()| true))?;
        visit_page(self.last_page)
    }

    fn mentions(&self) -> nearbox::Result<Mentions> {
        let (mut mentions, mut place) = (Mentions::default(), 0);
        self.visit_ops(|op| {
            mentions.0.insert((op.entity, op.id), (place, op.action));
            place += 1;
            Ok(())
        })?;
        Ok(mentions)
    }

    /// The edits are only kept for the objects that they may have to cover.
    fn intents(&self, mentions: &Mentions) -> nearbox::Result<HashMap<Key, Intent>> {
        let mut intents: HashMap<Key, Intent> = HashMap::new();
        self.records.visit(Ledger::Outbox, self.progress.settled + 1, |_, bytes| {
            for op in ops_of(part_of(bytes)?.ops)? {
                let intent = intents.entry((op.entity, op.id)).or_default();
                match op.action {
                    Action::Remove | Action::Unknown => *intent = Intent { removes: true, ..Intent::default() },
                    Action::Create | Action::Revive => *intent = Intent { creates: true, ..Intent::default() },
                    Action::Patch | Action::Fill => {}
                }
                let edits = op.edits.iter().filter(|_| mentions.is_known(&(op.entity, op.id)));
                intent.edits.extend(edits.map(|edit| OwnedEdit {
                    field: edit.field,
                    element: edit.element.map(Vec::from),
                    value: edit.value.map(Vec::from),
                }));
            }
            Ok(true)
        })?;
        Ok(intents)
    }

    /// The local objects that a pull of everything has not brought, and that are not on their way to the hub.
    fn missing(&self, mentions: &Mentions, intents: &HashMap<Key, Intent>) -> nearbox::Result<Vec<(Key, u64)>> {
        let mut missing = Vec::new();
        for entity in self.records.entities().iter().filter(|_| self.progress.cursor.is_none()) {
            self.records.visit_ids(entity.position, |local, global| {
                let key = (entity.position, global);
                if !mentions.is_known(&key) && !intents.get(&key).is_some_and(|intent| intent.creates) {
                    missing.push((key, local));
                }
            })?;
        }
        Ok(missing)
    }

    fn apply(
        &self,
        replica: &mut Replica,
        mentions: &Mentions,
        intents: &HashMap<Key, Intent>,
        missing: &[(Key, u64)],
    ) -> nearbox::Result<()> {
        // Removals wait, so that no later reference gives a removed object a new local id.
        let mut gone: BTreeSet<Key> = missing.iter().map(|(key, _)| *key).collect();
        let mut places = 0..;
        self.visit_ops(|op| {
            let key = (op.entity, op.id);
            if places.next() != mentions.0.get(&key).map(|(place, _)| *place) {
                return Ok(());
            }
            let intent = intents.get(&key);
            if matches!(op.action, Action::Remove | Action::Unknown) {
                gone.extend(intent.is_none_or(|intent| !intent.creates).then_some(key));
                return Ok(());
            }
            match intent {
                None => replica.apply(&op),
                Some(intent) if intent.removes => Ok(()),
                Some(intent) => replica.apply(&covered(op, intent)),
            }
        })?;
        gone.into_iter()
            .try_for_each(|(entity, id)| replica.apply(&Op { entity, id, action: Action::Remove, edits: Vec::new() }))
    }
}

/// The op, with the pending edits to its fields after its own.
fn covered<'a>(mut op: Op<'a>, intent: &'a Intent) -> Op<'a> {
    let fields: HashSet<u32> = op.edits.iter().map(|edit| edit.field).collect();
    let covering = intent.edits.iter().filter(|edit| op.action != Action::Patch || fields.contains(&edit.field));
    op.edits.extend(covering.map(|edit| Edit {
        field: edit.field,
        element: edit.element.as_deref(),
        value: edit.value.as_deref(),
    }));
    op
}

/// Why a complete version was not committed.
enum Delay {
    /// The hub must first decide on the pending edits that clash with it.
    Clash(nearbox::Error),
    /// The hub must first get the objects that it has lost, given by entity and local id.
    Lost(Vec<(usize, u64)>),
}

impl Device {
    /// Returns whether the store now shows the hub's version.
    pub(super) fn take_page(&mut self, page: &Page) -> Result<bool> {
        Op::read_all(&page.ops).ok_or_else(malformed)?;
        let is_same = self.progress.cursor == Some(page.mark.version) && self.progress.staged.is_none();
        if page.is_last && is_same && page.ops.is_empty() {
            return Ok(true);
        }
        let delay = match page.is_last {
            true => match self.commit_version(page)? {
                None => return Ok(true),
                delay => delay,
            },
            false => None,
        };
        self.stage(page, delay.as_ref())?;
        match delay {
            None => {
                let bytes = Records(&self.claim.store().read()).bytes(Ledger::Staged);
                let since = self.progress.cursor.unwrap_or(0);
                let share =
                    page.after.saturating_sub(since) as f64 / page.mark.version.saturating_sub(since).max(1) as f64;
                self.events.push(Event::Receiving { bytes, share: share.min(1.0) });
            }
            Some(Delay::Clash(clash)) => self.check_clash_can_end(&clash)?,
            Some(Delay::Lost(_)) => {}
        }
        Ok(false)
    }

    fn stage(&mut self, page: &Page, delay: Option<&Delay>) -> Result<()> {
        self.commit(page.clock, |replica, progress| {
            if let Some(Delay::Lost(objects)) = delay {
                replica.offer(objects)?;
                progress.hub_is_behind = false;
            }
            if delay.is_some() {
                progress.hold_until = Records(&replica.snapshot()?).last_id(Ledger::Outbox);
            }
            if !page.ops.is_empty() {
                replica.put_entry(Ledger::Staged, 0, &page.ops)?;
            }
            let started = progress.staged.map_or(page.mark.version, |staged| staged.started);
            progress.staged = Some(Resume { started, after: page.after });
            progress.seen = page.mark;
            Ok(())
        })
    }

    fn check_clash_can_end(&self, clash: &nearbox::Error) -> Result<()> {
        if first_entry_after(&self.claim.store().read(), self.progress.settled)?.is_none() {
            let advice = "another version of the program allows that, so update this one";
            return Err(Error::new(
                ErrorKind::Schema,
                format!("the hub's objects break a rule of this store ({clash}); {advice}"),
            ));
        }
        if !self.may_write() {
            let advice = "connect with a credential that may write, so that the hub can decide on them";
            return Err(Error::new(
                ErrorKind::Denied,
                format!("pending edits clash with the hub's objects ({clash}); {advice}"),
            ));
        }
        Ok(())
    }

    fn commit_version(&mut self, page: &Page) -> Result<Option<Delay>> {
        let mut replica = self.claim.begin(page.clock)?;
        let snapshot = replica.snapshot()?;
        let version = Version { records: Records(&snapshot), last_page: &page.ops, progress: &self.progress };
        let mentions = version.mentions()?;
        let brings_any = self.progress.cursor.is_none() || self.progress.staged.is_some() || !page.ops.is_empty();
        let intents = if brings_any { version.intents(&mentions)? } else { HashMap::new() };
        let missing = version.missing(&mentions, &intents)?;
        if self.progress.hub_is_behind && self.may_write() && !missing.is_empty() {
            return Ok(Some(Delay::Lost(
                missing.iter().map(|((entity, _), local)| (*entity as usize, *local)).collect(),
            )));
        }
        let progress = Progress {
            seen: page.mark,
            cursor: Some(page.mark.version),
            staged: None,
            hub_is_behind: false,
            ..self.progress.clone()
        };
        let outcome = version.apply(&mut replica, &mentions, &intents, &missing).and_then(|()| {
            replica.clear(Ledger::Staged)?;
            progress.write(&mut replica)?;
            replica.commit()
        });
        match outcome {
            Ok(applied) => {
                self.progress = progress;
                self.has_overtaken_pages = false;
                let received = by_collection(&snapshot, &applied);
                self.events.extend((!received.is_empty()).then_some(Event::Received(received)));
                Ok(None)
            }
            Err(failure) => match failure.kind() {
                nearbox::ErrorKind::Unique | nearbox::ErrorKind::Relation => Ok(Some(Delay::Clash(failure))),
                nearbox::ErrorKind::InvalidValue => Err(Error::new(
                    ErrorKind::Schema,
                    format!(
                        "another device has stored what this version of the program cannot ({failure}); update the older \
                         program, or change the value there"
                    ),
                )),
                _ => Err(failure.into()),
            },
        }
    }
}

fn by_collection(snapshot: &Snapshot, applied: &Applied) -> Vec<Received> {
    let ids_in = |objects: &[(usize, u64)], entity: u32| -> BTreeSet<u64> {
        objects.iter().filter(|(of, _)| *of == entity as usize).map(|(_, id)| *id).collect()
    };
    let mut all = Vec::new();
    for entity in Records(snapshot).entities() {
        let removed = ids_in(&applied.removed, entity.position);
        let put = Vec::from_iter(ids_in(&applied.put, entity.position).difference(&removed).copied());
        if !put.is_empty() || !removed.is_empty() {
            all.push(Received { collection: entity.schema.name().to_owned(), put, removed: Vec::from_iter(removed) });
        }
    }
    all
}
