//! Random operations, reopenings and queries, with indexes coming and going, against plain maps.

mod filters;

use std::cmp::Ordering;
use std::collections::BTreeMap;

use fastrand::Rng;
use nearbox::dynamic::EntitySchema;
use nearbox::{Entity, Error, ErrorKind, Filter, Id, Snapshot, Store, Transaction};
use nearbox_tests::{assert_same, scale, tiny};

#[derive(Entity, Clone, Debug)]
struct Owner {
    id: Id<Owner>,
    rank: i32,
}

#[derive(Entity, Clone, Debug)]
struct Item {
    id: Id<Item>,
    size: i64,
    price: Option<f64>,
    name: Option<String>,
    tags: Vec<i32>,
    owner: Option<Id<Owner>>,
    fans: Vec<Id<Owner>>,
}

#[derive(Clone, Default)]
struct Model {
    items: BTreeMap<u64, Item>,
    owners: BTreeMap<u64, Owner>,
    last_item: u64,
}

const SIZES: [i64; 9] = [i64::MIN, -257, -256, -1, 0, 1, 255, 256, i64::MAX];
const PRICES: [f64; 7] = [-1e300, -1.5, -0.0, 0.0, 0.1, 2.0, 1e300];
const NAMES: [&str; 9] =
    ["", "a", "a\0", "ab", "B", "a long shared prefix", "a long shared prefix, 1", "a long shared prefix, 2", "é"];

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

fn open(folder: &std::path::Path, random: &mut Rng) -> Store {
    let store = Store::builder().entity::<Item>().entity::<Owner>().relaxed().open_tuned(folder, tiny()).unwrap();
    let indexes: [&[&str]; 7] =
        [&["size"], &["price"], &["name"], &["tags"], &["name", "size"], &["size", "price"], &["owner", "name"]];
    let plain = store.collection::<Item>().unwrap().schema().unwrap();
    let indexed = indexes
        .iter()
        .filter(|_| random.u8(..3) > 0)
        .fold(plain, |schema, fields| EntitySchema::with_index(schema, fields));
    if random.u8(..5) > 0 {
        store.write(|tx| tx.declare([indexed])).unwrap();
    }
    store
}

fn random_item(random: &mut Rng, model: &Model) -> Item {
    let owner = |random: &mut Rng| random.choice(model.owners.values()).map(|owner| owner.id);
    Item {
        id: Id::new(if random.bool() { 0 } else { random.u64(1..model.last_item + 20) }),
        size: pick(random, &SIZES),
        price: [None, Some(f64::NAN)].get(random.usize(..8)).copied().unwrap_or(Some(pick(random, &PRICES))),
        name: (random.u8(..6) > 0).then(|| pick(random, &NAMES).to_owned()),
        tags: (0..random.u8(..4)).map(|_| random.i32(-2..3)).collect(),
        owner: owner(random).filter(|_| random.u8(..4) > 0),
        fans: (0..random.u8(..3)).filter_map(|_| owner(random)).collect(),
    }
}

fn operate(tx: &mut Transaction, random: &mut Rng, model: &mut Model) -> nearbox::Result<()> {
    match random.u32(..1000) {
        0 => assert_eq!(tx.collection::<Item>()?.remove_all()?, std::mem::take(&mut model.items).len() as u64),
        1..30 => {
            let id = Id::<Owner>::new(random.u64(1..10));
            assert_eq!(tx.remove(id)?, model.owners.remove(&id.get()).is_some());
            for item in model.items.values_mut() {
                item.owner.take_if(|owner| *owner == id);
                item.fans.retain(|fan| *fan != id);
            }
        }
        30..130 => {
            let owner = Owner { id: Id::new(random.u64(1..10)), rank: random.i32(0..4) };
            model.owners.insert(tx.put(&owner)?.get(), owner);
        }
        130..400 => {
            let id = random.u64(..model.last_item + 2);
            assert_eq!(tx.remove(Id::<Item>::new(id))?, model.items.remove(&id).is_some());
        }
        _ => {
            let item = random_item(random, model);
            let id = tx.put(&item)?;
            assert_eq!(id.get(), if item.id.is_new() { model.last_item + 1 } else { item.id.get() });
            model.last_item = model.last_item.max(id.get());
            model.items.insert(id.get(), Item { id, ..item });
        }
    }
    Ok(())
}

fn check_queries(snapshot: &Snapshot, random: &mut Rng, model: &Model) {
    for _ in 0..6 {
        let (text, test) = filters::random(random, 3);
        let mut query = snapshot.query::<Item>().unwrap().filter(Filter::parse(&text).unwrap());
        let mut expected: Vec<&Item> = model.items.values().filter(|item| test(item, model) == Some(true)).collect();
        let keys: Vec<(u8, bool)> = (0..random.u8(..3)).map(|_| (random.u8(..4), random.bool())).collect();
        for &key in &keys {
            query = match key {
                (0, false) => query.order_by(Item::SIZE),
                (0, true) => query.order_by_desc(Item::SIZE),
                (1, false) => query.order_by(Item::PRICE),
                (1, true) => query.order_by_desc(Item::PRICE),
                (2, false) => query.order_by(Item::NAME),
                (2, true) => query.order_by_desc(Item::NAME),
                (_, false) => query.order_by(Item::ID),
                (_, true) => query.order_by_desc(Item::ID),
            };
        }
        let price = |item: &Item| item.price.map(|price| if price.is_nan() { f64::INFINITY } else { price });
        let compare = |a: &Item, b: &Item, &(key, descending): &(u8, bool)| {
            let order =
                [a.size.cmp(&b.size), price(a).partial_cmp(&price(b)).unwrap(), a.name.cmp(&b.name), a.id.cmp(&b.id)]
                    [key as usize];
            if descending { order.reverse() } else { order }
        };
        expected.sort_by(|a, b| keys.iter().fold(Ordering::Equal, |order, key| order.then(compare(a, b, key))));
        let (offset, limit) = (pick(random, &[0, 0, 3]), pick(random, &[usize::MAX, usize::MAX, 0, 1, 7]));
        let (query, expected) =
            (query.offset(offset).limit(limit), expected.into_iter().skip(offset).take(limit).collect::<Vec<_>>());
        let context = format!("{text}, by {keys:?}\n{}", query.explain().unwrap());
        assert_eq!(query.ids().unwrap(), expected.iter().map(|item| item.id).collect::<Vec<_>>(), "{context}");
        assert_same(&query.find().unwrap(), &expected, &context);
        assert_eq!(query.count().unwrap(), expected.len() as u64, "{context}");
    }
    let (text, test) = filters::random(random, 1);
    let owners =
        snapshot.query::<Owner>().unwrap().filter(Item::FANS.backlink(Filter::parse(&text).unwrap())).ids().unwrap();
    let has_fan =
        |id: &Id<Owner>| model.items.values().any(|item| item.fans.contains(id) && test(item, model) == Some(true));
    assert_eq!(owners, model.owners.values().map(|owner| owner.id).filter(has_fan).collect::<Vec<_>>(), "{text}");
}

#[test]
fn random_histories_agree_with_a_plain_model() {
    for seed in 0..6 * scale() {
        let (folder, random) = (tempfile::tempdir().unwrap(), &mut Rng::with_seed(seed));
        let (mut store, mut model) = (open(folder.path(), random), Model::default());
        let mut held = (store.read(), model.clone());
        for _ in 0..120 {
            let mut draft = model.clone();
            let outcome = store.write(|tx| {
                (0..pick(random, &[1, 3, 30])).try_for_each(|_| operate(tx, random, &mut draft))?;
                if random.u8(..4) == 0 {
                    check_queries(&tx.snapshot()?, random, &draft);
                    operate(tx, random, &mut draft)?;
                }
                if random.u8(..6) == 0 { Err(Error::custom("undo")) } else { Ok(()) }
            });
            match outcome {
                Ok(()) => model = draft,
                Err(error) => assert_eq!(error.kind(), ErrorKind::Custom, "{error}"),
            }
            check_queries(&store.read(), random, &model);
            match random.u8(..30) {
                0 => store.compact().unwrap(),
                1 | 2 => {
                    store.close().unwrap();
                    let reader = Store::builder().entity::<Item>().entity::<Owner>().read_only().open(&folder).unwrap();
                    check_queries(&reader.read(), random, &model);
                    store = open(folder.path(), random);
                }
                3 | 4 => {
                    check_queries(&held.0, random, &held.1);
                    held = (store.read(), model.clone());
                    store.verify().unwrap();
                }
                _ => {}
            }
        }
        assert!(store.stats().upkeep_failure.is_none());
    }
}
