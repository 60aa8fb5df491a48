//! `nearbox sync`

mod tally;

use std::env::{self, VarError};
use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use nearbox::dynamic::EntitySchema;
use nearbox_binding::INTERRUPT_INTERVAL;
use nearbox_sync::{Builder, Client, ErrorKind, Event};

use crate::terminal::{self, printable, progress};
use crate::{selecting, signals};
use tally::{Arrived, Tally};

const SECRET: &str = "NEARBOX_SYNC_SECRET";
const TOKEN: &str = "NEARBOX_SYNC_TOKEN";

#[derive(clap::Args)]
#[command(after_help = "The credential comes from NEARBOX_SYNC_SECRET or NEARBOX_SYNC_TOKEN.")]
pub struct Options {
    /// The store's folder
    store: PathBuf,
    /// The hub and the space, as in wss://hub.example/team-7
    url: String,
    /// Keep syncing until Ctrl-C, and print what arrives
    #[arg(long)]
    follow: bool,
    /// Give up after this long; the next run goes on from there
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds, conflicts_with = "follow")]
    timeout: Duration,
    /// Trust the certificates in this PEM file, beside those of the system
    #[arg(long, value_name = "FILE")]
    trust: Option<PathBuf>,
    /// Let a store that has been synced with another space join this one, with all its objects
    #[arg(long)]
    allow_move: bool,
    /// What the hub's admin page calls this device
    #[arg(long, value_name = "NAME")]
    name: Option<String>,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let time = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    time.filter(|time| !time.is_zero()).ok_or("give a number of seconds above 0")
}

pub fn run(options: &Options, out: &mut impl Write) -> Result<()> {
    let builder = builder(options)?;
    let store = selecting::open_to_write(&options.store)?;
    ensure!(
        store.read().schema().entities().any(EntitySchema::is_synced),
        "{} has no synced collection; import one with --sync, or mark an entity in the application",
        options.store.display()
    );
    let is_interrupted = signals::catch()?;
    let (sender, events) = mpsc::channel();
    let client = builder.on_event(move |event| _ = sender.send(event.clone())).start(&store).map_err(explain)?;
    let mut run = Run { events, is_interrupted: &is_interrupted, tally: Tally::default(), is_offline: false };
    let outcome = if options.follow { run.follow(out) } else { run.catch_up(&client, options.timeout) };
    client.close();
    run.events.try_iter().for_each(|event| run.tally.add(&event));
    let pending = nearbox_sync::pending(&store.read(), 0)?.transactions;
    store.close()?;
    if run.tally.has_connected {
        run.tally.print(&options.store, pending, out)?;
        out.flush()?;
    }
    outcome
}

fn builder(options: &Options) -> Result<Builder> {
    let builder = Client::builder(&options.url).name(options.name.clone().unwrap_or_default());
    let mut builder = match (variable(SECRET)?, variable(TOKEN)?) {
        (Some(_), Some(_)) => bail!("both {SECRET} and {TOKEN} are set; keep one of them"),
        (Some(secret), None) => builder.secret(secret),
        (None, Some(token)) => builder.token(token),
        (None, None) => builder,
    };
    if let Some(path) = &options.trust {
        builder = builder.trust(fs::read(path).with_context(|| format!("cannot read {}", path.display()))?);
    }
    Ok(if options.allow_move { builder.allow_move() } else { builder })
}

fn variable(name: &str) -> Result<Option<String>> {
    match env::var(name) {
        Err(VarError::NotUnicode(_)) => bail!("{name} is not valid UTF-8"),
        Ok(value) if value.is_empty() => bail!("{name} is empty; set it to the credential, or unset it"),
        value => Ok(value.ok()),
    }
}

/// The library's advice is meant for programs.
fn explain(failure: nearbox_sync::Error) -> anyhow::Error {
    let message = failure.to_string().replace("allow the client to move", "pass --allow-move");
    let message =
        message.replace("give the client the certificate of its issuer", "pass --trust with its issuer's certificate");
    match failure.kind() {
        ErrorKind::Denied => anyhow!("{message} (the credential comes from {SECRET} or {TOKEN})"),
        _ => anyhow!(message),
    }
}

/// Listens to a client at work.
struct Run<'a> {
    events: Receiver<Event>,
    is_interrupted: &'a AtomicBool,
    tally: Tally,
    is_offline: bool,
}

impl Run<'_> {
    fn catch_up(&mut self, client: &Client, timeout: Duration) -> Result<()> {
        let spinner = progress::spinner("Syncing");
        let (sender, ended) = mpsc::channel();
        let waited = thread::scope(|scope| {
            scope.spawn(move || _ = sender.send(client.wait(timeout)));
            loop {
                let waited = ended.recv_timeout(INTERRUPT_INTERVAL);
                while let Ok(event) = self.events.try_recv() {
                    spinner.suspend(|| self.hear(&event));
                    if let Event::Receiving { share, .. } = event {
                        spinner.set_message(format!("Syncing, {:.0}% received", 100.0 * share));
                    }
                }
                match waited {
                    Err(RecvTimeoutError::Timeout) if self.is_interrupted() => client.close(),
                    Err(RecvTimeoutError::Timeout) => {}
                    waited => return waited,
                }
            }
        });
        match waited? {
            Ok(true) => Ok(()),
            _ if self.is_interrupted() => bail!("interrupted; the next run goes on from here"),
            Ok(false) => match client.last_error() {
                Some(cause) => bail!("gave up after {timeout:?}: {}", explain(cause)),
                None => bail!("not done after {timeout:?}; run it again to go on from here, or raise --timeout"),
            },
            Err(failure) => Err(explain(failure)),
        }
    }

    fn follow(&mut self, out: &mut impl Write) -> Result<()> {
        while !self.is_interrupted() {
            let event = match self.events.recv_timeout(INTERRUPT_INTERVAL) {
                Err(RecvTimeoutError::Timeout) => continue,
                event => event.context("sync has stopped")?,
            };
            self.hear(&event);
            match event {
                // The command cannot get another credential or schema, so trying again is of no use.
                Event::Disconnected(cause) if !cause.is_passing() => return Err(explain(cause)),
                Event::Connected { may_write: true, .. } => writeln!(out, "Connected")?,
                Event::Connected { .. } => writeln!(out, "Connected, with a credential that may only read")?,
                Event::Received(collections) => {
                    for received in &collections {
                        let mut arrived = Arrived::default();
                        arrived.add(received);
                        arrived.print(&received.collection, out)?;
                    }
                }
                Event::Rejected(rejection) => {
                    writeln!(out, "Rejection {}: {}", rejection.id, printable(&rejection.reason))?
                }
                _ => {}
            }
            out.flush()?;
        }
        Ok(())
    }

    /// Counts an event. One note says that the hub is out of reach, however often it is tried.
    fn hear(&mut self, event: &Event) {
        self.tally.add(event);
        match event {
            Event::Connected { .. } => self.is_offline = false,
            Event::Disconnected(cause) if cause.is_passing() && !self.is_offline => {
                self.is_offline = true;
                terminal::tell("note", &format!("{cause}; trying again"));
            }
            _ => {}
        }
    }

    fn is_interrupted(&self) -> bool {
        self.is_interrupted.load(Ordering::Relaxed)
    }
}
