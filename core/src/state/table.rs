//! The indexes of one collection.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::error::Result;
use crate::index::Index;
use crate::index::ids::IdTable;
use crate::index::ordered::{OrderedIndex, Runs};
use crate::log::Location;

#[derive(Clone, Default)]
pub(crate) struct Table {
    pub ids: IdTable,
    /// The highest id that the collection has ever held.
    pub last_id: u64,
    pub indexes: Vec<Arc<dyn Index>>,
    /// Two tables of one version hold the same objects.
    pub version: u64,
}

impl Table {
    pub fn renew_version(&mut self) {
        static LAST: AtomicU64 = AtomicU64::new(0);
        self.version = LAST.fetch_add(1, Ordering::Relaxed) + 1;
    }

    #[inline]
    pub fn place(&mut self, id: u64, location: Location) -> Result<()> {
        self.ids.set(id, location)?;
        self.last_id = self.last_id.max(id);
        Ok(())
    }

    #[inline]
    pub fn index(&self, number: u32) -> Option<&Arc<dyn Index>> {
        self.indexes.iter().find(|index| index.number() == number)
    }

    /// Puts what `change` makes of the index with this number in its place.
    pub fn update_index(&mut self, number: u32, change: impl FnOnce(&dyn Index) -> Option<Arc<dyn Index>>) {
        if let Some(index) = self.indexes.iter_mut().find(|index| index.number() == number)
            && let Some(changed) = change(&**index)
        {
            *index = changed;
        }
    }

    /// The entries of the index at this place in the entity's list of ordered ones.
    #[inline]
    pub fn ordered(&self, at: usize) -> &Runs {
        &self.indexes[at].of_kind::<OrderedIndex>().expect("ordered indexes come first, as in the schema").runs
    }
}
