//! The options of a word search or a hybrid one, and the field that it goes by.

use nearbox::bounds::Source;
use nearbox::dynamic::{EntitySchema, FieldSchema, Object, Value};
use nearbox::{ErrorKind, Filter, Id, Query, Words};

use crate::error::{Error, Result};
use crate::search::{NoSuchField, only_field};

/// Which texts a word search finds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Match {
    /// Those with any of the words.
    #[default]
    Any,
    /// Those with all of them.
    All,
    /// Those with all of them in a row.
    Phrase,
}

impl Match {
    /// The choice that is spelled `any`, `all` or `phrase`.
    pub fn named(name: &str) -> Result<Match> {
        match name {
            "any" => Ok(Match::Any),
            "all" => Ok(Match::All),
            "phrase" => Ok(Match::Phrase),
            _ => Err(Error::refused(ErrorKind::Query, format!("match is any, all or phrase, not `{name:.40}`"))),
        }
    }
}

/// How to search by words. The default finds the objects that have any of them.
#[derive(Clone, Debug, Default)]
pub struct WordSearch {
    /// What the hits must match.
    pub filter: Option<Filter<Object>>,
    /// Which of the words a text must have.
    pub need: Match,
    /// Whether the last word may be unfinished.
    pub prefix: bool,
    /// The score and id of the last hit of the page before.
    pub after: Option<(f64, u64)>,
    /// The second ranking of a hybrid search.
    pub hybrid: Option<Hybrid>,
}

/// The vector of a hybrid search, and how its ranking is fused with that of the words.
#[derive(Clone, Debug)]
pub struct Hybrid {
    /// The field with the vector index.
    pub field: String,
    /// A [`Value::F32s`] or a [`Value::I32s`].
    pub vector: Value<'static>,
    /// How much the words count, and how much the vector.
    pub weights: Option<(f64, f64)>,
    /// How many objects of each ranking are fused.
    pub candidates: Option<usize>,
    /// The recall of the vector's ranking.
    pub recall: Option<f64>,
}

impl WordSearch {
    /// The search of `query` for the `k` objects whose `field` best matches `text`.
    pub fn apply<S: Source>(
        &self,
        query: Query<Object, S>,
        field: &str,
        text: &str,
        k: usize,
    ) -> Result<nearbox::Search<Object, S>> {
        let words = match self.need {
            Match::Any => Words::any(text),
            Match::All => Words::all(text),
            Match::Phrase => Words::phrase(text),
        };
        let mut search = query.search(Object::field(field), if self.prefix { words.prefix() } else { words }, k);
        if let Some(filter) = &self.filter {
            search = search.filter(filter.clone());
        }
        if let Some((score, id)) = self.after {
            search = search.after(score, Id::new(id));
        }
        match &self.hybrid {
            Some(hybrid) => hybrid.apply(search),
            None => Ok(search),
        }
    }
}

impl Hybrid {
    fn apply<S: Source>(&self, search: nearbox::Search<Object, S>) -> Result<nearbox::Search<Object, S>> {
        let field = Object::field(&self.field);
        let mut search = match &self.vector {
            Value::F32s(vector) => search.near(field, &vector[..]),
            Value::I32s(vector) => search.near(field, &vector[..]),
            other => return Err(Error::refused(ErrorKind::InvalidValue, format!("expected a vector, got {other}"))),
        };
        if let Some((words, vector)) = self.weights {
            search = search.weights(words, vector);
        }
        if let Some(count) = self.candidates {
            search = search.candidates(count);
        }
        if let Some(recall) = self.recall {
            search = search.recall(recall);
        }
        Ok(search)
    }
}

/// The field that a word search goes by if it names none: the only one with a full-text index.
pub fn only_text_field(entity: &EntitySchema) -> Result<&FieldSchema, NoSuchField<'_>> {
    only_field(entity, |field| field.text_index().is_some())
}
