//! A copy-on-write tree of three levels, from ids to locations.
//!
//! A clone is a snapshot, and a checkpoint writes only the leaves that
//! changed. While ids are consecutive, a lookup computes its way down without searching.

use std::sync::Arc;

use super::leaf::{LEAF_SLOTS, Leaf};
use crate::error::Result;
use crate::index::column::{Loader, Saver, Usage};
use crate::log::Location;
use crate::narrow::index;

/// A commit copies one branch and the list of branches; this keeps both short up to tens of millions of ids.
const BRANCH_LEAVES: usize = 128;

/// Children in the order of their ids, with the lowest id that each may hold.
#[derive(Clone)]
struct Level<T> {
    firsts: Vec<u64>,
    children: Vec<Arc<T>>,
}

type Branch = Level<Leaf>;

impl<T> Default for Level<T> {
    fn default() -> Self {
        Level { firsts: Vec::new(), children: Vec::new() }
    }
}

impl<T> Level<T> {
    /// The child that holds or would take `id`. A full child of consecutive ids holds `span` of them.
    #[inline]
    fn find(&self, id: u64, span: usize) -> usize {
        let Some(&lowest) = self.firsts.first() else { return 0 };
        let guess = index(id.saturating_sub(lowest) / span as u64).min(self.firsts.len() - 1);
        if self.firsts[guess] <= id && self.firsts.get(guess + 1).is_none_or(|&next| id < next) {
            return guess;
        }
        self.firsts.partition_point(|&first| first <= id).saturating_sub(1)
    }

    fn insert(&mut self, at: usize, first: u64, child: T) {
        self.firsts.insert(at, first);
        self.children.insert(at, Arc::new(child));
    }

    fn remove(&mut self, at: usize) {
        self.firsts.remove(at);
        self.children.remove(at);
    }

    fn entries(&self) -> impl Iterator<Item = (u64, &Arc<T>)> {
        self.firsts.iter().copied().zip(&self.children)
    }
}

#[derive(Clone, Default)]
pub(crate) struct IdTable {
    root: Level<Branch>,
    count: u64,
    bytes: u64,
}

/// How one id differs between two tables.
pub(crate) struct Difference {
    pub id: u64,
    pub old: Option<Location>,
    pub new: Option<Location>,
}

impl IdTable {
    pub fn count(&self) -> u64 {
        self.count
    }

    /// The size of the live records, at most an eighth too high.
    pub fn live_bytes(&self) -> u64 {
        self.bytes
    }

    #[inline]
    fn leaf(&self, id: u64) -> Option<&Leaf> {
        let branch = self.root.children.get(self.root.find(id, BRANCH_LEAVES * LEAF_SLOTS))?;
        Some(&branch.children[branch.find(id, LEAF_SLOTS)])
    }

    #[inline(always)]
    pub fn get(&self, id: u64) -> Result<Option<Location>> {
        match self.guess_leaf(id).and_then(|leaf| leaf.get_directly(id)) {
            Some(location) => Ok(Some(location)),
            None => self.search(id),
        }
    }

    /// The leaf that holds `id` if ids have been consecutive.
    #[inline(always)]
    fn guess_leaf(&self, id: u64) -> Option<&Leaf> {
        let leaf = index(id.wrapping_sub(*self.root.firsts.first()?)) / LEAF_SLOTS;
        Some(self.root.children.get(leaf / BRANCH_LEAVES)?.children.get(leaf % BRANCH_LEAVES)?)
    }

    #[inline(never)]
    fn search(&self, id: u64) -> Result<Option<Location>> {
        self.leaf(id).map_or(Ok(None), |leaf| leaf.get(id))
    }

    /// Asks the cache for what [`IdTable::get`] will read.
    #[inline]
    pub fn prefetch(&self, id: u64) {
        self.leaf(id).inspect(|leaf| leaf.prefetch(id));
    }

    #[inline]
    pub fn set(&mut self, id: u64, location: Location) -> Result<()> {
        let old = if self.root.children.is_empty() {
            self.push_leaf(Leaf::new(id, location));
            None
        } else {
            self.set_in_leaf(id, location)?
        };
        self.count += u64::from(old.is_none());
        self.bytes = self.bytes.saturating_add(location.bytes()).saturating_sub(old.map_or(0, Location::bytes));
        Ok(())
    }

    #[inline]
    fn set_in_leaf(&mut self, id: u64, location: Location) -> Result<Option<Location>> {
        let branch_at = self.root.find(id, BRANCH_LEAVES * LEAF_SLOTS);
        let branch = Arc::make_mut(&mut self.root.children[branch_at]);
        let leaf_at = branch.find(id, LEAF_SLOTS);
        let (old, split) = Arc::make_mut(&mut branch.children[leaf_at]).set(id, location)?;
        branch.firsts[leaf_at] = branch.firsts[leaf_at].min(id);
        self.root.firsts[branch_at] = self.root.firsts[branch_at].min(id);
        if let Some(leaf) = split {
            branch.insert(leaf_at + 1, leaf.first, leaf);
            if branch.children.len() > BRANCH_LEAVES {
                let cut = if leaf_at + 1 == BRANCH_LEAVES { BRANCH_LEAVES } else { BRANCH_LEAVES / 2 };
                let upper = Branch { firsts: branch.firsts.split_off(cut), children: branch.children.split_off(cut) };
                self.root.insert(branch_at + 1, upper.firsts[0], upper);
            }
        }
        Ok(old)
    }

    fn push_leaf(&mut self, leaf: Leaf) {
        if self.root.children.last().is_none_or(|branch| branch.children.len() == BRANCH_LEAVES) {
            self.root.insert(self.root.children.len(), leaf.first, Branch::default());
        }
        if let Some(branch) = self.root.children.last_mut().map(Arc::make_mut) {
            branch.insert(branch.children.len(), leaf.first, leaf);
        }
    }

    pub fn remove(&mut self, id: u64) -> Result<()> {
        let Some(old) = self.get(id)? else { return Ok(()) };
        let branch_at = self.root.find(id, BRANCH_LEAVES * LEAF_SLOTS);
        let branch = Arc::make_mut(&mut self.root.children[branch_at]);
        let leaf_at = branch.find(id, LEAF_SLOTS);
        if branch.children[leaf_at].live > 1 {
            Arc::make_mut(&mut branch.children[leaf_at]).remove(id)?;
        } else {
            branch.remove(leaf_at);
            match branch.firsts.first() {
                Some(&first) => self.root.firsts[branch_at] = first,
                None => self.root.remove(branch_at),
            }
        }
        self.count = self.count.saturating_sub(1);
        self.bytes = self.bytes.saturating_sub(old.bytes());
        Ok(())
    }

    fn leaves(&self) -> impl Iterator<Item = &Arc<Leaf>> {
        self.root.children.iter().flat_map(|branch| &branch.children)
    }

    /// Reads the table from the leaf that holds `id`, up or down.
    pub fn cursor(&self, id: u64, backwards: bool) -> Cursor<'_> {
        let at = self.root.find(id, BRANCH_LEAVES * LEAF_SLOTS);
        let Some(branch) = self.root.children.get(at) else { return Cursor { leaves: &[], branches: &[], backwards } };
        let leaves = &branch.children;
        let branches = &self.root.children;
        let leaf = branch.find(id, LEAF_SLOTS);
        if backwards {
            Cursor { leaves: &leaves[..=leaf], branches: &branches[..at], backwards }
        } else {
            Cursor { leaves: &leaves[leaf..], branches: &branches[at + 1..], backwards }
        }
    }

    pub fn for_each(&self, visit: &mut dyn FnMut(u64, Location) -> Result<()>) -> Result<()> {
        let mut cursor = self.cursor(0, false);
        let mut entries = Vec::new();
        while cursor.next_leaf(&mut entries)? {
            entries.drain(..).try_for_each(|(id, location)| visit(id, location))?;
        }
        Ok(())
    }

    /// Visits the ids whose locations differ, in order. What the tables share is skipped unread.
    pub fn diff(old: &IdTable, new: &IdTable, visit: &mut dyn FnMut(Difference) -> Result<()>) -> Result<()> {
        let branches = unshared([old.root.entries().collect(), new.root.entries().collect()]);
        let leaves = unshared(branches.map(|side| side.iter().flat_map(|branch| branch.entries()).collect()));
        let mut sides = leaves.map(|leaves| (leaves.into_iter(), Vec::new()));
        loop {
            for (leaves, entries) in &mut sides {
                while let Some(leaf) = entries.is_empty().then(|| leaves.next()).flatten() {
                    leaf.list(entries)?;
                    entries.reverse();
                }
            }
            let Some(id) = sides.iter().filter_map(|(_, entries)| Some(entries.last()?.0)).min() else { return Ok(()) };
            let [old, new] =
                sides.each_mut().map(|(_, entries)| entries.pop_if(|next| next.0 == id).map(|next| next.1));
            if old != new {
                visit(Difference { id, old, new })?;
            }
        }
    }

    /// This table with the changes that lead from `old` to `new`. It must hold the same entries as `old`.
    pub fn with_changes(&self, old: &IdTable, new: &IdTable) -> Result<IdTable> {
        if new.count == 0 {
            return Ok(IdTable::default());
        }
        let mut table = self.clone();
        IdTable::diff(old, new, &mut |change| match change.new {
            Some(location) => table.set(change.id, location),
            None => table.remove(change.id),
        })?;
        Ok(table)
    }

    pub fn tally(&self, usage: &mut Usage) {
        self.leaves().for_each(|leaf| leaf.words.tally(usage));
    }

    pub fn save(&self, saver: &mut Saver) -> Result<()> {
        saver.manifest.number(self.bytes).size(self.leaves().count());
        self.leaves().try_for_each(|leaf| leaf.save(saver))
    }

    pub fn load(loader: &mut Loader<'_>) -> Option<IdTable> {
        let mut table =
            IdTable { bytes: loader.manifest.number().filter(|&bytes| bytes < 1 << 56)?, ..IdTable::default() };
        let mut previous = None;
        for _ in 0..loader.manifest.number::<usize>()? {
            let leaf = Leaf::load(loader).filter(|leaf| previous < Some(leaf.first))?;
            previous = Some(leaf.first);
            table.count += u64::from(leaf.live);
            table.push_leaf(leaf);
        }
        Some(table)
    }
}

/// The children of each side that the other side does not hold too.
fn unshared<T>(sides: [Vec<(u64, &Arc<T>)>; 2]) -> [Vec<&Arc<T>>; 2] {
    let mut own = [Vec::new(), Vec::new()];
    let [mut old, mut new] = [&sides[0][..], &sides[1][..]];
    loop {
        let side = match (old.first(), new.first()) {
            (None, None) => return own,
            (Some(a), Some(b)) if Arc::ptr_eq(a.1, b.1) => {
                old = &old[1..];
                new = &new[1..];
                continue;
            }
            (Some(a), Some(b)) => usize::from(b.0 < a.0),
            (old, _) => usize::from(old.is_none()),
        };
        own[side].extend([&mut old, &mut new][side].split_off_first().map(|child| child.1));
    }
}

pub(crate) struct Cursor<'a> {
    leaves: &'a [Arc<Leaf>],
    branches: &'a [Arc<Branch>],
    backwards: bool,
}

impl Cursor<'_> {
    /// Fills the empty `out` with the entries of the next leaf; `false` at the end.
    pub fn next_leaf(&mut self, out: &mut Vec<(u64, Location)>) -> Result<bool> {
        fn take<'a, T>(items: &mut &'a [T], backwards: bool) -> Option<&'a T> {
            if backwards { items.split_off_last() } else { items.split_off_first() }
        }
        if self.leaves.is_empty()
            && let Some(branch) = take(&mut self.branches, self.backwards)
        {
            self.leaves = &branch.children;
        }
        let Some(leaf) = take(&mut self.leaves, self.backwards) else { return Ok(false) };
        leaf.list(out)?;
        if self.backwards {
            out.reverse();
        }
        Ok(true)
    }
}
