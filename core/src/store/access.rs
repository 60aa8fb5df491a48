//! The ways from a store, a snapshot or a transaction to its collections and their objects.

use super::{Collection, CollectionMut, Query, Snapshot, Store, Transaction};
use crate::error::Result;
use crate::model::Id;
use crate::typed::{Entity, Object, RowMapper};

impl Store {
    /// The collection of a declared entity.
    pub fn collection<T: Entity>(&self) -> Result<Collection<T>> {
        Ok(Collection::new(self.clone(), RowMapper::entity::<T>(&self.engine().state())?))
    }

    /// Any stored collection, by name.
    pub fn dynamic(&self, name: &str) -> Result<Collection<Object>> {
        Ok(Collection::new(self.clone(), self.engine().state().schema.position(name)?))
    }
}

impl Snapshot {
    /// The collection of a declared entity.
    #[inline]
    pub fn collection<T: Entity>(&self) -> Result<Collection<T, &Snapshot>> {
        Ok(Collection::new(self, RowMapper::entity::<T>(self.state())?))
    }

    /// Any stored collection, by name.
    pub fn dynamic(&self, name: &str) -> Result<Collection<Object, &Snapshot>> {
        Ok(Collection::new(self, self.schema().position(name)?))
    }

    /// A copy of an object.
    #[inline]
    pub fn get<T: Entity>(&self, id: Id<T>) -> Result<Option<T>> {
        self.collection()?.get(id)
    }

    /// An object read in place: its `&str`, `&[u8]`, `&[i32]` and `&[f32]` come straight from the mapped log.
    #[inline]
    pub fn view<T: Entity>(&self, id: Id<T>) -> Result<Option<T::View<'_>>> {
        self.collection()?.view(id)
    }

    /// Starts a query.
    pub fn query<T: Entity>(&self) -> Result<Query<T, &Snapshot>> {
        Ok(self.collection()?.query())
    }
}

impl Transaction {
    /// The collection of a declared entity.
    #[inline]
    pub fn collection<T: Entity>(&mut self) -> Result<CollectionMut<'_, T>> {
        let entity =
            RowMapper::entity::<T>(&self.draft().state).map_err(|undeclared| self.clash().unwrap_or(undeclared))?;
        Ok(CollectionMut::new(self, entity))
    }

    /// Any stored collection, by name.
    pub fn dynamic(&mut self, name: &str) -> Result<CollectionMut<'_, Object>> {
        self.migrate(|migration, draft| migration.provide_collection(draft, name))?;
        let entity = self.draft().state.schema.position(name)?;
        Ok(CollectionMut::new(self, entity))
    }

    /// Adds or replaces an object, and returns its id.
    pub fn put<T: Entity>(&mut self, object: &T) -> Result<Id<T>> {
        self.collection()?.put(object)
    }

    /// Adds an object; fails if one has the id already.
    pub fn insert<T: Entity>(&mut self, object: &T) -> Result<Id<T>> {
        self.collection()?.insert(object)
    }

    /// Replaces an object; fails unless one has the id already.
    pub fn update<T: Entity>(&mut self, object: &T) -> Result<()> {
        self.collection()?.update(object)
    }

    /// Removes an object, and returns whether it existed.
    pub fn remove<T: Entity>(&mut self, id: Id<T>) -> Result<bool> {
        self.collection()?.remove(id)
    }

    /// A copy of an object, with this transaction's changes.
    pub fn get<T: Entity>(&mut self, id: Id<T>) -> Result<Option<T>> {
        self.collection()?.get(id)
    }

    /// Starts a query over the transaction as it is at this call.
    pub fn query<T: Entity>(&mut self) -> Result<Query<T, Snapshot>> {
        self.collection()?.query()
    }
}
