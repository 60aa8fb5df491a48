//! Nearest-neighbour queries.

use std::fmt;
use std::sync::Mutex;

use super::pool;
use super::source::StateRef;
use super::watch::fingerprint;
use super::{Query, Snapshot, Source, Store, Task, Watch};
use crate::error::{Result, error};
use crate::lock::lock;
use crate::model::filter::Path;
use crate::model::{Id, Value};
use crate::query::nearest::{self, Effort, Search, Settings};
use crate::state::State;
use crate::typed::{Field, Filter, Property, Record, RowMapper, Vector, VectorElement, VectorOf};

/// One result of a search: the id of a `T`, its distance, and the object, its view or `()`.
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(
    feature = "serde",
    serde(bound(serialize = "O: serde::Serialize", deserialize = "O: serde::Deserialize<'de>"))
)]
#[non_exhaustive]
pub struct Hit<T, O = T> {
    /// The object's id.
    pub id: Id<T>,
    /// The exact distance, by the index's metric. Smaller is nearer.
    pub distance: f64,
    /// The object.
    pub object: O,
}

// Deriving these would ask the same of `T`, which a hit of ids does not hold.
impl<T, O: Clone> Clone for Hit<T, O> {
    fn clone(&self) -> Self {
        Hit { id: self.id, distance: self.distance, object: self.object.clone() }
    }
}

impl<T, O: PartialEq> PartialEq for Hit<T, O> {
    fn eq(&self, other: &Self) -> bool {
        (self.id, self.distance, &self.object) == (other.id, other.distance, &other.object)
    }
}

impl<T, O: fmt::Debug> fmt::Debug for Hit<T, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Hit { id, distance, object } = self;
        f.debug_struct("Hit").field("id", id).field("distance", distance).field("object", object).finish()
    }
}

/// A search for the `k` objects nearest to a vector, among those that match the query's filter.
///
/// It always gives `k` distinct, matching objects, or all if there are fewer, nearest first and with exact distances.
/// Which objects they are is approximate, unless the search is made [`exact`](Self::exact). Objects without a vector
/// are never found. The query's offset and limit apply to the `k`.
///
/// For [`One`] vector the results are a `Vec` of hits, and for [`Many`] a `Vec` of those.
#[must_use = "a search does nothing until it is run"]
pub struct Nearest<T, S = Store, Q = One> {
    query: Query<T, S>,
    settings: Settings,
    targets: Q,
}

/// Marks a [`Nearest`] with one query vector.
#[derive(Clone, Debug)]
pub struct One(Target);

/// Marks a [`Nearest`] with a batch of query vectors.
#[derive(Clone, Debug)]
pub struct Many {
    targets: Vec<Target>,
    threads: Option<usize>,
}

#[derive(Clone, Debug)]
enum Target {
    Vector(Value<'static>),
    Object(u64),
}

impl Target {
    fn search(&self, search: &Search<'_>) -> Result<Vec<nearest::Hit>> {
        match self {
            Target::Object(id) => search.near_object(*id),
            Target::Vector(vector) => vector.as_vector().map_or(Ok(Vec::new()), |vector| search.near_vector(vector)),
        }
    }
}

/// [`One`] or [`Many`].
pub trait Targets: Clone + Send + 'static {
    /// `R` for one vector, and `Vec<R>` for many.
    type Each<R>;

    #[doc(hidden)]
    fn each<R>(&self, search: SearchRef<'_, '_>, finish: impl FnMut(Found) -> Result<R>) -> Result<Self::Each<R>>;
}

/// These keep the engine's types out of the public API, and so the trait closed.
pub struct SearchRef<'a, 's>(&'a Search<'s>);
pub struct Found(Vec<nearest::Hit>);

impl Targets for One {
    type Each<R> = R;

    fn each<R>(&self, search: SearchRef<'_, '_>, mut finish: impl FnMut(Found) -> Result<R>) -> Result<R> {
        finish(Found(self.0.search(search.0)?))
    }
}

impl Targets for Many {
    type Each<R> = Vec<R>;

    fn each<R>(&self, search: SearchRef<'_, '_>, finish: impl FnMut(Found) -> Result<R>) -> Result<Vec<R>> {
        self.search(search.0)?.into_iter().map(Found).map(finish).collect()
    }
}

impl Many {
    fn search(&self, search: &Search<'_>) -> Result<Vec<Vec<nearest::Hit>>> {
        let mut results: Vec<Result<Vec<nearest::Hit>>> = self.targets.iter().map(|_| Ok(Vec::new())).collect();
        let most = self.threads.unwrap_or(usize::MAX).min(self.targets.len());
        let waiting = Mutex::new(self.targets.iter().zip(&mut results));
        let next = || lock(&waiting).next();
        let work = || std::iter::from_fn(next).for_each(|(target, result)| *result = target.search(search));
        pool::share(most, &work);
        results.into_iter().enumerate().map(|(at, result)| result.map_err(|failure| failure.in_batch(at))).collect()
    }
}

impl<T: Record, S: Source> Query<T, S> {
    /// Searches the matches for the `k` nearest to `vector`.
    pub fn nearest<P: Property<Plain: VectorOf<E>>, E: VectorElement>(
        self,
        field: Field<T, P>,
        vector: &[E],
        k: usize,
    ) -> Nearest<T, S> {
        self.nearest_search(field.path, k, One(Target::Vector(E::vector(vector.to_vec()))))
    }

    /// Searches the matches for the `k` most like a stored object, leaving that object out.
    pub fn nearest_to<P: Property<Plain: Vector>>(self, field: Field<T, P>, id: Id<T>, k: usize) -> Nearest<T, S> {
        self.nearest_search(field.path, k, One(Target::Object(id.get())))
    }

    /// Searches the matches for the `k` nearest to each of `vectors`, in parallel, all in one state of the store.
    pub fn nearest_many<P: Property<Plain: VectorOf<E>>, E: VectorElement>(
        self,
        field: Field<T, P>,
        vectors: impl IntoIterator<Item: AsRef<[E]>>,
        k: usize,
    ) -> Nearest<T, S, Many> {
        let targets = vectors.into_iter().map(|vector| Target::Vector(E::vector(vector.as_ref().to_vec()))).collect();
        self.nearest_search(field.path, k, Many { targets, threads: None })
    }

    fn nearest_search<Q>(self, path: Path, k: usize, targets: Q) -> Nearest<T, S, Q> {
        Nearest {
            query: self,
            settings: Settings { path, k, effort: Effort::DEFAULT, max_distance: f64::INFINITY, after: None },
            targets,
        }
    }
}

/// Gives each hit its object, which `read` finds by its id.
fn complete<T, O>(found: Found, read: impl Fn(u64) -> Result<Option<O>>) -> Result<Vec<Hit<T, O>>> {
    let hit = |nearest::Hit { id, distance }| {
        let object = read(id)?.ok_or_else(|| error!(DamagedIndex, "a vector index lists the missing object {id}"))?;
        Ok(Hit { id: Id::new(id), distance, object })
    };
    found.0.into_iter().map(hit).collect()
}

fn objects<T: Record>(state: &State, entity: usize, found: Found) -> Result<Vec<Hit<T>>> {
    let mapper = RowMapper::of::<T>(state);
    complete(found, |id| state.visit(entity, id, |row| mapper.object(row)))
}

impl<T: Record, S: Source, Q: Targets> Nearest<T, S, Q> {
    /// Searches only among the objects that match, like [`Query::filter`].
    pub fn filter(self, filter: Filter<T>) -> Self {
        Nearest { query: self.query.filter(filter), ..self }
    }

    /// Asks for this share of the true nearest, on average over queries. The default is 0.98, less is faster, and 1 is
    /// an exact search. The index learns from its own vectors how much work that takes.
    ///
    /// The search fails with an error unless `recall` is above 0 and at most 1. Of `recall`, [`ef`](Self::ef) and
    /// [`exact`](Self::exact), the last one called counts.
    pub fn recall(mut self, recall: f64) -> Self {
        self.settings.effort = nearest::effort_for(recall);
        self
    }

    /// Sets how many candidates the walk keeps. More is slower and finds more of the true nearest.
    pub fn ef(mut self, ef: usize) -> Self {
        self.settings.effort = Effort::Ef(ef);
        self
    }

    /// Finds the true nearest, by considering every match.
    pub fn exact(mut self) -> Self {
        self.settings.effort = Effort::Exact;
        self
    }

    /// Leaves out hits that are further than `distance`.
    pub fn max_distance(mut self, distance: f64) -> Self {
        self.settings.max_distance = distance;
        self
    }

    fn run<R>(&self, state: &State, finish: impl FnMut(Found) -> Result<R>) -> Result<Q::Each<R>> {
        self.targets.each(SearchRef(&Search::new(state, &self.query.spec, &self.settings)?), finish)
    }

    /// The hits, with copies of their objects.
    pub fn find(&self) -> Result<Q::Each<Vec<Hit<T>>>> {
        self.query
            .source
            .with_state(|StateRef(state)| self.run(state, |found| objects(state, self.query.spec.entity, found)))
    }

    /// The hits, with only their ids and distances.
    pub fn ids(&self) -> Result<Q::Each<Vec<Hit<T, ()>>>> {
        let hit = |nearest::Hit { id, distance }| Hit { id: Id::new(id), distance, object: () };
        self.query
            .source
            .with_state(|StateRef(state)| self.run(state, |found| Ok(found.0.into_iter().map(hit).collect())))
    }

    /// The plan, one step a line: whether the search scans or walks the graph, and how it applies the filter.
    pub fn explain(&self) -> Result<String> {
        self.query.source.with_state(|StateRef(state)| Search::new(state, &self.query.spec, &self.settings)?.explain())
    }
}

impl<T, S> Nearest<T, S> {
    /// Gives the next page: the `k` nearest that come after the hit with this distance and id.
    ///
    /// No page repeats a hit, whatever is committed in between, unless an object's vector changes. Each page costs as much
    /// as a search for all the hits up to its end.
    pub fn after(mut self, distance: f64, id: Id<T>) -> Self {
        self.settings.after = Some(nearest::Hit { id: id.get(), distance });
        self
    }
}

impl<T, S> Nearest<T, S, Many> {
    /// Uses at most this many threads. The default is one for each core.
    pub fn threads(mut self, threads: usize) -> Self {
        self.targets.threads = Some(threads);
        self
    }
}

impl<'s, T: Record, Q: Targets> Nearest<T, &'s Snapshot, Q> {
    /// The hits, with their objects read in place.
    #[allow(clippy::type_complexity)] // An alias would hide from the reader what the call returns.
    pub fn views(&self) -> Result<Q::Each<Vec<Hit<T, T::View<'s>>>>> {
        let state = self.query.source.state();
        let mapper = RowMapper::of::<T>(state);
        let view = |id| Ok(state.row(self.query.spec.entity, id)?.map(|row| mapper.view::<T>(row)));
        self.run(state, |found| complete(found, view))
    }
}

impl<T: Record + Send> Nearest<T> {
    fn detach(&self) -> impl Fn(&State) -> Result<Found> + Send + use<T> {
        let spec = self.query.spec.clone();
        let settings = self.settings.clone();
        let target = self.targets.0.clone();
        move |state| target.search(&Search::new(state, &spec, &settings)?).map(Found)
    }

    /// Like [`find`](Self::find), on another thread.
    #[must_use = "only the task gives the outcome"]
    pub fn find_async(&self) -> Task<Vec<Hit<T>>> {
        let search = self.detach();
        let entity = self.query.spec.entity;
        Task::reading(self.query.source.engine(), move |state| objects(state, entity, search(state)?))
    }

    /// Yields the hits at once, and again whenever they have changed.
    pub fn watch(&self) -> Watch<Vec<Hit<T>>> {
        let search = self.detach();
        let spec = &self.query.spec;
        let engine = self.query.source.engine();
        let entity = spec.entity;
        let probe = move |state: &State| {
            let found = search(state)?;
            Ok((fingerprint(state, entity, found.0.iter().map(|hit| (hit.id, hit.distance.to_bits())))?, found))
        };
        Watch::of_results(engine, spec.sole_entity(&engine.state()), probe, move |state, found| {
            objects(state, entity, found)
        })
    }
}

impl<T, S: Clone, Q: Clone> Clone for Nearest<T, S, Q> {
    fn clone(&self) -> Self {
        Nearest { query: self.query.clone(), settings: self.settings.clone(), targets: self.targets.clone() }
    }
}

impl<T, S, Q> fmt::Debug for Nearest<T, S, Q> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Nearest").field("query", &self.query).field("k", &self.settings.k).finish_non_exhaustive()
    }
}
