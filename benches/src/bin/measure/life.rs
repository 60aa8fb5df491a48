//! A store in an application's daily life: small commits, cold starts, and many watches.

use std::io::Write;
use std::path::Path;
use std::pin::Pin;
use std::task::{Context, Waker};
use std::time::Duration;

use futures_core::Stream;
use nearbox::dynamic::{FieldSchema, Kind, Object, SearchEngine};
use nearbox::{Entity, Id, Store};
use nearbox_benches::passes::{median, quantile, timed};
use nearbox_benches::vectors::{K, metric_of, nearest, object, open, recall, rows, schema, search_all};
use nearbox_benches::{Result, scratch};
use nearbox_datasets::Dataset;

use crate::traffic::{MB, bytes_read, bytes_written, evict};

const COMMIT_OBJECTS: usize = 100;

/// What it took to fill a store and close it.
struct Load {
    seconds: f64,
    bytes: f64,
    commit_seconds: Vec<f64>,
}

/// Each vector has three random integers beside it, two of them indexed.
fn load(data: &Dataset, objects: &[Object], batch: usize, folder: &Path) -> Result<Load> {
    let mut entity = schema(data.base.columns, metric_of(data)?, SearchEngine::Tuned);
    for name in ["owner", "taken", "plain"] {
        entity = entity.with_field(FieldSchema::new(name, Kind::I64));
    }
    let written_before = bytes_written()?;
    let mut commit_seconds = Vec::new();
    let (seconds, ()) = timed(|| {
        let name = entity.name().to_owned();
        let store = Store::builder().declare(entity.with_index(&["owner"]).with_index(&["taken"])).open(folder)?;
        let vectors = store.dynamic(&name)?;
        for batch in objects.chunks(batch) {
            commit_seconds.push(timed(|| vectors.put_many(batch))?.0);
        }
        store.close()
    })?;
    Ok(Load { seconds, bytes: bytes_written()? - written_before, commit_seconds })
}

pub fn growth(data: &Dataset) -> Result<()> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut described = |object: Object| {
        object
            .with("owner", random.i64(0..100))
            .with("taken", random.i64(0..1_000_000))
            .with("plain", random.i64(0..100))
    };
    let objects: Vec<Object> =
        data.base.rows().enumerate().map(|(row, vector)| described(object(row, vector))).collect();
    let bulk_folder = scratch()?;
    let grown_folder = scratch()?;
    let bulk = load(data, &objects, objects.len(), bulk_folder.path())?;
    let grown = load(data, &objects, COMMIT_OBJECTS, grown_folder.path())?;
    let name = &data.name;
    let [usual, rare, slowest] = [0.5, 0.999, 1.0].map(|share| 1e3 * quantile(&grown.commit_seconds, share));
    println!(
        "{name} in commits of {COMMIT_OBJECTS}: median {usual:.1} ms, p99.9 {rare:.1} ms, slowest {slowest:.1} ms: {:.1} x",
        slowest / usual
    );
    println!(
        "{name}: {:.0} MB written, against {:.0} MB in bulk: {:.2} x",
        grown.bytes / MB,
        bulk.bytes / MB,
        grown.bytes / bulk.bytes
    );
    println!(
        "{name}: {:.1} s, against {:.1} s in bulk: {:.2} x",
        grown.seconds,
        bulk.seconds,
        grown.seconds / bulk.seconds
    );
    let probe = plain_syncs(grown.commit_seconds.len(), COMMIT_OBJECTS * 4 * data.base.columns)?;
    let [usual, slowest] = [0.5, 1.0].map(|share| 1e3 * quantile(&probe, share));
    println!(
        "{name}: the same vectors written and synced without a store: median {usual:.1} ms, slowest {slowest:.1} ms"
    );
    for (kind, folder) in [("bulk", &bulk_folder), ("grown", &grown_folder)] {
        cold_start(data, kind, folder.path())?;
        let found = search_all(&open(folder.path())?, data, K, |search| search)?;
        println!("{name}, {kind}: recall@{K} {:.4}", recall(&found, data));
    }
    first_put(data, bulk_folder.path())
}

/// The seconds of each of `count` appends to a plain file, which show how much the disk's own times scatter.
fn plain_syncs(count: usize, bytes: usize) -> Result<Vec<f64>> {
    let folder = scratch()?;
    let mut file = std::fs::File::create(folder.path().join("plain"))?;
    let commit = vec![1; bytes];
    (0..count).map(|_| Ok(timed(|| file.write_all(&commit).and_then(|()| file.sync_data()))?.0)).collect()
}

fn cold_start(data: &Dataset, kind: &str, folder: &Path) -> Result<()> {
    let mut bytes = Vec::new();
    let mut seconds = Vec::new();
    for query in data.queries.rows().take(9) {
        evict(folder)?;
        let read_before = bytes_read()?;
        seconds.push(timed(|| rows(&nearest(&open(folder)?, query, K)))?.0);
        bytes.push(bytes_read()? - read_before);
    }
    println!(
        "{}, {kind}, with a cold page cache: {:.1} MB read before the first answer (at most {:.1}), in {:.0} ms",
        data.name,
        median(&bytes) / MB,
        quantile(&bytes, 1.0) / MB,
        1e3 * median(&seconds)
    );
    Ok(())
}

fn first_put(data: &Dataset, folder: &Path) -> Result<()> {
    let mut new_vectors = data.queries.rows();
    let mut first = Vec::new();
    let mut ordinary = Vec::new();
    for _ in 0..7 {
        let vectors = open(folder)?;
        let mut put = || -> Result<f64> {
            let new = object(0, new_vectors.next().ok_or("the set has too few queries")?).with_id(0);
            Ok(timed(|| vectors.put(&new))?.0)
        };
        first.push(put()?);
        vectors.store().finish_upkeep()?;
        for _ in 0..50 {
            ordinary.push(put()?);
        }
    }
    let [first, ordinary] = [first, ordinary].map(|seconds| 1e3 * median(&seconds));
    println!(
        "{}: the first put after opening takes {first:.2} ms, and others {ordinary:.2} ms: {:.1} x",
        data.name,
        first / ordinary
    );
    Ok(())
}

#[derive(Entity)]
struct Document {
    id: Id<Document>,
    number: u32,
    body: Vec<u8>,
}

pub fn overwrite() -> Result<()> {
    const LARGE_BYTES: usize = 256_000;
    let folder = scratch()?;
    let store = Store::builder().entity::<Document>().open(&folder)?;
    let documents = store.collection::<Document>()?;
    documents.put_many((0..500_000).map(|number| Document { id: Id::NEW, number, body: vec![1; 1000] }))?;
    store.finish_upkeep()?;
    let live = store.stats().log_bytes as f64;
    let mut bytes = Vec::new();
    let mut seconds = Vec::new();
    let mut longest_log = 0.0_f64;
    for number in 0..6000 {
        let large = Document { id: Id::new(1), number, body: vec![number as u8; LARGE_BYTES] };
        let written_before = bytes_written()?;
        seconds.push(timed(|| documents.put(&large))?.0);
        bytes.push(bytes_written()? - written_before);
        longest_log = longest_log.max(store.stats().log_bytes as f64);
    }
    println!(
        "overwriting {} kB in a store of {:.0} MB: at most {:.1} MB written during one put; median {:.1} ms, slowest {:.1} ms; \
         the log reaches {:.2} x",
        LARGE_BYTES / 1000,
        live / MB,
        quantile(&bytes, 1.0) / MB,
        1e3 * median(&seconds),
        1e3 * quantile(&seconds, 1.0),
        longest_log / live
    );
    Ok(())
}

pub fn watches() -> Result<()> {
    const STREAMS: u32 = 2000;
    let folder = scratch()?;
    let documents = Store::builder().entity::<Document>().open(&folder)?.collection::<Document>()?;
    let document = |id: u64, number: u32| Document { id: Id::new(id), number, body: Vec::new() };
    documents.put_many((0..5000).map(|number| document(0, number)))?;
    let watch = |number: u32| documents.query().filter(Document::NUMBER.eq(number)).watch().into_stream();
    let mut streams: Vec<_> = (0..STREAMS).map(watch).collect();
    // The streams are polled in rounds, so nothing needs waking.
    let mut poll_all = || {
        for stream in &mut streams {
            while Pin::new(&mut *stream).poll_next(&mut Context::from_waker(Waker::noop())).is_ready() {}
        }
    };
    let mut seconds = Vec::new();
    for round in 0..21 {
        // The queries of the last round end meanwhile.
        for _ in 0..2 {
            poll_all();
            std::thread::sleep(Duration::from_millis(500));
        }
        documents.put(&document(1, round))?;
        poll_all();
        seconds.push(timed(|| pollster::block_on(documents.get_async(Id::new(2))))?.0);
    }
    let [usual, slowest] = [0.5, 1.0].map(|share| 1e3 * quantile(&seconds, share));
    println!("get_async just after a put, with {STREAMS} watch streams: median {usual:.2} ms, slowest {slowest:.2} ms");
    Ok(())
}
