//! Values whose shape varies, against serde_json's own as the model.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use fastrand::Rng;
use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Object, Value};
use nearbox::{Collection, Entity, ErrorKind, Filter, Id, Params, Store, Timestamp};
use nearbox_tests::{Files, assert_fails, memory_disk, scale, tiny};
use serde_json::{Value as Json, json};

#[derive(Entity, Clone, Debug, PartialEq)]
struct Doc {
    id: Id<Doc>,
    shelf: u8,
    meta: Json,
}

fn doc(meta: Json) -> Doc {
    Doc { id: Id::NEW, shelf: 0, meta }
}

fn docs() -> Collection<Doc> {
    Store::builder().entity::<Doc>().in_memory().unwrap().collection().unwrap()
}

fn random_json(random: &mut Rng, depth: u32) -> Json {
    const EXACT: i64 = 1 << 53;
    match random.u8(..if depth == 0 { 7 } else { 10 }) {
        0 => Json::Null,
        1 => random.bool().into(),
        2 | 3 => [0, 1, -1, 3, EXACT, EXACT + 1, -EXACT - 1, i64::MIN][random.usize(..8)].into(),
        4 => [json!(u64::MAX), json!(-0.0), json!(1.0), json!(2.5), json!(EXACT as f64), json!(-1e300)]
            [random.usize(..6)]
        .clone(),
        5 | 6 => ["", "a", "ab", "b", "1"][random.usize(..5)].into(),
        7 => (0..random.u8(..3)).map(|_| random_json(random, depth - 1)).collect(),
        _ => random_map(random, depth - 1),
    }
}

fn random_map(random: &mut Rng, depth: u32) -> Json {
    let keys: Vec<&str> = ["a", "b", "0"].into_iter().filter(|_| random.u8(..4) > 0).collect();
    keys.into_iter().map(|key| (key, random_json(random, depth))).collect()
}

fn rank(value: &Json) -> usize {
    [value.is_null(), value.is_boolean(), value.is_number(), value.is_string(), value.is_array(), true]
        .iter()
        .position(|is| *is)
        .unwrap()
}

/// The documented order. Twice any of the numbers above is whole.
fn order(a: &Json, b: &Json) -> Ordering {
    let doubled = |number: &serde_json::Number| {
        number.as_i128().map_or((2.0 * number.as_f64().unwrap()) as i128, |whole| 2 * whole)
    };
    let first_difference = |orders: Vec<Ordering>| orders.into_iter().fold(Ordering::Equal, Ordering::then);
    match (a, b) {
        (Json::Bool(a), Json::Bool(b)) => a.cmp(b),
        (Json::Number(a), Json::Number(b)) => doubled(a).cmp(&doubled(b)),
        (Json::String(a), Json::String(b)) => a.cmp(b),
        (Json::Array(a), Json::Array(b)) => {
            first_difference(a.iter().zip(b).map(|(a, b)| order(a, b)).collect()).then(a.len().cmp(&b.len()))
        }
        (Json::Object(a), Json::Object(b)) => {
            first_difference(a.iter().zip(b).map(|(a, b)| a.0.cmp(b.0).then(order(a.1, b.1))).collect())
                .then(a.len().cmp(&b.len()))
        }
        _ => rank(a).cmp(&rank(b)),
    }
}

const PATHS: [&str; 4] = ["meta.a", "meta.b", "meta.a.0", "meta.b.a"];

fn at(doc: &Doc, path: &str) -> Json {
    doc.meta.pointer(&path["meta".len()..].replace('.', "/")).cloned().unwrap_or_default()
}

/// A test's outcome for a value, where `None` is unknown.
type Outcome = Box<dyn Fn(&Json) -> Option<bool>>;

fn random_test(random: &mut Rng) -> (String, Params, Outcome) {
    let mut operand =
        |depth| std::iter::repeat_with(|| random_json(random, depth)).find(|value| !value.is_null()).unwrap();
    let (whole, single, other) = (operand(1), operand(0), operand(0));
    let params = Params::new().with_named("whole", &whole).with_named("single", &single).with_named("other", &other);
    let equals = |value: &Json, operand: &Json| (!value.is_null()).then(|| order(value, operand).is_eq());
    let compare = |value: &Json, operand: &Json| (rank(value) == rank(operand)).then(|| order(value, operand));
    let (text, test): (&str, Outcome) = match random.u8(..10) {
        0 => ("= :whole", Box::new(move |value| equals(value, &whole))),
        1 => ("!= :whole", Box::new(move |value| equals(value, &whole).map(|same| !same))),
        2 => ("< :single", Box::new(move |value| compare(value, &single).map(Ordering::is_lt))),
        3 => ("<= :single", Box::new(move |value| compare(value, &single).map(Ordering::is_le))),
        4 => ("> :single", Box::new(move |value| compare(value, &single).map(Ordering::is_gt))),
        5 => (
            "BETWEEN :single AND :other",
            Box::new(move |value| {
                let sides = [compare(value, &single).map(Ordering::is_ge), compare(value, &other).map(Ordering::is_le)];
                if sides.contains(&Some(false)) { Some(false) } else { sides[0].and(sides[1]) }
            }),
        ),
        6 => ("IN (:single, :other)", Box::new(move |value| Some(equals(value, &single)? || equals(value, &other)?))),
        7 => ("IS NULL", Box::new(|value| Some(value.is_null()))),
        8 => ("STARTS WITH 'a'", Box::new(|value| value.as_str().map(|text| text.starts_with('a')))),
        _ => (
            "CONTAINS :single",
            Box::new(move |value| match value {
                Json::Null => None,
                Json::Array(items) => Some(items.iter().any(|item| order(item, &single).is_eq())),
                Json::Object(entries) => Some(single.as_str().is_some_and(|key| entries.contains_key(key))),
                _ => Some(value.as_str().zip(single.as_str()).is_some_and(|(text, part)| text.contains(part))),
            }),
        ),
    };
    (text.to_owned(), params, test)
}

#[test]
fn filters_and_sorting_on_paths_agree_with_a_plain_model_with_and_without_indexes() {
    let mut indexed_plans = 0;
    for seed in 0..6 * scale() {
        let random = &mut Rng::with_seed(seed);
        let store = Store::builder().entity::<Doc>().open_on(memory_disk(&Files::new()), tiny()).unwrap();
        let mut model = BTreeMap::new();
        for round in 0..40 {
            if round == 10 {
                let schema = store
                    .collection::<Doc>()
                    .unwrap()
                    .schema()
                    .unwrap()
                    .with_index(&["shelf", PATHS[seed as usize % 4]]);
                let indexed =
                    PATHS.iter().filter(|_| random.bool()).fold(schema, |schema, path| schema.with_index(&[path]));
                store.write(|tx| tx.declare([indexed])).unwrap();
            }
            for _ in 0..15 {
                let meta = if random.u8(..8) == 0 { random_json(random, 2) } else { random_map(random, 2) };
                let new = Doc { id: Id::new(random.u64(1..200)), shelf: random.u8(..2), meta };
                model.insert(store.write(|tx| tx.put(&new)).unwrap(), new);
            }
            let docs = store.dynamic("Doc").unwrap();
            for _ in 0..20 {
                let [path, sorted_by] = [(); 2].map(|()| PATHS[random.usize(..4)]);
                let (text, params, test) = random_test(random);
                let (is_negated, on_shelf) = (random.u8(..4) == 0, random.u8(..3) == 0);
                let text = format!(
                    "{}{} {path} {text}",
                    if on_shelf { "shelf = 1 AND " } else { "" },
                    if is_negated { "NOT" } else { "" }
                );
                let passes = |doc: &&Doc| test(&at(doc, path)) == Some(!is_negated) && (!on_shelf || doc.shelf == 1);
                let mut expected: Vec<&Doc> = model.values().filter(passes).collect();
                expected.sort_by(|a, b| order(&at(b, sorted_by), &at(a, sorted_by)));
                let query = docs.query().filter(Filter::parse_with(&text, &params).unwrap());
                let context = format!("seed {seed}: {text} by {sorted_by} with {params:?}");
                assert_eq!(query.count().unwrap(), expected.len() as u64, "{context}");
                indexed_plans += usize::from(query.explain().unwrap().contains("index"));
                let limit = [3, usize::MAX][random.usize(..2)];
                let ids = query.order_by_desc(Object::field(sorted_by)).limit(limit).ids().unwrap();
                assert!(
                    ids.iter().map(|id| id.get()).eq(expected.iter().take(limit).map(|doc| doc.id.get())),
                    "{context}"
                );
            }
        }
        store.compact().and(store.verify()).unwrap();
        assert!(store.collection::<Doc>().unwrap().all().unwrap().iter().eq(model.values()));
    }
    assert!(indexed_plans > 500, "{indexed_plans}");
}

#[test]
fn integers_keep_every_digit_and_maps_their_order() {
    let docs = docs().store().dynamic("Doc").unwrap();
    let numbers = [
        Value::Int(i128::MIN),
        Value::Float(-1.5),
        Value::Int(i128::MAX),
        Value::UInt(u128::MAX - 1),
        Value::UInt(u128::MAX),
    ];
    let meta =
        |number: &Value<'static>| Value::Map(vec![("z".into(), number.clone()), ("a".into(), Value::Float(1.0))]);
    docs.put_many(numbers.iter().rev().map(|number| Object::new().with("meta", meta(number)))).unwrap();
    let sorted = docs.query().order_by(Object::field("meta.z")).find().unwrap();
    assert!(sorted.iter().map(|doc| doc.get("meta").unwrap().clone()).eq(numbers.iter().map(meta)));
    assert_fails(
        docs.store().collection::<Doc>().unwrap().all(),
        ErrorKind::InvalidValue,
        &["Doc.meta", "arbitrary_precision"],
    );
}

#[test]
fn what_json_cannot_hold_is_refused_with_its_path() {
    let typed = docs();
    let docs = typed.store().dynamic("Doc").unwrap();
    let put = |value: Value<'static>| {
        docs.put(&Object::new().with("meta", Value::Map(vec![("x".into(), vec![value].into())])))
    };
    assert_fails(put(f64::NAN.into()), ErrorKind::InvalidValue, &["Doc.meta.x[0]", "finite"]);
    assert_fails(put(Timestamp::default().into()), ErrorKind::InvalidValue, &["Doc.meta.x[0]", "into text"]);
    assert_fails(
        put(Value::Map(vec![("k".into(), 1.into()), ("k".into(), 2.into())])),
        ErrorKind::InvalidValue,
        &["`k` is given twice"],
    );
    let nested = |depth| doc((0..depth).fold(json!("core"), |inner, _| Json::Array(vec![inner])));
    assert_fails(typed.put(&nested(33)), ErrorKind::InvalidValue, &["at most 32 deep"]);
    assert_fails(typed.put(&nested(1000)), ErrorKind::InvalidValue, &["at most 32 deep"]);
    let id = typed.put(&nested(32)).unwrap();
    assert_eq!(typed.all().unwrap(), [Doc { id, ..nested(32) }]);
}

#[test]
fn a_path_can_be_unique_and_the_key_of_a_put() {
    #[derive(Entity, Debug, PartialEq)]
    #[nearbox(unique(meta.source, meta."page no"), index(sizes.w), index(meta.grid.0.1))]
    struct Chunk {
        id: Id<Chunk>,
        meta: serde_json::Map<String, Json>,
        sizes: BTreeMap<String, u32>,
        extra: Option<Json>,
    }
    let chunk = |meta: Json, width| Chunk {
        id: Id::NEW,
        meta: meta.as_object().unwrap().clone(),
        sizes: [("w".into(), width)].into(),
        extra: None,
    };
    let chunks = Store::builder().entity::<Chunk>().in_memory().unwrap().collection::<Chunk>().unwrap();
    let first = chunks.put(&chunk(json!({"source": "a", "page no": 1}), 1)).unwrap();
    chunks
        .put_many(
            [json!({"source": "a"}), json!({"source": "a"}), json!({"source": "a", "page no": "1"})]
                .map(|meta| chunk(meta, 2)),
        )
        .unwrap();
    let twin = chunk(json!({"page no": 1.0, "source": "a"}), 7);
    assert_fails(chunks.put(&twin), ErrorKind::Unique, &["meta.source, meta.page no"]);
    assert_eq!(chunks.put_by((Chunk::META.key("page no"), Chunk::META.key("source")), &twin).unwrap(), first);
    let wide = chunks.query().filter(Chunk::SIZES.key("w").gt(5));
    assert!(wide.ids().unwrap() == [first] && wide.explain().unwrap().contains("(sizes.w)"));
    assert_eq!(chunks.query().filter(Chunk::META.key("page no").eq(1)).count().unwrap(), 1);
    assert!(chunks.query().filter(Filter::parse("meta.grid.0.1 = 3").unwrap()).explain().unwrap().contains("grid.0.1"));
    assert!(chunks.put_by(Chunk::META.key("a.b"), &twin).unwrap_err().to_string().contains("keys have no dots"));

    let into_number = EntitySchema::new("a").with_field(FieldSchema::new("n", Kind::I32)).with_index(&["n.x"]);
    assert_fails(Store::builder().declare(into_number).in_memory(), ErrorKind::Schema, &["`n.x` is neither"]);
}

#[test]
fn aggregates_take_the_values_that_suit_them() {
    let docs = docs();
    docs.put_many([json!(2), json!(-5), json!("x"), json!([9]), json!(null)].map(|value| doc(json!({"n": value}))))
        .unwrap();
    let n = || Doc::META.key("n");
    assert_eq!((docs.query().sum(n()).unwrap(), docs.query().mean(n()).unwrap()), (Value::Int(-3), Some(-1.5)));
    docs.put(&doc(json!({"n": 0.5}))).unwrap();
    assert_eq!(docs.query().sum(n()).unwrap(), Value::Float(-2.5));
    assert_eq!(docs.query().distinct(n()).unwrap(), [Value::Int(-5), 0.5.into(), 2.into(), "x".into()]);
    assert_eq!(docs.query().filter(n().ignore_case().eq("X")).count().unwrap(), 1);
}

#[test]
fn a_plain_field_widens_to_a_free_form_one_and_keeps_its_index() {
    let folder = tempfile::tempdir().unwrap();
    let open = |n: Kind, tags: Kind| {
        let entity =
            EntitySchema::new("a").with_field(FieldSchema::new("n", n)).with_field(FieldSchema::new("tags", tags));
        Store::builder().declare(entity.with_index(&["n"]).with_index(&["tags"])).open(&folder)?.dynamic("a")
    };
    open(Kind::I32.optional(), Kind::I32.list())
        .unwrap()
        .put(&Object::new().with("n", 7).with("tags", vec![1, 2]))
        .unwrap();
    let widened = open(Kind::Any, Kind::Any).unwrap();
    widened.put(&Object::new().with("n", "seven")).and(widened.store().verify()).unwrap();
    let found =
        widened.query().filter(Filter::parse("n > 5 AND tags.1 = 2 AND tags CONTAINS 1").unwrap()).find().unwrap();
    assert_eq!(found[0].get("tags"), Some(&Value::List(vec![1.into(), 2.into()])));
    drop(widened);
    assert_fails(open(Kind::I32, Kind::Any), ErrorKind::Schema, &["a.n is stored as Any"]);
}

#[test]
fn a_nan_in_a_field_that_has_become_free_form_is_null_to_reads_and_indexes() {
    let folder = tempfile::tempdir().unwrap();
    let open = |x: Kind, list: Kind| {
        let entity =
            EntitySchema::new("a").with_field(FieldSchema::new("x", x)).with_field(FieldSchema::new("list", list));
        Store::builder().declare(entity.with_index(&["x"])).open(&folder).unwrap().dynamic("a").unwrap()
    };
    let rows = [1.0, f32::NAN, f32::INFINITY, 9.0].map(|x| Object::new().with("x", x).with("list", vec![x]));
    open(Kind::F64, Kind::F32.list()).put_many(rows).unwrap();
    let widened = open(Kind::Any, Kind::Any);
    for (filter, count) in [("x > 5", 1), ("x IS NULL", 2), ("list.0 IS NULL", 2)] {
        assert_eq!(widened.query().filter(Filter::parse(filter).unwrap()).count().unwrap(), count, "{filter}");
    }
    assert_eq!(widened.all().unwrap()[1].get("list"), Some(&Value::List(vec![Value::Null])));
    widened.store().verify().unwrap();
}
