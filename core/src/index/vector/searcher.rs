//! A snapshot's side of one vector index, with the filters that it has lately turned into sets.

use std::sync::{Arc, Mutex};

use nearbox_vector::{Reader, Selection};

use crate::lock::lock;
use crate::model::filter::Expr;

/// Applications repeat a handful of filters (a tenant, a category), and each set takes a bit or a word per match.
const MOST_FILTERS: usize = 64;
const MOST_BYTES: usize = 32 << 20;

pub(crate) struct Searcher {
    pub reader: Reader,
    /// The most recently used is last.
    filters: Mutex<Vec<Remembered>>,
}

struct Remembered {
    filter: Expr,
    /// The versions of the collections that the filter reads.
    versions: Vec<u64>,
    memory: Memory,
}

/// What is known about a filter.
#[derive(Clone)]
pub(crate) enum Memory {
    /// How many objects searches have tested one by one.
    Tested(u64),
    Selected(Arc<Selection>),
}

impl Searcher {
    pub fn new(reader: Reader) -> Searcher {
        Searcher { reader, filters: Mutex::default() }
    }

    pub fn recall(&self, filter: &Expr, versions: &[u64]) -> Memory {
        let mut filters = lock(&self.filters);
        let Some(at) = filters.iter().rposition(|known| known.versions == versions && known.filter == *filter) else {
            return Memory::Tested(0);
        };
        filters[at..].rotate_left(1);
        filters[filters.len() - 1].memory.clone()
    }

    pub fn remember(&self, filter: &Expr, versions: &[u64], memory: Memory) {
        let mut filters = lock(&self.filters);
        // A set of older data is unlikely to be asked for again, and the next can reuse its memory.
        let is_stale = |known: &Remembered| {
            known.versions.iter().max() < versions.iter().max() && known.versions.len() == versions.len()
        };
        filters.retain(|known| !is_stale(known) && known.filter != *filter);
        filters.push(Remembered { filter: filter.clone(), versions: versions.to_vec(), memory });
        let bytes = |known: &Remembered| match &known.memory {
            Memory::Selected(selection) => selection.memory_bytes(),
            Memory::Tested(_) => 0,
        };
        while filters.len() > MOST_FILTERS
            || (filters.len() > 1 && filters.iter().map(bytes).sum::<usize>() > MOST_BYTES)
        {
            filters.remove(0);
        }
    }
}
