//! The rules of `docs/sync.md` over plain maps: one transaction after the other, with no log, no index and no network.

use std::collections::BTreeMap;

use nearbox::dynamic::OnRemove;

use super::objects::{ADDED, Cells, Class, Contents, Key, Objects, Place, Program, Shape, repeats_unique_key};

#[derive(Clone, Debug)]
pub enum Step {
    Create(Key, Cells),
    /// A tag that a hub has lost comes back as it is, and not as a new one.
    Offer(Key, Cells),
    /// An element with `None` is taken out.
    Update(Key, Cells),
    Remove(Key),
}

impl Step {
    pub fn key(&self) -> Key {
        let (Step::Create(key, _) | Step::Offer(key, _) | Step::Update(key, _) | Step::Remove(key)) = self;
        *key
    }
}

/// What a commit has done.
pub fn difference(before: &Contents, after: &Contents) -> Vec<Step> {
    let stays = |key: &Key| before.ids.get(key) == after.ids.get(key);
    let mut steps: Vec<Step> = before.ids.keys().filter(|key| !stays(key)).map(|key| Step::Remove(*key)).collect();
    for (key, new) in &after.objects {
        let Some(old) = before.objects.get(key).filter(|_| stays(key)) else {
            steps.push(Step::Create(*key, new.clone()));
            continue;
        };
        let mut changed: Cells =
            old.keys().filter(|place| !new.contains_key(place)).map(|place| (*place, None)).collect();
        changed.extend(new.iter().filter(|(place, value)| old.get(place) != Some(value)));
        steps.extend((!changed.is_empty()).then_some(Step::Update(*key, changed)));
    }
    steps
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Life {
    #[default]
    Unknown,
    Live,
    Removed,
    Rejected,
}

#[derive(Clone, Default)]
struct Record {
    life: Life,
    /// When a tag was last created.
    created: u64,
    /// Each value with its stamp.
    cells: BTreeMap<Place, (Option<u64>, u64)>,
}

impl Record {
    fn remove(&mut self) {
        self.life = Life::Removed;
        self.cells.clear();
    }

    fn write(&mut self, cells: &Cells, stamp: u64) {
        for (place, value) in cells {
            if self.cells.get(place).is_none_or(|(_, earlier)| stamp >= *earlier) {
                self.cells.insert(*place, (*value, stamp));
            }
        }
    }
}

#[derive(Clone, Default)]
pub struct Model {
    records: BTreeMap<Key, Record>,
}

impl Model {
    /// Returns whether the transaction is accepted. Elements that were taken out before `oldest` are forgotten.
    pub fn decide(&mut self, steps: &[Step], stamp: u64, oldest: u64) -> bool {
        for record in self.records.values_mut() {
            record
                .cells
                .retain(|(_, element), (value, stamp)| element.is_none() || value.is_some() || *stamp >= oldest);
        }
        let mut next = self.clone();
        steps.iter().for_each(|step| next.take(step, stamp));
        // The hub may have lost such a target, and then gets this transaction's objects again with it.
        if next.broken_references().iter().any(|(.., life)| *life == Life::Unknown) {
            return false;
        }
        if next.settle_references() && !repeats_unique_key(next.objects(Program::Later).values()) {
            *self = next;
            return true;
        }
        for step in steps.iter().filter(|step| matches!(step, Step::Create(..) | Step::Offer(..))) {
            let record = self.records.entry(step.key()).or_default();
            if record.life == Life::Unknown {
                record.life = Life::Rejected;
                record.cells.clear();
            }
        }
        false
    }

    fn take(&mut self, step: &Step, stamp: u64) {
        let record = self.records.entry(step.key()).or_default();
        match (step, record.life) {
            (Step::Remove(_), _) if stamp >= record.created => record.remove(),
            (Step::Create((Class::Tag, _), cells), _) => {
                record.life = Life::Live;
                record.created = record.created.max(stamp);
                record.write(cells, stamp);
            }
            (Step::Remove(_), _) | (_, Life::Removed) | (Step::Update(..), Life::Rejected) => {}
            (Step::Create(_, cells) | Step::Offer(_, cells), _) => {
                record.life = Life::Live;
                record.write(cells, stamp);
            }
            (Step::Update(_, cells), _) => record.write(cells, stamp),
        }
    }

    /// The references of live objects to those that are not, each with its rule and the state of its target.
    fn broken_references(&self) -> Vec<(Key, Place, OnRemove, Life)> {
        let mut broken = Vec::new();
        for (key, record) in self.records.iter().filter(|(_, record)| record.life == Life::Live) {
            for (place, (value, _)) in &record.cells {
                let column = key.0.columns().iter().find(|column| column.name == place.0).unwrap();
                let Some(((class, rule), value)) = column.target.zip(*value) else { continue };
                let life = self.records.get(&(class, place.1.unwrap_or(value))).map_or(Life::Unknown, |it| it.life);
                broken.extend((life != Life::Live).then_some((*key, *place, rule, life)));
            }
        }
        broken
    }

    fn settle_references(&mut self) -> bool {
        if self.broken_references().iter().any(|(.., life)| *life != Life::Removed) {
            return false;
        }
        for (key, place, rule, _) in self.broken_references() {
            let record = self.records.get_mut(&key).unwrap();
            match rule {
                OnRemove::Cascade => record.remove(),
                OnRemove::Clear => record.cells.get_mut(&place).unwrap().0 = None,
                _ => return false,
            }
        }
        true
    }

    pub fn forget_removed(&mut self) {
        self.records.retain(|_, record| record.life == Life::Live);
    }

    /// The objects as one version of the program sees them.
    pub fn objects(&self, program: Program) -> Objects {
        let cells_of = |class: Class, record: &Record| {
            let singles = program.columns(class).filter(|column| column.shape == Shape::Single);
            let mut cells: Cells = singles.map(|column| ((column.name, None), None)).collect();
            let known = record.cells.iter().filter(|((name, _), _)| program == Program::Later || *name != ADDED);
            cells.extend(known.filter(|(_, (value, _))| value.is_some()).map(|(place, (value, _))| (*place, *value)));
            cells
        };
        let live = self.records.iter().filter(|(_, record)| record.life == Life::Live);
        live.map(|(key, record)| (*key, cells_of(key.0, record))).collect()
    }
}

/// Lays a pending step over the hub's objects.
pub fn cover(objects: &mut Objects, step: &Step) {
    match (step, objects.get_mut(&step.key())) {
        (Step::Update(_, changed), Some(cells)) => {
            cells.extend(changed);
            cells.retain(|(_, element), value| element.is_none() || value.is_some());
        }
        (Step::Remove(key), _) => _ = objects.remove(key),
        _ => {}
    }
}
