//! Random filters, each as text and as a closure that gives true, false or unknown.

use std::cmp::Ordering;

use fastrand::Rng;

use super::{Item, Model, NAMES, PRICES, SIZES, pick};

pub type Test = Box<dyn Fn(&Item, &Model) -> Option<bool>>;

pub fn random(random: &mut Rng, depth: u8) -> (String, Test) {
    let shape = if depth == 0 { 9 } else { random.u8(..9) };
    if shape > 4 {
        return leaf(random);
    }
    let ((left, a), (right, b)) = (self::random(random, depth - 1), self::random(random, depth - 1));
    let decided_by = |decisive: bool, a: Test, b: Test| -> Test {
        Box::new(move |item, model| match [a(item, model), b(item, model)] {
            both if both.contains(&Some(decisive)) => Some(decisive),
            both => (!both.contains(&None)).then_some(!decisive),
        })
    };
    match shape {
        0 => (format!("NOT ({left})"), Box::new(move |item, model| a(item, model).map(|holds| !holds))),
        1 => (format!("({left} OR {right})"), decided_by(true, a, b)),
        _ => (format!("{left} AND {right}"), decided_by(false, a, b)),
    }
}

type Comparison = (&'static str, fn(Ordering) -> bool);
const COMPARISONS: [Comparison; 7] = [
    ("=", Ordering::is_eq),
    ("=", Ordering::is_eq),
    ("<>", Ordering::is_ne),
    ("<", Ordering::is_lt),
    ("<=", Ordering::is_le),
    (">", Ordering::is_gt),
    (">=", Ordering::is_ge),
];

fn leaf(random: &mut Rng) -> (String, Test) {
    let (sign, accepts) = pick(random, &COMPARISONS);
    let (size, other, price, name) =
        (pick(random, &SIZES), pick(random, &SIZES), pick(random, &PRICES), pick(random, &NAMES));
    let (small, id) = (random.i32(-2..4), random.u64(..150));
    let text =
        move |test: fn(&str, &str) -> bool| -> Test { Box::new(move |item, _| Some(test(item.name.as_ref()?, name))) };
    match random.u8(..18) {
        0 | 1 => (format!("size {sign} {size}"), Box::new(move |item, _| Some(accepts(item.size.cmp(&size))))),
        2 => (format!("size {sign} 0.5"), Box::new(move |item, _| (item.size as f64).partial_cmp(&0.5).map(accepts))),
        3 => (
            format!("size BETWEEN {size} AND {other}"),
            Box::new(move |item, _| Some((size..=other).contains(&item.size))),
        ),
        4 => (format!("size IN ({size}, {other})"), Box::new(move |item, _| Some([size, other].contains(&item.size)))),
        5 | 6 => {
            (format!("price {sign} {price:?}"), Box::new(move |item, _| item.price?.partial_cmp(&price).map(accepts)))
        }
        7 => ("price IS NULL".to_owned(), Box::new(|item, _| Some(item.price.is_none()))),
        8 | 9 => {
            (format!("name {sign} '{name}'"), Box::new(move |item, _| Some(accepts(item.name.as_deref()?.cmp(name)))))
        }
        10 => (format!("name STARTS WITH '{name}'"), text(|name, part| name.starts_with(part))),
        11 => (
            format!("name LIKE '{name}%2'"),
            text(|name, part| name.strip_prefix(part).is_some_and(|rest| rest.ends_with('2'))),
        ),
        12 => ("name IS NULL".to_owned(), Box::new(|item, _| Some(item.name.is_none()))),
        13 => (format!("tags CONTAINS {small}"), Box::new(move |item, _| Some(item.tags.contains(&small)))),
        14 => (format!("id {sign} {id}"), Box::new(move |item, _| Some(accepts(item.id.get().cmp(&id))))),
        15 => (
            format!("owner {sign} {small}"),
            Box::new(move |item, _| Some(accepts((item.owner?.get() as i32).cmp(&small)))),
        ),
        16 => {
            let rank =
                move |item: &Item, model: &Model| Some(accepts(model.owners[&item.owner?.get()].rank.cmp(&small)));
            (format!("owner.rank {sign} {small}"), Box::new(rank))
        }
        _ => {
            let any = move |item: &Item, model: &Model| {
                Some(item.fans.iter().any(|fan| model.owners[&fan.get()].rank == small))
            };
            (format!("fans IN (SELECT id FROM Owner WHERE rank = {small})"), Box::new(any))
        }
    }
}
