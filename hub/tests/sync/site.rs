//! A hub with its devices' folders, for one test. With `NEARBOX_TEST_POSTGRES` set to a URL, the hub uses that database.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::PathBuf;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use nearbox::{Builder, Entity, Id, Store};
use nearbox_hub::rules::{Storage, open};
use nearbox_hub::{Config, Hub};
use nearbox_sync::{Client, ErrorKind, Event};
use tempfile::TempDir;

use crate::relay::Relay;

pub const SECRET: &str = "open sesame";
pub const SPACE: &str = "family";
/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(120);

#[derive(Entity, Clone, Debug, Default, PartialEq)]
#[nearbox(sync)]
pub struct Task {
    pub id: Id<Task>,
    pub title: String,
    pub done: bool,
    #[nearbox(unique)]
    pub code: Option<u32>,
    pub attachment: Vec<u8>,
}

pub fn task(title: &str) -> Task {
    Task { title: title.to_owned(), ..Task::default() }
}

pub fn add(store: &Store, title: &str) -> Id<Task> {
    store.collection().unwrap().put(&task(title)).unwrap()
}

pub fn find(store: &Store, title: &str) -> Task {
    store.collection::<Task>().unwrap().query().filter(Task::TITLE.eq(title)).first().unwrap().unwrap()
}

pub fn change(store: &Store, title: &str, edit: impl FnOnce(&mut Task)) {
    let mut task = find(store, title);
    edit(&mut task);
    store.collection().unwrap().update(&task).unwrap();
}

pub fn titles(store: &Store) -> Vec<String> {
    let tasks = store.collection::<Task>().unwrap().query().order_by(Task::TITLE).find().unwrap();
    tasks.into_iter().map(|task| task.title).collect()
}

/// A new schema in the database, or else a folder.
pub fn new_storage(folder: &TempDir) -> String {
    let Ok(url) = std::env::var("NEARBOX_TEST_POSTGRES") else {
        return folder.path().join("hub").display().to_string();
    };
    let schema = format!("test_{:x}", fastrand::u64(..));
    postgres::Client::connect(&url, postgres::NoTls)
        .unwrap()
        .batch_execute(&format!("CREATE SCHEMA {schema}"))
        .unwrap();
    format!("{url}?options=-csearch_path%3D{schema}")
}

pub struct Site {
    pub hub: Option<Hub>,
    pub config: Config,
    pub relay: Relay,
    pub folder: TempDir,
}

impl Site {
    pub fn new() -> Site {
        Site::with(|_| ())
    }

    pub fn with(set: impl FnOnce(&mut Config)) -> Site {
        let folder = tempfile::tempdir().unwrap();
        let mut config = Config::new(new_storage(&folder), "127.0.0.1:0".parse().unwrap());
        config.secret = Some(SECRET.into());
        set(&mut config);
        let mut site = Site { hub: None, config, relay: Relay::start(), folder };
        site.start();
        site
    }

    pub fn start(&mut self) {
        let hub = self.hub.insert(Hub::start(self.config.clone()).unwrap());
        self.relay.lead_to(Some(hub.address()));
    }

    pub fn stop(&mut self) {
        self.relay.lead_to(None);
        self.hub.take().unwrap().stop();
    }

    /// Stops the hub for some work on its storage.
    pub fn while_stopped<R>(&mut self, work: impl FnOnce(&dyn Storage) -> R) -> R {
        self.stop();
        let result = work(&*open(&self.config.storage).unwrap());
        self.start();
        result
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn device(&self, name: &str) -> Store {
        self.open(name, Store::builder().entity::<Task>())
    }

    pub fn open(&self, name: &str, builder: Builder) -> Store {
        builder.open(self.path(name)).unwrap()
    }

    pub fn url(&self, space: &str) -> String {
        format!("ws://{}/{space}", self.relay.address)
    }

    pub fn client(&self) -> nearbox_sync::Builder {
        Client::builder(self.url(SPACE)).secret(SECRET)
    }

    /// Brings each store up to date in turn, and takes it offline again.
    #[track_caller]
    pub fn sync(&self, stores: &[&Store]) {
        for store in stores {
            catch_up(&self.client().start(store).unwrap());
        }
    }

    /// The status and the whole text of the answer.
    pub fn get(&self, path: &str, header: &str) -> (u16, String) {
        let mut stream = TcpStream::connect(self.relay.address).unwrap();
        write!(stream, "GET {path} HTTP/1.1\r\nHost: hub\r\n{header}Connection: close\r\n\r\n").unwrap();
        let mut answer = String::new();
        stream.read_to_string(&mut answer).unwrap();
        (answer[9..12].parse().unwrap(), answer)
    }
}

#[track_caller]
pub fn catch_up(client: &Client) {
    assert!(client.wait(PATIENCE).unwrap(), "not in time: {:?}", client.last_error());
}

#[track_caller]
pub fn assert_refused(client: nearbox_sync::Builder, store: &Store, kind: ErrorKind, part: &str) {
    let failure = client.start(store).and_then(|client| client.wait(PATIENCE)).unwrap_err();
    assert!(failure.kind() == kind && failure.to_string().contains(part), "{failure:?}");
}

pub fn listened(client: nearbox_sync::Builder, store: &Store) -> (Client, Receiver<Event>) {
    let (sender, events) = channel();
    (client.on_event(move |event| _ = sender.send(event.clone())).start(store).unwrap(), events)
}

/// What `pick` makes of the first event that it takes.
#[track_caller]
pub fn next_event<R>(events: &Receiver<Event>, pick: impl FnMut(Event) -> Option<R>) -> R {
    std::iter::from_fn(|| events.recv_timeout(PATIENCE).ok()).find_map(pick).expect("the event has not come")
}
