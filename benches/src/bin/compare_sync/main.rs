//! Sync on loopback: against a local load, against PouchDB, against a store that does not sync, and under a crowd.

mod crowd;
mod site;

use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use nearbox::dynamic::{EntitySchema, SearchEngine};
use nearbox::{Entity, Id, Store};
use nearbox_benches::passes::{median, quantile, timed};
use nearbox_benches::vectors::{K, metric_of, nearest, objects, schema};
use nearbox_benches::{Result, scratch};
use nearbox_datasets::Dataset;

use self::site::{Site, catch_up};

const USAGE: &str = "usage: compare_sync vectors DATA_FOLDER | objects | latency | commit | crowd EDITS_PER_SECOND
NEARBOX_HUB_STORAGE gives the hub a postgres:// URL in the place of a folder.";
const ROUNDS: usize = 3;

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["vectors", folder] => vectors(&Dataset::read(Path::new(folder))?),
        ["objects"] => small_objects(),
        ["latency"] => latency(),
        ["commit"] => commit(),
        ["crowd", rate] => crowd::run(rate.parse()?),
        _ => Err(USAGE.into()),
    }
}

/// Each ends with a search and with the index saved.
fn vectors(data: &Dataset) -> Result<()> {
    let plain = schema(data.base.columns, metric_of(data)?, SearchEngine::Tuned);
    let objects = objects(data.base.rows());
    let site = Site::start()?;
    let fill = |schema: EntitySchema, work: &dyn Fn(&Store) -> Result<()>| {
        let folder = scratch()?;
        let run = || {
            let store = Store::builder().declare(schema).open(&folder)?;
            work(&store)?;
            let vectors = store.dynamic(plain.name())?;
            assert_eq!(vectors.count()?, objects.len() as u64);
            assert_eq!(nearest(&vectors, data.queries.row(0), K).ids()?.len(), K);
            Ok(store.close()?)
        };
        timed(run).map(|(seconds, ())| seconds) as Result<f64>
    };
    let load = |store: &Store| Ok(store.dynamic(plain.name())?.put_many(&objects).map(drop)?);
    let sync = |store: &Store| catch_up(&site.client("vectors").start(store)?);
    let sending = fill(plain.clone().synced(), &|store| load(store).and_then(|()| sync(store)))?;
    let (mut local, mut synced) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        local.push(fill(plain.clone(), &load)?);
        synced.push(fill(plain.clone().synced(), &sync)?);
    }
    let (local, synced) = (median(&local), median(&synced));
    println!("local load {local:.2} s, new device {synced:.2} s ({:.2}); load and send {sending:.2} s", synced / local);
    Ok(())
}

#[derive(Entity)]
#[nearbox(sync)]
struct Task {
    id: Id<Task>,
    title: String,
    done: bool,
    number: u64,
}

#[derive(Entity)]
struct PlainTask {
    id: Id<PlainTask>,
    title: String,
    done: bool,
    number: u64,
}

fn task(number: u64) -> Task {
    Task { id: Id::NEW, title: format!("Task number {number}"), done: false, number }
}

fn small_objects() -> Result<()> {
    const COUNT: u64 = 100_000;
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("pouchdb/replicate.js");
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        let (site, folder) = (Site::start()?, scratch()?);
        let open = |name| Store::builder().entity::<Task>().open(folder.path().join(name));
        let (sender, receiver) = (open("from")?, open("to")?);
        for first in (0..COUNT).step_by(1000) {
            sender.collection::<Task>()?.put_many((first..first + 1000).map(task))?;
        }
        ours.push(
            timed(|| [&sender, &receiver].iter().try_for_each(|store| catch_up(&site.client("tasks").start(store)?)))?
                .0,
        );
        assert_eq!(receiver.collection::<Task>()?.count()?, COUNT);
        drop((site, sender, receiver));

        let output = Command::new("node").arg(&script).arg(folder.path()).arg(COUNT.to_string()).output()?;
        if !output.status.success() {
            let said = String::from_utf8_lossy(&output.stderr);
            return Err(format!("PouchDB has failed; has `npm install` run in benches/pouchdb?\n{said}").into());
        }
        theirs.push(String::from_utf8(output.stdout)?.trim().parse()?);
    }
    let (ours, theirs) = (median(&ours), median(&theirs));
    println!("{COUNT} objects from device to device: {ours:.2} s, PouchDB {theirs:.2} s ({:.1} times)", theirs / ours);
    Ok(())
}

#[derive(Entity)]
#[nearbox(sync)]
struct Photo {
    id: Id<Photo>,
    stars: u64,
    #[nearbox(vector(dims = 384))]
    embedding: Vec<f32>,
}

fn latency() -> Result<()> {
    const EDITS: u64 = 500;
    let (site, folder) = (Site::start()?, scratch()?);
    let open = |name| Store::builder().entity::<Photo>().open(folder.path().join(name))?.collection::<Photo>();
    let (here, there) = (open("here")?, open("there")?);
    let rate = |stars| here.put(&Photo { id: Id::new(1), stars, embedding: vec![0.5; 384] });
    rate(0)?;
    let clients = [site.client("photos").start(here.store())?, site.client("photos").start(there.store())?];
    clients.iter().chain(&clients).try_for_each(catch_up)?;
    let mut watch = there.query().watch();
    watch.next();
    let bytes_before = site.received_bytes()?;
    let mut millis = Vec::new();
    for stars in 1..=EDITS {
        std::thread::sleep(Duration::from_millis(10));
        let start = Instant::now();
        rate(stars)?;
        assert_eq!(watch.next().ok_or("the watch has ended")??[0].stars, stars);
        millis.push(1e3 * start.elapsed().as_secs_f64());
    }
    let bytes = (site.received_bytes()? - bytes_before) / EDITS;
    println!(
        "from a put to the other device's watch: median {:.2} ms, p99 {:.2} ms",
        median(&millis),
        quantile(&millis, 0.99)
    );
    println!("both devices together send {bytes} bytes for each edit");
    Ok(())
}

/// No client runs, so this is only the cost of noting what must be sent.
fn commit() -> Result<()> {
    let cases = [
        ("durable, one object", false, 1, 200),
        ("durable, 1,000 objects", false, 1000, 10),
        ("relaxed, one object", true, 1, 5000),
    ];
    for (what, is_relaxed, batch, commits) in cases {
        let folder = scratch()?;
        let open = |name, builder: nearbox::Builder| {
            (if is_relaxed { builder.relaxed() } else { builder }).open(folder.path().join(name))
        };
        let plain = open("plain", Store::builder().entity::<PlainTask>())?.collection::<PlainTask>()?;
        let synced = open("synced", Store::builder().entity::<Task>())?.collection::<Task>()?;
        let plain_task = |number| PlainTask { id: Id::NEW, title: task(number).title, done: false, number };
        let (mut without, mut with) = (Vec::new(), Vec::new());
        for _ in 0..15 {
            without
                .push(timed(|| (0..commits).try_for_each(|_| plain.put_many((0..batch).map(plain_task)).map(drop)))?.0);
            with.push(timed(|| (0..commits).try_for_each(|_| synced.put_many((0..batch).map(task)).map(drop)))?.0);
        }
        let [without, with] = [without, with].map(|seconds| 1e6 * median(&seconds) / f64::from(commits));
        println!("{what}: plain {without:.1} µs, synced {with:.1} µs ({:.2})", with / without);
    }
    Ok(())
}
