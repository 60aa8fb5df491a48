//! Model checks of a reader beside the writer, on the real index. loom runs each for the ways in which the two can
//! interleave, and for each stale value that a weak memory order lets a load return.
//!
//! ```sh
//! RUSTFLAGS="--cfg loom" cargo test -p nearbox-vector --lib --target-dir target/loom interleavings
//! ```

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use loom::sync::mpsc::channel;
use loom::thread::JoinHandle;

use crate::codes::Probe;
use crate::error::Fault;
use crate::graph::{Horizon, Ledger, Record};
use crate::index::Index;
use crate::reader::Reader;
use crate::search::{Beam, Budget, Goal, Measure, Walker};
use crate::settings::{Effort, Engine, Metric, Settings};
use crate::source::{Source, Vector};

/// How often loom interrupts a thread that could go on. Each one more multiplies the time.
const PREEMPTIONS: usize = 3;
/// A commit makes more atomic accesses, and needs more stack, than loom allows by default.
const MOST_ACCESSES: usize = 100_000;
const STACK: usize = 1 << 17;

/// The vector of each id.
static POINTS: [[f32; 2]; 5] = [[0.0, 0.0], [1.0, 0.0], [0.0, 2.0], [3.0, 3.0], [2.0, 1.0]];
const FIRST_IDS: [u64; 3] = [1, 2, 3];

struct Points;

impl Source for Points {
    fn vector(&self, id: u64) -> Result<Vector<'_>, Fault> {
        Ok(Vector::F32(&POINTS[usize::try_from(id)?]))
    }
}

fn spawn(work: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
    loom::thread::Builder::new().stack_size(STACK).spawn(work).unwrap()
}

fn check(model: fn()) {
    let mut checker = loom::model::Builder::new();
    checker.preemption_bound = Some(PREEMPTIONS);
    checker.max_branches = MOST_ACCESSES;
    checker.check(move || spawn(model).join().unwrap());
}

fn first_index() -> Index {
    let settings =
        Settings { dims: 2, metric: Metric::L2, engine: Engine::Tuned, m: Some(2), ef_construction: Some(4) };
    let mut index = Index::new(settings).unwrap();
    index.apply(&[], &FIRST_IDS, &Points, &mut |_, _| true).unwrap();
    index
}

/// The ledger of [`FIRST_IDS`] in slots 0 to 2, after the first is removed. Removals are checked on a ledger alone,
/// because an index this small answers them with a copy of its graph, which no reader shares.
fn first_ledger() -> (Arc<Ledger>, Horizon) {
    let ledger = Ledger::new(4).unwrap();
    for (slot, id) in (0..).zip(FIRST_IDS) {
        ledger.append(slot, Record { id, removed: 0, tower: 0 });
    }
    let mut horizon = Horizon { slots: 3, removals: 0, live: 3 };
    ledger.remove(&[1], &mut horizon, drop);
    (Arc::new(ledger), horizon)
}

/// Commits a vector, which must go into the graph that the readers hold and not into a copy.
fn add(index: &mut Index, id: u64) {
    let numbering = index.reader().numbering();
    index.apply(&[], &[id], &Points, &mut |_, _| true).unwrap();
    assert_eq!(index.reader().numbering(), numbering);
}

/// The ids of all nodes that a walk meets, hidden ones included. A search would scan so small a graph.
fn ids_met_by_a_walk(reader: &Reader) -> Vec<u64> {
    let view = reader.view().unwrap();
    let mut probe = Probe::default();
    probe.aim(view.codec, Vector::F32(&POINTS[0]));
    let goal = Goal { view: &view, probe: &probe, among: None, measure: Measure::Keys };
    let mut walker = Walker::default();
    walker.walk(&goal, Beam::fixed(POINTS.len(), 1), Budget::UNLIMITED, &[]).unwrap();
    let mut ids: Vec<u64> = walker.trail.iter().map(|&slot| view.record(slot).unwrap().id).collect();
    ids.sort_unstable();
    ids
}

#[test]
fn a_walk_that_meets_a_new_node_finds_its_code_and_record_whole() {
    static HAS_MET_IT: AtomicBool = AtomicBool::new(false);
    check(|| {
        let mut index = first_index();
        let reader = index.reader();
        let walking = spawn(move || {
            let ids = ids_met_by_a_walk(&reader);
            assert!(ids == FIRST_IDS || ids == [1, 2, 3, 4], "{ids:?}");
            HAS_MET_IT.fetch_or(ids.contains(&4), Relaxed);
        });
        add(&mut index, 4);
        walking.join().unwrap();
    });
    assert!(HAS_MET_IT.load(Relaxed));
}

#[test]
fn a_snapshot_holds_its_own_commit_and_nothing_of_the_next() {
    check(|| {
        let (publish, published) = channel::<Reader>();
        let searching = spawn(move || {
            let reader = published.recv().unwrap();
            let hits = reader.search(Vector::F32(&POINTS[4]), 4, Effort::DEFAULT, None, &Points).unwrap();
            assert_eq!(Vec::from_iter(hits.iter().map(|hit| hit.id)), [1, 2, 3]);
            assert_eq!(reader.slot_of(4), None);
            assert_eq!(reader.slots_of(&FIRST_IDS).unwrap().len(), FIRST_IDS.len());
        });
        let mut index = first_index();
        publish.send(index.reader()).unwrap();
        add(&mut index, 4);
        searching.join().unwrap();
    });
}

#[test]
fn a_snapshot_finds_the_slot_of_an_id_that_is_being_replaced() {
    check(|| {
        let (ledger, horizon) = first_ledger();
        let shared = Arc::clone(&ledger);
        let reading = spawn(move || assert_eq!(shared.find(2, horizon), Some(1)));
        let mut next = horizon;
        ledger.remove(&[2], &mut next, drop);
        ledger.append(next.slots, Record { id: 2, removed: 0, tower: 0 });
        reading.join().unwrap();
    });
}

#[test]
fn a_selection_keeps_a_slot_that_a_later_commit_removes() {
    check(|| {
        let (ledger, horizon) = first_ledger();
        let shared = Arc::clone(&ledger);
        let selecting = spawn(move || {
            let mut bits = [0b111];
            shared.keep_visible(&mut bits, horizon);
            assert_eq!(bits, [0b110]);
        });
        let mut next = horizon;
        ledger.remove(&[2], &mut next, drop);
        selecting.join().unwrap();
    });
}
