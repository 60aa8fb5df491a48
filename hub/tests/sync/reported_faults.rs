//! What has gone wrong for the users of other systems that sync.

use std::sync::atomic::Ordering;
use std::time::{SystemTime, UNIX_EPOCH};

use nearbox::testing::simulate_device;
use nearbox::{Entity, Id, Store};
use nearbox_sync::{EditKind, Event, dismiss, pending, rejections};

use crate::site::{PATIENCE, SPACE, Site, Task, add, catch_up, change, find, listened, next_event, task, titles};
use crate::storages::{back_up, restore};

pub fn now_millis() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis() as u64
}

#[test]
fn a_copied_folder_and_its_original_both_get_their_writes_through() {
    let site = Site::new();
    let phone = site.device("phone");
    add(&phone, "synced");
    site.sync(&[&phone]);
    add(&phone, "pending in both");
    phone.backup(site.path("copy")).unwrap();
    let copy = site.device("copy");
    assert_eq!(add(&phone, "from the phone"), add(&copy, "from the copy"), "both use the same local id");
    site.sync(&[&phone, &copy, &phone]);
    for store in [&phone, &copy] {
        assert_eq!(titles(store), ["from the copy", "from the phone", "pending in both", "synced"]);
    }
}

#[test]
fn a_hub_that_is_restored_gets_again_what_it_has_lost() {
    let mut site = Site::new();
    let [phone, laptop, tablet] = ["phone", "laptop", "tablet"].map(|name| site.device(name));
    add(&phone, "yesterday");
    add(&phone, "removed today");
    site.sync(&[&phone, &laptop, &tablet]);
    let backup = site.while_stopped(|storage| back_up(storage, SPACE));
    add(&phone, "today");
    change(&phone, "yesterday", |task| task.done = true);
    phone.collection().unwrap().remove(find(&phone, "removed today").id).unwrap();
    site.sync(&[&phone, &laptop]);
    site.while_stopped(|storage| restore(storage, SPACE, &backup));
    // The hub now gives out the same version numbers for other changes, and goes past those that the others have.
    (0..9).for_each(|_| change(&tablet, "yesterday", |task| task.attachment.push(1)));
    site.sync(&[&tablet, &laptop, &phone, &laptop, &tablet]);
    for store in [&phone, &laptop, &tablet] {
        assert_eq!(titles(store), ["today", "yesterday"]);
        assert_eq!((find(store, "yesterday").done, find(store, "yesterday").attachment.len()), (true, 9));
    }
}

#[test]
fn a_device_that_has_slept_through_a_purge_keeps_its_edits_and_revives_nothing() {
    let mut site = Site::new();
    let [phone, sleeper] = ["phone", "sleeper"].map(|name| site.device(name));
    for title in ["kept", "removed", "removed and edited"] {
        add(&sleeper, title);
    }
    site.sync(&[&sleeper, &phone]);
    phone.collection().unwrap().remove_many(["removed", "removed and edited"].map(|it| find(&phone, it).id)).unwrap();
    site.sync(&[&phone]);
    site.while_stopped(|storage| {
        let before = back_up(storage, SPACE).len();
        nearbox_hub::rules::purge(storage, SPACE, now_millis() + 1000).unwrap();
        assert!(back_up(storage, SPACE).len() <= before - 4, "the tombstones are gone");
    });
    change(&sleeper, "kept", |task| task.done = true);
    change(&sleeper, "removed and edited", |task| task.done = true);
    add(&sleeper, "new");
    site.sync(&[&sleeper, &phone]);
    for store in [&phone, &sleeper] {
        assert_eq!(titles(store), ["kept", "new"]);
        assert!(find(store, "kept").done);
    }
}

#[test]
fn a_field_of_a_newer_program_stays_when_an_older_one_edits() {
    #[derive(Entity, Debug)]
    #[nearbox(sync, name = "Chore", renamed_from = "Task")]
    struct Newer {
        id: Id<Newer>,
        priority: u8,
        #[nearbox(renamed_from = "title")]
        heading: String,
        done: bool,
    }
    let site = Site::new();
    let (older, newer) = (site.device("older"), site.open("newer", Store::builder().entity::<Newer>()));
    add(&older, "from the older");
    site.sync(&[&older]);
    let id = newer.collection().unwrap().put(&Newer { id: Id::NEW, priority: 3, heading: "milk".into(), done: false });
    site.sync(&[&newer, &older]);
    change(&older, "milk", |task| task.done = true);
    site.sync(&[&older, &newer]);
    let chore = newer.collection().unwrap().get(id.unwrap()).unwrap().unwrap();
    assert_eq!((chore.priority, chore.done), (3, true));

    drop(older);
    let upgraded = site.open("older", Store::builder().entity::<Newer>());
    site.sync(&[&upgraded]);
    let all = upgraded.collection::<Newer>().unwrap().all().unwrap();
    assert_eq!(Vec::from_iter(all.iter().map(|it| (&*it.heading, it.priority))), [("from the older", 0), ("milk", 3)]);
}

#[test]
fn a_clock_that_is_a_year_ahead_does_not_win_against_later_edits() {
    let site = Site::new();
    let [wrong, right] = ["wrong", "right"].map(|name| site.device(name));
    add(&right, "first");
    site.sync(&[&right, &wrong]);
    simulate_device(now_millis() + 365 * 24 * 3600 * 1000, 0);
    change(&wrong, "first", |task| task.title = "from next year".into());
    site.sync(&[&wrong]);
    // This device has not seen that edit.
    simulate_device(now_millis() + 2, 0);
    change(&right, "first", |task| task.title = "made later".into());
    site.sync(&[&right, &wrong]);
    assert_eq!([titles(&wrong), titles(&right)], [["made later"], ["made later"]]);
}

#[test]
fn a_new_device_gets_the_present_objects_and_not_their_history() {
    const BYTES: u64 = 15_000_000;
    let site = Site::new();
    let phone = site.device("phone");
    for round in 0..5 {
        let version = |id| Task { id: Id::new(id), attachment: vec![round; 100_000], ..task("large") };
        phone.collection::<Task>().unwrap().put_many((1..=BYTES / 100_000).map(version)).unwrap();
        site.sync(&[&phone]);
    }
    site.relay.take_counts();
    let laptop = site.device("laptop");
    site.sync(&[&laptop]);
    let (_, received) = site.relay.take_counts();
    assert!((BYTES..BYTES + BYTES / 100).contains(&received), "{received}");
    assert!(laptop.collection::<Task>().unwrap().all().unwrap().iter().all(|task| task.attachment == [4; 100_000]));
}

#[test]
fn an_object_that_is_too_large_is_named_and_the_others_flow() {
    let site = Site::with(|config| config.limits.message_bytes = 300_000);
    let [phone, laptop] = ["phone", "laptop"].map(|name| site.device(name));
    add(&phone, "before");
    phone.collection().unwrap().put(&Task { attachment: vec![7; 400_000], ..task("film") }).unwrap();
    add(&phone, "after");
    site.sync(&[&phone, &laptop]);
    assert_eq!([titles(&phone), titles(&laptop)], [["after", "before"], ["after", "before"]]);
    let [rejection] = &rejections(&phone.read()).unwrap()[..] else { panic!() };
    assert!(
        rejection.reason.contains("a Task takes more than the hub's limit of 300000 bytes"),
        "{}",
        rejection.reason
    );
    let film = &rejection.edits[0].object;
    assert_eq!((film.get("title"), film.get("attachment")), (Some(&"film".into()), Some(&vec![7_u8; 400_000].into())));
}

#[test]
fn a_connection_that_keeps_breaking_still_carries_large_transactions_whole() {
    const TASKS: u64 = 60;
    let site = Site::new();
    site.relay.traffic.breaks_after.store(900_000, Ordering::Relaxed);
    let [phone, laptop] = ["phone", "laptop"].map(|name| site.device(name));
    let _clients = [&phone, &laptop].map(|store| site.client().start(store).unwrap());
    let mut changes = laptop.collection::<Task>().unwrap().changes();
    for round in 1..=3 {
        let version = |id| Task { id: Id::new(id), attachment: vec![round; 50_000], ..task("large") };
        phone.collection::<Task>().unwrap().put_many((1..=TASKS).map(version)).unwrap();
    }
    // Nobody writes or waits any more, so the clients must try again by themselves.
    let mut shown = 0;
    while shown < 3 {
        changes.next_timeout(PATIENCE).unwrap().unwrap();
        let rounds =
            Vec::from_iter(laptop.collection::<Task>().unwrap().all().unwrap().iter().map(|it| it.attachment[0]));
        assert!(rounds == [rounds[0]; TASKS as usize] && rounds[0] >= shown, "{rounds:?} after {shown}");
        shown = rounds[0];
    }
    assert!(site.relay.traffic.connections.load(Ordering::Relaxed) > 10);
}

#[test]
fn an_identity_that_is_removed_and_created_again_exists_everywhere() {
    #[derive(Entity)]
    #[nearbox(sync(identity = name))]
    struct Tag {
        id: Id<Tag>,
        name: String,
        colour: u8,
    }
    let site = Site::new();
    let [phone, laptop] = ["phone", "laptop"].map(|name| site.open(name, Store::builder().entity::<Tag>()));
    let tags = phone.collection::<Tag>().unwrap();
    for colour in 0..3 {
        tags.remove_all().unwrap();
        if colour == 2 {
            site.sync(&[&phone, &laptop]);
            assert_eq!(laptop.collection::<Tag>().unwrap().count().unwrap(), 0);
        }
        tags.put(&Tag { id: Id::NEW, name: "home".into(), colour }).unwrap();
        site.sync(&[&phone, &laptop]);
        for store in [&phone, &laptop] {
            let all = store.collection::<Tag>().unwrap().all().unwrap();
            assert_eq!(Vec::from_iter(all.iter().map(|tag| (&*tag.name, tag.colour))), [("home", colour)]);
        }
    }
    let renamed = Tag { name: "house".into(), ..tags.all().unwrap().remove(0) };
    assert!(tags.put(&renamed).unwrap_err().to_string().contains("is the identity"));
}

#[test]
fn of_two_devices_that_take_one_unique_value_the_later_learns_why_it_cannot() {
    let site = Site::new();
    let [phone, laptop] = ["phone", "laptop"].map(|name| site.device(name));
    phone.collection().unwrap().put(&Task { code: Some(7), ..task("first") }).unwrap();
    laptop.collection::<Task>().unwrap().put_many([Task { code: Some(7), ..task("second") }, task("with it")]).unwrap();
    add(&laptop, "innocent");
    let waiting = pending(&laptop.read(), 2).unwrap();
    assert_eq!((waiting.transactions, waiting.edits.len()), (2, 2));
    site.sync(&[&phone]);
    let (client, events) = listened(site.client(), &laptop);
    let rejection = next_event(&events, |event| if let Event::Rejected(it) = event { Some(it) } else { None });
    assert!(rejection.reason.contains("Task (code) is unique"), "{}", rejection.reason);
    let edits = rejection.edits.iter().map(|edit| (edit.kind, edit.object.get("title").unwrap().as_str().unwrap()));
    assert_eq!(Vec::from_iter(edits), [(EditKind::Create, "second"), (EditKind::Create, "with it")]);
    catch_up(&client);
    site.sync(&[&phone]);
    assert_eq!([titles(&phone), titles(&laptop)], [["first", "innocent"], ["first", "innocent"]]);
    assert_eq!((rejections(&phone.read()).unwrap().len(), rejections(&laptop.read()).unwrap().len()), (0, 1));
    assert!(dismiss(&laptop, rejection.id).unwrap() && !dismiss(&laptop, rejection.id).unwrap());
    assert_eq!(rejections(&laptop.read()).unwrap(), []);
}
