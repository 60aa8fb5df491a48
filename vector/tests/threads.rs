//! What indexes do with the threads of the process. This is a program of its own, because it counts those threads
//! and fills rayon's global pool.

use std::sync::mpsc::channel;
use std::sync::{Arc, Barrier, Mutex};
use std::time::Duration;

use nearbox_vector::{Engine, Fault, Index, Metric, Settings, Source, Vector};

const COUNT: u64 = 400;
/// Far longer than any of this takes unless it is stuck.
const STUCK_AFTER: Duration = Duration::from_secs(120);

/// Points on a curve. Calls a function for each that is read.
struct Curve<F> {
    points: Vec<[f32; 2]>,
    on_read: F,
}

impl<F: Fn() + Sync> Source for Curve<F> {
    fn vector(&self, id: u64) -> Result<Vector<'_>, Fault> {
        (self.on_read)();
        Ok(Vector::F32(&self.points[id as usize]))
    }
}

fn build(engine: Engine, on_read: impl Fn() + Sync) -> Index {
    let source = Curve { points: (0..COUNT).map(|id| [id as f32, (id as f32).sin()]).collect(), on_read };
    let settings = Settings { dims: 2, metric: Metric::L2, engine, m: None, ef_construction: Some(16) };
    let mut index = Index::new(settings).unwrap();
    index.apply(&[], &Vec::from_iter(0..COUNT), &source, &mut |_, _| true).unwrap();
    index
}

#[cfg(target_os = "linux")]
#[test]
fn thirty_indexes_hold_no_more_threads_than_there_are_cores() {
    let indexes: Vec<Index> = (0..30).map(|_| build(Engine::Tuned, || {})).collect();
    let names = std::fs::read_dir("/proc/self/task").unwrap().map(|task| task.unwrap().path().join("comm"));
    let names = names.filter_map(|path| std::fs::read_to_string(path).ok());
    let helpers = names.filter(|name| name.trim() == "nearbox-link").count();
    assert!(helpers <= std::thread::available_parallelism().unwrap().get(), "{helpers}");
    assert!(indexes.iter().all(|index| index.reader().len() == COUNT as usize));
}

#[test]
fn a_change_goes_on_while_another_holds_the_helpers() {
    let gate = Mutex::new(());
    let (stalled, has_stalled) = channel();
    std::thread::scope(|scope| {
        let closed = gate.lock().unwrap();
        let stall_helpers = || {
            if std::thread::current().name() == Some("nearbox-link") {
                stalled.send(()).unwrap();
                drop(gate.lock());
            } else {
                // This gives the helpers time to start.
                std::thread::sleep(Duration::from_micros(200));
            }
        };
        let stalled = &stalled;
        scope.spawn(move || {
            build(Engine::Tuned, stall_helpers);
            // With one core there are no helpers.
            stalled.send(()).unwrap();
        });
        has_stalled.recv().unwrap();
        let (done, is_done) = channel();
        scope.spawn(move || done.send(build(Engine::Tuned, || {}).reader().len()));
        let outcome = is_done.recv_timeout(STUCK_AFTER);
        drop(closed);
        assert_eq!(outcome, Ok(COUNT as usize));
    });
}

#[test]
fn an_index_is_built_and_dropped_while_all_of_rayon_waits() {
    let barrier = Arc::new(Barrier::new(rayon::current_num_threads() + 1));
    let in_pool = Arc::clone(&barrier);
    rayon::spawn_broadcast(move |_| {
        in_pool.wait();
        in_pool.wait();
    });
    barrier.wait();
    let (done, is_done) = channel();
    std::thread::spawn(move || {
        drop(build(Engine::Tuned, || {}));
        if cfg!(feature = "hnsw_rs") {
            drop(build(Engine::HnswRs, || {}));
        }
        done.send(())
    });
    let outcome = is_done.recv_timeout(STUCK_AFTER);
    barrier.wait();
    assert_eq!(outcome, Ok(()));
}
