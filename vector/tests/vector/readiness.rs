//! What `is_ready_for` promises, against what `apply` is then seen to do.

use std::collections::BTreeSet;
use std::sync::Mutex;

use nearbox_vector::{Engine, Error, Fault, Index, Metric, Settings, Source, Vector};

use crate::awkward_data::{Random, plain};
use crate::store::{ENGINES, Store, Vectors, settings};

/// Notes which vectors are read.
struct Watched<'a> {
    vectors: &'a Vectors,
    read: Mutex<BTreeSet<u64>>,
}

impl Source for Watched<'_> {
    fn vector(&self, id: u64) -> Result<Vector<'_>, Fault> {
        self.read.lock().unwrap().insert(id);
        self.vectors.vector(id)
    }
}

#[test]
fn an_index_is_ready_exactly_when_it_keeps_its_graph_and_reads_no_other_vector() {
    let (rows, _) = plain(300, 0, 20);
    let narrow = Settings { ef_construction: Some(16), ..settings(20, Metric::L2, Engine::Tuned) };
    let mut store = Store::with(narrow, &rows, 300);
    let mut random = Random(3);
    let mut next_id = 301;
    let mut ready_count = 0;
    for step in 0..600 {
        // Only a new graph makes a saved base useless.
        store.index.save_base(&mut |_| Ok(())).unwrap();
        let ids = store.snapshot().ids();
        let removals = if step % 200 == 199 { ids.len() * 2 / 3 } else { [0, 0, 1, 12][random.below(4)] };
        let removed: BTreeSet<u64> = (0..removals).map(|_| ids[random.below(ids.len())]).collect();
        let removed = Vec::from_iter(removed);
        let added = Vec::from_iter(next_id..next_id + [0, 1, 3, 30][random.below(4)]);
        next_id += added.len() as u64;
        let offset = if step < 500 { 0.0 } else { 100.0 };
        for id in &removed {
            store.vectors.0.remove(id);
        }
        for &id in &added {
            store.vectors.0.insert(id, random.embedding(20).iter().map(|x| x + offset).collect());
        }

        let source = Watched { vectors: &store.vectors, read: Mutex::default() };
        let ready = store.index.is_ready_for(removed.len(), &added, &source).unwrap();
        store.index.apply(&removed, &added, &source, &mut |_, _| true).unwrap();
        let read_others = source.read.into_inner().unwrap().iter().any(|id| !added.contains(id));
        let kept_graph = store.index.changed_bytes().is_some();
        assert_eq!(ready, kept_graph && !read_others, "step {step}");
        ready_count += usize::from(ready);
    }
    assert!((400..580).contains(&ready_count), "{ready_count}");
    store.snapshot().verify();
}

#[test]
fn an_opened_image_and_a_mostly_removed_index_are_not_ready() {
    let (rows, _) = plain(400, 0, 8);
    for &engine in ENGINES {
        let mut store = Store::with(settings(8, Metric::L2, engine), &rows, 400);
        assert!(store.index.is_ready_for(1, &[1], &store.vectors).unwrap());
        assert!(!store.index.is_ready_for(201, &[], &store.vectors).unwrap());
        if store.index.can_save() {
            store.save();
            store.reopen();
            assert!(!store.index.is_ready_for(1, &[], &store.vectors).unwrap());
            store.commit(&[1], Default::default());
            assert!(store.index.is_ready_for(1, &[], &store.vectors).unwrap());
        }
    }
}

#[test]
fn a_change_stops_at_the_first_refusal_wherever_that_comes() {
    let (rows, _) = plain(5000, 0, 8);
    let narrow = Settings { m: Some(4), ef_construction: Some(8), ..settings(8, Metric::L2, Engine::Tuned) };
    let mut store = Store::with(narrow, &rows, 5000);
    store.save();
    // Enough for a move into memory, a review, two copies, a sweep and insertions.
    let replaced = Vec::from_iter(1..=1200);
    let apply = |index: &mut Index, allowed: usize| {
        let mut calls = 0;
        let result = index.apply(&replaced, &replaced, &store.vectors, &mut |_, _| {
            calls += 1;
            calls <= allowed
        });
        result.inspect_err(|_| assert_eq!(calls, allowed + 1))
    };
    let mut allowed = 0;
    loop {
        let mut index = crate::store::open(narrow, &store.base, None).unwrap();
        let before = index.reader();
        match apply(&mut index, allowed) {
            Ok(()) => break,
            Err(error) => assert!(matches!(error, Error::Cancelled), "{error}"),
        }
        before.verify(&store.vectors).unwrap();
        allowed += 1 + allowed / 4;
    }
    assert!(allowed > 20, "{allowed}");
}
