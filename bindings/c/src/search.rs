//! Searches by a vector, by words, and by both.

use std::ffi::c_char;

use nearbox::dynamic::{EntitySchema, FieldSchema, Object, Value};
use nearbox::{ErrorKind, Filter, Id};
use nearbox_binding::{
    Effort, Error, Hybrid, Match, NoSuchField, Reading, Result, Search, WordSearch, only_text_field, only_vector_field,
};

use crate::arguments::{new_handle, optional_string, options, required};
use crate::collection::nearbox_collection;
use crate::error::nearbox_error;
use crate::input;
use crate::query::{nearbox_query, selection};
use crate::results::{Builder, nearbox_results};
use crate::value::{NEARBOX_NULL, nearbox_value};

/// A search. A vector alone finds the nearest objects, words alone those with the best BM25 score, and both together fuse
/// the two rankings. An option that does not belong to the kind of search is refused.
#[repr(C)]
pub struct nearbox_search_options {
    pub size: usize,
    /// How many hits to give at most.
    pub k: usize,
    /// The filter that the hits must match, or NULL. It must have no order, offset or limit.
    pub query: *const nearbox_query,
    /// Floats or ints, as the field has.
    pub vector: nearbox_value,
    /// In the place of `vector`, the id of a stored object whose vector to take. That object is no hit.
    pub near_id: u64,
    /// Text, as a user would type it.
    pub words: nearbox_value,
    /// The field with the vector index, if there are several.
    pub vector_field: *const c_char,
    /// The field with the full-text index, if there are several.
    pub text_field: *const c_char,
    /// Which words a text must have: "any", which NULL stands for, "all" or "phrase".
    pub matching: *const c_char,
    /// Whether the last word may be unfinished.
    pub prefix: bool,
    /// Compares the vector with every match.
    pub exact: bool,
    /// Gives objects without their fields.
    pub ids_only: bool,
    /// Whether `max_distance` counts.
    pub has_max_distance: bool,
    /// Leaves out the hits beyond this distance.
    pub max_distance: f64,
    /// The share of the true nearest to aim at, such as 0.99.
    pub recall: f64,
    /// How much the words count in a hybrid search. If both weights are 0, both are taken as 1.
    pub words_weight: f64,
    /// How much the vector counts.
    pub vector_weight: f64,
    /// How many objects of each ranking a hybrid search fuses.
    pub candidates: usize,
    /// For the next page: the distance or score of the last hit of the page before.
    pub after_score: f64,
    /// The id of that hit.
    pub after_id: u64,
}

impl nearbox_search_options {
    fn recall(&self) -> Option<f64> {
        (self.recall != 0.0).then_some(self.recall)
    }

    fn weights(&self) -> Option<(f64, f64)> {
        Some((self.words_weight, self.vector_weight)).filter(|&weights| weights != (0.0, 0.0))
    }

    fn check_combination(&self) -> Result<()> {
        let has_words = self.words.tag != NEARBOX_NULL;
        let has_vector = self.vector.tag != NEARBOX_NULL;
        let has_id = self.near_id != 0;
        let needs_words = self.prefix || !self.matching.is_null() || !self.text_field.is_null();
        let needs_vector = self.recall().is_some() || !self.vector_field.is_null();
        let problem = if !has_words && has_vector == has_id {
            "a search needs words, or either a vector or the id of an object to be near"
        } else if has_words && (has_id || self.exact || self.has_max_distance) {
            "a search with words takes no id to be near and no maximum distance, and cannot be exact"
        } else if !has_words && needs_words {
            "the text field, the prefix and the way of matching are for a search with words"
        } else if !has_vector && !has_id && needs_vector {
            "the vector field and the recall are for a search with a vector"
        } else if !(has_words && has_vector) && (self.weights().is_some() || self.candidates > 0) {
            "weights and candidates are for a hybrid search; give both words and a vector"
        } else if self.max_distance != 0.0 && !self.has_max_distance {
            "the search has a `max_distance`; set `has_max_distance` too"
        } else {
            return Ok(());
        };
        Err(Error::refused(ErrorKind::Query, problem))
    }
}

/// One search in one state of a collection.
struct Run<'a, 's> {
    collection: &'a nearbox_collection,
    reading: &'a Reading<'s>,
    entity: &'s EntitySchema,
    options: &'a nearbox_search_options,
}

impl Run<'_, '_> {
    unsafe fn filter(&self) -> Result<Option<Filter<Object>>> {
        let selection = selection(self.options.query, self.reading.schema, &self.collection.name)?;
        if !selection.order.is_empty() || selection.offset.is_some() || selection.limit.is_some() {
            let message = "a search has an order of its own, and takes no offset or limit; page it by its last hit";
            return Err(Error::refused(ErrorKind::Query, message));
        }
        Ok(selection.filter)
    }

    /// The field that the options name, or else the only one that has an index of this kind.
    unsafe fn field(
        &self,
        named: *const c_char,
        kind: &str,
        only: fn(&EntitySchema) -> Result<&FieldSchema, NoSuchField<'_>>,
    ) -> Result<String> {
        if let Some(name) = optional_string(named, "field")? {
            return Ok(name.to_owned());
        }
        let entity = self.entity.name();
        let message = match only(self.entity) {
            Ok(field) => return Ok(field.name().to_owned()),
            Err(NoSuchField::Missing) => format!("{entity} has no {kind} index; declare one to search it"),
            Err(NoSuchField::Several(names)) => {
                format!("{entity} has several {kind} indexes; name one of the fields {}", names.join(", "))
            }
        };
        Err(Error::refused(ErrorKind::Query, message))
    }

    unsafe fn nearest(&self) -> Result<nearbox_results> {
        let options = self.options;
        let field = Object::field(self.field(options.vector_field, "vector", only_vector_field)?);
        let query = self.reading.objects.query();
        let search = match input::value(&options.vector, "vector")? {
            Value::Null => query.nearest_to(field, Id::new(options.near_id), options.k),
            Value::F32s(vector) => query.nearest(field, &vector[..], options.k),
            Value::I32s(vector) => query.nearest(field, &vector[..], options.k),
            other => return Err(Error::refused(ErrorKind::InvalidValue, format!("expected a vector, got {other}"))),
        };
        let settings = Search {
            filter: self.filter()?,
            effort: Effort::from_options(options.recall(), None, options.exact)?,
            max_distance: options.has_max_distance.then_some(options.max_distance),
        };
        let mut search = settings.apply(search);
        if options.after_id != 0 {
            search = search.after(options.after_score, Id::new(options.after_id));
        }
        if options.ids_only {
            return without_fields(search.ids()?.iter().map(|hit| (hit.id, hit.distance)));
        }
        let (views, distances): (Vec<_>, _) =
            search.views()?.iter().map(|hit| (Some(hit.object), hit.distance)).unzip();
        self.collection.viewed(self.reading, &views, distances)
    }

    unsafe fn words(&self) -> Result<nearbox_results> {
        let options = self.options;
        let Value::Text(words) = input::value(&options.words, "words")? else {
            return Err(Error::refused(ErrorKind::InvalidValue, "the words of a search must be text"));
        };
        let settings = WordSearch {
            filter: self.filter()?,
            need: optional_string(options.matching, "matching")?.map_or(Ok(Match::Any), Match::named)?,
            prefix: options.prefix,
            after: (options.after_id != 0).then_some((options.after_score, options.after_id)),
            hybrid: self.hybrid()?,
        };
        let field = self.field(options.text_field, "full-text", only_text_field)?;
        let search = settings.apply(self.reading.objects.query(), &field, &words, options.k)?;
        if options.ids_only {
            return without_fields(search.ids()?.iter().map(|hit| (hit.id, hit.score)));
        }
        let (views, scores): (Vec<_>, _) = search.views()?.iter().map(|hit| (Some(hit.object), hit.score)).unzip();
        self.collection.viewed(self.reading, &views, scores)
    }

    unsafe fn hybrid(&self) -> Result<Option<Hybrid>> {
        let options = self.options;
        if options.vector.tag == NEARBOX_NULL {
            return Ok(None);
        }
        Ok(Some(Hybrid {
            field: self.field(options.vector_field, "vector", only_vector_field)?,
            vector: input::value(&options.vector, "vector")?.into_owned(),
            weights: options.weights(),
            candidates: (options.candidates > 0).then_some(options.candidates),
            recall: options.recall(),
        }))
    }
}

fn without_fields(hits: impl ExactSizeIterator<Item = (Id<Object>, f64)>) -> Result<nearbox_results> {
    let mut builder = Builder::with_capacity(hits.len(), 0);
    let mut scores = Vec::with_capacity(hits.len());
    for (id, score) in hits {
        builder.add(id.get(), [])?;
        scores.push(score);
    }
    Ok(builder.finish(scores))
}

/// Searches a collection. The best hit comes first, and nearbox_results_scores has the distances or scores.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_search(
    collection: *const nearbox_collection,
    search: *const nearbox_search_options,
    out: *mut *mut nearbox_results,
) -> *mut nearbox_error {
    new_handle(out, || {
        let collection = required(collection, "collection")?;
        let options = options(search, "search")?;
        options.check_combination()?;
        collection.read(|reading| {
            let name = &collection.name;
            let missing =
                || Error::refused(ErrorKind::UnknownCollection, format!("the store has no collection {name}"));
            let entity = reading.schema.entity(name).ok_or_else(missing)?;
            let run = Run { collection, reading, entity, options: &options };
            if options.words.tag == NEARBOX_NULL { run.nearest() } else { run.words() }
        })
    })
}
