//! The options of a nearest-neighbour search, and the field that it goes by.

use nearbox::bounds::{Source, Targets};
use nearbox::dynamic::{EntitySchema, FieldSchema, Object};
use nearbox::{Filter, Nearest};

/// How to search. The default is an approximate search among all objects.
#[derive(Clone, Debug, Default)]
pub struct Search {
    /// What the hits must match.
    pub filter: Option<Filter<Object>>,
    /// How many candidates an approximate search keeps.
    pub ef: Option<usize>,
    /// Compares with every match, whatever `ef` is.
    pub exact: bool,
    /// Leaves out the hits beyond this distance.
    pub max_distance: Option<f64>,
}

impl Search {
    /// Adds these options to a search.
    pub fn apply<S: Source, Q: Targets>(&self, mut search: Nearest<Object, S, Q>) -> Nearest<Object, S, Q> {
        if let Some(filter) = &self.filter {
            search = search.filter(filter.clone());
        }
        if let Some(distance) = self.max_distance {
            search = search.max_distance(distance);
        }
        match self.ef {
            _ if self.exact => search.exact(),
            Some(ef) => search.ef(ef),
            None => search,
        }
    }
}

/// Why a search must name its field. Each binding words the way out for its own language.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NoVectorField<'s> {
    /// No field has a vector index.
    Missing,
    /// These fields all have one.
    Several(Vec<&'s str>),
}

/// The field that a search goes by if it names none: the only one with a vector index.
pub fn only_vector_field(entity: &EntitySchema) -> Result<&FieldSchema, NoVectorField<'_>> {
    let indexed = || entity.fields().filter(|field| field.vector_index().is_some());
    let mut found = indexed();
    match (found.next(), found.next()) {
        (Some(only), None) => Ok(only),
        (None, _) => Err(NoVectorField::Missing),
        _ => Err(NoVectorField::Several(indexed().map(FieldSchema::name).collect())),
    }
}
