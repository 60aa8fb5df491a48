//! Upkeep beside the commits: what a job has planned is installed on a state that has moved on.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use nearbox::testing::{Disk, Pace, Tuning};
use nearbox::{Builder, Collection, Entity, ErrorKind, Id};
use nearbox_tests::{Files, RuledDisk, disk_files, memory_disk, scale, secrecy, tiny};

use crate::simulated_disk::SimulatedDisk;

#[derive(Entity, Clone, Debug, PartialEq)]
struct Point {
    id: Id<Point>,
    #[nearbox(index)]
    group: u8,
    #[nearbox(vector(dims = 4, metric = "l2"))]
    at: Vec<f32>,
}

type Model = BTreeMap<Id<Point>, Point>;

fn builder() -> Builder {
    secrecy::builder().entity::<Point>()
}

fn tuning() -> Tuning {
    Tuning { checkpoint_bytes: Some(20 << 10), checkpoint_vectors: 300, ..tiny() }
}

fn point(id: u64, random: &mut Rng) -> Point {
    Point { id: Id::new(id), group: random.u8(..5), at: (0..4).map(|_| random.f32()).collect() }
}

fn open(builder: Builder, disk: Arc<dyn Disk>) -> Collection<Point> {
    builder.open_on(disk, tuning()).unwrap().collection().unwrap()
}

/// Compares an exact search, with or without a filter, with brute force. Returns whether some vectors were unlinked.
fn check_search(points: &Collection<Point>, model: &Model, random: &mut Rng) -> bool {
    let query = point(0, random);
    let groups = if random.bool() { query.group..=query.group } else { 0..=u8::MAX };
    let distance = |point: &Point| point.at.iter().zip(&query.at).map(|(a, b)| f64::from(a - b).powi(2)).sum::<f64>();
    let mut expected: Vec<&Point> = model.values().filter(|point| groups.contains(&point.group)).collect();
    expected.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
    let matches = if groups.len() == 1 { points.query().filter(Point::GROUP.eq(query.group)) } else { points.query() };
    assert_eq!(matches.count().unwrap(), expected.len() as u64);
    let search = matches.nearest(Point::AT, &query.at, 5);
    for hit in search.find().unwrap() {
        assert!(model[&hit.id] == hit.object && (hit.distance - distance(&hit.object).sqrt()).abs() < 1e-5);
    }
    let is_behind = search.explain().unwrap().contains("not in the graph yet");
    assert!(search.exact().find().unwrap().iter().map(|hit| &hit.object).eq(expected.into_iter().take(5)));
    is_behind
}

#[test]
fn every_state_is_whole_whatever_job_is_under_way() {
    let mut searches_with_a_backlog = 0;
    for seed in 0..4 * scale().min(5) {
        let random = &mut Rng::with_seed(seed);
        let disk = Arc::new(RuledDisk::default());
        let pace = [Pace::Stepwise, Pace::Background][seed as usize % 2];
        let mut points = open(builder().pace(pace), disk.clone());
        let follower = open(builder().read_only().pace(pace), disk.clone());
        let mut model = Model::new();
        for step in 0..500 {
            let count = [1, 1, 1, 4, 4, 20, 20, 150][random.usize(..8)];
            let batch: Vec<Point> = (0..count).map(|_| point(random.u64(1..1200), random)).collect();
            match random.u8(..100) {
                0 if step > 300 => {
                    points.remove_all().unwrap();
                    model.clear();
                }
                1 => points.store().compact().unwrap(),
                2..5 => {
                    drop(points);
                    points = open(builder().pace(pace), disk.clone());
                }
                5..10 => {
                    let mut tx = points.store().begin().unwrap();
                    tx.collection::<Point>().unwrap().put_many(&batch).unwrap();
                    let cancelled = tx.commit_with(|_| std::ops::ControlFlow::Break(()));
                    assert_eq!(cancelled.unwrap_err().kind(), ErrorKind::Cancelled);
                }
                10..25 => {
                    points.remove_many(batch.iter().map(|point| point.id)).unwrap();
                    batch.iter().for_each(|point| _ = model.remove(&point.id));
                }
                _ => {
                    points.put_many(&batch).unwrap();
                    model.extend(batch.into_iter().map(|point| (point.id, point)));
                }
            }
            searches_with_a_backlog += usize::from(check_search(&points, &model, random));
            if step % 10 == 0 {
                follower.store().refresh().unwrap();
                check_search(&follower, &model, random);
                points.store().verify().unwrap();
                follower.store().verify().unwrap();
            }
            assert!(points.store().stats().upkeep_failure.is_none());
        }
        points.store().finish_upkeep().unwrap();
        assert!(!check_search(&points, &model, random), "seed {seed}: upkeep has left vectors unlinked");
    }
    assert!(searches_with_a_backlog > 100, "{searches_with_a_backlog}");
}

#[test]
fn a_small_commit_leaves_the_loading_of_a_saved_graph_to_a_job() {
    let random = &mut Rng::with_seed(1);
    let disk = Arc::new(RuledDisk::default());
    let mut model: Model = (1..=1000).map(|id| (Id::new(id), point(id, random))).collect();
    open(builder(), disk.clone()).put_many(model.values()).unwrap();
    let points = open(builder(), disk.clone());
    for id in [1001, 7] {
        let new = point(id, random);
        points.put(&new).unwrap();
        model.insert(new.id, new);
        assert!(check_search(&points, &model, random));
    }
    let crashed = open(builder(), memory_disk(&disk_files(&*disk)));
    check_search(&crashed, &model, random);
    points.store().finish_upkeep().unwrap();
    assert!(!check_search(&points, &model, random));
}

#[test]
fn a_failed_job_is_reported_until_the_same_work_succeeds() {
    static WARNINGS: Mutex<Vec<String>> = Mutex::new(Vec::new());
    struct Recorder;
    impl log::Log for Recorder {
        fn enabled(&self, _: &log::Metadata<'_>) -> bool {
            true
        }

        fn log(&self, record: &log::Record<'_>) {
            WARNINGS.lock().unwrap().push(record.args().to_string());
        }

        fn flush(&self) {}
    }
    log::set_logger(&Recorder).unwrap();
    log::set_max_level(log::LevelFilter::Warn);

    let random = &mut Rng::with_seed(1);
    let disk = SimulatedDisk::holding(&Files::new());
    let points = open(builder().pace(Pace::Background), disk.clone());
    for refuses in [true, false] {
        disk.controls().refused_suffix = refuses.then_some(".index.tmp");
        points.put_many((0..400).map(|_| point(0, random))).unwrap();
        points.store().finish_upkeep().unwrap();
        let stats = points.store().stats();
        assert_eq!((stats.upkeep_failure.is_some(), stats.index_file_bytes == 0), (refuses, refuses));
    }
    assert!(
        WARNINGS
            .lock()
            .unwrap()
            .iter()
            .any(|warning| warning.contains("a checkpoint failed") && warning.contains("refused by name"))
    );
}

#[test]
fn a_reader_that_loses_a_race_with_a_sweep_lists_the_folder_again() {
    let random = &mut Rng::with_seed(1);
    let disk = Arc::new(RuledDisk::default());
    open(builder(), disk.clone()).put_many((0..400).map(|_| point(0, random))).unwrap();
    let files = disk_files(&*disk);
    let checkpoint = files.keys().rfind(|name| name.ends_with(".index")).unwrap();
    let stale = files.keys().map(|name| if name == checkpoint { "0000000099.index".to_owned() } else { name.clone() });
    let racing = SimulatedDisk::holding(&files);
    racing.controls().stale_listings = vec![stale.collect(); 2];
    assert!(open(builder().read_only(), racing).store().stats().index_file_bytes > 0);
}
