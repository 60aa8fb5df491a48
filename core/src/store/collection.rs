//! The objects of one entity.

use std::borrow::Borrow;
use std::fmt;
use std::marker::PhantomData;

use super::objects::{get, numbers};
use super::queue::Job;
use super::source::StateRef;
use super::watch::fingerprint;
use super::{Changes, CollectionMut, Query, Snapshot, Source, Store, Task, Transaction, Watch};
use crate::error::Result;
use crate::model::{EntitySchema, Id};
use crate::query::Matches;
use crate::state::State;
use crate::typed::{Key, Property, Record, RowMapper, key_names};

/// The objects of one entity.
///
/// From a [`Store`], each read sees the latest commit, and each write is a transaction of its own that is durable on
/// return. From a [`Snapshot`], it reads that snapshot and also lends views.
pub struct Collection<T, S = Store> {
    source: S,
    entity: usize,
    record: PhantomData<fn() -> T>,
}

impl<T: Record, S: Source> Collection<T, S> {
    #[inline]
    pub(super) fn new(source: S, entity: usize) -> Self {
        Collection { source, entity, record: PhantomData }
    }

    /// The collection's stored schema.
    pub fn schema(&self) -> Result<EntitySchema> {
        self.source.with_state(|StateRef(state)| state.schema.live(self.entity).cloned())
    }

    /// A copy of an object.
    #[inline]
    pub fn get(&self, id: Id<T>) -> Result<Option<T>> {
        self.source.with_state(|StateRef(state)| get(state, self.entity, id))
    }

    /// For each id, its object or `None`, all from one state of the store.
    pub fn get_many(&self, ids: impl IntoIterator<Item: Borrow<Id<T>>>) -> Result<Vec<Option<T>>> {
        let ids = numbers(ids);
        self.source.with_state(|StateRef(state)| {
            state.schema.live(self.entity)?;
            let mapper = RowMapper::of::<T>(state);
            let mut objects = Vec::with_capacity(ids.len());
            Matches::of_ids(state, self.entity, ids.clone()).visit(|row| {
                while ids[objects.len()] != row.id {
                    objects.push(None);
                }
                mapper.object(row).map(|object| objects.push(Some(object)))
            })?;
            objects.resize_with(ids.len(), || None);
            Ok(objects)
        })
    }

    /// Whether an object has this id.
    pub fn contains(&self, id: Id<T>) -> Result<bool> {
        self.contains_all([id])
    }

    /// Whether every id has an object.
    pub fn contains_all(&self, ids: impl IntoIterator<Item: Borrow<Id<T>>>) -> Result<bool> {
        let ids = numbers(ids);
        self.source.with_state(|StateRef(state)| {
            state.schema.live(self.entity)?;
            ids.iter().try_fold(true, |all, &id| Ok(all && state.tables[self.entity].ids.get(id)?.is_some()))
        })
    }

    /// The number of objects.
    pub fn count(&self) -> Result<u64> {
        self.query().count()
    }

    /// Every object, in the order of the ids.
    pub fn all(&self) -> Result<Vec<T>> {
        self.query().find()
    }

    /// Starts a query.
    pub fn query(&self) -> Query<T, S> {
        Query::new(self.source.clone(), self.entity)
    }
}

impl<'s, T: Record> Collection<T, &'s Snapshot> {
    /// An object read in place.
    #[inline(always)]
    pub fn view(&self, id: Id<T>) -> Result<Option<T::View<'s>>> {
        let state = self.source.state();
        Ok(state.row(self.entity, id.get())?.map(|row| RowMapper::of::<T>(state).view::<T>(row)))
    }

    /// Keeps what a view of this object lends in place, for as long as the result lives, without the rest of the
    /// snapshot. For language bindings; not part of the stable API.
    #[doc(hidden)]
    pub fn pin(&self, id: Id<T>) -> Result<Box<dyn Send + Sync>> {
        let state = self.source.state();
        let location = state.tables[self.entity].ids.get(id.get())?;
        Ok(Box::new((location.map(|location| state.segments.pin(location)), state.schema.clone())))
    }
}

impl<T: Record> Collection<T> {
    /// The store that the collection belongs to.
    pub fn store(&self) -> &Store {
        &self.source
    }

    fn write<R>(&self, work: impl FnOnce(CollectionMut<'_, T>) -> Result<R>) -> Result<R> {
        self.source.write(|tx| work(CollectionMut::new(tx, self.entity)))
    }

    /// Work that can be repeated is, if it meets a damaged index.
    fn write_healing<R>(&self, work: impl Fn(CollectionMut<'_, T>) -> Result<R>) -> Result<R> {
        let mut healed = false;
        loop {
            match self.write(&work) {
                Err(failure) if !healed && self.source.engine().heal(&failure) => healed = true,
                outcome => return outcome,
            }
        }
    }

    /// Stores an object and returns its id. [`Id::NEW`] gets the next id; any other adds or replaces that object.
    pub fn put(&self, object: &T) -> Result<Id<T>> {
        self.write_healing(|mut objects| objects.put(object))
    }

    /// Like [`put`](Self::put), but fails if an object has the id already.
    pub fn insert(&self, object: &T) -> Result<Id<T>> {
        self.write_healing(|mut objects| objects.insert(object))
    }

    /// Like [`put`](Self::put), but fails unless an object has the id already.
    pub fn update(&self, object: &T) -> Result<()> {
        self.write_healing(|mut objects| objects.update(object))
    }

    /// Like [`put`](Self::put), but an object that has the same value in the unique field `key` is replaced and keeps
    /// its id, and so its relations. For a composite unique index, `key` is a tuple of its fields.
    pub fn put_by<P: Property>(&self, key: impl Key<T, P>, object: &T) -> Result<Id<T>> {
        let names = key_names(&key);
        self.write_healing(|mut objects| objects.put_by_names(&names, object))
    }

    /// Puts all objects or none, in one commit. This is the fast way to load.
    pub fn put_many(&self, objects: impl IntoIterator<Item: Borrow<T>>) -> Result<Vec<Id<T>>> {
        self.write(|mut collection| collection.put_many(objects))
    }

    /// Inserts all objects or none.
    pub fn insert_many(&self, objects: impl IntoIterator<Item: Borrow<T>>) -> Result<Vec<Id<T>>> {
        self.write(|mut collection| collection.insert_many(objects))
    }

    /// Updates all objects or none.
    pub fn update_many(&self, objects: impl IntoIterator<Item: Borrow<T>>) -> Result<()> {
        self.write(|mut collection| collection.update_many(objects))
    }

    /// Removes an object, and returns whether it existed. References to it are cleared, or cascade or refuse the
    /// removal where they are so declared.
    pub fn remove(&self, id: Id<T>) -> Result<bool> {
        self.write_healing(|mut objects| objects.remove(id))
    }

    /// Removes objects in one commit, and returns how many existed.
    pub fn remove_many(&self, ids: impl IntoIterator<Item: Borrow<Id<T>>>) -> Result<u64> {
        let ids = numbers(ids);
        self.write_healing(|mut objects| objects.remove_numbers(&ids))
    }

    /// Removes every object, and returns how many there were. Their ids are not issued again.
    pub fn remove_all(&self) -> Result<u64> {
        self.write_healing(|mut objects| objects.remove_all())
    }

    /// Reports the ids that are put and removed from now on.
    pub fn changes(&self) -> Watch<Changes<T>> {
        Watch::of_changes(self.source.engine(), self.entity)
    }
}

impl<T: Record + Send> Collection<T> {
    /// Yields an object at once, and again whenever it has changed; `None` while it does not exist.
    pub fn watch_object(&self, id: Id<T>) -> Watch<Option<T>> {
        let entity = self.entity;
        let probe = move |state: &State| Ok((fingerprint(state, entity, [(id.get(), 0)])?, ()));
        Watch::of_results(self.source.engine(), Some(entity), probe, move |state, ()| get(state, entity, id))
    }

    /// Like [`get`](Self::get), on another thread.
    #[must_use = "only the task gives the outcome"]
    pub fn get_async(&self, id: Id<T>) -> Task<Option<T>> {
        let entity = self.entity;
        Task::reading(self.source.engine(), move |state| get(state, entity, id))
    }

    /// Queues a put, to share a commit with the other queued writes, and returns at once unless the queue is full.
    ///
    /// The put goes ahead whether or not the task is kept. The task completes when it is durable, and if it fails,
    /// its neighbours do not. [`Store::drain`] waits for all. A direct write can overtake queued ones.
    pub fn enqueue(&self, object: T) -> Task<Id<T>> {
        let (job, task) = self.job(move |mut objects| objects.put(&object));
        self.source.queue().submit(job);
        task
    }

    /// Like [`enqueue`](Self::enqueue), but awaits room in the queue, and then the commit.
    ///
    /// Nothing is queued until the future is polled. From then on, dropping it may not stop the write.
    pub async fn put_async(&self, object: T) -> Result<Id<T>> {
        let (job, task) = self.job(move |mut objects| objects.put(&object));
        self.source.queue().submit_async(job).await;
        task.await
    }

    /// Like [`remove`](Self::remove), through the write queue, as [`put_async`](Self::put_async) goes.
    pub async fn remove_async(&self, id: Id<T>) -> Result<bool> {
        let (job, task) = self.job(move |mut objects| objects.remove(id));
        self.source.queue().submit_async(job).await;
        task.await
    }

    fn job<R: Send + 'static>(
        &self,
        work: impl FnOnce(CollectionMut<'_, T>) -> Result<R> + Send + 'static,
    ) -> (Job, Task<R>) {
        let entity = self.entity;
        Job::new(self.source.queue(), false, move |tx: &mut Transaction| work(CollectionMut::new(tx, entity)))
    }
}

impl<T, S: Clone> Clone for Collection<T, S> {
    fn clone(&self) -> Self {
        Collection { source: self.source.clone(), entity: self.entity, record: PhantomData }
    }
}

impl<T, S: fmt::Debug> fmt::Debug for Collection<T, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Collection<{}>({:?})", std::any::type_name::<T>(), self.source)
    }
}
