//! Putting objects, one or many, with the model's defaults for those that turn out to be new.
//!
//! A batch goes in steps. The host makes the objects of a step, and then the engine stores them. So memory stays
//! bounded, the host's other threads run, and the engine never reads memory that the host could change.

use std::collections::HashSet;
use std::sync::Arc;

use nearbox::dynamic::{EntitySchema, Object};
use nearbox::{CollectionMut, ErrorKind, Id};

use crate::defaults::Defaults;
use crate::error::{Error, Result};
use crate::host::Host;
use crate::keys::{Key, Keys};
use crate::scope::Scope;
use crate::transaction::Transaction;

/// A step of the largest vectors takes 32 MiB, and one of the smallest objects about a millisecond.
const OBJECTS_PER_STEP: usize = 1024;

/// How an object meets those that are stored.
#[derive(Clone, Debug)]
pub enum Mode {
    /// Adds it, or replaces the object that has its id.
    Put,
    /// Fails if an object has its id.
    Insert,
    /// Fails unless an object has its id.
    Update,
    /// Replaces the object that has the same value in this unique field or path, or else puts.
    By(String),
    /// Likewise, by all the fields of a unique index. An object must have all of them, or none.
    ByAll(Vec<String>),
}

impl Mode {
    /// The fields or paths by which it finds the object to replace.
    fn key(&self) -> &[String] {
        match self {
            Mode::By(name) => std::slice::from_ref(name),
            Mode::ByAll(names) => names,
            Mode::Put | Mode::Insert | Mode::Update => &[],
        }
    }
}

/// A put into one collection.
pub struct Put<'a> {
    /// Where it writes.
    pub scope: &'a Scope,
    /// The collection's name.
    pub collection: &'a str,
    /// How it treats stored objects.
    pub mode: &'a Mode,
    /// What new objects get for the fields that they leave out. Stored objects keep their values there.
    pub defaults: &'a Defaults<'a>,
}

/// The ids of the objects that a batch has stored so far.
#[derive(Default)]
struct Stored {
    all: Vec<u64>,
    /// Those that the store chose, which ascend.
    issued: Vec<u64>,
}

impl Put<'_> {
    /// Stores one object, and returns its id.
    pub fn one<H: Host>(&self, host: H, mut object: Object) -> Result<u64, H::Error> {
        let schema = self.schema_for_composite_key(host)?;
        if let Some(key) = schema.as_ref().and_then(|schema| Key::find(schema, self.mode.key())) {
            key.check_whole(&object)?;
        }
        let is_new = self.is_known_new(&object);
        if is_new == Some(true) {
            self.defaults.fill(&mut object)?;
        }
        if is_new.is_some() || !self.defaults.matter_to(&object) {
            return self.scope.write(host, |tx| self.store(&mut tx.dynamic(self.collection)?, &object));
        }
        let steps = |tx: &Transaction| {
            let mut object = object.clone();
            if self.find_new(host, tx, std::slice::from_ref(&object))? == [true] {
                self.defaults.fill(&mut object)?;
            }
            Ok(host.blocking(|| tx.run(|tx| self.store(&mut tx.dynamic(self.collection)?, &object)))?)
        };
        self.scope.repairing(host, || self.scope.write_in_steps(host, steps))
    }

    /// Stores all the objects or none, and returns their ids. In a transaction, those before a failure stay in it.
    ///
    /// An id that an earlier object of the batch was issued is refused. Ids counted from 0 lead to that.
    pub fn many<H: Host>(
        &self,
        host: H,
        objects: impl Iterator<Item = Result<Object, H::Error>>,
    ) -> Result<Vec<u64>, H::Error> {
        let schema = self.schema_for_composite_key(host)?;
        let key = schema.as_ref().and_then(|schema| Key::find(schema, self.mode.key()));
        let mut objects = objects.map(|made| {
            if let (Ok(object), Some(key)) = (&made, &key) {
                key.check_whole(object)?;
            }
            made
        });
        self.scope.write_in_steps(host, |tx| {
            let mut stored = Stored::default();
            let mut step = Vec::new();
            loop {
                let made = make_step(&mut step, &mut objects);
                let filled = self.fill_step(host, tx, &mut step);
                let written = host.blocking(|| tx.run(|tx| self.store_step(tx, &step, &mut stored)));
                // Each stage cuts the step short at its failure, so the last one's comes first in the batch.
                if let Err(failure) = written.and(filled).map_err(H::Error::from).and(made) {
                    return Err(host.note(failure, &format!("at index {} of the batch", stored.all.len())));
                }
                H::check_interrupt()?;
                if step.len() < OBJECTS_PER_STEP {
                    return Ok(stored.all);
                }
            }
        })
    }

    /// The schema, if the key has several fields. Other puts are spared the look at it.
    fn schema_for_composite_key<H: Host>(&self, host: H) -> Result<Option<Arc<EntitySchema>>> {
        (self.mode.key().len() > 1).then(|| self.scope.schema(host, self.collection)).transpose()
    }

    fn fill_step<H: Host>(&self, host: H, tx: &Transaction, step: &mut Vec<Object>) -> Result<()> {
        let are_new = self.find_new(host, tx, step).inspect_err(|_| step.clear())?;
        for (at, is_new) in are_new.into_iter().enumerate() {
            if is_new {
                self.defaults.fill(&mut step[at]).inspect_err(|_| step.truncate(at))?;
            }
        }
        Ok(())
    }

    fn store_step(&self, tx: &mut nearbox::Transaction, step: &[Object], stored: &mut Stored) -> Result<()> {
        let mut objects = tx.dynamic(self.collection)?;
        for object in step {
            let given = object.id().get();
            if stored.issued.binary_search(&given).is_ok() && !matches!(self.mode, Mode::Update) {
                let message = format!(
                    "the id {given} has just been issued to an earlier object of this batch, whose id of 0 asked for a \
                     new one; count ids from 1, or leave them all out"
                );
                return Err(Error::refused(ErrorKind::AlreadyExists, message));
            }
            let count = objects.count()?;
            let id = self.store(&mut objects, object)?;
            if given == 0 && objects.count()? > count {
                stored.issued.push(id);
            }
            stored.all.push(id);
        }
        Ok(())
    }

    fn store(&self, objects: &mut CollectionMut<'_, Object>, object: &Object) -> Result<u64> {
        let id = match self.mode {
            Mode::Put => objects.put(object)?,
            Mode::Insert => objects.insert(object)?,
            Mode::Update => objects.update(object).map(|()| object.id())?,
            Mode::By(key) => objects.put_by(Object::field(key), object)?,
            Mode::ByAll(names) => objects.put_by(Vec::from_iter(names.iter().map(Object::field)), object)?,
        };
        Ok(id.get())
    }

    /// Whether the object is new, if that shows without a look at the store.
    fn is_known_new(&self, object: &Object) -> Option<bool> {
        match self.mode {
            Mode::Insert => Some(true),
            Mode::Update => Some(false),
            Mode::Put if object.id() == Id::NEW => Some(true),
            Mode::Put | Mode::By(_) | Mode::ByAll(_) => None,
        }
    }

    /// For each object, whether it will be new when those before it have been stored. Where no default depends on
    /// that, the store is not asked, and an object counts as new only if it must be.
    fn find_new<H: Host>(&self, host: H, tx: &Transaction, step: &[Object]) -> Result<Vec<bool>> {
        if !step.iter().any(|object| self.is_known_new(object).is_none() && self.defaults.matter_to(object)) {
            return Ok(step.iter().map(|object| self.is_known_new(object) == Some(true)).collect());
        }
        let schema = self.scope.schema(host, self.collection)?;
        let key = Key::find(&schema, self.mode.key());
        let find = |tx: &mut nearbox::Transaction| {
            let mut objects = tx.dynamic(self.collection)?;
            let mut keys = key.as_ref().map(|key| objects.query().map(|all| Keys::new(key, all))).transpose()?;
            let mut ids_put = HashSet::new();
            let mut are_new = Vec::new();
            for object in step {
                let id = object.id();
                let replaces_by_key = keys.as_mut().map_or(Ok(false), |keys| keys.put(object))?;
                are_new.push(!replaces_by_key && (id == Id::NEW || (ids_put.insert(id) && !objects.contains(id)?)));
            }
            Ok(are_new)
        };
        host.blocking(|| tx.run(find))
    }
}

/// Replaces the objects of the last step one by one, so that the allocator hands their memory straight back.
fn make_step<E>(step: &mut Vec<Object>, objects: &mut impl Iterator<Item = Result<Object, E>>) -> Result<(), E> {
    let mut count = 0;
    let outcome = objects.take(OBJECTS_PER_STEP).try_for_each(|object| {
        match step.get_mut(count) {
            Some(place) => *place = object?,
            None => step.push(object?),
        }
        count += 1;
        Ok(())
    });
    step.truncate(count);
    outcome
}
