//! The options of a nearest-neighbour search, and the field that it goes by.

use nearbox::bounds::{Source, Targets};
use nearbox::dynamic::{EntitySchema, FieldSchema, Object};
use nearbox::{ErrorKind, Filter, Nearest};

use crate::error::{Error, Result};

/// How hard a search tries.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Effort {
    /// Aims at the engine's default recall.
    #[default]
    Default,
    /// Aims at this share of the true nearest. The search fails if it is no share.
    Recall(f64),
    /// Keeps this many candidates.
    Ef(usize),
    /// Compares with every match.
    Exact,
}

impl Effort {
    /// The effort that a caller's options ask for. `exact` overrides `ef`, and `recall` goes with neither.
    pub fn from_options(recall: Option<f64>, ef: Option<usize>, exact: bool) -> Result<Effort> {
        let conflict = |other: &str| {
            let message = format!("`recall` and `{other}` both set how hard a search tries; give only one of them");
            Err(Error::refused(ErrorKind::Query, message))
        };
        match (recall, ef) {
            (Some(_), _) if exact => conflict("exact"),
            (Some(_), Some(_)) => conflict("ef"),
            (Some(1.0), None) => Ok(Effort::Exact),
            (Some(recall), None) => Ok(Effort::Recall(recall)),
            (None, _) if exact => Ok(Effort::Exact),
            (None, Some(ef)) => Ok(Effort::Ef(ef)),
            (None, None) => Ok(Effort::Default),
        }
    }
}

/// How to search. The default is an approximate search among all objects.
#[derive(Clone, Debug, Default)]
pub struct Search {
    /// What the hits must match.
    pub filter: Option<Filter<Object>>,
    /// How hard it tries.
    pub effort: Effort,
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
        match self.effort {
            Effort::Default => search,
            Effort::Recall(recall) => search.recall(recall),
            Effort::Ef(ef) => search.ef(ef),
            Effort::Exact => search.exact(),
        }
    }
}

/// Why a search must name its field. Each binding words the way out for its own language.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NoSuchField<'s> {
    /// No field has an index of the kind that it needs.
    Missing,
    /// These fields all have one.
    Several(Vec<&'s str>),
}

/// The field that a search goes by if it names none: the only one with a vector index.
pub fn only_vector_field(entity: &EntitySchema) -> Result<&FieldSchema, NoSuchField<'_>> {
    only_field(entity, |field| field.vector_index().is_some())
}

pub(crate) fn only_field(
    entity: &EntitySchema,
    is_indexed: fn(&FieldSchema) -> bool,
) -> Result<&FieldSchema, NoSuchField<'_>> {
    let indexed = || entity.fields().filter(|field| is_indexed(field));
    let mut found = indexed();
    match (found.next(), found.next()) {
        (Some(only), None) => Ok(only),
        (None, _) => Err(NoSuchField::Missing),
        _ => Err(NoSuchField::Several(indexed().map(FieldSchema::name).collect())),
    }
}
