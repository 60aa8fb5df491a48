//! A store is the same bytes everywhere.
//!
//! `NEARBOX_TEST_EXCHANGE` names a folder that runs on several platforms share. Each leaves a store there, with what its
//! searches found, and checks the stores of all the others.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use fastrand::Rng;
use nearbox::{Builder, Entity, Id, Store};
use nearbox_tests::{read_files, write_files};

#[derive(Entity, Clone, Debug, PartialEq)]
struct Point {
    id: Id<Point>,
    #[nearbox(unique)]
    name: String,
    #[nearbox(index)]
    group: u8,
    #[nearbox(vector(dims = 24, metric = "l2"))]
    short: Vec<f32>,
    #[nearbox(vector(dims = 300, metric = "cosine"))]
    long: Vec<f32>,
}

const POINTS: u64 = 2500;
/// The rest are left in the log, behind the checkpoint.
const CHECKPOINTED: u64 = 2480;

fn builder() -> Builder {
    Store::builder().entity::<Point>()
}

/// Only integers are drawn, so that every platform makes the same points.
fn point(number: u64) -> Point {
    let mut random = Rng::with_seed(number);
    let mut centre = Rng::with_seed(number % 40);
    let mut vector = |dims| (0..dims).map(|_| (4 * centre.u64(..256) + random.u64(..256)) as f32 - 640.0).collect();
    let id = Id::new(if number.is_multiple_of(3) { number << 33 } else { number });
    Point { id, name: format!("point nº {number}"), group: (number % 7) as u8, short: vector(24), long: vector(300) }
}

/// A line of ids and distances for each search. The walks are approximate, so these also show that the graph reads the same.
fn answers(store: &Store) -> String {
    let points = store.collection::<Point>().unwrap();
    let mut lines = Vec::new();
    for asked in (POINTS + 1..POINTS + 20).map(point) {
        let in_group = points.query().filter(Point::GROUP.eq(asked.group));
        for search in [
            points.query().nearest(Point::SHORT, &asked.short, 10).recall(0.999),
            points.query().nearest(Point::LONG, &asked.long, 10).recall(0.999),
            in_group.nearest(Point::LONG, &asked.long, 5).recall(0.999),
        ] {
            let hits = search.ids().unwrap();
            lines.push(Vec::from_iter(hits.iter().map(|hit| format!("{}:{}", hit.id, hit.distance))).join(" "));
        }
    }
    lines.join("\n")
}

/// Each processor sums a distance in an order of its own, so the last digits may differ, and two hits that nearly tie may
/// change places.
fn are_the_same_hits(ours: &str, theirs: &str) -> bool {
    let by_id = |line: &str| -> BTreeMap<u64, f64> {
        let hits = line.split(' ').map(|hit| hit.split_once(':').unwrap());
        hits.map(|(id, distance)| (id.parse().unwrap(), distance.parse().unwrap())).collect()
    };
    let (ours, theirs) = (by_id(ours), by_id(theirs));
    // The most that rounding can do to a sum of the longer vector's 300 terms.
    let tolerance = 300.0 * f64::from(f32::EPSILON) / 2.0;
    let is_close = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance * a.max(1.0);
    ours.keys().eq(theirs.keys()) && ours.values().zip(theirs.values()).all(is_close)
}

fn leave_store(folder: &Path) {
    let live = tempfile::tempdir().unwrap();
    let store = builder().open(&live).unwrap();
    let points = store.collection::<Point>().unwrap();
    points.put_many((1..=CHECKPOINTED).map(point)).and(store.compact()).unwrap();
    (CHECKPOINTED + 1..=POINTS).for_each(|number| _ = points.put(&point(number)).unwrap());
    store.finish_upkeep().unwrap();
    write_files(&folder.join("store"), &read_files(live.path()));
    let copy = builder().read_only().open(folder.join("store")).unwrap();
    std::fs::write(folder.join("answers.txt"), answers(&copy)).unwrap();
}

fn check_store(folder: &Path) {
    let copy = tempfile::tempdir().unwrap();
    write_files(copy.path(), &read_files(&folder.join("store")));
    let reader = builder().read_only().open(&copy).unwrap();
    assert!(reader.stats().index_file_bytes > 0, "the checkpoint of {folder:?} is passed over");
    let (ours, theirs) = (answers(&reader), std::fs::read_to_string(folder.join("answers.txt")).unwrap());
    assert_eq!(ours.lines().count(), theirs.lines().count());
    for (ours, theirs) in ours.lines().zip(theirs.lines()) {
        assert!(are_the_same_hits(ours, theirs), "{folder:?} has answered {theirs}, and this platform {ours}");
    }

    let mut expected: Vec<Point> = (1..=POINTS + 1).map(point).collect();
    expected.sort_by_key(|point| point.id);
    let points = builder().open(&copy).unwrap().collection::<Point>().unwrap();
    points.put(&point(POINTS + 1)).and(points.store().verify()).unwrap();
    assert!(points.all().unwrap() == expected, "{folder:?}");
}

#[test]
fn a_store_from_each_platform_opens_here_with_the_same_answers() {
    let alone = tempfile::tempdir().unwrap();
    let shared = std::env::var_os("NEARBOX_TEST_EXCHANGE").map_or(alone.path().to_owned(), PathBuf::from);
    let own = shared.join(format!("{}-{}", std::env::consts::OS, std::env::consts::ARCH));
    if !own.join("answers.txt").exists() {
        leave_store(&own);
    }
    for folder in std::fs::read_dir(shared).unwrap().map(|entry| entry.unwrap().path()) {
        check_store(&folder);
        println!("{} gives the same answers", folder.display());
    }
}
