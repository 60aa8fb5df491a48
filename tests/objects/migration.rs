use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Object, Value};
use nearbox::{Collection, Embedded, Entity, Error, ErrorKind, Id, Store};
use nearbox_tests::{assert_fails, read_files};

mod first {
    use super::*;

    #[derive(Embedded, Clone, Debug, PartialEq)]
    pub struct Place {
        pub town: String,
    }

    #[derive(Entity, Clone, Debug, PartialEq)]
    pub struct Person {
        pub id: Id<Person>,
        #[nearbox(index)]
        pub name: String,
        pub friend: Option<Id<Person>>,
        pub places: Vec<Place>,
    }

    pub fn person(id: u64, name: &str, towns: &[&str]) -> Person {
        Person {
            id: Id::new(id),
            name: name.into(),
            friend: None,
            places: towns.iter().map(|&town| Place { town: town.into() }).collect(),
        }
    }
}

mod second {
    use super::*;

    #[derive(Embedded, Clone, Debug, PartialEq)]
    pub struct Place {
        #[nearbox(default = 7)]
        pub years: u8,
        #[nearbox(renamed_from = "town")]
        pub city: String,
    }

    #[derive(Entity, Clone, Debug, PartialEq)]
    #[nearbox(renamed_from = "Person")]
    pub struct Member {
        pub id: Id<Member>,
        #[nearbox(index)]
        pub visits: i32,
        #[nearbox(index, renamed_from = "name")]
        pub title: String,
        #[nearbox(default = "none")]
        pub plan: String,
        pub friend: Option<Id<Member>>,
        pub places: Vec<Place>,
    }
}

use first::{Person, person};
use second::Member;

fn open<T: Entity>(folder: impl AsRef<Path>) -> Collection<T> {
    Store::builder().entity::<T>().open(folder).unwrap().collection().unwrap()
}

fn populated() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    open::<Person>(&folder)
        .put_many([person(1, "Ada", &["Rome", "Oslo"]), Person { friend: Some(Id::new(1)), ..person(2, "Bo", &[]) }])
        .unwrap();
    folder
}

#[test]
fn added_and_renamed_fields_keep_every_old_value() {
    let folder = populated();
    let members = open::<Member>(&folder);
    let places = ["Rome", "Oslo"].map(|city| second::Place { years: 7, city: city.into() }).to_vec();
    let ada = Member { id: Id::new(1), visits: 0, title: "Ada".into(), plan: "none".into(), friend: None, places };
    assert_eq!(members.query().filter(Member::TITLE.eq("Ada")).find().unwrap(), [ada]);
    assert_eq!(members.query().filter(Member::VISITS.eq(0).and(Member::PLAN.eq("none"))).count().unwrap(), 2);
    assert_eq!(members.query().filter(Member::FRIEND.matches(Member::TITLE.eq("Ada"))).ids().unwrap(), [Id::new(2)]);
    assert_eq!(members.store().read().view(Id::<Member>::new(2)).unwrap().unwrap().plan(), "none");
    members.store().verify().unwrap();
}

#[test]
fn migrating_does_not_rewrite_objects() {
    let folder = tempfile::tempdir().unwrap();
    open::<Person>(&folder).put_many((1..=2000).map(|id| person(id, "someone", &["Rome"]))).unwrap();
    let before = open::<Person>(&folder).store().stats().log_bytes;
    assert!(open::<Member>(&folder).store().stats().log_bytes < before + 1000);
}

#[test]
fn an_older_model_keeps_the_fields_that_it_does_not_know() {
    let folder = populated();
    let members = open::<Member>(&folder);
    let mut ada = members.get(Id::new(1)).unwrap().unwrap();
    (ada.visits, ada.places[0].years, ada.places[1].years) = (5, 1, 2);
    members.put(&ada).unwrap();
    drop(members);

    let people = open::<Person>(&folder);
    assert_eq!(people.query().filter(Person::NAME.eq("Ada")).find().unwrap(), [person(1, "Ada", &["Rome", "Oslo"])]);
    people.put(&person(1, "Ada L.", &["Bern", "Oslo", "Rome"])).unwrap();
    drop(people);
    Store::builder().open(&folder).unwrap().compact().unwrap();

    let ada = open::<Member>(&folder).query().filter(Member::VISITS.eq(5)).first().unwrap().unwrap();
    assert_eq!((ada.title.as_str(), ada.places.iter().map(|place| place.years).collect()), ("Ada L.", vec![7, 2, 1]));
}

fn with_kind(kind: Kind) -> nearbox::Builder {
    Store::builder().declare(EntitySchema::new("Row").with_field(FieldSchema::new("x", kind)).with_index(&["x"]))
}

#[test]
fn numbers_widen() {
    let cases: [(Kind, Value<'_>, Kind, Value<'_>, &str); 5] = [
        (Kind::U8, 200.into(), Kind::I16, 200.into(), "x = 200"),
        (Kind::I32, (-3).into(), Kind::F64.optional(), (-3.0).into(), "x < -2.5"),
        (Kind::F32, 0.5.into(), Kind::F64, 0.5.into(), "x = 0.5"),
        (Kind::I16.list(), vec![4].into(), Kind::I32.list(), vec![4].into(), "4 IN x"),
        (Kind::I32.list(), vec![4].into(), Kind::I128.list(), Value::List(vec![4.into()]), "4 IN x"),
    ];
    for (narrow, stored, wide, read, filter) in cases {
        let folder = tempfile::tempdir().unwrap();
        with_kind(narrow).open(&folder).unwrap().dynamic("Row").unwrap().put(&Object::new().with("x", stored)).unwrap();
        let rows = with_kind(wide).open(&folder).unwrap().dynamic("Row").unwrap();
        assert_eq!(
            rows.query().filter(nearbox::Filter::parse(filter).unwrap()).find().unwrap(),
            [Object::new().with_id(1).with("x", read)]
        );
        rows.store().verify().unwrap();
    }
}

#[test]
fn any_other_change_is_refused_and_leaves_the_store_untouched() {
    let cases = [
        (Kind::I64, Kind::I32),
        (Kind::I8, Kind::U64),
        (Kind::I64, Kind::F64),
        (Kind::I32, Kind::Text),
        (Kind::Text.optional(), Kind::Text),
    ];
    for (stored, declared) in cases {
        let folder = tempfile::tempdir().unwrap();
        with_kind(stored.clone()).open(&folder).unwrap().dynamic("Row").unwrap().put(&Object::new()).unwrap();
        let before = read_files(folder.path());
        let parts = ["Row.x", &format!("stored as {stored}"), &format!("declares {declared}"), "migration hook"];
        assert_fails(with_kind(declared.clone()).entity::<Person>().open(&folder), ErrorKind::Schema, &parts);
        assert!(read_files(folder.path()) == before);
    }
}

#[test]
fn a_hook_runs_once_and_a_failed_one_changes_nothing() {
    let (folder, runs) = (populated(), Arc::new(AtomicUsize::new(0)));
    let migrate = |folder: &Path, succeed: bool| {
        let runs = runs.clone();
        let second = move |tx: &mut nearbox::Transaction| {
            assert_eq!(tx.collection::<Member>()?.count()?, 1, "hooks run in the order of their versions");
            runs.fetch_add(1, Ordering::Relaxed);
            if succeed { Ok(()) } else { Err(Error::custom("not today")) }
        };
        Store::builder()
            .entity::<Member>()
            .migration(2, second)
            .migration(1, |tx| tx.remove(Id::<Member>::new(2)).map(drop))
            .open(folder)
    };
    assert_fails(migrate(folder.path(), false), ErrorKind::Custom, &["not today"]);
    assert_eq!(Store::builder().open(&folder).unwrap().read().schema().entities().next().unwrap().name(), "Person");
    assert_eq!(open::<Person>(&folder).count().unwrap(), 2);
    migrate(folder.path(), true).unwrap();
    assert_eq!(migrate(folder.path(), true).unwrap().read().schema().version(), 2);
    assert_eq!(migrate(tempfile::tempdir().unwrap().path(), true).unwrap().read().schema().version(), 2);
    assert_eq!(runs.load(Ordering::Relaxed), 2);
}

#[test]
fn data_goes_only_when_it_is_dropped_by_name() {
    let folder = populated();
    assert_fails(
        open::<Person>(&folder).store().write(|tx| tx.drop_field("Person", "name")),
        ErrorKind::Schema,
        &["Person.name"],
    );
    let store = Store::builder().open(&folder).unwrap();
    store.write(|tx| tx.drop_field("Person", "name").and(tx.drop_field("Person", "places.town"))).unwrap();
    store.compact().unwrap();
    drop(store);
    let has = |text: &[u8]| {
        read_files(folder.path()).values().any(|bytes| bytes.windows(text.len()).any(|window| window == text))
    };
    assert!(has(b"friend") && !has(b"Ada") && !has(b"Rome"));
    assert_eq!(open::<Person>(&folder).get(Id::new(1)).unwrap().unwrap(), person(1, "", &["", ""]));

    let store = Store::builder().open(&folder).unwrap();
    let people = store.dynamic("Person").unwrap();
    store.write(|tx| tx.drop_collection("Person")).unwrap();
    assert_fails(people.count(), ErrorKind::UnknownCollection, &["dropped"]);
    store.close().unwrap();
    assert_eq!(open::<Person>(&folder).count().unwrap(), 0);
}

#[test]
fn a_new_unique_index_needs_distinct_values_by_the_end_of_the_hooks() {
    let folder = tempfile::tempdir().unwrap();
    with_kind(Kind::I8)
        .open(&folder)
        .unwrap()
        .dynamic("Row")
        .unwrap()
        .put_many([1, 2, 1].map(|x| Object::new().with("x", x)))
        .unwrap();
    let unique = || {
        Store::builder()
            .declare(EntitySchema::new("Row").with_field(FieldSchema::new("x", Kind::I8)).with_unique(&["x"]))
    };
    assert_fails(unique().open(&folder), ErrorKind::Unique, &["objects 1 and 3"]);
    let store = unique().migration(1, |tx| tx.dynamic("Row")?.remove(Id::new(3)).map(drop)).open(&folder).unwrap();
    assert_fails(store.dynamic("Row").unwrap().put(&Object::new().with("x", 2)), ErrorKind::Unique, &["object 2"]);
}

#[test]
fn a_read_only_store_cannot_migrate() {
    let folder = populated();
    assert_fails(
        Store::builder().entity::<Member>().read_only().open(&folder),
        ErrorKind::Schema,
        &["Member", "read-only"],
    );
    drop(open::<Member>(&folder));
    assert_eq!(
        Store::builder()
            .entity::<Person>()
            .read_only()
            .open(&folder)
            .unwrap()
            .read()
            .query::<Person>()
            .unwrap()
            .count()
            .unwrap(),
        2
    );
}

#[test]
fn a_member_that_is_dropped_and_added_again_has_its_new_type() {
    let model = |zip: Kind| {
        let place = Kind::Struct(vec![FieldSchema::new("town", Kind::Text), FieldSchema::new("zip", zip)]);
        EntitySchema::new("Shop").with_field(FieldSchema::new("place", place))
    };
    let store = Store::builder().declare(model(Kind::I32)).in_memory().unwrap();
    let place = || store.dynamic("Shop").unwrap().schema().unwrap().field("place").unwrap().kind().clone();
    store.write(|tx| tx.drop_field("Shop", "place.zip")).unwrap();
    assert_eq!(place().member("zip"), None);
    store.write(|tx| tx.declare([model(Kind::Text)])).unwrap();
    assert_eq!(place().member("zip"), Some(&Kind::Text));
    let Kind::Struct(fields) = place() else { panic!("the field is a struct") };
    assert_eq!(fields.iter().map(FieldSchema::is_dropped).collect::<Vec<_>>(), [false, true, false]);
}
