//! One collection inside a write transaction.

use std::borrow::Borrow;
use std::fmt;
use std::marker::PhantomData;
use std::ops::Range;

use super::objects::{get, numbers};
use super::{Query, Snapshot, Transaction};
use crate::error::{Error, Result, error};
use crate::model::Id;
use crate::typed::{Key, Property, Record, RowMapper, key_names, plain};
use crate::write::PutMode;

/// A collection inside a [`Transaction`], whose reads see the transaction's own writes.
///
/// Its methods work like those of [`Collection`](crate::Collection). A call that fails on one object changes nothing for
/// that object, and the transaction can go on. What a `_many` call has put before the failure stays in it.
pub struct CollectionMut<'t, T> {
    tx: &'t mut Transaction,
    entity: usize,
    record: PhantomData<fn() -> T>,
}

impl<'t, T: Record> CollectionMut<'t, T> {
    #[inline]
    pub(super) fn new(tx: &'t mut Transaction, entity: usize) -> Self {
        CollectionMut { tx, entity, record: PhantomData }
    }

    /// Stores objects until one fails, and passes their ids to `stored`.
    #[inline]
    fn store_each(
        &mut self,
        objects: impl IntoIterator<Item: Borrow<T>>,
        mode: PutMode,
        key: Option<&[String]>,
        mut stored: impl FnMut(Id<T>),
    ) -> Result<()> {
        let entity = self.entity;
        let mut issued = IssuedIds::default();
        let mut whole_schema = self.tx.draft().state.schema.clone();
        let bindings = self.tx.draft().state.bindings.clone();
        let mapper = RowMapper::bound::<T>(&bindings);
        let schema = whole_schema.live(entity)?;
        let may_be_plain = key.is_none() && !schema.has_any_index() && mapper.is_in_step(schema);
        for object in objects {
            let object: &T = object.borrow();
            if self.tx.is_migrating() {
                self.tx.migrate(|migration, draft| migration.provide_fields(draft, entity, object.named_values()))?;
                whole_schema = self.tx.draft().state.schema.clone();
            }
            let draft = self.tx.draft();
            let schema = &whole_schema.entities[entity];
            let target = (entity, schema);
            let given_id = object.record_id();
            issued.check_not_taken(given_id, &schema.name)?;
            let id = match may_be_plain.then(|| plain::record(object, &schema.fields)).flatten() {
                Some(record) => draft.attempt(|draft| draft.put_record(target, given_id, mode, record)),
                None => mapper.with_values(object, schema, |values| {
                    draft.attempt(|draft| {
                        let holder = key.map_or(Ok(None), |key| draft.find_by_key(target, key, values))?;
                        draft.put(target, holder.unwrap_or(given_id), mode, values)
                    })
                }),
            }?;
            if given_id == 0 {
                issued.add(id);
            }
            stored(Id::new(id));
        }
        Ok(())
    }

    fn store(&mut self, object: &T, mode: PutMode, key: Option<&[String]>) -> Result<Id<T>> {
        let mut stored = Id::NEW;
        self.store_each([object], mode, key, |id| stored = id).map(|()| stored)
    }

    fn store_many(&mut self, objects: impl IntoIterator<Item: Borrow<T>>, mode: PutMode) -> Result<Vec<Id<T>>> {
        let mut ids = Vec::new();
        self.store_each(objects, mode, None, |id| ids.push(id)).map_err(|failure| failure.in_batch(ids.len()))?;
        Ok(ids)
    }

    /// Adds or replaces an object, and returns its id.
    pub fn put(&mut self, object: &T) -> Result<Id<T>> {
        self.store(object, PutMode::Put, None)
    }

    /// Adds an object; fails if one has the id already.
    pub fn insert(&mut self, object: &T) -> Result<Id<T>> {
        self.store(object, PutMode::Insert, None)
    }

    /// Replaces an object; fails unless one has the id already.
    pub fn update(&mut self, object: &T) -> Result<()> {
        self.store(object, PutMode::Update, None).map(drop)
    }

    /// Replaces the object that has the same values in the unique field or fields `key`, keeping its id, or else puts.
    pub fn put_by<P: Property>(&mut self, key: impl Key<T, P>, object: &T) -> Result<Id<T>> {
        self.put_by_names(&key_names(&key), object)
    }

    pub(super) fn put_by_names(&mut self, key: &[String], object: &T) -> Result<Id<T>> {
        self.store(object, PutMode::Put, Some(key))
    }

    /// Puts each object.
    pub fn put_many(&mut self, objects: impl IntoIterator<Item: Borrow<T>>) -> Result<Vec<Id<T>>> {
        self.store_many(objects, PutMode::Put)
    }

    /// Inserts each object.
    pub fn insert_many(&mut self, objects: impl IntoIterator<Item: Borrow<T>>) -> Result<Vec<Id<T>>> {
        self.store_many(objects, PutMode::Insert)
    }

    /// Updates each object.
    pub fn update_many(&mut self, objects: impl IntoIterator<Item: Borrow<T>>) -> Result<()> {
        self.store_many(objects, PutMode::Update).map(drop)
    }

    /// Removes an object, and returns whether it existed.
    pub fn remove(&mut self, id: Id<T>) -> Result<bool> {
        self.remove_numbers(&[id.get()]).map(|count| count > 0)
    }

    /// Removes all the objects or, if one is refused, none. Returns how many existed.
    pub fn remove_many(&mut self, ids: impl IntoIterator<Item: Borrow<Id<T>>>) -> Result<u64> {
        self.remove_numbers(&numbers(ids))
    }

    pub(super) fn remove_numbers(&mut self, ids: &[u64]) -> Result<u64> {
        self.tx.draft().attempt(|draft| draft.remove(self.entity, ids))
    }

    /// Removes every object, and returns how many there were.
    pub fn remove_all(&mut self) -> Result<u64> {
        self.tx.draft().attempt(|draft| draft.remove_all(self.entity))
    }

    /// A copy of an object.
    pub fn get(&mut self, id: Id<T>) -> Result<Option<T>> {
        self.tx.draft().attempt(|draft| get(draft.state_with(self.entity, id.get())?, self.entity, id))
    }

    /// Whether an object has this id.
    pub fn contains(&mut self, id: Id<T>) -> Result<bool> {
        let state = &self.tx.draft().state;
        state.schema.live(self.entity)?;
        Ok(state.tables[self.entity].ids.get(id.get())?.is_some())
    }

    /// The number of objects.
    pub fn count(&mut self) -> Result<u64> {
        let state = &self.tx.draft().state;
        state.schema.live(self.entity).map(|_| state.tables[self.entity].ids.count())
    }

    /// Starts a query over the transaction as it is at this call.
    pub fn query(&mut self) -> Result<Query<T, Snapshot>> {
        let ignores_names = self.tx.is_migrating() && self.count()? == 0;
        Ok(Query::new(self.tx.snapshot()?, self.entity).ignoring_names(ignores_names))
    }
}

/// The ids that one batch has given to new objects. A later object of the batch that names one of them would replace
/// an object that its author has never seen, as when ids are counted from 0.
#[derive(Default)]
struct IssuedIds {
    /// The run of consecutive ids that is still growing, as its first id and its length.
    first: u64,
    count: u64,
    earlier: Vec<Range<u64>>,
}

impl IssuedIds {
    #[inline]
    fn add(&mut self, id: u64) {
        if id.wrapping_sub(self.first) != self.count {
            if self.count > 0 {
                self.earlier.push(self.first..self.first + self.count);
            }
            self.first = id;
            self.count = 0;
        }
        self.count += 1;
    }

    #[inline]
    fn check_not_taken(&self, id: u64, entity: &str) -> Result<()> {
        if id == 0 || self.count == 0 {
            return Ok(());
        }
        let earlier = self.earlier.get(self.earlier.partition_point(|run| run.end <= id));
        if id.wrapping_sub(self.first) < self.count || earlier.is_some_and(|run| run.contains(&id)) {
            return Err(taken(id, entity));
        }
        Ok(())
    }
}

#[cold]
fn taken(id: u64, entity: &str) -> Error {
    error!(
        AlreadyExists,
        "{entity} {id} would replace an object that this batch has just added with id 0, which asks for a new id; \
         count ids from 1, or put the objects with ids first"
    )
}

impl<T> fmt::Debug for CollectionMut<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CollectionMut").finish_non_exhaustive()
    }
}
