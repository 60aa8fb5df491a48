//! The types that a newcomer's first struct has.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::net::{IpAddr, SocketAddrV4};
use std::num::NonZero;
use std::path::PathBuf;
use std::sync::Arc;

use nearbox::dynamic::{Kind, Object, Value};
use nearbox::{BoxError, Collection, Convert, Embedded, Entity, ErrorKind, Filter, Hit, Id, Store, Timestamp};
use nearbox_tests::assert_fails;
use serde::{Deserialize, Serialize};
use serde_json::json;
use uuid::Uuid;

fn collection<T: Entity>() -> Collection<T> {
    Store::builder().entity::<T>().in_memory().unwrap().collection().unwrap()
}

#[derive(Embedded, Clone, Debug, PartialEq)]
struct Range<T> {
    low: T,
    high: Option<Box<T>>,
}

#[derive(Embedded, Clone, Debug, PartialEq)]
enum Either<A, B = String> {
    Left(A),
    Right { items: Vec<B> },
}

#[derive(Entity, Clone, Debug, PartialEq)]
struct Sundry {
    id: Id<Sundry>,
    pair: (u8, String),
    boxed: Box<Range<i32>>,
    #[allow(clippy::vec_box)]
    boxes: Option<Vec<Box<Either<f32>>>>,
    #[nearbox(index)]
    name: Arc<str>,
    short: Box<str>,
    borrowed: Cow<'static, str>,
    bytes: Cow<'static, [u8]>,
    #[nearbox(vector(dims = 2))]
    at: Box<[f32]>,
    shared: Arc<Range<u8>>,
    path: PathBuf,
    #[nearbox(index)]
    address: IpAddr,
    queue: VecDeque<u8>,
    floats: VecDeque<f32>,
    count: NonZero<u16>,
    by_number: HashMap<i64, String>,
}

fn sundry() -> Sundry {
    let mut queue = VecDeque::from([2, 3]);
    queue.push_front(1);
    Sundry {
        id: Id::new(1),
        pair: (7, "seven".into()),
        boxed: Box::new(Range { low: -1, high: Some(Box::new(5)) }),
        boxes: Some(vec![Box::new(Either::Left(0.5)), Box::new(Either::Right { items: vec!["x".into()] })]),
        name: "boot".into(),
        short: "b".into(),
        borrowed: "lent".into(),
        bytes: Cow::Borrowed(&[0, 255]),
        at: Box::new([1.0, 0.0]),
        shared: Arc::new(Range { low: 9, high: None }),
        path: PathBuf::from("photos/é.png"),
        address: "::1".parse().unwrap(),
        queue,
        floats: [0.1].into(),
        count: NonZero::new(3).unwrap(),
        by_number: [(-10, "cold".into()), (9, "mild".into())].into(),
    }
}

#[test]
fn the_standard_types_are_stored_and_filtered_by() {
    let stored = collection::<Sundry>();
    stored.put(&sundry()).unwrap();
    assert_eq!(stored.all().unwrap(), [sundry()]);
    for filter in [
        Sundry::PAIR.eq((7, "seven".to_owned())),
        Sundry::BOXED.then(Range::HIGH).gt(4),
        Sundry::NAME.eq("boot") & Sundry::SHORT.starts_with("b") & Sundry::BORROWED.contains("en"),
        Sundry::SHARED.then(Range::LOW).eq(9),
        Sundry::PATH.ends_with(".png"),
        Sundry::ADDRESS.eq(sundry().address),
        Sundry::QUEUE.contains(1),
        Sundry::COUNT.ge(NonZero::new(3).unwrap()),
        Sundry::BY_NUMBER.contains(-10) & Sundry::BY_NUMBER.key("9").eq("mild"),
        Filter::parse("pair.1 = 'seven' AND address = '::1' AND by_number CONTAINS 9").unwrap(),
    ] {
        assert_eq!(stored.query().filter(filter.clone()).count().unwrap(), 1, "{filter:?}");
        assert_eq!(stored.query().filter(!filter.clone()).count().unwrap(), 0, "{filter:?}");
    }
    assert_eq!(stored.query().nearest(Sundry::AT, &[1.0, 0.0], 1).ids().unwrap()[0].distance, 0.0);
}

#[test]
fn a_stored_value_that_the_type_cannot_take_is_an_error() {
    let stored = collection::<Sundry>();
    let padded = Value::Map(vec![("07".into(), "x".into())]);
    for (field, value, part) in
        [("count", 0.into(), "NonZero"), ("address", "nowhere".into(), "IpAddr"), ("by_number", padded, "`07`")]
    {
        let id = stored.put(&sundry()).unwrap();
        stored.store().dynamic("Sundry").unwrap().update(&Object::new().with_id(id.get()).with(field, value)).unwrap();
        assert_fails(stored.get(id), ErrorKind::InvalidValue, &[field, part]);
    }
    #[cfg(unix)]
    {
        let path = <std::ffi::OsString as std::os::unix::ffi::OsStringExt>::from_vec(vec![0xFF]).into();
        assert_fails(stored.put(&Sundry { path, ..sundry() }), ErrorKind::InvalidValue, &["Sundry.path"]);
    }
}

#[derive(Embedded, Serialize, Deserialize, Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[nearbox(transparent)]
struct Email(String);

/// The program's own, which the derive macro must leave alone.
#[allow(dead_code)]
struct UserView;

#[derive(Entity, Serialize, Deserialize, Clone, Debug, PartialEq)]
#[nearbox(view = UserRef)]
struct User {
    id: Id<User>,
    #[nearbox(unique)]
    key: Uuid,
    #[nearbox(unique)]
    email: Email,
    #[nearbox(index)]
    aliases: BTreeSet<Email>,
    #[nearbox(index)]
    devices: Vec<Uuid>,
    joined: Timestamp,
    #[nearbox(vector(dims = 1, metric = "l2"))]
    at: Vec<f32>,
}

fn user(number: u128) -> User {
    User {
        id: Id::NEW,
        key: Uuid::from_u128(number << 120),
        email: Email(format!("{number}@example.com")),
        aliases: [Email(format!("{number}@example.org"))].into(),
        devices: vec![Uuid::from_u128(number), Uuid::max()],
        joined: Timestamp::from_unix_nanos(1_500_000_000),
        at: vec![0.5],
    }
}

#[test]
fn newtypes_and_uuids_are_indexed_unique_listed_and_filtered_by() {
    let users = collection::<User>();
    let ids = users.put_many([0xA0, 0x0B, 0x9C].map(user)).unwrap();
    assert_fails(users.put(&User { key: Uuid::nil(), ..user(0x0B) }), ErrorKind::Unique, &["email", "11@example.com"]);
    assert_fails(users.put(&User { email: Email(String::new()), ..user(0x0B) }), ErrorKind::Unique, &["key"]);
    assert_eq!(users.put_by(User::EMAIL, &user(0x0B)).unwrap(), ids[1]);
    for filter in [
        User::KEY.eq(user(0x0B).key),
        User::EMAIL.eq(user(0x0B).email),
        User::EMAIL.inner().starts_with("11@"),
        User::ALIASES.contains(Email("11@example.org".into())),
        User::DEVICES.contains(Uuid::from_u128(0x0B)),
        Filter::parse("key = '0b000000-0000-0000-0000-000000000000'").unwrap(),
    ] {
        let query = users.query().filter(filter);
        assert!(query.ids().unwrap() == [ids[1]] && query.explain().unwrap().contains("index"), "{query:?}");
    }
    assert_eq!(users.query().order_by(User::KEY).ids().unwrap(), [ids[1], ids[2], ids[0]]);
    assert_eq!(users.query().max(User::EMAIL).unwrap(), Some(user(0xA0).email));
    let snapshot = users.store().read();
    let view: UserRef<'_> = snapshot.view(ids[0]).unwrap().unwrap();
    assert_eq!(view.key().unwrap(), user(0xA0).key);
}

#[test]
fn objects_and_hits_go_through_serde() {
    let users = collection::<User>();
    let id = users.put(&user(1)).unwrap();
    let expected = json!({
        "id": 1,
        "key": "01000000-0000-0000-0000-000000000000",
        "email": "1@example.com",
        "aliases": ["1@example.org"],
        "devices": ["00000000-0000-0000-0000-000000000001", "ffffffff-ffff-ffff-ffff-ffffffffffff"],
        "joined": "1970-01-01T00:00:01.5Z",
        "at": [0.5],
    });
    let hit = users.query().nearest(User::AT, &[2.5], 1).find().unwrap().remove(0);
    assert_eq!(json!(hit), json!({"id": 1, "distance": 2.0, "object": expected}));
    assert_eq!(serde_json::from_value::<Hit<User>>(json!(hit)).unwrap(), hit);
    assert_eq!(json!(users.store().dynamic("User").unwrap().all().unwrap()), json!([expected]));

    let object: Object = serde_json::from_str(r#"{"id": 1, "email": "new", "at": [2]}"#).unwrap();
    users.store().dynamic("User").unwrap().put(&object).unwrap();
    assert_eq!(users.get(id).unwrap().unwrap(), User { id, email: Email("new".into()), at: vec![2.0], ..user(1) });
    assert!(serde_json::from_str::<Value>(&format!("{}{}", "[".repeat(40), "]".repeat(40))).is_err());

    assert_eq!("18446744073709551615".parse::<Id<User>>().unwrap().get(), u64::MAX);
    assert_fails("-1".parse::<Id<User>>(), ErrorKind::InvalidValue, &["`-1` is not an id"]);
}

struct AsText;

impl Convert<SocketAddrV4> for AsText {
    type Stored = String;

    fn to_stored(value: &SocketAddrV4) -> String {
        value.to_string()
    }

    fn from_stored(stored: String) -> Result<SocketAddrV4, BoxError> {
        Ok(stored.parse()?)
    }
}

/// A converter for a whole list, and one for a box of an embedded struct, keep their meaning.
struct Joined;

impl Convert<Vec<char>> for Joined {
    type Stored = String;

    fn to_stored(value: &Vec<char>) -> String {
        value.iter().collect()
    }

    fn from_stored(stored: String) -> Result<Vec<char>, BoxError> {
        Ok(stored.chars().collect())
    }
}

#[derive(Embedded, Debug, PartialEq)]
struct Cents(i64);

impl Convert for Box<Cents> {
    type Stored = i64;

    fn to_stored(value: &Box<Cents>) -> i64 {
        value.0
    }

    fn from_stored(stored: i64) -> Result<Box<Cents>, BoxError> {
        Ok(Box::new(Cents(stored)))
    }
}

#[test]
fn a_converter_applies_at_the_outermost_type_that_it_takes() {
    #[derive(Entity, Debug, PartialEq)]
    struct Cluster {
        id: Id<Cluster>,
        #[nearbox(with = AsText, index)]
        peers: Vec<SocketAddrV4>,
        #[nearbox(with = AsText)]
        spares: Option<Vec<Option<SocketAddrV4>>>,
        #[nearbox(with = AsText)]
        by_name: BTreeMap<String, BTreeSet<SocketAddrV4>>,
        #[nearbox(with = Joined)]
        letters: Vec<char>,
        price: Box<Cents>,
    }
    let peer: SocketAddrV4 = "10.0.0.1:80".parse().unwrap();
    let cluster = Cluster {
        id: Id::new(1),
        peers: vec![peer],
        spares: Some(vec![None, Some(peer)]),
        by_name: [("a".into(), [peer].into())].into(),
        letters: vec!['a', 'b'],
        price: Box::new(Cents(5)),
    };
    let clusters = collection::<Cluster>();
    clusters.put(&cluster).unwrap();
    let filter =
        Cluster::PEERS.contains("10.0.0.1:80") & Cluster::LETTERS.eq("ab") & Cluster::PRICE.gt(Box::new(Cents(4)));
    assert_eq!(clusters.query().filter(filter).find().unwrap(), [cluster]);
    assert_eq!(clusters.schema().unwrap().field("price").unwrap().kind(), &Kind::I64);
}

#[test]
fn a_write_can_fail_with_the_applications_own_error() {
    #[derive(Debug)]
    enum Refusal {
        TooMany,
        Store(nearbox::Error),
    }
    impl From<nearbox::Error> for Refusal {
        fn from(failure: nearbox::Error) -> Refusal {
            Refusal::Store(failure)
        }
    }
    let users = collection::<User>();
    let add = |numbers: &[u128]| {
        users.store().try_write(|tx| {
            let mut users = tx.collection::<User>()?;
            users.put_many(numbers.iter().copied().map(user))?;
            if users.count()? > 2 { Err(Refusal::TooMany) } else { Ok(()) }
        })
    };
    add(&[1]).unwrap();
    assert!(matches!(add(&[2, 3]), Err(Refusal::TooMany)));
    assert!(matches!(add(&[2, 1]), Err(Refusal::Store(failure)) if failure.kind() == ErrorKind::Unique));
    assert_eq!(users.count().unwrap(), 1);
}

#[test]
fn put_by_takes_a_composite_key_in_any_order() {
    #[derive(Entity, Debug, PartialEq)]
    #[nearbox(unique(file, page))]
    struct Chunk {
        id: Id<Chunk>,
        file: String,
        page: Option<u32>,
        text: String,
    }
    let chunk = |page, text: &str| Chunk { id: Id::NEW, file: "a".into(), page, text: text.into() };
    let chunks = collection::<Chunk>();
    let put = |page, text| chunks.put_by((Chunk::FILE, Chunk::PAGE), &chunk(page, text)).unwrap().get();
    assert_eq!(
        [put(Some(1), "old"), put(Some(2), "two"), put(Some(1), "new"), put(None, ""), put(None, "")],
        [1, 2, 1, 3, 4]
    );
    assert_eq!(chunks.put_by((Chunk::PAGE, Chunk::FILE), &chunk(Some(2), "again")).unwrap().get(), 2);
    assert_eq!(chunks.get(Id::new(1)).unwrap().unwrap().text, "new");
    assert_fails(chunks.put_by((Chunk::FILE, Chunk::TEXT), &chunk(None, "")), ErrorKind::Query, &["over (file, text)"]);
    assert_fails(chunks.put_by(Chunk::FILE, &chunk(None, "")), ErrorKind::Query, &["Chunk.file"]);
}
