//! Sync among the rest of a store's life: joining, references, watches, encryption, upkeep and closing.

use std::time::Duration;

use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Object};
use nearbox::{Entity, Id, Store};
use nearbox_sync::{Client, ErrorKind, Event, pending, rejections};

use crate::site::{
    PATIENCE, SECRET, SPACE, Site, Task, add, assert_refused, catch_up, change, find, listened, next_event, task,
    titles,
};
use crate::storages::{back_up, restore};

fn people(is_synced: bool) -> nearbox::Builder {
    let person = EntitySchema::new("Person")
        .with_field(FieldSchema::new("name", Kind::Text))
        .with_field(FieldSchema::new("friend", Kind::Ref("Person".into()).optional()))
        .with_unique(&["name"]);
    Store::builder().declare(if is_synced { person.synced() } else { person })
}

fn friendships(store: &Store) -> Vec<String> {
    let people = store.dynamic("Person").unwrap();
    let name = |person: &Object| person.get("name").unwrap().as_str().unwrap().to_owned();
    let line = |person: Object| {
        let friend = person.get("friend").unwrap().as_i128().map(|id| people.get(Id::new(id as u64)).unwrap().unwrap());
        format!("{}>{}", name(&person), friend.as_ref().map(name).unwrap_or_default())
    };
    people.query().order_by(Object::field("name")).find().unwrap().into_iter().map(line).collect()
}

#[test]
fn stores_that_have_objects_join_without_renumbering_and_one_clash_costs_one_object() {
    let site = Site::new();
    let person = |(id, name, friend): (u64, &str, Option<u64>)| {
        Object::new().with_id(id).with("name", name).with("friend", friend)
    };
    let on_phone = [(1, "ann", Some(2)), (2, "bob", Some(1)), (9, "both", None)];
    let on_laptop = [(1, "cy", Some(3)), (2, "both", None), (3, "di", None)];
    let [phone, laptop] = [("phone", on_phone), ("laptop", on_laptop)].map(|(name, objects)| {
        site.open(name, people(false)).dynamic("Person").unwrap().put_many(objects.map(person)).unwrap();
        site.open(name, people(true))
    });
    site.sync(&[&phone, &laptop, &phone]);
    for store in [&phone, &laptop] {
        assert_eq!(friendships(store), ["ann>bob", "bob>ann", "both>", "cy>di", "di>"]);
        store.verify().unwrap();
    }
    assert_eq!(laptop.dynamic("Person").unwrap().get(Id::new(1)).unwrap(), Some(person(on_laptop[0])));
    assert_eq!(Vec::from_iter(rejections(&laptop.read()).unwrap().iter().map(|it| it.edits.len())), [1]);

    drop(phone);
    let phone = site.open("phone", people(false));
    phone.dynamic("Person").unwrap().remove(Id::new(1)).unwrap();
    site.sync(&[&phone, &laptop]);
    assert_eq!(friendships(&laptop), ["bob>", "both>", "cy>di", "di>"], "an entity stays synced");
}

#[test]
fn a_model_that_says_nothing_of_sync_leaves_an_identity_as_it_is() {
    let folder = tempfile::tempdir().unwrap();
    let tag = || EntitySchema::new("Tag").with_field(FieldSchema::new("name", Kind::Text));
    drop(Store::builder().declare(tag().synced_by("name")).open(&folder).unwrap());
    let tags = Store::builder().declare(tag()).open(&folder).unwrap().dynamic("Tag").unwrap();
    assert_eq!(tags.schema().unwrap().identity(), Some("name"));
    let home = Object::new().with("name", "home");
    assert_eq!(tags.put_many([&home, &home]).unwrap_err().kind(), nearbox::ErrorKind::Unique);
}

#[test]
fn local_objects_stay_here_and_follow_the_synced_ones_that_they_refer_to() {
    #[derive(Entity)]
    struct Draft {
        id: Id<Draft>,
        about: Option<Id<Task>>,
    }
    let site = Site::new();
    let open = |name| site.open(name, Store::builder().entity::<Task>().entity::<Draft>());
    let (phone, laptop) = (open("phone"), open("laptop"));
    phone.collection().unwrap().put(&Draft { id: Id::NEW, about: Some(add(&phone, "milk")) }).unwrap();
    site.sync(&[&phone, &laptop]);
    assert_eq!(laptop.collection::<Draft>().unwrap().count().unwrap(), 0);
    assert_eq!(laptop.collection::<Task>().unwrap().remove_all().unwrap(), 1);
    site.sync(&[&laptop, &phone]);
    assert_eq!(phone.collection::<Draft>().unwrap().all().unwrap()[0].about, None);
    assert_eq!(Vec::from_iter(phone.read().schema().entities().map(EntitySchema::name)), ["Task", "Draft"]);
}

#[test]
fn references_that_sync_could_not_keep_are_refused_when_they_are_declared() {
    let entity = |name: &str, kind| EntitySchema::new(name).with_field(FieldSchema::new("field", kind));
    let to_other = || entity("One", Kind::Ref("Other".into()));
    let refusal = |one, other| Store::builder().declare(one).declare(other).in_memory().unwrap_err().to_string();
    assert!(refusal(to_other().synced(), entity("Other", Kind::U8)).contains("sync Other too"));
    assert!(refusal(to_other(), entity("Other", Kind::U8).synced()).contains("cannot own or hold on to"));
    assert!(
        refusal(entity("One", Kind::U8), entity("Other", Kind::F64).synced_by("field"))
            .contains("the identity of Other")
    );
}

#[test]
fn what_an_owner_takes_with_it_is_removed_everywhere() {
    #[derive(Entity)]
    #[nearbox(sync)]
    struct Project {
        id: Id<Project>,
        #[nearbox(owns)]
        tasks: Vec<Id<Task>>,
    }
    let site = Site::new();
    let [phone, laptop] =
        ["phone", "laptop"].map(|name| site.open(name, Store::builder().entity::<Task>().entity::<Project>()));
    add(&laptop, "free");
    phone.collection().unwrap().put(&Project { id: Id::NEW, tasks: vec![add(&phone, "owned")] }).unwrap();
    site.sync(&[&phone, &laptop]);
    assert_eq!(laptop.collection::<Project>().unwrap().all().unwrap()[0].tasks, [find(&laptop, "owned").id]);
    laptop.collection::<Project>().unwrap().remove_all().unwrap();
    site.sync(&[&laptop, &phone]);
    assert_eq!(titles(&phone), ["free"]);
}

#[test]
fn watches_and_listeners_hear_of_what_arrives_with_nobody_waiting() {
    let mut site = Site::new();
    let [phone, laptop] = ["phone", "laptop"].map(|name| site.device(name));
    let (_sender, sent) = listened(site.client(), &phone);
    let (_receiver, events) = listened(site.client(), &laptop);
    next_event(&events, |event| matches!(event, Event::Connected { may_write: true, .. }).then_some(()));
    let mut count = laptop.collection::<Task>().unwrap().query().watch();
    assert_eq!(count.next_timeout(PATIENCE).unwrap().unwrap(), []);

    site.stop();
    let failure = next_event(&events, |event| if let Event::Disconnected(it) = event { Some(it) } else { None });
    assert!(failure.is_passing());
    let large = || Task { attachment: vec![1; 300_000], ..task("large") };
    phone.collection::<Task>().unwrap().put_many([large(), large(), large(), large()]).unwrap();
    site.start();
    assert_eq!(count.next_timeout(PATIENCE).unwrap().unwrap().len(), 4);
    next_event(&sent, |event| matches!(event, Event::Sent { parts_left: 1.., .. }).then_some(()));
    next_event(&sent, |event| matches!(event, Event::Sent { parts_left: 0, .. }).then_some(()));
    let share =
        next_event(&events, |event| if let Event::Receiving { share, .. } = event { Some(share) } else { None });
    assert!(0.0 < share && share < 1.0);
    let received = next_event(&events, |event| if let Event::Received(it) = event { Some(it) } else { None });
    assert_eq!((&*received[0].collection, &received[0].put[..]), ("Task", &[1, 2, 3, 4][..]));
}

#[test]
fn an_encrypted_store_syncs_with_a_plain_one_and_shows_nothing_of_it() {
    let site = Site::new();
    let (locked, plain) = (site.open("locked", Store::builder().entity::<Task>().key([7; 32])), site.device("plain"));
    add(&locked, "Rumpelstiltskin 1");
    let large = Task { attachment: b"Rumpelstiltskin".repeat(30_000), ..task("Rumpelstiltskin 2") };
    plain.collection::<Task>().unwrap().put_many([&large, &large]).unwrap();
    site.sync(&[&plain, &locked, &plain]);
    assert_eq!((titles(&locked).len(), titles(&locked)), (3, titles(&plain)));
    let shows_name = |store: &Store| {
        let mut files =
            std::fs::read_dir(store.path().unwrap()).unwrap().map(|file| std::fs::read(file.unwrap().path()));
        files.any(|bytes| bytes.unwrap_or_default().windows(8).any(|window| window == b"Rumpelst"))
    };
    assert_eq!((shows_name(&locked), shows_name(&plain)), (false, true));
}

#[test]
fn pending_edits_outlive_compaction_a_salvage_and_an_encryption() {
    let site = Site::new();
    let [phone, laptop] = ["phone", "laptop"].map(|name| site.device(name));
    add(&phone, "synced");
    site.sync(&[&phone]);
    change(&phone, "synced", |task| task.title = "edited".into());
    add(&phone, "pending");
    phone.compact().unwrap();
    assert_eq!(phone.verify().unwrap().objects, 2);
    drop(phone);
    Store::salvage(site.path("phone"), site.path("salvaged")).unwrap();
    let salvaged = site.device("salvaged");
    salvaged.encrypt([7; 32]).unwrap();
    assert_eq!(pending(&salvaged.read(), 0).unwrap().transactions, 2);
    site.sync(&[&salvaged, &laptop]);
    assert_eq!(titles(&laptop), ["edited", "pending"]);
}

#[test]
fn a_store_keeps_to_its_space_unless_it_is_allowed_to_move() {
    let site = Site::new();
    let [phone, laptop, other] = ["phone", "laptop", "other"].map(|name| site.device(name));
    add(&phone, "milk");
    add(&phone, "removed");
    site.sync(&[&phone, &laptop]);
    change(&laptop, "milk", |task| task.title = "oat milk".into());
    laptop.collection().unwrap().remove(find(&laptop, "removed").id).unwrap();
    site.sync(&[&laptop, &phone]);
    add(&phone, "pending");
    let elsewhere = || Client::builder(site.url("work")).secret(SECRET);
    assert_refused(elsewhere(), &phone, ErrorKind::OtherSpace, "correct the URL");
    catch_up(&elsewhere().start(&other).unwrap());
    assert_eq!(titles(&other), [""; 0]);
    catch_up(&elsewhere().allow_move().start(&phone).unwrap());
    catch_up(&elsewhere().start(&other).unwrap());
    assert_eq!([titles(&phone), titles(&other)], [["oat milk", "pending"], ["oat milk", "pending"]]);
}

#[test]
fn a_restored_hub_gets_an_object_whose_target_another_device_had_created() {
    let mut site = Site::new();
    let [phone, laptop] = ["phone", "laptop"].map(|name| site.open(name, people(true)));
    site.sync(&[&phone]);
    let backup = site.while_stopped(|storage| back_up(storage, SPACE));
    laptop.dynamic("Person").unwrap().put(&Object::new().with("name", "ann")).unwrap();
    site.sync(&[&laptop, &phone]);
    phone.dynamic("Person").unwrap().put(&Object::new().with("name", "bob").with("friend", 1)).unwrap();
    site.sync(&[&phone, &laptop]);
    site.while_stopped(|storage| restore(storage, SPACE, &backup));
    site.sync(&[&phone, &laptop, &phone]);
    assert_eq!([friendships(&phone), friendships(&laptop)], [["ann>", "bob>ann"], ["ann>", "bob>ann"]]);
}

#[test]
fn a_client_says_why_it_cannot_start_or_go_on() {
    let mut site = Site::new();
    let phone = site.device("phone");
    assert_refused(Client::builder("http://127.0.0.1/space"), &phone, ErrorKind::Setting, "ws://host:port/space");
    let without_port = Client::builder("ws://127.0.0.1:74111/space");
    assert_eq!(without_port.start(&phone).unwrap_err().kind(), ErrorKind::Setting);
    assert_refused(Client::builder(site.url(SPACE).replace("ws:", "wss:")), &phone, ErrorKind::Setting, "use ws://");
    assert_refused(site.client().secret("two\nlines"), &phone, ErrorKind::Setting, "printable ASCII");
    assert_refused(Client::builder(site.url("a%20b")), &phone, ErrorKind::Setting, "a space's name");
    assert_refused(site.client(), &site.open("local", people(false)), ErrorKind::Store, "mark one with `sync`");
    assert_refused(site.client(), &site.open("phone", Store::builder().read_only()), ErrorKind::Store, "read");
    site.stop();
    let client = site.client().start(&phone).unwrap();
    assert_refused(site.client(), &phone, ErrorKind::Store, "has a sync client already");
    add(&phone, "offline");
    assert!(!client.wait(Duration::from_millis(50)).unwrap() && !client.is_connected());
    phone.close().unwrap();
    assert_eq!(client.wait(PATIENCE).unwrap_err().kind(), ErrorKind::Store);
}
