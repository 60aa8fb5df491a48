//! Building a query, and the forms in which it gives its results.

use std::cmp::Ordering;
use std::fmt;
use std::marker::PhantomData;

use super::objects::{backlinks, load, objects};
use super::source::StateRef;
use super::watch::fingerprint;
use super::{Snapshot, Source, Store, Task, Watch};
use crate::cancel::cancelled;
use crate::error::{Error, Result, error};
use crate::model::filter::Path;
use crate::model::{Id, Kind, Value};
use crate::query::{self, Matches, Sort, Spec, aggregate};
use crate::state::State;
use crate::typed::{Entity, Field, Filter, Number, Ordered, Property, Record, Reference, RowMapper};

/// A selection of objects, in an order. It can be run any number of times.
///
/// Results come in the order of their ids unless an order is given, and ties go by rising id. Indexes are used where
/// they help, and never change a result.
#[must_use = "a query does nothing until it is run"]
pub struct Query<T, S = Store> {
    pub(super) source: S,
    pub(super) spec: Spec,
    /// Whether there are no objects, and the names in filters and orders are not to be looked at.
    ignores_names: bool,
    record: PhantomData<fn() -> T>,
}

impl<T: Record, S: Source> Query<T, S> {
    pub(super) fn new(source: S, entity: usize) -> Self {
        Query { source, spec: Spec::everything(entity), ignores_names: false, record: PhantomData }
    }

    /// For a migration hook on an empty collection, in which no earlier hook has made the fields that it names.
    pub(super) fn ignoring_names(self, ignores_names: bool) -> Self {
        Query { ignores_names, ..self }
    }

    fn sorted(mut self, sort: Sort) -> Self {
        if !self.ignores_names {
            self.spec.order.push(sort);
        }
        self
    }

    fn run<R>(&self, read: impl Fn(&State, &Spec) -> Result<R>) -> Result<R> {
        self.source.with_state(|StateRef(state)| read(state, &self.spec))
    }

    /// Keeps the objects that match. Several filters must all hold.
    pub fn filter(mut self, filter: Filter<T>) -> Self {
        if !self.ignores_names {
            filter.narrow(&mut self.spec.filter);
        }
        self
    }

    /// Sorts by a field, lowest first. Each further call breaks the ties of those before it.
    pub fn order_by<P: Property<Plain: Ordered>>(self, field: Field<T, P>) -> Self {
        self.sorted(sort(field, false))
    }

    /// Sorts by a field, highest first.
    pub fn order_by_desc<P: Property<Plain: Ordered>>(self, field: Field<T, P>) -> Self {
        self.sorted(sort(field, true))
    }

    /// Skips the first `count` results.
    pub fn offset(mut self, count: usize) -> Self {
        self.spec.offset = count;
        self
    }

    /// Gives at most `count` results.
    pub fn limit(mut self, count: usize) -> Self {
        self.spec.limit = count;
        self
    }

    /// The objects.
    pub fn find(&self) -> Result<Vec<T>> {
        self.run(find)
    }

    /// The first object.
    pub fn first(&self) -> Result<Option<T>> {
        self.run(|state, spec| Ok(find(state, &Spec { limit: spec.limit.min(1), ..spec.clone() })?.pop()))
    }

    /// The ids. Where an index answers the filter, no object is read.
    pub fn ids(&self) -> Result<Vec<Id<T>>> {
        Ok(self.run(query::ids)?.into_iter().map(Id::new).collect())
    }

    /// The number of results.
    pub fn count(&self) -> Result<u64> {
        self.run(query::count)
    }

    /// The plan, one step a line. The wording is for people, and may change.
    pub fn explain(&self) -> Result<String> {
        self.run(query::explain)
    }

    /// The least value of a field. Like the other aggregates, it leaves out null and NaN.
    pub fn min<P: Property<Plain: Ordered>>(&self, field: Field<T, P>) -> Result<Option<P::Plain>> {
        self.extreme(&sort(field, false), Ordering::Less)
    }

    /// The greatest value of a field.
    pub fn max<P: Property<Plain: Ordered>>(&self, field: Field<T, P>) -> Result<Option<P::Plain>> {
        self.extreme(&sort(field, false), Ordering::Greater)
    }

    fn extreme<V: Property>(&self, by: &Sort, wanted: Ordering) -> Result<Option<V>> {
        self.run(|state, spec| {
            let (value, kind) = aggregate::extreme(state, spec, by, wanted)?;
            value.map(|value| typed(value, kind, &by.path)).transpose()
        })
    }

    /// The sum of a field: exact for integers, and 0 if there are no values.
    pub fn sum<P: Property<Plain: Number>>(&self, field: Field<T, P>) -> Result<<P::Plain as Number>::Sum> {
        typed(self.run(|state, spec| aggregate::total(state, spec, &field.path))?.sum()?, &Kind::I128, &field.path)
    }

    /// The mean of a field; `None` if there are no values.
    pub fn mean<P: Property<Plain: Number>>(&self, field: Field<T, P>) -> Result<Option<f64>> {
        Ok(self.run(|state, spec| aggregate::total(state, spec, &field.path))?.mean())
    }

    /// The different values of a field, in order.
    pub fn distinct<P: Property<Plain: Ordered>>(&self, field: Field<T, P>) -> Result<Vec<P::Plain>> {
        let by = sort(field, false);
        self.run(|state, spec| {
            let (values, kind) = aggregate::distinct(state, spec, &by)?;
            values.into_iter().map(|value| typed(value, kind, &by.path)).collect()
        })
    }

    /// The objects, each with the objects that `field` refers to, all from one state of the store.
    pub fn find_with<R: Reference>(&self, field: Field<T, R>) -> Result<Vec<(T, R::Loaded)>> {
        self.run(|state, spec| {
            let mapper = RowMapper::of::<T>(state);
            let (position, _) = query::reference(&state.schema, spec.entity, &field.path)?;
            Matches::new(state, spec)?
                .read_all(|row| Ok((mapper.object(row)?, load::<R>(state, &row.value(position))?)))
        })
    }

    /// The objects, each with the objects whose `field` refers to it.
    pub fn find_with_backlinks<E: Entity, R: Reference<Target = T>>(
        &self,
        field: Field<E, R>,
    ) -> Result<Vec<(T, Vec<E>)>> {
        self.run(|state, spec| {
            let mapper = RowMapper::of::<T>(state);
            Matches::new(state, spec)?.read_all(|row| Ok((mapper.object(row)?, backlinks(state, &field.path, row.id)?)))
        })
    }
}

fn sort<T, P>(field: Field<T, P>, descending: bool) -> Sort {
    Sort { path: field.path, ignore_case: field.ignore_case, descending }
}

fn find<T: Record>(state: &State, spec: &Spec) -> Result<Vec<T>> {
    objects(state, Matches::new(state, spec)?)
}

fn typed<V: Property>(value: Value<'_>, kind: &Kind, path: &Path) -> Result<V> {
    V::from_value(value, kind).map_err(|misfit| error!(InvalidValue, "{path}{misfit}"))
}

impl<'s, T: Record> Query<T, &'s Snapshot> {
    /// The objects read in place, one at a time, as they are asked for.
    pub fn views(&self) -> Result<Views<'s, T>> {
        let state = self.source.state();
        Ok(Views { matches: Matches::new(state, &self.spec)?, mapper: RowMapper::of::<T>(state), record: PhantomData })
    }

    /// Shows `visit` each object in place, and stops at its first error.
    ///
    /// A view from [`views`](Self::views) is good for as long as the snapshot, so an encrypted store must keep it decrypted.
    /// These are good for one call, and a scan of any size stays within the store's budget.
    pub fn for_each<E: From<Error>>(&self, mut visit: impl FnMut(T::View<'_>) -> Result<(), E>) -> Result<(), E> {
        let state = self.source.state();
        let mapper = RowMapper::of::<T>(state);
        let mut failure = None;
        let visited = Matches::new(state, &self.spec)?.visit(|row| {
            visit(mapper.view::<T>(row)).map_err(|own| {
                failure = Some(own);
                cancelled()
            })
        });
        failure.map_or_else(|| Ok(visited?), Err)
    }
}

impl<T: Record> Query<T> {
    /// Removes the results in one transaction, and returns how many there were.
    pub fn remove(&self) -> Result<u64> {
        self.source.write(|tx| {
            let ids = query::ids(&tx.draft().state, &self.spec)?;
            tx.draft().attempt(|draft| draft.remove(self.spec.entity, &ids))
        })
    }
}

impl<T: Record + Send> Query<T> {
    /// Like [`find`](Self::find), on another thread. [`Store::read_async`] runs any other read.
    #[must_use = "only the task gives the outcome"]
    pub fn find_async(&self) -> Task<Vec<T>> {
        let spec = self.spec.clone();
        Task::reading(self.source.engine(), move |state| find(state, &spec))
    }

    /// Like [`count`](Self::count), on another thread.
    #[must_use = "only the task gives the outcome"]
    pub fn count_async(&self) -> Task<u64> {
        let spec = self.spec.clone();
        Task::reading(self.source.engine(), move |state| query::count(state, &spec))
    }

    /// Yields the results at once, and again whenever they have changed.
    pub fn watch(&self) -> Watch<Vec<T>> {
        let spec = self.spec.clone();
        let entity = self.spec.entity;
        let probe = move |state: &State| {
            let ids = query::ids(state, &spec)?;
            Ok((fingerprint(state, entity, ids.iter().map(|&id| (id, 0)))?, ids))
        };
        let read = move |state: &State, ids| objects(state, Matches::of_ids(state, entity, ids));
        Watch::of_results(self.source.engine(), self.spec.sole_entity(&self.source.engine().state()), probe, read)
    }
}

impl<T, S: Clone> Clone for Query<T, S> {
    fn clone(&self) -> Self {
        Query {
            source: self.source.clone(),
            spec: self.spec.clone(),
            ignores_names: self.ignores_names,
            record: PhantomData,
        }
    }
}

impl<T, S> fmt::Debug for Query<T, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Query").field("filter", &self.spec.filter).finish_non_exhaustive()
    }
}

/// The lazy iterator of [`Query::views`]. It ends after an error.
pub struct Views<'s, T> {
    matches: Matches<'s>,
    mapper: RowMapper<'s>,
    record: PhantomData<fn() -> T>,
}

impl<'s, T: Record> Iterator for Views<'s, T> {
    type Item = Result<T::View<'s>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        Some(self.matches.next()?.map(|row| self.mapper.view::<T>(row)))
    }
}

impl<T> fmt::Debug for Views<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Views").finish_non_exhaustive()
    }
}
