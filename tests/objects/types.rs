use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::net::IpAddr;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use nearbox::dynamic::Object;
use nearbox::{BoxError, Convert, Embedded, Entity, ErrorKind, Filter, Id, Store, Timestamp};
use nearbox_tests::assert_fails;

#[derive(Embedded, Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Colour {
    Red,
    #[nearbox(name = "Lime")]
    Green,
}

#[derive(Embedded, Clone, Debug, PartialEq)]
enum Shape {
    Point,
    Circle(f64),
    Box { width: u8, colour: Option<Colour> },
}

#[derive(Embedded, Clone, Debug, PartialEq)]
struct Address {
    city: String,
    floor: Option<i8>,
    #[nearbox(skip)]
    cached: u32,
}

#[derive(Clone, Debug, PartialEq)]
struct Cents(i64);

impl Convert for Cents {
    type Stored = i64;

    fn to_stored(value: &Cents) -> i64 {
        value.0
    }

    fn from_stored(stored: i64) -> Result<Cents, BoxError> {
        Ok(Cents(stored))
    }
}

struct AsText;

impl Convert<IpAddr> for AsText {
    type Stored = String;

    fn to_stored(value: &IpAddr) -> String {
        value.to_string()
    }

    fn from_stored(stored: String) -> Result<IpAddr, BoxError> {
        Ok(stored.parse()?)
    }
}

#[derive(Entity, Clone, Debug, PartialEq)]
struct Everything {
    #[nearbox(id)]
    key: Id<Self>,
    signed: Signed,
    #[nearbox(index)]
    huge: u128,
    #[nearbox(index)]
    tiny: i128,
    size: usize,
    single: f32,
    r#type: char,
    text: Option<String>,
    bytes: Vec<u8>,
    digest: [u8; 4],
    integers: Vec<i32>,
    floats: Option<Vec<f32>>,
    shorts: Vec<i16>,
    holes: Vec<Option<u64>>,
    grid: Vec<Vec<f64>>,
    #[nearbox(index)]
    when: SystemTime,
    jiff: jiff::Timestamp,
    chrono: chrono::DateTime<chrono::Utc>,
    length: Duration,
    colours: BTreeSet<Colour>,
    words: HashSet<String>,
    scores: BTreeMap<String, f64>,
    homes: HashMap<String, Address>,
    #[nearbox(index)]
    colour: Colour,
    shapes: Vec<Shape>,
    address: Option<Address>,
    #[nearbox(index)]
    price: Cents,
    #[nearbox(with = AsText)]
    host: Option<IpAddr>,
    #[nearbox(skip)]
    scratch: Vec<String>,
}

#[derive(Embedded, Clone, Debug, PartialEq)]
struct Signed(i8, i16, i32, i64, u8, u16, u32, u64, bool);

fn address(city: &str) -> Address {
    Address { city: city.to_owned(), floor: Some(-1), cached: 0 }
}

fn extremes() -> [Everything; 2] {
    let high = Everything {
        key: Id::new(1),
        signed: Signed(i8::MAX, i16::MAX, i32::MAX, i64::MAX, u8::MAX, u16::MAX, u32::MAX, u64::MAX, true),
        huge: u128::MAX,
        tiny: i128::MAX,
        size: usize::MAX,
        single: 0.1,
        r#type: '𝄞',
        text: Some("nul \0 and ünïcödé".to_owned()),
        bytes: vec![0, 255, 0],
        digest: [1, 2, 3, 4],
        integers: vec![i32::MIN, 0, i32::MAX],
        floats: Some(vec![f32::INFINITY, f32::MIN_POSITIVE]),
        shorts: vec![-300, 300],
        holes: vec![None, Some(u64::MAX)],
        grid: vec![vec![], vec![0.5, f64::MAX]],
        when: UNIX_EPOCH + Duration::new(1 << 39, 999_999_999),
        jiff: jiff::Timestamp::MAX,
        chrono: chrono::DateTime::<chrono::Utc>::MAX_UTC,
        length: Duration::MAX,
        colours: [Colour::Green, Colour::Red].into(),
        words: ["b".to_owned(), "a".to_owned()].into(),
        scores: [("x".to_owned(), 1.5), (String::new(), -0.5)].into(),
        homes: [("summer".to_owned(), address("Oslo")), ("winter".to_owned(), address("Faro"))].into(),
        colour: Colour::Green,
        shapes: vec![Shape::Point, Shape::Circle(2.0), Shape::Box { width: 3, colour: None }],
        address: Some(address("Lyon")),
        price: Cents(250),
        host: Some("10.1.2.3".parse().unwrap()),
        scratch: Vec::new(),
    };
    let low = Everything {
        key: Id::new(2),
        signed: Signed(i8::MIN, i16::MIN, i32::MIN, i64::MIN, 0, 0, 0, 0, false),
        huge: 0,
        tiny: i128::MIN,
        text: None,
        floats: None,
        // Windows has no time before 1601, and an `i64` of nanoseconds none before 1677.
        when: UNIX_EPOCH - Duration::new(11_000_000_000, 1),
        jiff: jiff::Timestamp::MIN,
        chrono: chrono::DateTime::<chrono::Utc>::MIN_UTC,
        length: Duration::ZERO,
        colours: BTreeSet::new(),
        scores: BTreeMap::new(),
        colour: Colour::Red,
        shapes: Vec::new(),
        address: None,
        price: Cents(-1),
        host: None,
        ..high.clone()
    };
    [high, low]
}

fn filled() -> nearbox::Collection<Everything> {
    let objects = Store::builder().entity::<Everything>().in_memory().unwrap().collection().unwrap();
    objects.put_many(extremes()).unwrap();
    objects
}

#[test]
fn every_type_survives_reopening_and_a_round_trip_as_a_dynamic_object() {
    let folder = tempfile::tempdir().unwrap();
    let open = || Store::builder().entity::<Everything>().open(&folder).unwrap().collection::<Everything>().unwrap();
    open().put_many(extremes().map(|object| Everything { scratch: vec!["lost".into()], ..object })).unwrap();
    assert_eq!(open().all().unwrap(), extremes());
    let dynamic = Store::builder().open(&folder).unwrap().dynamic("Everything").unwrap();
    let objects = dynamic.all().unwrap();
    dynamic.remove_all().unwrap();
    dynamic.put_many(objects).unwrap();
    drop(dynamic);
    assert_eq!(open().all().unwrap(), extremes());
}

#[test]
fn views_lend_the_same_mapped_bytes_each_time() {
    let snapshot = filled().store().read();
    let view = || snapshot.view(Id::<Everything>::new(1)).unwrap().unwrap();
    let (text, integers, floats): (Option<&str>, &[i32], Option<&[f32]>) =
        (view().text(), view().integers(), view().floats());
    let [expected, _] = extremes();
    assert_eq!(
        (text, integers, floats),
        (expected.text.as_deref(), &expected.integers[..], expected.floats.as_deref())
    );
    assert!(std::ptr::eq(integers, view().integers()) && std::ptr::eq(view().bytes(), view().bytes()));
    assert_eq!(
        (view().huge(), view().host().unwrap(), view().to_object().unwrap()),
        (u128::MAX, expected.host, expected)
    );
}

#[test]
fn every_type_can_be_filtered() {
    let objects = filled();
    let only_the_first = [
        Everything::HUGE.gt(i128::MAX as u128),
        Everything::TINY.gt(i128::MIN),
        Everything::WHEN.gt(UNIX_EPOCH),
        Everything::JIFF.gt(jiff::Timestamp::UNIX_EPOCH),
        Everything::LENGTH.gt(Duration::from_secs(1)),
        Everything::COLOUR.eq(Colour::Green),
        Everything::COLOURS.contains(Colour::Red),
        Everything::SCORES.contains("x"),
        Everything::SCORES.key("x").gt(1.0),
        Everything::ADDRESS.then(Address::CITY).starts_with("Ly"),
        Everything::ADDRESS.eq(address("Lyon")),
        Everything::SHAPES.contains(Shape::Circle(2.0)),
        Everything::PRICE.ge(Cents(0)),
        Everything::HOST.eq("10.1.2.3"),
        Filter::parse("colour = 'Lime' AND single = 0.1 AND bytes = x'00ff00' AND length > 1.5").unwrap(),
        Filter::parse("shapes.Box.width = 3 AND homes.summer.city = 'Oslo' AND \"when\" > '2026-12-20'").unwrap(),
    ];
    for filter in only_the_first {
        assert_eq!(objects.query().filter(filter.clone()).ids().unwrap(), [Id::new(1)], "{filter:?}");
    }
    assert_eq!(objects.query().filter(Everything::ADDRESS.then(Address::FLOOR).is_null()).ids().unwrap(), [Id::new(2)]);
}

#[test]
fn a_value_that_does_not_fit_is_refused_with_its_path() {
    let objects = filled();
    let dynamic = objects.store().dynamic("Everything").unwrap();
    let put = |name: &str, value: nearbox::dynamic::Value<'_>| dynamic.put(&Object::new().with(name, value));
    assert_fails(
        put("shorts", vec![1, 70_000].into()),
        ErrorKind::InvalidValue,
        &["Everything.shorts[1]", "70000", "i16"],
    );
    assert_fails(put("size", (-1).into()), ErrorKind::InvalidValue, &["size", "-1"]);
    assert_fails(put("size", 1.5.into()), ErrorKind::InvalidValue, &["size", "1.5"]);
    assert_fails(put("single", 1e300.into()), ErrorKind::InvalidValue, &["single", "f32"]);
    assert_fails(put("colour", "Blue".into()), ErrorKind::InvalidValue, &["Blue", "Red, Lime"]);
    assert_fails(put("colur", "Red".into()), ErrorKind::InvalidValue, &["did you mean `colour`"]);
    dynamic.put(&Object::new().with_id(1).with("host", "no address")).unwrap();
    assert_fails(objects.get(Id::new(1)), ErrorKind::InvalidValue, &["object 1", "Everything.host"]);
}

#[test]
fn types_that_cannot_be_stored_are_refused_at_open() {
    #[derive(Embedded)]
    struct Tree {
        children: Vec<Tree>,
    }
    #[derive(Entity)]
    struct Forest {
        id: Id<Forest>,
        tree: Tree,
    }
    #[derive(Entity)]
    struct Twice {
        id: Id<Twice>,
        maybe: Option<Option<u8>>,
    }
    assert_fails(Store::builder().entity::<Forest>().in_memory(), ErrorKind::Schema, &["Tree contains itself"]);
    assert_fails(Store::builder().entity::<Twice>().in_memory(), ErrorKind::Schema, &["Twice.maybe"]);
}

#[test]
fn timestamps_print_and_parse_as_chrono_reckons_them() {
    use chrono::{Datelike, Timelike};
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..20_000 {
        let time = chrono::DateTime::from_timestamp(random.i64(-62_000_000_000..253_000_000_000), 250_000_000).unwrap();
        let (year, month, day) = (time.year(), time.month(), time.day());
        let text =
            format!("{year:04}-{month:02}-{day:02}T{:02}:{:02}:{:02}.25Z", time.hour(), time.minute(), time.second());
        let instant = Timestamp::from_unix_nanos(i128::from(time.timestamp()) * 1_000_000_000 + 250_000_000);
        assert_eq!((instant.to_string(), text.parse().ok()), (text, Some(instant)));
    }
    assert_eq!("2026-12-20 01:30+01:30".parse::<Timestamp>().unwrap(), "2026-12-20".parse().unwrap());
    for wrong in ["2026-02-29", "2026-00-01", "2026-12-20T24:00", "20261220", "2026-12-20x"] {
        assert_fails(wrong.parse::<Timestamp>(), ErrorKind::InvalidValue, &[wrong]);
    }
}
