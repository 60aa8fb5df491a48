//! `nearbox inspect`: one web page and the JSON behind it, served to this machine only.

mod browse;
mod edit;
mod guard;
mod http;
mod layout;
mod map;
mod outbox;
mod search;
mod shown;

use std::io::Write;
use std::net::{Ipv4Addr, TcpListener};
use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Result};
use nearbox::Store;

use crate::{selecting, terminal};
use guard::Guard;
use http::{Request, Response};

const SCRIPT: &str = "text/javascript; charset=utf-8";

/// The page's files, by the path that they are served at.
const FILES: [(&str, &str, &str); 15] = [
    ("", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("app.js", SCRIPT, include_str!("page/app.js")),
    ("detail.js", SCRIPT, include_str!("page/detail.js")),
    ("dom.js", SCRIPT, include_str!("page/dom.js")),
    ("editor.js", SCRIPT, include_str!("page/editor.js")),
    ("map.js", SCRIPT, include_str!("page/map.js")),
    ("objects.js", SCRIPT, include_str!("page/objects.js")),
    ("route.js", SCRIPT, include_str!("page/route.js")),
    ("schema.js", SCRIPT, include_str!("page/schema.js")),
    ("search.js", SCRIPT, include_str!("page/search.js")),
    ("server.js", SCRIPT, include_str!("page/server.js")),
    ("sync.js", SCRIPT, include_str!("page/sync.js")),
    ("values.js", SCRIPT, include_str!("page/values.js")),
];

#[derive(clap::Args)]
pub struct Options {
    /// The store's folder
    store: PathBuf,
    /// Allow creating, editing and deleting objects, and dismissing rejections
    #[arg(long)]
    write: bool,
    /// The port to listen on [default: any free one]
    #[arg(long, value_name = "N")]
    port: Option<u16>,
    /// The collection that the link opens [default: the first]
    #[arg(long, value_name = "NAME")]
    collection: Option<String>,
    /// The view that the link opens [default: table]
    #[arg(long, value_parser = ["table", "gallery", "map", "schema"])]
    view: Option<String>,
}

impl Options {
    /// The end of the link, in which the page keeps what it shows.
    fn route(&self) -> String {
        let parts = [("collection", &self.collection), ("view", &self.view)];
        let given = parts.into_iter().filter_map(|(key, value)| Some((key, value.as_ref()?)));
        let route = form_urlencoded::Serializer::new(String::new()).extend_pairs(given).finish();
        if route.is_empty() { route } else { format!("#{route}") }
    }
}

pub(crate) struct Inspector {
    /// Always read-only, so that an application can start and stop beside it.
    store: Store,
    guard: Guard,
    /// `None` unless edits are allowed. It makes them take turns.
    editing: Option<Mutex<()>>,
    /// Rises whenever the store has changed.
    version: AtomicU64,
    last_map: map::Cache,
}

pub fn run(options: &Options, out: &mut impl Write) -> Result<()> {
    let store = selecting::open_to_read(&options.store)?;
    if let Some(name) = &options.collection {
        store.dynamic(name)?;
    }
    let port = options.port.unwrap_or(0);
    let listener =
        TcpListener::bind((Ipv4Addr::LOCALHOST, port)).with_context(|| format!("cannot listen on port {port}"))?;
    let guard = Guard::new(listener.local_addr()?.port())?;
    let link = guard.link() + &options.route();
    let mode = if options.write { "with edits allowed" } else { "read-only" };
    writeln!(out, "Inspecting {} ({mode}) until Ctrl-C. Open\n{link}", options.store.display())?;
    out.flush()?;
    let editing = options.write.then(Mutex::default);
    let inspector = Inspector { store, guard, editing, version: AtomicU64::new(0), last_map: map::Cache::default() };
    http::serve(&listener, &|request| inspector.answer(request));
    Ok(())
}

#[cfg(any(test, feature = "fuzzing"))]
impl Inspector {
    /// An inspector that has no socket and allows no edits.
    pub fn in_memory(store: Store) -> Inspector {
        let guard = Guard::new(0).expect("the system has random bytes");
        Inspector { store, guard, editing: None, version: AtomicU64::new(0), last_map: map::Cache::default() }
    }

    /// The bytes that answer a request, in whose path `TOKEN` stands for the token.
    pub fn exchange(&self, request: &[u8]) -> Vec<u8> {
        let link = self.guard.link();
        let token = link.split('/').nth(3).unwrap_or_default();
        let mut response = Vec::new();
        let source = Box::new(std::io::Cursor::new(request.to_vec()));
        let _ = http::respond(source, &mut response, &|request| {
            request.path = request.path.replace("TOKEN", token);
            let _ = request.body();
            self.answer(request)
        });
        response
    }
}

impl Inspector {
    fn answer(&self, request: &mut Request) -> Response {
        match self.guard.admit(request) {
            Ok(path) => self
                .route(&path, request)
                .unwrap_or_else(|failure| Response::error(400, &terminal::described(&failure))),
            Err(reason) => Response::error(403, reason),
        }
    }

    fn route(&self, path: &str, request: &mut Request) -> Result<Response> {
        let snapshot = self.store.read();
        Ok(match (request.method.as_str(), path) {
            ("GET", "api/store") => {
                self.refresh()?;
                let version = self.version.load(Ordering::Relaxed);
                browse::store(&self.store, version, self.editing.is_some())
            }
            ("GET", "api/objects") => browse::objects(&snapshot, request)?,
            ("GET", "api/object") => browse::object(&snapshot, request)?,
            ("GET", "api/similar") => browse::similar(&snapshot, request)?,
            ("GET", "api/search") => search::answer(&snapshot, request)?,
            ("GET", "api/outbox") => outbox::answer(&snapshot)?,
            ("GET", "api/bytes") => browse::bytes(&snapshot, request)?,
            ("GET", "api/download") => browse::download(snapshot, request)?,
            ("GET", "api/map") => {
                let version = self.version.load(Ordering::Relaxed);
                map::answer(&self.store.read(), request, version, &self.last_map)?
            }
            ("POST" | "DELETE", "api/object") | ("DELETE", "api/rejection") => {
                let Some(editing) = &self.editing else {
                    return Ok(Response::error(403, "the inspector is read-only; start it with --write to edit"));
                };
                let body = request.body()?;
                let _turn = editing.lock();
                let folder = self.store.path().context("the store has no folder")?;
                let response = match path {
                    "api/rejection" => outbox::dismiss(folder, request)?,
                    _ => edit::apply(folder, request, &body)?,
                };
                self.refresh()?;
                response
            }
            (method, _) => match FILES.iter().find(|file| method == "GET" && file.0 == path) {
                Some((_, media_type, text)) => Response::new(media_type, text.as_bytes().to_vec()),
                None => Response::error(404, "there is no such page"),
            },
        })
    }

    fn refresh(&self) -> Result<()> {
        self.version.fetch_add(self.store.refresh()?.into(), Ordering::Relaxed);
        Ok(())
    }
}
