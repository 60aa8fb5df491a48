//! The bits of a link: a target slot, and two marks that keep it from being pruned.

/// Marks a link of the spanning tree that keeps every node reachable from slot 0. It leads to a higher slot.
pub(crate) const CHILD: u32 = 1 << 31;
/// Marks a link without which a search for its target misses it.
pub(crate) const RESCUE: u32 = 1 << 30;
/// Every link of the tree that leads to an exact copy has both marks. So may a few others.
pub(crate) const COPY: u32 = CHILD | RESCUE;
/// The part of a link that names its target. Every walk starts with slot 0 in hand, so 0 means no link.
pub(crate) const TARGET: u32 = RESCUE - 1;
