//! Starts a hub and two devices, lets them edit apart, and shows them meet.
//!
//!     cargo run --release --example synced_tasks

use std::collections::BTreeSet;
use std::time::Duration;

use nearbox::{BoxError, Entity, Id, Store};
use nearbox_hub::{Config, Hub};
use nearbox_sync::Client;

const SECRET: &str = "open sesame";

/// Two devices that each create the tag "home" get one tag.
#[derive(Entity)]
#[nearbox(sync(identity = name))]
struct Tag {
    id: Id<Tag>,
    name: String,
}

#[derive(Entity)]
#[nearbox(sync)]
struct Task {
    id: Id<Task>,
    title: String,
    done: bool,
    tags: BTreeSet<Id<Tag>>,
}

fn add(device: &Store, title: &str) -> nearbox::Result<Id<Task>> {
    device.collection()?.put(&Task { id: Id::NEW, title: title.into(), done: false, tags: BTreeSet::new() })
}

/// Changes the task whose title starts so, and gives it a tag.
fn edit(device: &Store, title: &str, tag: &str, change: impl FnOnce(&mut Task)) -> Result<(), BoxError> {
    device.try_write(|tx| {
        let mut task = tx.query::<Task>()?.filter(Task::TITLE.starts_with(title)).first()?.ok_or("no such task")?;
        task.tags.insert(tx.collection()?.put_by(Tag::NAME, &Tag { id: Id::NEW, name: tag.into() })?);
        change(&mut task);
        Ok(tx.update(&task)?)
    })
}

fn list(device: &Store) -> nearbox::Result<Vec<String>> {
    let tasks = device.collection::<Task>()?.query().order_by(Task::TITLE).find_with(Task::TAGS)?;
    let line = |(task, tags): (Task, Vec<Tag>)| {
        let tags: BTreeSet<String> = tags.into_iter().map(|tag| format!(" #{}", tag.name)).collect();
        format!("[{}] {}{}", if task.done { 'x' } else { ' ' }, task.title, String::from_iter(tags))
    };
    Ok(tasks.into_iter().map(line).collect())
}

fn show(moment: &str, phone: &Store, laptop: &Store) -> nearbox::Result<()> {
    println!("{moment}");
    for (name, device) in [("phone", phone), ("laptop", laptop)] {
        println!("  {name:<6}  {}", list(device)?.join("   "));
    }
    Ok(())
}

/// An application keeps its client for as long as it runs. These go offline again, to show what that does.
fn meet(url: &str, devices: [&Store; 2]) -> Result<(), BoxError> {
    let [first, second] = devices.map(|device| Client::builder(url).secret(SECRET).start(device));
    let (first, second) = (first?, second?);
    for client in [&first, &second, &first] {
        if !client.wait(Duration::from_secs(30))? {
            return Err("the hub has not answered".into());
        }
    }
    Ok(())
}

fn run() -> Result<[Vec<String>; 2], BoxError> {
    let folder = tempfile::tempdir()?;
    let mut config = Config::new(folder.path().join("hub").to_string_lossy(), "127.0.0.1:0".parse()?);
    config.secret = Some(SECRET.into());
    let hub = Hub::start(config)?;
    let url = format!("ws://{}/family", hub.address());
    let open = |name: &str| Store::builder().entity::<Task>().entity::<Tag>().open(folder.path().join(name));
    let (phone, laptop) = (open("phone")?, open("laptop")?);

    add(&phone, "Buy milk")?;
    meet(&url, [&phone, &laptop])?;
    show("Both have synced:", &phone, &laptop)?;

    edit(&phone, "Buy", "home", |task| task.done = true)?;
    edit(&laptop, "Buy", "shopping", |task| task.title = "Buy oat milk".into())?;
    add(&laptop, "Fix the tap")?;
    edit(&laptop, "Fix", "home", |_| ())?;
    show("Offline, each edits the same task:", &phone, &laptop)?;

    meet(&url, [&phone, &laptop])?;
    show("Online again, the edits merge by field:", &phone, &laptop)?;
    Ok([list(&phone)?, list(&laptop)?])
}

fn main() -> Result<(), BoxError> {
    run().map(drop)
}

#[test]
fn the_devices_meet() {
    for tasks in run().unwrap() {
        assert_eq!(tasks, ["[x] Buy oat milk #home #shopping", "[ ] Fix the tap #home"]);
    }
}
