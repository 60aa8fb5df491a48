//! Word search and hybrid search.

use std::fmt;

use super::source::StateRef;
use super::watch::fingerprint;
use super::{Query, Snapshot, Source, Store, Task, Watch};
use crate::error::{Result, error};
use crate::model::{Id, Words};
use crate::query::nearest::{Effort, effort_for};
use crate::query::ranking::{Found, Ranked, Settings, search};
use crate::state::State;
use crate::typed::{Field, Filter, Property, Record, RowMapper, Text, VectorElement, VectorOf};

/// One result of a [`Search`]: the id of a `T`, its score, and the object, its view or `()`.
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(
    feature = "serde",
    serde(bound(serialize = "O: serde::Serialize", deserialize = "O: serde::Deserialize<'de>"))
)]
#[non_exhaustive]
pub struct Scored<T, O = T> {
    /// The object's id.
    pub id: Id<T>,
    /// Higher is better: BM25 in a word search, and the fused rank in a hybrid one.
    pub score: f64,
    /// Its BM25 score, if the words have found it.
    pub word_score: Option<f64>,
    /// Its distance, if the vector of a hybrid search has found it.
    pub distance: Option<f64>,
    /// The object.
    pub object: O,
}

impl<T, O> Scored<T, O> {
    fn new(found: Found, object: O) -> Self {
        let Found { id, score, word_score, distance } = found;
        Scored { id: Id::new(id), score, word_score, distance, object }
    }
}

// Deriving these would ask the same of `T`, which a hit of ids does not hold.
impl<T, O: Clone> Clone for Scored<T, O> {
    fn clone(&self) -> Self {
        Scored { object: self.object.clone(), ..*self }
    }
}

impl<T, O: PartialEq> PartialEq for Scored<T, O> {
    fn eq(&self, other: &Self) -> bool {
        (self.id, self.score, self.word_score, self.distance)
            == (other.id, other.score, other.word_score, other.distance)
            && self.object == other.object
    }
}

impl<T, O: fmt::Debug> fmt::Debug for Scored<T, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scored")
            .field("id", &self.id)
            .field("score", &self.score)
            .field("word_score", &self.word_score)
            .field("distance", &self.distance)
            .field("object", &self.object)
            .finish()
    }
}

/// A search for the `k` objects that best match some words, among those that match the query's filter.
///
/// Hits come by falling score, and ties by rising id. The score is BM25, with the constants of SQLite's FTS5, and does
/// not depend on the filter. [`near`](Self::near) makes the search a hybrid one. The query's offset and limit apply to
/// the `k`.
#[must_use = "a search does nothing until it is run"]
pub struct Search<T, S = Store> {
    query: Query<T, S>,
    settings: Settings,
}

impl<T: Record, S: Source> Query<T, S> {
    /// Searches a field with a full-text index for the `k` matches that best fit `words`: plain text, of which any word
    /// will do, or [`Words`].
    pub fn search<P: Property<Plain: Text>>(
        self,
        field: Field<T, P>,
        words: impl Into<Words>,
        k: usize,
    ) -> Search<T, S> {
        let settings = Settings {
            path: field.path,
            words: words.into(),
            k,
            after: None,
            vector: None,
            effort: Effort::DEFAULT,
            word_weight: 1.0,
            vector_weight: 1.0,
            candidates: None,
        };
        Search { query: self, settings }
    }
}

/// Gives each hit its object, which `read` finds by its id.
fn complete<T, O>(found: Vec<Found>, read: impl Fn(u64) -> Result<Option<O>>) -> Result<Vec<Scored<T, O>>> {
    let hit = |found: Found| {
        let missing = || error!(DamagedIndex, "an index lists the missing object {}", found.id);
        Ok(Scored::new(found, read(found.id)?.ok_or_else(missing)?))
    };
    found.into_iter().map(hit).collect()
}

fn objects<T: Record>(state: &State, entity: usize, found: Vec<Found>) -> Result<Vec<Scored<T>>> {
    let mapper = RowMapper::of::<T>(state);
    complete(found, |id| state.visit(entity, id, |row| mapper.object(row)))
}

impl<T: Record, S: Source> Search<T, S> {
    /// Searches only among the objects that match, like [`Query::filter`].
    pub fn filter(self, filter: Filter<T>) -> Self {
        Search { query: self.query.filter(filter), ..self }
    }

    /// Also ranks the matches by their distance from `vector`, and fuses the two rankings by reciprocal rank: each gives
    /// an object `weight / (60 + rank)`, with ranks from 1.
    pub fn near<P: Property<Plain: VectorOf<E>>, E: VectorElement>(mut self, field: Field<T, P>, vector: &[E]) -> Self {
        self.settings.vector = Some((field.path, E::vector(vector.to_vec())));
        self
    }

    /// Sets how much each ranking of a hybrid search counts. Both are 1 by default.
    pub fn weights(mut self, words: f64, vector: f64) -> Self {
        self.settings.word_weight = words;
        self.settings.vector_weight = vector;
        self
    }

    /// Fuses this many objects from each ranking of a hybrid search. The default, and the least, is `k`.
    pub fn candidates(mut self, count: usize) -> Self {
        self.settings.candidates = Some(count);
        self
    }

    /// Sets the recall of the vector's ranking, as [`Nearest::recall`](crate::Nearest::recall) does.
    pub fn recall(mut self, recall: f64) -> Self {
        self.settings.effort = effort_for(recall);
        self
    }

    /// Gives the next page: the hits that come after the one with this score and id.
    ///
    /// Scores change with the collection, so take the pages from one [`Snapshot`] to be sure of no repeats. The pages of
    /// a hybrid search end with its [`candidates`](Self::candidates).
    pub fn after(mut self, score: f64, id: Id<T>) -> Self {
        self.settings.after = Some(Ranked { id: id.get(), score });
        self
    }

    /// The hits, with copies of their objects.
    pub fn find(&self) -> Result<Vec<Scored<T>>> {
        let spec = &self.query.spec;
        self.query
            .source
            .with_state(|StateRef(state)| objects(state, spec.entity, search(state, spec, &self.settings)?))
    }

    /// The hits, with only their ids and scores.
    pub fn ids(&self) -> Result<Vec<Scored<T, ()>>> {
        let found = self.query.source.with_state(|StateRef(state)| search(state, &self.query.spec, &self.settings))?;
        Ok(found.into_iter().map(|found| Scored::new(found, ())).collect())
    }
}

impl<'s, T: Record> Search<T, &'s Snapshot> {
    /// The hits, with their objects read in place.
    pub fn views(&self) -> Result<Vec<Scored<T, T::View<'s>>>> {
        let state = self.query.source.state();
        let mapper = RowMapper::of::<T>(state);
        let found = search(state, &self.query.spec, &self.settings)?;
        complete(found, |id| Ok(state.row(self.query.spec.entity, id)?.map(|row| mapper.view::<T>(row))))
    }
}

impl<T: Record + Send> Search<T> {
    /// Like [`find`](Self::find), on another thread.
    #[must_use = "only the task gives the outcome"]
    pub fn find_async(&self) -> Task<Vec<Scored<T>>> {
        let spec = self.query.spec.clone();
        let settings = self.settings.clone();
        Task::reading(self.query.source.engine(), move |state| {
            objects(state, spec.entity, search(state, &spec, &settings)?)
        })
    }

    /// Yields the hits at once, and again whenever the objects or their order have changed. Nearly every commit changes
    /// the scores a little, which does not count.
    pub fn watch(&self) -> Watch<Vec<Scored<T>>> {
        let spec = self.query.spec.clone();
        let settings = self.settings.clone();
        let engine = self.query.source.engine();
        let entity = spec.entity;
        let sole_entity = spec.sole_entity(&engine.state());
        let probe = move |state: &State| {
            let found = search(state, &spec, &settings)?;
            Ok((fingerprint(state, entity, found.iter().map(|hit| (hit.id, 0)))?, found))
        };
        Watch::of_results(engine, sole_entity, probe, move |state, found| objects(state, entity, found))
    }
}

impl<T, S: Clone> Clone for Search<T, S> {
    fn clone(&self) -> Self {
        Search { query: self.query.clone(), settings: self.settings.clone() }
    }
}

impl<T, S> fmt::Debug for Search<T, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Search")
            .field("query", &self.query)
            .field("words", &self.settings.words)
            .finish_non_exhaustive()
    }
}
