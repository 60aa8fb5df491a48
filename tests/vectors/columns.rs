//! Filters that columns answer. A plain query, which reads records and no column, says what they must find.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use fastrand::Rng;
use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Metric, Object, SearchEngine, Value, VectorIndex};
use nearbox::testing::Tuning;
use nearbox::{Builder, Collection, Filter, Id, Params, Snapshot, Timestamp};
use nearbox_tests::{scale, secrecy};

use crate::{builder, ids, point, random_vector};

const DIMS: usize = 4;
const COLOURS: [&str; 3] = ["red", "green", "blue"];

fn fields() -> Vec<(&'static str, Kind)> {
    vec![
        ("small", Kind::I8),
        ("keyed", Kind::I32.optional()),
        ("wide", Kind::I128.optional()),
        ("huge", Kind::U128),
        ("single", Kind::F32.optional()),
        ("double", Kind::F64),
        ("flag", Kind::Bool.optional()),
        ("time", Kind::Timestamp.optional()),
        ("span", Kind::Duration),
        ("label", Kind::Text.optional()),
        ("colour", Kind::Enum(COLOURS.map(String::from).to_vec()).optional()),
        ("tags", Kind::I32.list()),
    ]
}

fn things(engine: SearchEngine) -> Builder {
    let index = VectorIndex::new(DIMS, Metric::L2).with_engine(engine);
    let mut entity = EntitySchema::new("Thing");
    for (name, kind) in fields() {
        entity = entity.with_field(FieldSchema::new(name, kind));
    }
    let at = FieldSchema::new("at", Kind::F32.list().optional()).with_vector_index(index);
    secrecy::builder().declare(entity.with_field(at).with_index(&["keyed"]).with_index(&["tags"])).relaxed()
}

fn pick<T: Clone>(random: &mut Rng, items: &[T]) -> T {
    items[random.usize(..items.len())].clone()
}

/// Mostly one of a few values. One in `rarity` is extreme, and outgrows a column of the others.
fn value(random: &mut Rng, kind: &Kind, rarity: u32) -> Value<'static> {
    let near = random.i32(-6..7);
    let is_extreme = random.u32(..rarity) == 0;
    let far = pick(random, &[i128::MIN, i128::MAX, i64::MIN.into(), u64::MAX.into(), 1 << 20, -77]);
    let odd = pick(random, &[f32::NAN, -f32::NAN, f32::INFINITY, f32::NEG_INFINITY, -0.0, f32::MAX, 1e-40, 0.1]);
    match kind {
        Kind::Optional(_) if random.u8(..6) == 0 => Value::Null,
        Kind::Optional(inner) => value(random, inner, rarity),
        Kind::I8 if is_extreme => pick(random, &[i8::MIN, i8::MAX]).into(),
        Kind::I32 if is_extreme => (far as i32).into(),
        Kind::I128 if is_extreme => far.into(),
        Kind::I128 => (near * 8).into(),
        Kind::U128 if is_extreme => (far as u128).into(),
        Kind::U128 => near.unsigned_abs().into(),
        Kind::U64 => random.u64(..3000).into(),
        Kind::F32 | Kind::F64 if is_extreme => odd.into(),
        Kind::F32 => (near as f32 / 2.0).into(),
        Kind::F64 => (f64::from(near) / 3.0).into(),
        Kind::Bool => random.bool().into(),
        Kind::Timestamp if is_extreme => Timestamp::from_unix_nanos(far >> 60).into(),
        Kind::Timestamp => Timestamp::from_unix_nanos((1_700_000_000 + i128::from(near)) * 1_000_000_000).into(),
        Kind::Duration if is_extreme => Duration::MAX.into(),
        Kind::Duration => Duration::from_secs(near.unsigned_abs().into()).into(),
        Kind::Text if is_extreme => format!("rare {}", random.u16(..)).into(),
        Kind::Text => pick(random, &["", "a", "A", "ab", "b", "Straße", "STRASSE"]).into(),
        Kind::Enum(_) => pick(random, &COLOURS).into(),
        Kind::List(_) => vec![near, random.i32(0..40)].into(),
        _ => near.into(),
    }
}

/// A filter in text, whose values are added to `values`.
fn condition(random: &mut Rng, depth: u32, values: &mut Vec<Value<'static>>) -> String {
    if depth > 0 && random.u8(..3) > 0 {
        let first = condition(random, depth - 1, values);
        return match random.u8(..5) {
            0 => format!("NOT ({first})"),
            1 | 2 => format!("({first} AND {})", condition(random, depth - 1, values)),
            _ => format!("({first} OR {})", condition(random, depth - 1, values)),
        };
    }
    let (name, kind) = if random.u8(..12) == 0 { ("id", Kind::U64) } else { pick(random, &fields()) };
    let is_number = matches!(kind.required(), Kind::I8 | Kind::I32 | Kind::I128 | Kind::U128 | Kind::F32 | Kind::F64);
    let form = random.u8(..9);
    let comparison = pick(random, &["=", "=", "<>", "<", "<=", ">", ">="]);
    let pattern = pick(random, &["LIKE 'a%'", "ILIKE 'strasse'", "LIKE '%1_'", "ILIKE 'A%'"]);
    let mut operand = || {
        // Some are numbers that the field cannot hold.
        let other = pick(random, &[Kind::F64, Kind::I128, Kind::U128]);
        let is_other = is_number && random.u8(..4) == 0;
        values.push(value(random, if is_other { &other } else { kind.element().unwrap_or(&kind) }, 4));
        format!(":v{}", values.len() - 1)
    };
    match (form, kind.required()) {
        (_, Kind::List(_)) => format!("{name} CONTAINS {}", operand()),
        (0, _) => format!("{name} IS NULL"),
        (1, Kind::F32 | Kind::F64) => format!("{name} IS NAN"),
        (1 | 2, Kind::Text) => format!("{name} {pattern}"),
        (2, _) => format!("{name} IS NOT NULL"),
        (3, _) => format!("{name} IN ({}, {}, {})", operand(), operand(), operand()),
        (4, _) => format!("{name} BETWEEN {} AND {}", operand(), operand()),
        _ => format!("{name} {comparison} {}", operand()),
    }
}

/// Checks some random filters, and returns how many of them columns served.
fn check(snapshot: &Snapshot, random: &mut Rng, context: &str) -> usize {
    let things = snapshot.dynamic("Thing").unwrap();
    let mut served = 0;
    for _ in 0..8 {
        let mut values = Vec::new();
        let text = condition(random, 3, &mut values);
        let named =
            |params: Params, (at, value): (usize, &Value<'static>)| params.with_named(format!("v{at}"), value.clone());
        let params = values.iter().enumerate().fold(Params::new(), named);
        let matching = things.query().filter(Filter::parse_with(&text, &params).unwrap());
        let with_vectors = matching.clone().filter(Filter::parse("at IS NOT NULL").unwrap());
        let expected: BTreeSet<u64> = with_vectors.ids().unwrap().iter().map(|id| id.get()).collect();

        let query = random_vector(random, DIMS);
        let all = matching.clone().nearest(Object::field("at"), &query, usize::MAX).exact();
        let plan = all.explain().unwrap();
        served += usize::from(plan.contains("columns"));
        let context = format!("{context}: {text} with {values:?}\n{plan}");
        let few = ids(&matching.nearest(Object::field("at"), &query, 5).ids().unwrap());
        assert!(few.len() == expected.len().min(5) && few.iter().all(|id| expected.contains(id)), "{context}");
        let found = BTreeSet::from_iter(ids(&all.ids().unwrap()));
        assert_eq!(found.symmetric_difference(&expected).next(), None, "{context}");
    }
    served
}

fn change(tx: &mut nearbox::Transaction, random: &mut Rng, count: u64, most_ids: u64, rarity: u32) {
    let mut things = tx.dynamic("Thing").unwrap();
    for _ in 0..count {
        let id = random.u64(1..most_ids);
        if random.u8(..6) == 0 {
            things.remove(Id::new(id)).unwrap();
            continue;
        }
        let mut thing = things.get(Id::new(id)).unwrap().filter(|_| random.bool()).unwrap_or_else(|| {
            Object::new().with_id(id).with("at", (random.u8(..10) > 0).then(|| random_vector(random, DIMS)))
        });
        for (name, kind) in fields() {
            thing.set(name, value(random, &kind, rarity));
        }
        things.put(&thing).unwrap();
    }
}

fn run(seed: u64, engine: SearchEngine, most_ids: u64, column_bytes: usize) {
    const STEPS: usize = 40;
    let folder = tempfile::tempdir().unwrap();
    let random = &mut Rng::with_seed(seed);
    let tuning = Tuning { column_bytes, ..crate::tuning(256 << 10, 500) };
    let open = || things(engine).open_tuned(&folder, tuning).unwrap();
    let mut store = open();
    let follower = things(engine).read_only().open_tuned(&folder, tuning).unwrap();
    let mut held = vec![store.read()];
    let mut served = 0;
    for step in 0..STEPS {
        let context = &format!("seed {seed}, step {step}");
        let mut tx = store.begin().unwrap();
        if random.u8(..40) == 0 {
            tx.dynamic("Thing").unwrap().remove_all().unwrap();
        }
        let count = if step == 0 { most_ids } else { pick(random, &[1, 1, 3, 20, 100, most_ids / 4]) };
        let rarity = if step == 0 { 20_000 } else { 20 };
        change(&mut tx, random, count, most_ids, rarity);
        if random.u8(..3) == 0 {
            let uncommitted = tx.snapshot().unwrap();
            check(&uncommitted, random, context);
            held.push(uncommitted);
            change(&mut tx, random, 2, most_ids, rarity);
        }
        if step == 0 || random.u8(..4) > 0 {
            tx.commit().unwrap();
        } else {
            drop(tx);
        }
        match random.u8(..20) {
            0 => store.compact().unwrap(),
            1 => {
                drop(store);
                store = open();
            }
            2..10 => {
                follower.refresh().unwrap();
                check(&follower.read(), random, context);
            }
            _ => {}
        }
        served += check(&store.read(), random, context);
        check(&pick(random, &held), random, context);
        held.drain(..held.len().saturating_sub(2));
        held.push(store.read());
        let journal_bytes = 16 << 10;
        assert!(store.stats().collections[0].filter_column_bytes <= (column_bytes + journal_bytes) as u64);
    }
    assert!(served > STEPS / 2, "seed {seed}: columns served only {served} searches");
}

#[test]
fn columns_agree_with_records_through_commits_rollbacks_and_old_snapshots() {
    for seed in 0..4 * scale() {
        run(seed, SearchEngine::Tuned, [2000, 12_000][seed as usize % 2], 1 << 20);
    }
}

#[test]
fn columns_agree_with_records_while_they_evict_each_other() {
    (0..2 * scale()).for_each(|seed| run(100 + seed, SearchEngine::Tuned, 2000, 24 << 10));
}

#[test]
fn columns_agree_with_records_on_the_reference_engine() {
    (0..2 * scale()).for_each(|seed| run(200 + seed, SearchEngine::HnswRs, 300, 1 << 20));
}

/// Points whose `group` is their id modulo 100, and whose `shade` is their id modulo 7.
fn points(folder: &Path, count: u64, tuning: Tuning) -> Collection<Object> {
    let store = builder(Some(VectorIndex::new(DIMS, Metric::L2))).relaxed().open_tuned(folder, tuning).unwrap();
    let random = &mut Rng::with_seed(1);
    let points = store.dynamic("Point").unwrap();
    let point = |id| point(id, &random_vector(random, DIMS)).with("group", id % 100).with("shade", id % 7);
    points.put_many((1..=count).map(point)).unwrap();
    points
}

fn search(points: &Collection<Object>, filter: &str) -> nearbox::Nearest<Object> {
    points.query().filter(Filter::parse(filter).unwrap()).nearest(Object::field("at"), &[0.0; DIMS], usize::MAX)
}

fn column_bytes(points: &Collection<Object>) -> u64 {
    points.store().stats().collections[0].filter_column_bytes
}

#[test]
fn the_third_search_builds_a_column_and_commits_do_not_lose_it() {
    let folder = tempfile::tempdir().unwrap();
    let points = points(folder.path(), 7000, Tuning::default());
    for shade in 0..2 {
        let search = search(&points, &format!("shade >= {shade} AND shade <= {shade} AND shade <> 9"));
        assert!(search.explain().unwrap().starts_with("scan all 7000 objects"));
        assert_eq!((search.ids().unwrap().len(), column_bytes(&points)), (1000, 0));
    }
    assert_eq!(search(&points, "shade = 2").ids().unwrap().len(), 1000);
    assert!((7000 * 3 / 8..7000).contains(&column_bytes(&points)), "a slot takes little more than three bits");

    points.put(&point(7001, &[0.0; DIMS]).with("shade", -5)).unwrap();
    points.put(&points.get(Id::new(1)).unwrap().unwrap().with("shade", -5)).unwrap();
    let search = search(&points, "shade < 0");
    assert!(search.explain().unwrap().starts_with("scan the columns of Point (shade)\n"));
    assert_eq!(ids(&search.ids().unwrap()), [7001, 1]);
}

#[test]
fn the_least_recently_used_column_gives_way() {
    let folder = tempfile::tempdir().unwrap();
    // The columns of `shade`, `group` and `id` take about 2, 4 and 7 kB.
    let points = points(folder.path(), 4000, Tuning { column_bytes: 12_000, ..Tuning::default() });
    for field in ["shade", "group", "shade", "id"] {
        for value in 0..3 {
            points.put(&points.get(Id::new(1)).unwrap().unwrap()).unwrap();
            search(&points, &format!("{field} > {value}")).ids().unwrap();
        }
    }
    let has_column = |field| search(&points, &format!("{field} > 4")).explain().unwrap().contains("columns");
    assert_eq!(["shade", "group", "id"].map(has_column), [true, false, true]);
}

#[test]
fn several_indexes_are_intersected_without_columns() {
    let things = things(SearchEngine::Tuned).in_memory().unwrap().dynamic("Thing").unwrap();
    let thing = |id: i32| point(id as u64, &[id as f32; DIMS]).with("keyed", id % 5).with("tags", vec![id % 7]);
    things.put_many((1..=100).map(thing)).unwrap();
    let search = search(&things, "keyed = 0 AND tags CONTAINS 0");
    let plan = search.explain().unwrap();
    assert!(plan.contains("(keyed)\nintersect: read about 14 entries of the index Thing (tags)\nscan 2"), "{plan}");
    assert_eq!(ids(&search.ids().unwrap()), [35, 70]);
}

#[test]
fn a_broad_filter_is_tested_on_its_column_during_the_walk() {
    let folder = tempfile::tempdir().unwrap();
    let points = points(folder.path(), 20_000, Tuning::default());
    for shade in 0..7 {
        // The second half is for the records, which makes a set dear.
        let filter = Filter::parse(&format!("shade <> {shade} AND at IS NOT NULL")).unwrap();
        let search = points.query().filter(filter).nearest(Object::field("at"), &[0.1; DIMS], 10);
        assert_eq!(search.explain().unwrap().ends_with("on the way in the columns of Point (shade)"), shade > 0);
        assert_eq!(search.ids().unwrap(), search.exact().ids().unwrap());
    }
}

#[test]
fn searches_beside_a_writer_see_their_own_snapshots() {
    let store = things(SearchEngine::Tuned).in_memory().unwrap();
    let commit = |random: &mut Rng, count| {
        let mut tx = store.begin().unwrap();
        change(&mut tx, random, count, 2000, 20);
        tx.commit().unwrap();
    };
    let random = &mut Rng::with_seed(300);
    commit(random, 2000);
    std::thread::scope(|scope| {
        let read = |seed: u64| {
            let store = &store;
            scope.spawn(move || {
                (0..20_u64).map(|at| check(&store.read(), &mut Rng::with_seed(seed + at), "")).sum::<usize>()
            })
        };
        let readers = [read(1000), read(2000)];
        while !readers.iter().all(|reader| reader.is_finished()) {
            commit(random, 3);
        }
    });
}

#[test]
fn a_reader_follows_a_migration_that_changes_the_type_of_a_column() {
    let folder = tempfile::tempdir().unwrap();
    // Without checkpoints, the reader keeps its indexes and their columns.
    let tuning = Tuning { checkpoint_bytes: None, ..Tuning::default() };
    points(folder.path(), 700, tuning).store().close().unwrap();
    let follower = secrecy::builder().read_only().open(&folder).unwrap();
    let count = |filter: &str| search(&follower.dynamic("Point").unwrap(), filter).ids().unwrap().len();
    assert_eq!(["shade < 1", "shade < 2", "shade < 3"].map(count), [100, 200, 300]);

    let at = FieldSchema::new("at", Kind::F32.list().optional()).with_vector_index(VectorIndex::new(DIMS, Metric::L2));
    let fields = [FieldSchema::new("group", Kind::I32), FieldSchema::new("shade", Kind::F64), at];
    let entity = fields.into_iter().fold(EntitySchema::new("Point"), EntitySchema::with_field).with_index(&["group"]);
    let migrated = secrecy::builder().declare(entity).open_tuned(&folder, tuning).unwrap();
    migrated.dynamic("Point").unwrap().put(&point(701, &[0.0; DIMS]).with("shade", 0.5)).unwrap();
    follower.refresh().unwrap();
    assert!(search(&follower.dynamic("Point").unwrap(), "shade < 0.7").explain().unwrap().contains("columns"));
    assert_eq!(["shade < 0.7", "shade < 0.2"].map(count), [101, 100]);
}

#[test]
fn a_field_that_outgrows_its_dictionary_is_read_from_the_records() {
    let things = things(SearchEngine::Tuned).in_memory().unwrap().dynamic("Thing").unwrap();
    let thing = |id: u64, padding| point(id, &[id as f32; DIMS]).with("label", format!("{id}{:padding$}", ""));
    things.put_many((1..=100).map(|id| thing(id, 1))).unwrap();
    let search = |id: u64| search(&things, &format!("label LIKE '{id} %'"));
    (1..4).for_each(|id| assert_eq!(ids(&search(id).ids().unwrap()), [id]));
    assert!(search(4).explain().unwrap().contains("columns"));

    things.put_many((1..=100).map(|id| thing(id, 50_000))).unwrap();
    (1..20).for_each(|id| assert_eq!(ids(&search(id).ids().unwrap()), [id]));
    assert!(search(20).explain().unwrap().starts_with("scan all 100 objects"));
}
