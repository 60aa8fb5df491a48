//! Keeps the decrypted bytes of one store within a budget.
//!
//! A reader is lent bytes for as long as it holds its arenas, so none can be taken away. When the budget is used up,
//! later readers get a new *generation* of empty arenas, and the old ones go with their last reader.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, Weak};

use super::arena::{Arena, Charge};
use crate::lock::lock;

/// A store of most of this size stays decrypted as a whole. A 32-bit program also needs its address space for the files.
const USUAL_BUDGET: usize = if usize::BITS < 64 { 128 << 20 } else { 1 << 30 };
/// This share of the budget is kept for a new generation, while readers still hold the old.
const SPARE_SHARE: usize = 8;

/// The arenas of a row of files; `None` for a plain file.
type ArenaRow = Arc<[Option<Arc<Arena>>]>;

/// One reader's hold on a generation.
pub(crate) struct Arenas {
    row: ArenaRow,
    cache: Arc<Cache>,
}

impl Arenas {
    #[inline]
    pub fn get(&self, at: usize) -> Option<&Arc<Arena>> {
        self.row.get(at)?.as_ref()
    }
}

/// What a reader has been lent beyond the budget goes with it, and does not wait for the next reader.
impl Drop for Arenas {
    fn drop(&mut self) {
        if self.cache.in_arenas.load(Ordering::Relaxed) > self.cache.budget {
            let _retired = self.cache.retire_if_full(&mut lock(&self.cache.current));
        }
    }
}

pub(crate) struct Cache {
    budget: usize,
    /// The bytes in the arenas of all generations.
    in_arenas: Arc<AtomicUsize>,
    /// The decrypted pages of index files, which stay until their file goes.
    in_indexes: Arc<AtomicUsize>,
    /// The size of those files. A reader may come to need any of their pages, so their room is kept free.
    for_indexes: Arc<AtomicUsize>,
    tickets: AtomicU64,
    current: Mutex<Generation>,
}

#[derive(Default)]
struct Generation {
    by_ticket: BTreeMap<u64, Arc<Arena>>,
    /// The last answer, which nearly every reader asks for again.
    last: Option<(Weak<TicketRow>, ArenaRow)>,
}

/// One index file's part of the budget.
pub(crate) struct IndexShare {
    pub used: Charge,
    _reserved: Charge,
}

/// One segment's claim to an arena in each generation.
pub(crate) struct Ticket {
    cache: Arc<Cache>,
    number: u64,
    capacity: usize,
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let mut current = lock(&self.cache.current);
        let freed = (current.by_ticket.remove(&self.number), current.last.take());
        drop(current);
        drop(freed);
    }
}

/// The tickets of the files that one state reads; `None` for a plain file.
pub(crate) struct TicketRow {
    pub cache: Arc<Cache>,
    tickets: Vec<Option<Arc<Ticket>>>,
}

impl TicketRow {
    /// `None` if all the files are plain.
    pub fn new(tickets: Vec<Option<Arc<Ticket>>>) -> Option<Arc<TicketRow>> {
        let cache = tickets.iter().flatten().next()?.cache.clone();
        Some(Arc::new(TicketRow { cache, tickets }))
    }

    /// The arenas that a reader is to use from now on.
    pub fn arenas(self: &Arc<Self>) -> Arenas {
        let cache = &self.cache;
        // Unmapping takes time, so the old generation is dropped after the lock.
        let _retired;
        let mut current = lock(&cache.current);
        _retired = cache.retire_if_full(&mut current);
        if let Some((row, arenas)) = &current.last
            && row.as_ptr() == Arc::as_ptr(self)
        {
            return Arenas { row: arenas.clone(), cache: cache.clone() };
        }
        let mut arena_for = |ticket: &Arc<Ticket>| {
            let new = || Arc::new(Arena::new(ticket.capacity, Charge::new(cache.in_arenas.clone())));
            current.by_ticket.entry(ticket.number).or_insert_with(new).clone()
        };
        let arenas: ArenaRow = self.tickets.iter().map(|ticket| ticket.as_ref().map(&mut arena_for)).collect();
        current.last = Some((Arc::downgrade(self), arenas.clone()));
        Arenas { row: arenas, cache: cache.clone() }
    }
}

impl Cache {
    pub fn new(budget: Option<usize>) -> Arc<Cache> {
        Arc::new(Cache {
            budget: budget.unwrap_or(USUAL_BUDGET),
            in_arenas: Arc::default(),
            in_indexes: Arc::default(),
            for_indexes: Arc::default(),
            tickets: AtomicU64::new(0),
            current: Mutex::default(),
        })
    }

    fn retire_if_full(&self, current: &mut Generation) -> Option<Generation> {
        let used_bytes = || current.by_ticket.values().map(|arena| arena.used_bytes()).sum::<usize>();
        let is_full = !self.has_room() && used_bytes() >= self.budget / SPARE_SHARE;
        is_full.then(|| std::mem::take(current))
    }

    pub fn ticket(self: &Arc<Self>, capacity: usize) -> Arc<Ticket> {
        Arc::new(Ticket { cache: self.clone(), number: self.tickets.fetch_add(1, Ordering::Relaxed), capacity })
    }

    pub fn share_for_index(&self, file_bytes: usize) -> IndexShare {
        let reserved = Charge::new(self.for_indexes.clone());
        reserved.add(file_bytes);
        IndexShare { used: Charge::new(self.in_indexes.clone()), _reserved: reserved }
    }

    /// Whether to keep a record that nobody needs to be kept. The indexes can take only half of the room away.
    #[inline]
    pub fn has_room(&self) -> bool {
        let indexes = self.for_indexes.load(Ordering::Relaxed).min(self.budget / 2);
        self.in_arenas.load(Ordering::Relaxed) + indexes < self.budget - self.budget / SPARE_SHARE
    }

    pub fn used_bytes(&self) -> usize {
        self.in_arenas.load(Ordering::Relaxed) + self.in_indexes.load(Ordering::Relaxed)
    }
}
