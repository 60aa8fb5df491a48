//! A plan: where a query's candidates come from.

use std::ops::RangeInclusive;

use crate::index::ordered::Span;
use crate::model::EntitySchema;

pub(super) struct Plan<'s> {
    pub access: Access<'s>,
    /// At least the number of candidates.
    pub estimate: u64,
    /// Whether every candidate matches.
    pub exact: bool,
}

pub(super) enum Access<'s> {
    Table(RangeInclusive<u64>),
    /// Ids in order, some of which may not exist.
    Ids(Vec<u64>),
    /// The ids in order that a full-text index has listed.
    #[cfg(feature = "full_text")]
    Words(Vec<u64>),
    /// Ranges of the index at this place in the entity's list, in order. The first `fixed` columns have one value.
    Index {
        at: usize,
        spans: Vec<Span<'s>>,
        fixed: usize,
    },
    Union(Vec<Plan<'s>>),
}

/// Sorts and removes repeats, through a bitmap when the ids are close together.
pub(super) fn sort_ids(ids: &mut Vec<u64>) {
    if ids.is_sorted_by(|a, b| a < b) {
        return;
    }
    let (low, high) = ids.iter().fold((u64::MAX, 0), |(low, high), &id| (low.min(id), high.max(id)));
    if (high - low) / 64 > 4 * ids.len() as u64 {
        ids.sort_unstable();
        return ids.dedup();
    }
    let mut words = vec![0_u64; ((high - low) / 64) as usize + 1];
    ids.drain(..).for_each(|id| words[((id - low) / 64) as usize] |= 1 << ((id - low) % 64));
    for (at, mut word) in words.into_iter().enumerate() {
        while word != 0 {
            ids.push(low + 64 * at as u64 + u64::from(word.trailing_zeros()));
            word &= word - 1;
        }
    }
}

impl Plan<'_> {
    pub fn describe(&self, entity: &EntitySchema) -> String {
        let count = self.estimate;
        match &self.access {
            Access::Table(ids) if *ids == (0..=u64::MAX) => format!("scan all {count} objects of {}", entity.name),
            Access::Table(ids) => format!("scan ids {} to {} of {}", ids.start(), ids.end(), entity.name),
            Access::Ids(_) => format!("look up {count} ids of {}", entity.name),
            #[cfg(feature = "full_text")]
            Access::Words(_) => format!("read {count} matches from a full-text index of {}", entity.name),
            Access::Index { at, .. } => {
                format!(
                    "read about {count} entries of the index {} ({})",
                    entity.name,
                    entity.indexes[*at].fields.join(", ")
                )
            }
            Access::Union(plans) => {
                format!("unite [{}]", plans.iter().map(|plan| plan.describe(entity)).collect::<Vec<_>>().join("; "))
            }
        }
    }
}
