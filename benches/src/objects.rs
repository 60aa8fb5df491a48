//! The small objects of the object benchmarks: an `i32`, an `i64`, an `f64` and a short string.

use nearbox::{Entity, Id};

/// How many objects share a commit in a batch operation.
pub const BATCH: usize = 10_000;

#[derive(Entity, Clone)]
pub struct Item {
    pub id: Id<Item>,
    pub group: i32,
    pub time: i64,
    pub price: f64,
    pub name: String,
}

#[derive(Entity)]
pub struct IndexedItem {
    pub id: Id<IndexedItem>,
    #[nearbox(index)]
    pub group: i32,
    #[nearbox(index)]
    pub time: i64,
    pub price: f64,
    pub name: String,
}

impl Item {
    pub const GROUPS: i32 = 100_000;
    pub const TIMES: i64 = 1_000_000_000_000;

    /// An object with random values, the same for the same `id` and `version`.
    pub fn new(id: u64, version: u64) -> Item {
        let mut random = fastrand::Rng::with_seed(id << 16 | version);
        Item {
            id: Id::new(id),
            group: random.i32(0..Item::GROUPS),
            time: random.i64(0..Item::TIMES),
            price: random.f64(),
            name: format!("item {}", random.u32(..)),
        }
    }

    pub fn indexed(self) -> IndexedItem {
        let Item { id, group, time, price, name } = self;
        IndexedItem { id: Id::new(id.get()), group, time, price, name }
    }
}

/// The ids from 1 to `count`, in a random order.
pub fn scattered(count: u64, seed: u64) -> Vec<u64> {
    let mut ids: Vec<u64> = (1..=count).collect();
    fastrand::Rng::with_seed(seed).shuffle(&mut ids);
    ids
}
