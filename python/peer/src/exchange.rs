//! Objects that `tests/test_rust.py` spells out again in Python, so that each language checks what the other wrote.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::time::Duration;

use nearbox::{Builder, Embedded, Entity, Id, Store, Timestamp};

use crate::Outcome;

#[derive(Entity, Debug, PartialEq)]
struct Shelf {
    id: Id<Shelf>,
    #[nearbox(unique)]
    name: String,
}

#[derive(Embedded, Debug, PartialEq)]
enum Cover {
    Soft,
    Hard,
}

#[derive(Embedded, Debug, PartialEq)]
struct Size {
    width: f64,
    height: f64,
}

#[derive(Entity, Debug, PartialEq)]
struct Book {
    id: Id<Book>,
    #[nearbox(index)]
    title: String,
    pages: i32,
    serial: u64,
    lent: bool,
    rating: Option<f64>,
    bought: Timestamp,
    reading_time: Duration,
    thumbnail: Vec<u8>,
    authors: Vec<String>,
    years: BTreeSet<i64>,
    prices: BTreeMap<String, f64>,
    cover: Cover,
    size: Size,
    shelf: Option<Id<Shelf>>,
    #[nearbox(vector(dims = 3, metric = "l2"))]
    embedding: Vec<f32>,
}

fn model() -> Builder {
    Store::builder().entity::<Shelf>().entity::<Book>()
}

fn shelf() -> Shelf {
    Shelf { id: 1.into(), name: "Hall".into() }
}

fn books() -> Vec<Book> {
    let book = |n: u8| Book {
        id: u64::from(n).into(),
        title: format!("Ölçü {n}"),
        pages: -100 * i32::from(n),
        serial: u64::MAX - u64::from(n),
        lent: n == 1,
        rating: (n == 1).then_some(4.5),
        bought: Timestamp::from_unix_nanos(1_700_000_000_000_000_000 + 1000 * i128::from(n)),
        reading_time: Duration::from_millis(1500),
        thumbnail: vec![0, 255, n],
        authors: vec!["B".into(), "A".into()],
        years: [1999, 2024].into(),
        prices: [("eur".into(), 9.5)].into(),
        cover: if n == 1 { Cover::Hard } else { Cover::Soft },
        size: Size { width: 0.1, height: f64::from(n) },
        shelf: (n == 1).then_some(shelf().id),
        embedding: vec![f32::from(n), 0.5, -2.0],
    };
    (1..=3).map(book).collect()
}

pub fn write(path: &Path) -> Outcome {
    let store = model().open(path)?;
    store.collection()?.put(&shelf())?;
    store.collection::<Book>()?.put_many(books())?;
    Ok(store.close()?)
}

/// Opening read-only proves that the structs fit the stored schema as it is.
pub fn check(path: &Path) -> Outcome {
    let store = model().read_only().open(path)?;
    let stored = store.collection::<Book>()?;
    assert_eq!(store.collection::<Shelf>()?.all()?, [shelf()]);
    assert_eq!(stored.all()?, books());
    let hits = stored.query().nearest(Book::EMBEDDING, &[2.75, 0.5, -2.0], 2).ids()?;
    assert_eq!(Vec::from_iter(hits.iter().map(|hit| (hit.id.get(), hit.distance))), [(3, 0.25), (2, 0.75)]);
    store.verify()?;
    Ok(())
}
