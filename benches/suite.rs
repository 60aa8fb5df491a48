//! What `cargo bench` runs: kernels, load, search on both engines, and objects.
//!
//! It uses the sample in `datasets/`. `NEARBOX_DATA=folder` points it at a large set.

use std::cell::LazyCell;
use std::hint::black_box;
use std::time::{Duration, Instant};

use criterion::{BatchSize, Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use nearbox::dynamic::SearchEngine;
use nearbox::{Id, Store};
use nearbox_benches::objects::{BATCH, Item, scattered};
use nearbox_benches::scratch;
use nearbox_benches::vectors::{K, Loaded, nearest, recall, rows};
use nearbox_datasets::{Dataset, Matrix, sample_folder};

const ENGINES: &[(&str, SearchEngine)] = &[
    ("tuned", SearchEngine::Tuned),
    #[cfg(feature = "hnsw_rs")]
    ("hnsw_rs", SearchEngine::HnswRs),
];

fn data() -> Dataset {
    let folder = std::env::var_os("NEARBOX_DATA").map_or_else(sample_folder, Into::into);
    // Cargo runs benchmarks in their crate's folder, and users give paths from the root.
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    Dataset::read(&root.join(folder)).unwrap_or_else(|failure| panic!("{failure}"))
}

fn kernels(criterion: &mut Criterion) {
    const CODES: u32 = 64;
    let (mut group, dims) = (criterion.benchmark_group("kernels"), data().base.columns);
    group.throughput(Throughput::Elements(CODES.into()));
    for mut kernel in nearbox_vector::bench::kernels(dims, CODES) {
        let name = format!("{dims} dims, {} bits, {}", kernel.bits, kernel.isa);
        group.bench_function(name, |bencher| bencher.iter(|| black_box(kernel.run()).len()));
    }
}

fn load(criterion: &mut Criterion) {
    let (mut group, data) = (criterion.benchmark_group("load"), data());
    group.sample_size(10).sampling_mode(SamplingMode::Flat).throughput(Throughput::Elements(data.labels.len() as u64));
    for &(name, engine) in ENGINES {
        let once = |_| Duration::from_secs_f64(Loaded::of(&data, engine).unwrap().load_seconds);
        group.bench_function(format!("{}, {name}", data.name), |bencher| {
            bencher.iter_custom(|count| (0..count).map(once).sum())
        });
    }
}

/// Criterion wants more searches than a set has queries, and a repeated query is faster than a new one. So each search
/// gets a new blend: one query, moved a part of the way to another.
struct Blends<'d> {
    queries: &'d Matrix<f32>,
    random: fastrand::Rng,
}

impl Blends<'_> {
    /// Far enough to change the neighbours, and near enough to stay like a real query.
    const SHARE_OF_SECOND: f32 = 0.3;

    fn draw(&mut self) -> Vec<f32> {
        let count = self.queries.rows().len();
        let first = self.queries.row(self.random.usize(..count));
        let second = self.queries.row(self.random.usize(..count));
        first.iter().zip(second).map(|(first, second)| first + Self::SHARE_OF_SECOND * (second - first)).collect()
    }
}

fn search(criterion: &mut Criterion) {
    const QUERIES_FOR_RECALL: usize = 1000;
    let (mut group, data) = (criterion.benchmark_group("search"), data());
    for &(name, engine) in ENGINES {
        let loaded = LazyCell::new(|| Loaded::of(&data, engine).unwrap());
        let mut blends = Blends { queries: &data.queries, random: fastrand::Rng::with_seed(1) };
        for effort in ["default", "ef 16", "ef 64", "exact"] {
            let find = |query: &[f32]| {
                let search = nearest(&loaded.vectors, query, K);
                let search = match effort.strip_prefix("ef ") {
                    Some(ef) => search.ef(ef.parse().unwrap()),
                    None if effort == "exact" => search.exact(),
                    None => search,
                };
                rows(&search).unwrap()
            };
            let mut found: Option<Vec<Vec<usize>>> = None;
            group.bench_function(format!("{}, {name}, {effort}", data.name), |bencher| {
                found.get_or_insert_with(|| data.queries.rows().take(QUERIES_FOR_RECALL).map(find).collect());
                bencher.iter_batched_ref(|| blends.draw(), |query| find(query), BatchSize::NumIterations(16))
            });
            // It follows the time, and stays out of the name, by which criterion compares runs.
            found.inspect(|found| println!("{:24}recall@{K}: {:.4}\n", "", recall(found, &data)));
        }
    }
}

fn objects(criterion: &mut Criterion) {
    const COUNT: u64 = 100_000;
    let folder = scratch().unwrap();
    let items = Store::builder().entity::<Item>().open(&folder).unwrap().collection::<Item>().unwrap();
    items.put_many((1..=COUNT).map(|id| Item::new(id, 0))).unwrap();
    let batch: Vec<Item> = scattered(COUNT, 1)[..BATCH].iter().map(|&id| Item::new(id, 1)).collect();
    let (ids, mut group) = (batch.iter().map(|item| item.id), criterion.benchmark_group("objects"));
    let fresh: Vec<Item> = batch.iter().map(|item| Item { id: Id::NEW, ..item.clone() }).collect();

    group.sample_size(20).sampling_mode(SamplingMode::Flat).throughput(Throughput::Elements(BATCH as u64));
    group.bench_function("create", |bencher| {
        let once = |_| {
            let start = Instant::now();
            let (created, took) = (items.put_many(&fresh).unwrap(), start.elapsed());
            items.remove_many(created).unwrap();
            took
        };
        bencher.iter_custom(|count| (0..count).map(once).sum())
    });
    group.bench_function("read copies", |bencher| bencher.iter(|| items.get_many(ids.clone()).unwrap()));
    group.bench_function("read views", |bencher| {
        let snapshot = items.store().read();
        bencher.iter(|| ids.clone().map(|id| snapshot.view(id).unwrap().unwrap().time()).sum::<i64>())
    });
    group.bench_function("update", |bencher| bencher.iter(|| items.update_many(&batch).unwrap()));
    group.bench_function("delete", |bencher| {
        let restore = || items.put_many(&batch).unwrap();
        bencher.iter_batched(restore, |ids| items.remove_many(ids).unwrap(), BatchSize::PerIteration)
    });
    group.throughput(Throughput::Elements(1));
    group.bench_function("commit one", |bencher| bencher.iter(|| items.put(&fresh[0]).unwrap()));
}

criterion_group! {
    name = suite;
    config = Criterion::default().warm_up_time(Duration::from_millis(500)).measurement_time(Duration::from_secs(2));
    targets = kernels, load, search, objects
}
criterion_main!(suite);
