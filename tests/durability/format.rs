//! The stored fixture of format version 1, which every later release must open whole.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use nearbox::{Builder, Embedded, Entity, ErrorKind, Id, Store, Timestamp};
use nearbox_tests::forgery::mend_segment;
use nearbox_tests::{Files, assert_fails, fixture, read_files, write_files};

#[derive(Embedded, Clone, Copy, Debug, PartialEq)]
enum Grade {
    Low,
    High,
}

#[derive(Embedded, Clone, Debug, PartialEq)]
enum Shape {
    Point,
    Circle { radius: f32 },
}

#[derive(Embedded, Clone, Debug, PartialEq)]
struct Widths(i8, i16, i32, i64, i128, u8, u16, u32, u64, u128);

#[derive(Entity, Clone, Debug, PartialEq)]
#[nearbox(index(grade, ratio))]
struct Sample {
    id: Id<Sample>,
    #[nearbox(unique)]
    text: String,
    flag: bool,
    widths: Widths,
    #[nearbox(index)]
    number: i64,
    single: f32,
    ratio: Option<f64>,
    #[nearbox(index)]
    bytes: Vec<u8>,
    #[nearbox(index)]
    time: Timestamp,
    length: Duration,
    grade: Grade,
    shapes: Vec<Shape>,
    #[nearbox(index)]
    tags: BTreeSet<String>,
    counts: BTreeMap<String, u32>,
    #[nearbox(on_remove = "cascade")]
    dot: Option<Id<Dot>>,
    others: Vec<Id<Dot>>,
    #[nearbox(vector(dims = 2, metric = "dot"))]
    integers: Vec<i32>,
    #[nearbox(vector(dims = 3, metric = "cosine", engine = "hnsw_rs", m = 8, ef_construction = 20))]
    floats: Option<Vec<f32>>,
    #[nearbox(default = 42, renamed_from = "earlier")]
    later: u8,
}

#[derive(Entity, Clone, Debug, PartialEq)]
struct Dot {
    id: Id<Dot>,
    #[nearbox(vector(dims = 40, metric = "l2"))]
    at: Vec<f32>,
}

const SAMPLES: [u64; 4] = [1, 2, 3, 1 << 40];
const DOTS: u64 = 70;

fn sample(id: u64) -> Sample {
    let (small, odd) = ((id % 7) as u8, id % 2 == 1);
    Sample {
        id: Id::new(id),
        text: format!("sample nº {id}"),
        flag: odd,
        widths: Widths(
            i8::MIN,
            i16::MIN,
            i32::MIN,
            i64::MIN,
            i128::MIN,
            small,
            u16::MAX,
            u32::MAX,
            u64::MAX,
            u128::MAX,
        ),
        number: -(id as i64),
        single: 0.1,
        ratio: odd.then(|| f64::from(small) / 3.0),
        bytes: vec![0, small, 255],
        time: Timestamp::from_unix_nanos(1_797_724_800_000_000_000 + i128::from(id)),
        length: Duration::new(id, 5),
        grade: if odd { Grade::High } else { Grade::Low },
        shapes: vec![Shape::Circle { radius: small.into() }, Shape::Point],
        tags: ["all".to_owned(), format!("tag{}", id % 2)].into(),
        counts: [("n".to_owned(), small.into())].into(),
        dot: odd.then(|| Id::new(id)),
        others: vec![Id::new(9), Id::new(u64::from(small) + 1)],
        integers: vec![id.min(9) as i32, -1],
        floats: odd.then(|| vec![1.0, small.into(), 0.5]),
        later: 42,
    }
}

fn dot(id: u64) -> Dot {
    Dot { id: Id::new(id), at: (1..=40).map(|at| (id * id * at % 101) as f32 - 50.0).collect() }
}

fn builder() -> Builder {
    Store::builder().entity::<Sample>().entity::<Dot>().migration(3, |_| Ok(()))
}

/// Makes a store with a checkpoint and, behind it, every kind of frame and entry.
#[test]
#[ignore = "run only to add the fixture of a new format version; a released fixture never changes"]
fn write_fixture() {
    let folder = tempfile::tempdir().unwrap();
    let store = builder().open(folder.path().join("live")).unwrap();
    let (samples, dots) = (store.collection::<Sample>().unwrap(), store.collection::<Dot>().unwrap());
    dots.put_many((1..=DOTS + 1).map(dot)).unwrap();
    samples.put_many([1, 2, 7, 1 << 40].map(sample)).unwrap();
    store.compact().unwrap();
    let spare = nearbox::dynamic::EntitySchema::new("Spare");
    store
        .write(|tx| {
            tx.declare([spare])
                .and(tx.dynamic("Spare")?.put(&Default::default()))
                .and(tx.dynamic("Spare")?.remove_all())
        })
        .unwrap();
    store
        .write(|tx| {
            tx.drop_collection("Spare").and(tx.remove(Id::<Dot>::new(DOTS + 1))).and(tx.remove(Id::<Sample>::new(7)))
        })
        .unwrap();
    store
        .write(|tx| tx.put(&sample(5)).and(tx.snapshot()).and(Err::<(), _>(nearbox::Error::custom("undone"))))
        .unwrap_err();
    samples.put(&sample(3)).unwrap();
    store.backup(folder.path().join("copy")).unwrap();
    let target = format!("{}/fixtures/format-{}", env!("CARGO_MANIFEST_DIR"), store.stats().format_version);
    assert!(!std::path::Path::new(&target).exists(), "{target} exists");
    write_files(target.as_ref(), &read_files(&folder.path().join("copy")));
}

fn unpacked(files: &Files) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    write_files(folder.path(), files);
    folder
}

#[test]
fn the_fixture_opens_value_by_value_with_and_without_its_checkpoint() {
    for with_checkpoint in [true, false] {
        let folder =
            unpacked(&fixture().into_iter().filter(|(name, _)| with_checkpoint || name.ends_with(".log")).collect());
        let reader = builder().read_only().open(&folder).unwrap();
        assert_eq!(reader.stats().index_file_bytes > 0, with_checkpoint);
        for store in [reader, builder().open(&folder).unwrap()] {
            let (samples, dots) = (store.collection::<Sample>().unwrap(), store.collection::<Dot>().unwrap());
            assert_eq!(samples.all().unwrap(), SAMPLES.map(sample));
            assert_eq!(dots.all().unwrap(), (1..=DOTS).map(dot).collect::<Vec<_>>());
            let ids =
                |filter| samples.query().filter(filter).ids().unwrap().into_iter().map(Id::get).collect::<Vec<_>>();
            assert_eq!(ids(Sample::TEXT.eq("sample nº 2") | Sample::NUMBER.lt(-5)), [2, 1 << 40]);
            assert_eq!(ids(Sample::GRADE.eq(Grade::High) & Sample::RATIO.gt(0.5)), [3]);
            assert_eq!(ids(Sample::TAGS.contains("tag1")), [1, 3]);
            assert_eq!(samples.query().nearest(Sample::INTEGERS, &[1, 0], 1).ids().unwrap()[0].distance, -9.0);
            assert_eq!(samples.query().nearest(Sample::FLOATS, &[1.0, 3.0, 0.5], 1).ids().unwrap()[0].id.get(), 3);
            assert_eq!(dots.query().nearest(Dot::AT, &dot(17).at, 1).find().unwrap()[0].object, dot(17));
            assert_eq!((store.verify().unwrap().indexes, store.read().schema().version()), (11, 3));
            assert!(store.is_read_only() || dots.put(&dot(0)).unwrap().get() == DOTS + 2);
        }
    }
}

#[test]
fn a_newer_format_or_an_unknown_feature_is_refused_by_name() {
    for (offset, part) in [(8, "format version 2"), (15, "features 0x2000000")] {
        let mut files = fixture();
        let segment = files.iter_mut().find(|(name, _)| name.ends_with(".log")).unwrap().1;
        let sound = segment.clone();
        segment[offset] = 2;
        mend_segment(&sound, segment);
        let folder = unpacked(&files);
        assert_fails(builder().open(&folder), ErrorKind::NewerFormat, &[part, "newer Nearbox"]);
        assert!(read_files(folder.path()) == files);
    }
}

/// A model before and after an upgrade that makes a field unique and adds a variant.
fn upgraded_model(is_upgraded: bool) -> nearbox::Builder {
    use nearbox::dynamic::{EntitySchema, FieldSchema, Kind};
    let variants = ["Open", "Done", "Late"].map(str::to_owned)[..2 + usize::from(is_upgraded)].to_vec();
    let task = EntitySchema::new("Task").with_field(FieldSchema::new("state", Kind::Enum(variants)));
    Store::builder().declare(if is_upgraded { task.with_unique(&["state"]) } else { task })
}

const HINTS_FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/format-1-hints");

/// Makes a backup with the bytes that a reader may ignore: the seal, and what upgrades have added.
#[test]
#[ignore = "a released fixture never changes"]
fn write_hints_fixture() {
    let folder = tempfile::tempdir().unwrap();
    upgraded_model(false).open(&folder).unwrap();
    let store = upgraded_model(true).open(&folder).unwrap();
    let task = |state| nearbox::dynamic::Object::new().with("state", state);
    store.dynamic("Task").unwrap().put_many(["Done", "Late"].map(task)).unwrap();
    store.backup(HINTS_FIXTURE).unwrap();
}

#[test]
fn the_hints_of_a_stored_backup_are_still_understood() {
    #[derive(nearbox::Embedded, Debug, PartialEq)]
    enum State {
        Open,
        Done,
    }
    #[derive(nearbox::Entity)]
    struct Task {
        id: Id<Task>,
        state: State,
    }
    let files = read_files(HINTS_FIXTURE.as_ref());
    let (backup, written) = (unpacked(&files), unpacked(&files));
    let older = Store::builder().entity::<Task>().open(&written).unwrap().collection::<Task>().unwrap();
    assert_eq!(older.get(Id::new(1)).unwrap().unwrap().state, State::Done);
    assert_fails(older.put(&Task { id: Id::NEW, state: State::Done }), ErrorKind::Unique, &[]);
    drop(older);
    assert_fails(Store::restore(&written, &backup), ErrorKind::AlreadyExists, &["is a backup"]);
}
