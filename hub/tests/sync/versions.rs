//! Programs change while their devices sync.

use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Metric, Object, OnRemove, Value, VectorIndex};
use nearbox::{Builder, Id, Store};
use nearbox_sync::{ErrorKind, pending, rejections};

use crate::site::{Site, assert_refused};

fn entity(name: &str, fields: impl IntoIterator<Item = FieldSchema>) -> EntitySchema {
    fields.into_iter().fold(EntitySchema::new(name).synced(), EntitySchema::with_field)
}

/// A program whose `Item` has just the field `name`.
fn program(name: &str, kind: Kind) -> Builder {
    Store::builder().declare(entity("Item", [FieldSchema::new(name, kind)]))
}

fn put(store: &Store, id: u64, field: &str, value: impl Into<Value<'static>>) {
    store.dynamic("Item").unwrap().put(&Object::new().with_id(id).with(field, value.into())).unwrap();
}

fn column(store: &Store, field: &str) -> Vec<Value<'static>> {
    store.dynamic("Item").unwrap().all().unwrap().iter().map(|item| item.get(field).unwrap().clone()).collect()
}

#[track_caller]
fn assert_nothing_rejected(store: &Store) {
    assert_eq!(rejections(&store.read()).unwrap(), []);
}

#[test]
fn a_hook_that_runs_late_does_not_undo_what_users_have_done_since() {
    let site = Site::new();
    let upgraded = || {
        program("cents", Kind::I64).migration(1, |tx| {
            let mut items = tx.dynamic("Item")?;
            for item in items.query()?.find()? {
                let cents = item.get("euros").and_then(Value::as_i128).map(|euros| 100 * euros);
                items.update(&Object::new().with_id(item.id()).with("cents", cents))?;
            }
            tx.drop_field("Item", "euros")
        })
    };
    let [early, late] = ["early", "late"].map(|name| site.open(name, program("euros", Kind::I64)));
    put(&early, 1, "euros", 1);
    put(&early, 2, "euros", 2);
    site.sync(&[&early, &late]);
    drop((early, late));
    let early = site.open("early", upgraded());
    put(&early, 1, "cents", 555);
    site.sync(&[&early]);
    let (late, new) = (site.open("late", upgraded()), site.open("new", upgraded()));
    site.sync(&[&late, &early, &new]);
    for store in [&early, &late, &new] {
        let mut cents = Vec::from_iter(column(store, "cents").iter().filter_map(Value::as_i128));
        cents.sort_unstable();
        assert_eq!(cents, [200, 555]);
    }
}

#[test]
fn a_hook_can_make_room_for_a_unique_index() {
    let site = Site::new();
    let [phone, laptop] = ["phone", "laptop"].map(|name| site.open(name, program("name", Kind::Text)));
    [1, 2].into_iter().for_each(|id| put(&phone, id, "name", "twin"));
    site.sync(&[&phone]);
    drop(phone);
    let unique =
        || Store::builder().declare(entity("Item", [FieldSchema::new("name", Kind::Text)]).with_unique(&["name"]));
    assert_refused(site.client(), &site.open("new", unique()), ErrorKind::Schema, "Item (name) cannot be unique");
    let phone = site.open("phone", unique().migration(1, |tx| tx.dynamic("Item")?.remove(Id::new(2)).map(drop)));
    site.sync(&[&phone]);
    assert_nothing_rejected(&phone);
    put(&laptop, 1, "name", "twin");
    site.sync(&[&laptop]);
    assert_eq!((rejections(&laptop.read()).unwrap().len(), column(&laptop, "name")), (1, vec!["twin".into()]));
}

#[test]
fn a_dropped_reference_neither_cascades_nor_refuses() {
    type Dropping = fn(&mut nearbox::Transaction) -> nearbox::Result<()>;
    let drops: [Dropping; 2] = [|tx| tx.drop_field("Item", "project"), |tx| tx.drop_collection("Item")];
    for (rule, dropping) in
        [OnRemove::Cascade, OnRemove::Refuse].into_iter().flat_map(|rule| drops.map(|it| (rule, it)))
    {
        let site = Site::new();
        let projects = || Store::builder().declare(entity("Project", []));
        let name = || FieldSchema::new("name", Kind::Text);
        let reference = FieldSchema::new("project", Kind::Ref("Project".into())).with_on_remove(rule);
        let phone = site.open("phone", projects().declare(entity("Item", [name(), reference])));
        let project = phone.dynamic("Project").unwrap().put(&Object::new()).unwrap();
        phone.dynamic("Item").unwrap().put(&Object::new().with("name", "milk").with("project", project.get())).unwrap();
        site.sync(&[&phone]);
        drop(phone);
        let phone = site.open("phone", projects().migration(1, dropping));
        phone.dynamic("Project").unwrap().remove(project).unwrap();
        let new = site.open("new", projects().declare(entity("Item", [name()])));
        site.sync(&[&phone, &new]);
        assert_nothing_rejected(&phone);
        assert_eq!((column(&new, "name"), new.dynamic("Project").unwrap().count().unwrap()), (vec!["milk".into()], 0));
    }
}

#[test]
fn a_struct_that_gains_a_member_gets_its_values() {
    let site = Site::new();
    let knowing = |members: &[&str]| {
        program("home", Kind::Struct(members.iter().map(|it| FieldSchema::new(it, Kind::U8)).collect()))
    };
    let (older, newer) = (site.open("older", knowing(&["floor"])), site.open("newer", knowing(&["floor", "door"])));
    let home = |floor: u8| Value::Map(vec![("floor".into(), floor.into()), ("door".into(), 7.into())]);
    put(&newer, 1, "home", home(1));
    site.sync(&[&newer, &older]);
    put(&older, 1, "home", Value::Map(vec![("floor".into(), 2.into())]));
    site.sync(&[&older]);
    drop(older);
    let upgraded = site.open("older", knowing(&["floor", "door"]));
    site.sync(&[&upgraded]);
    assert_eq!(column(&upgraded, "home"), [home(2)]);
}

#[test]
fn a_device_that_cannot_store_a_value_still_sends_and_goes_on_when_that_is_gone() {
    let site = Site::new();
    let knowing = |variants: &[&str]| {
        let colour = FieldSchema::new("colour", Kind::Enum(variants.iter().map(|&it| it.into()).collect()));
        Store::builder().declare(entity("Item", [colour, FieldSchema::new("picture", Kind::Bytes)]))
    };
    let (older, newer) = (site.open("older", knowing(&["red"])), site.open("newer", knowing(&["red", "mauve"])));
    let add = |store: &Store, colours: &[&'static str]| {
        let large = |&colour: &&'static str| Object::new().with("colour", colour).with("picture", vec![1_u8; 200_000]);
        store.dynamic("Item").unwrap().put_many(colours.iter().map(large)).unwrap()
    };
    let mauve = add(&newer, &["mauve", "red", "red", "red", "red", "red"])[0];
    site.sync(&[&newer]);
    add(&older, &["red"; 9]);
    assert_refused(site.client(), &older, ErrorKind::Schema, "mauve");
    assert_eq!(pending(&older.read(), 0).unwrap().transactions, 0);
    newer.dynamic("Item").unwrap().remove(mauve).unwrap();
    site.sync(&[&newer, &older]);
    assert_eq!([column(&older, "colour").len(), column(&newer, "colour").len()], [14, 14]);
}

#[test]
fn a_later_version_can_take_a_vector_index_away() {
    let site = Site::new();
    let indexed = FieldSchema::new("numbers", Kind::F32.list()).with_vector_index(VectorIndex::new(2, Metric::Cosine));
    site.sync(&[&site.open("phone", Store::builder().declare(entity("Item", [indexed])))]);
    let phone = site.open("phone", program("numbers", Kind::F32.list()).migration(1, |_| Ok(())));
    put(&phone, 1, "numbers", vec![0_f32; 3]);
    site.sync(&[&phone]);
    assert_nothing_rejected(&phone);
}

#[test]
fn an_element_is_the_same_after_its_set_has_widened() {
    let site = Site::new();
    let set_of = |kind| program("numbers", Kind::Set(Box::new(kind)));
    let phone = site.open("phone", set_of(Kind::I32));
    put(&phone, 1, "numbers", vec![1, 2]);
    site.sync(&[&phone]);
    drop(phone);
    let [phone, new] = ["phone", "new"].map(|name| site.open(name, set_of(Kind::F64)));
    put(&phone, 1, "numbers", vec![2.0, 2.5]);
    site.sync(&[&phone, &new]);
    assert_eq!(
        [column(&phone, "numbers"), column(&new, "numbers")],
        [(); 2].map(|()| [Value::List(vec![2.0.into(), 2.5.into()])])
    );
}

#[test]
fn the_elements_that_were_taken_out_of_a_set_do_not_fill_its_object() {
    let site = Site::with(|config| config.limits.message_bytes = 256 << 10);
    let phone = site.open("phone", program("words", Kind::Set(Box::new(Kind::Text))));
    for round in 0..12 {
        put(&phone, 1, "words", Vec::from_iter((0..1000).map(|word| format!("{round:>16}{word:>16}"))));
    }
    site.sync(&[&phone]);
    assert_nothing_rejected(&phone);
}
