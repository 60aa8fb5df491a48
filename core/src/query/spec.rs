//! What a query asks for.

use super::bind::bind;
use super::order::Sort;
use crate::model::filter::Expr;
use crate::state::State;

/// Which objects of a collection, in what order.
#[derive(Clone)]
pub(crate) struct Spec {
    pub entity: usize,
    pub filter: Option<Expr>,
    pub order: Vec<Sort>,
    pub offset: usize,
    pub limit: usize,
}

impl Spec {
    pub fn everything(entity: usize) -> Spec {
        Spec { entity, filter: None, order: Vec::new(), offset: 0, limit: usize::MAX }
    }

    /// The entity, if the results depend on no other.
    pub fn sole_entity(&self, state: &State) -> Option<usize> {
        let has_links = |filter| bind(&state.schema, self.entity, filter).map_or(true, |bound| bound.has_links());
        (!self.filter.as_ref().is_some_and(has_links)).then_some(self.entity)
    }
}
