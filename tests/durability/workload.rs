//! A mixed workload with its plain model: puts, removals, rollbacks, reopenings, kills, compaction and a migration.
//!
//! The migration adds a full-text index, and a free-form field with an index over a path.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Metric, Object, TextIndex, Value, VectorIndex};
use nearbox::testing::Disk;
use nearbox::{Builder, Filter, Id, Result, Snapshot, Store, Transaction};
use nearbox_tests::{Files, secrecy, tiny};

use crate::simulated_disk::SimulatedDisk;

#[derive(Clone, Debug, PartialEq)]
pub struct Item {
    number: i128,
    text: String,
    parent: Option<u64>,
    at: Vec<f32>,
    meta: Value<'static>,
}

const WORDS: [&str; 6] = ["red ", "boots ", "Crème ", "東京 ", "of ", "wonderfully "];

/// All that a store holds. The default is also a store that has not been given its schema.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Model {
    pub items: BTreeMap<u64, Item>,
    migrated: bool,
}

pub fn builder(migrated: bool) -> Builder {
    let at = FieldSchema::new("at", Kind::F32.list()).with_vector_index(VectorIndex::new(4, Metric::L2));
    let parent = FieldSchema::new("parent", Kind::Ref("Item".into()).optional());
    let number = FieldSchema::new("number", if migrated { Kind::I64 } else { Kind::I32 });
    let text = FieldSchema::new("text", Kind::Text);
    let fields = [number, text.clone(), parent, at];
    let item = fields.into_iter().fold(EntitySchema::new("Item"), EntitySchema::with_field).with_index(&["number"]);
    if !migrated {
        return secrecy::builder().declare(item);
    }
    let item = item.with_field(text.with_text_index(TextIndex::new())).with_field(FieldSchema::new("meta", Kind::Any));
    secrecy::builder().declare(item.with_index(&["text", "number"]).with_index(&["meta.page"])).migration(1, |tx| {
        let mut items = tx.dynamic("Item")?;
        let doubled = |item: Object| {
            Object::new().with_id(item.id()).with("number", 2 * item.get("number").unwrap().as_i128().unwrap())
        };
        let all = items.query()?.find()?;
        items.update_many(all.into_iter().map(doubled))
    })
}

impl Model {
    pub fn read(snapshot: &Snapshot) -> Result<Model> {
        let Ok(items) = snapshot.dynamic("Item") else { return Ok(Model::default()) };
        let item = |object: Object| {
            let (number, text) = (
                object.get("number").unwrap().as_i128().unwrap(),
                object.get("text").unwrap().as_str().unwrap().to_owned(),
            );
            let parent = object.get("parent").unwrap().as_i128().map(|id| id as u64);
            let Some(Value::F32s(at)) = object.get("at") else { panic!("{object:?}") };
            let meta = object.get("meta").cloned().unwrap_or_default();
            (object.id().get(), Item { number, text, parent, at: at.to_vec(), meta })
        };
        Ok(Model { items: items.all()?.into_iter().map(item).collect(), migrated: snapshot.schema().version() == 1 })
    }

    /// Asks the indexes what the model can answer too.
    pub fn check_indexes(&self, store: &Store) -> Result<()> {
        let Ok(items) = store.dynamic("Item") else { return Ok(()) };
        let large = items.query().filter(Filter::parse("number >= 50")?).ids()?;
        assert!(
            large.iter().map(|id| id.get()).eq(self
                .items
                .iter()
                .filter(|(_, item)| item.number >= 50)
                .map(|(&id, _)| id))
        );
        for (&id, item) in self.items.iter().step_by(7) {
            assert_eq!(items.query().nearest(Object::field("at"), &item.at, 1).ids()?[0].id.get(), id);
        }
        if self.migrated {
            let having = |test: fn(&Item) -> bool| {
                self.items.iter().filter(|(_, item)| test(item)).map(|(&id, _)| id).collect::<Vec<_>>()
            };
            let mut hits: Vec<u64> = items
                .query()
                .search(Object::field("text"), "creme", 100)
                .ids()?
                .iter()
                .map(|hit| hit.id.get())
                .collect();
            hits.sort_unstable();
            assert_eq!(hits, having(|item| item.text.contains("Crème")));
            let numbered = items.query().filter(Filter::parse("meta.page >= 0")?).ids()?;
            let is_numbered =
                |item: &Item| matches!(&item.meta, Value::Map(entries) if entries[0].1.as_i128().is_some());
            assert_eq!(numbered.into_iter().map(Id::get).collect::<Vec<_>>(), having(is_numbered));
        }
        Ok(())
    }

    /// Makes a few random changes, both here and in `tx`.
    pub fn change(&mut self, tx: &mut Transaction, random: &mut Rng) -> Result<()> {
        let mut items = tx.dynamic("Item")?;
        if random.u8(..40) == 0 {
            items.remove_all()?;
            self.items.clear();
        }
        for _ in 0..[1, 1, 3, 12][random.usize(..4)] {
            let id = random.u64(1..30);
            if random.u8(..4) == 0 {
                items.remove(Id::new(id))?;
                self.items.remove(&id);
                self.items.values_mut().for_each(|item| _ = item.parent.take_if(|parent| *parent == id));
                continue;
            }
            let text = (0..random.usize(..30)).map(|_| WORDS[random.usize(..WORDS.len())]).collect();
            let parent = random.choice(self.items.keys()).copied();
            let at = (0..4).map(|_| random.f32()).collect();
            let mut item = Item { number: random.i128(0..100), text, parent, at, meta: Value::Null };
            let mut object = Object::new().with_id(id).with("number", item.number).with("text", &*item.text);
            if self.migrated {
                let page = if random.bool() { Value::from(random.u8(..)) } else { "cover".into() };
                item.meta = Value::Map(vec![("page".into(), page)]);
                object.set("meta", item.meta.clone());
            }
            items.put(&object.with("parent", item.parent).with("at", &item.at[..]))?;
            self.items.insert(id, item);
        }
        Ok(())
    }
}

/// What a power cut may leave at this moment.
#[derive(Clone, Debug, Default)]
pub struct Promise {
    pub states: Vec<Model>,
    /// Whether a checkpoint has been completed, so that opening need not rebuild the indexes.
    pub checkpointed: bool,
}

impl Promise {
    /// Opens what a crash has left, and checks that it is a promised state, whole, and fit for more work.
    pub fn check(&self, disk: Arc<dyn Disk>, inspect_first: bool) -> Result<(), String> {
        let fail = |error: nearbox::Error| error.to_string();
        if self.checkpointed && inspect_first {
            let reader = secrecy::builder().read_only().open_on(disk.clone(), tiny()).map_err(fail)?;
            reader.verify().map_err(fail)?;
            if reader.stats().index_file_bytes == 0 {
                return Err("the checkpoint is lost".to_owned());
            }
        }
        let store = secrecy::builder().open_on(disk.clone(), tiny()).map_err(fail)?;
        let mut model = Model::read(&store.read()).map_err(fail)?;
        if !self.states.contains(&model) {
            return Err(format!(
                "the store has {} objects, in none of the {} promised states",
                model.items.len(),
                self.states.len()
            ));
        }
        model.check_indexes(&store).and(store.verify()).map_err(fail)?;
        if inspect_first && store.dynamic("Item").is_ok() {
            store.write(|tx| model.change(tx, &mut Rng::with_seed(1))).map_err(fail)?;
            drop(store);
            let reopened =
                secrecy::builder().open_on(disk, tiny()).and_then(|store| Model::read(&store.read())).map_err(fail)?;
            return if reopened == model { Ok(()) } else { Err("a commit after the recovery is lost".to_owned()) };
        }
        Ok(())
    }
}

pub struct Workload {
    pub disk: Arc<SimulatedDisk>,
    pub promise: Arc<Mutex<Promise>>,
    pub model: Model,
    pub errors: usize,
    store: Option<Store>,
    relaxed: bool,
    random: Rng,
    steps: usize,
}

impl Workload {
    /// Odd seeds run in the relaxed mode.
    pub fn new(seed: u64) -> Workload {
        let promise = Arc::new(Mutex::new(Promise { states: vec![Model::default()], checkpointed: false }));
        let (disk, random) = (SimulatedDisk::holding(&Files::new()), Rng::with_seed(seed));
        Workload {
            disk,
            promise,
            model: Model::default(),
            errors: 0,
            store: None,
            relaxed: seed % 2 == 1,
            random,
            steps: 0,
        }
    }

    pub fn run(&mut self, steps: usize) {
        for _ in 0..steps {
            self.steps += 1;
            self.errors += usize::from(self.step().is_err());
            if let Some(store) = &self.store {
                assert_eq!(Model::read(&store.read()).unwrap(), self.model, "the open store after step {}", self.steps);
                self.promise.lock().unwrap().checkpointed |= store.stats().index_file_bytes > 0;
            }
        }
    }

    pub fn close(&mut self) -> Result<()> {
        self.store.take().map_or(Ok(()), |store| store.close().map(|()| self.settle()))
    }

    pub fn store(&self) -> Option<&Store> {
        self.store.as_ref()
    }

    fn may_become(&self, model: &Model) {
        self.promise.lock().unwrap().states.push(model.clone());
    }

    /// The present state is durable. A commit that has failed since the last one may still turn up in its place.
    fn settle(&self) {
        let states = &mut self.promise.lock().unwrap().states;
        let present = states.iter().rposition(|state| *state == self.model).expect("the store is in a promised state");
        states.drain(..present);
    }

    fn step(&mut self) -> Result<()> {
        let Some(store) = self.store.clone() else { return self.open() };
        match self.random.u8(..24) {
            0 | 1 => self.close(),
            2 | 3 => {
                self.disk.controls().dead = true;
                drop((store, self.store.take()));
                self.disk.controls().dead = false;
                Ok(())
            }
            4 => store.compact().map(|()| self.settle()),
            5 => store.sync().map(|()| self.settle()),
            action => {
                let (mut tx, mut model) = (store.begin().inspect_err(|_| self.store = None)?, self.model.clone());
                model.change(&mut tx, &mut self.random)?;
                if action == 6 {
                    // A rollback that has filled segments of its own.
                    (0..4).try_for_each(|_| {
                        tx.dynamic("Item")?.put(&Object::new().with("text", "x".repeat(4000))).map(drop)
                    })?;
                } else if action > 7 {
                    // A commit of nothing writes nothing, so it does not rule out a failed one before it.
                    if model != self.model {
                        self.may_become(&model);
                    }
                    tx.commit()?;
                    self.model = model;
                    if !self.relaxed {
                        self.settle();
                    }
                }
                Ok(())
            }
        }
    }

    fn open(&mut self) -> Result<()> {
        const MIGRATE_AFTER: usize = 20;
        let migrate = self.steps > MIGRATE_AFTER;
        let states = self.promise.lock().unwrap().states.clone();
        for mut state in states.into_iter().filter(|state| migrate && !state.migrated) {
            state.items.values_mut().for_each(|item| item.number *= 2);
            self.may_become(&Model { migrated: true, ..state });
        }
        let builder = if self.relaxed { builder(migrate).relaxed() } else { builder(migrate) };
        let store = builder.open_on(self.disk.clone(), tiny())?;
        let (before, was_migrated) = (self.model.clone(), self.model.migrated);
        self.model = Model::read(&store.read())?;
        assert!(self.errors > 0 || was_migrated != migrate || self.model == before, "a kill or a close loses nothing");
        self.store = Some(store);
        // What an open store has shown must last, except for a migration that it has itself committed unsynced.
        if !self.relaxed || was_migrated == migrate {
            self.settle();
        }
        Ok(())
    }
}
