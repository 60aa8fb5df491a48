//! An owner takes its children with it.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use nearbox::{Entity, ErrorKind, Id, Store};
use nearbox_tests::{assert_fails, scale};

#[derive(Entity)]
struct Order {
    id: Id<Order>,
    #[nearbox(owns)]
    lines: Vec<Id<Line>>,
}

#[derive(Entity)]
struct Line {
    id: Id<Line>,
}

#[derive(Entity)]
struct Refund {
    id: Id<Refund>,
    line: Id<Line>,
}

#[test]
fn an_order_goes_with_its_lines_or_not_at_all() {
    let store = Store::builder().entity::<Order>().entity::<Line>().entity::<Refund>().in_memory().unwrap();
    let (orders, lines) = (store.collection::<Order>().unwrap(), store.collection::<Line>().unwrap());
    let ids = lines.put_many((0..5).map(|_| Line { id: Id::NEW })).unwrap();
    let owners = orders
        .put_many([&ids[..2], &ids[1..3], &ids[3..4]].map(|lines| Order { id: Id::NEW, lines: lines.to_vec() }))
        .unwrap();
    let refund = store.write(|tx| tx.put(&Refund { id: Id::NEW, line: ids[3] })).unwrap();

    orders.remove(owners[0]).unwrap();
    assert_eq!(lines.query().ids().unwrap(), ids[1..], "the second line has another owner");
    assert_fails(orders.remove_all(), ErrorKind::Relation, &["Line 4", "Refund 1"]);
    assert_eq!((orders.count().unwrap(), lines.count().unwrap()), (2, 4));
    store.write(|tx| tx.remove(refund)).unwrap();
    assert_eq!(orders.remove_all().unwrap(), 2);
    assert_eq!(lines.query().ids().unwrap(), ids[4..]);
    store.verify().unwrap();
}

#[test]
fn random_graphs_lose_exactly_the_objects_whose_owners_have_all_gone() {
    #[derive(Entity)]
    struct Node {
        id: Id<Node>,
        #[nearbox(owns)]
        children: BTreeSet<Id<Node>>,
    }
    for seed in 0..100 * scale() {
        let random = &mut Rng::with_seed(seed);
        let nodes = Store::builder().entity::<Node>().in_memory().unwrap().collection::<Node>().unwrap();
        let children = |_| (0..random.u8(..3)).map(|_| random.u64(1..=12)).collect();
        let model: BTreeMap<u64, BTreeSet<u64>> = (1..=12).zip((1..=12).map(children)).collect();
        let node = |(&id, children): (&u64, &BTreeSet<u64>)| Node {
            id: Id::new(id),
            children: children.iter().copied().map(Id::new).collect(),
        };
        nodes.put_many(model.iter().map(node)).unwrap();

        let mut gone = BTreeSet::from([random.u64(1..=12), random.u64(1..=12)]);
        assert_eq!(nodes.remove_many(gone.iter().copied().map(Id::new)).unwrap(), gone.len() as u64);
        for _ in 0..12 {
            for &id in model.keys() {
                let owners: Vec<&u64> =
                    model.keys().filter(|&&owner| owner != id && model[&owner].contains(&id)).collect();
                if !owners.is_empty() && owners.iter().all(|owner| gone.contains(owner)) {
                    gone.insert(id);
                }
            }
        }
        let left = nodes.query().ids().unwrap();
        assert!(left.into_iter().map(Id::get).eq(model.keys().copied().filter(|id| !gone.contains(id))), "seed {seed}");
        nodes.store().verify().unwrap();
    }
}
