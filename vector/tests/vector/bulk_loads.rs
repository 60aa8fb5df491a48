//! Large additions, which end by rearranging the graph in place.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use nearbox_vector::{Effort, Engine, Fault, Image, Index, Metric, Settings};

use crate::awkward_data::plain;
use crate::store::{Snapshot, Store, settings};

fn narrow(dims: usize) -> Settings {
    Settings { ef_construction: Some(32), ..settings(dims, Metric::L2, Engine::Tuned) }
}

fn add(store: &mut Store, rows: &[Vec<f32>], range: Range<usize>) {
    store.commit(&[], range.map(|row| (row as u64 + 1, rows[row].clone())).collect());
}

/// Verifying encodes each vector again and compares that with the code in its slot. Recall vouches for the links.
#[track_caller]
fn check(snapshot: &Snapshot, queries: &[Vec<f32>]) {
    snapshot.verify();
    let recall = snapshot.recall(queries, 10, Effort::DEFAULT);
    assert!(recall >= 0.97, "{recall}");
}

#[test]
fn a_first_load_keeps_each_code_and_row_with_its_vector() {
    // Floats, one code a node, and two codes a node.
    for dims in [8, 100, 800] {
        let (rows, queries) = plain(4500, 10, dims);
        check(&Store::with(narrow(dims), &rows, 4500).snapshot(), &queries);
    }
}

#[test]
fn a_load_into_an_opened_or_a_shared_graph_leaves_its_readers_alone() {
    let (rows, queries) = plain(9000, 10, 40);
    for (first, reopen) in [(6000, true), (6000, false), (1000, true)] {
        let mut store = Store::with(narrow(40), &rows[..first], first);
        store.save();
        if reopen {
            store.reopen();
        }
        let before = store.snapshot();
        add(&mut store, &rows, first..9000);
        check(&before, &queries);
        check(&store.snapshot(), &queries);
        store.save();
        store.reopen();
        check(&store.snapshot(), &queries);
    }
}

#[test]
fn a_load_that_removes_or_encodes_again_reuses_the_slots_of_dropped_nodes() {
    for shift in [0.0, 0.6] {
        let (mut rows, queries) = plain(10_000, 10, 100);
        rows[5000..].iter_mut().flatten().for_each(|x| *x += shift);
        let mut store = Store::with(narrow(100), &rows[..5000], 5000);
        store.save();
        store.reopen();
        let removed = Vec::from_iter((1..=5000).step_by(3));
        store.commit(&removed, (5000..9000).map(|row| (row as u64 + 1, rows[row].clone())).collect());
        check(&store.snapshot(), &queries);
        add(&mut store, &rows, 9000..10_000);
        check(&store.snapshot(), &queries);
    }
}

#[test]
fn an_image_hears_which_of_its_bytes_were_moved_into_memory() {
    struct Watched {
        bytes: Vec<u8>,
        is_released: Mutex<Vec<bool>>,
    }
    impl Image for Watched {
        fn size(&self) -> usize {
            self.bytes.len()
        }

        fn read(&self, range: Range<usize>) -> Result<&[u8], Fault> {
            Ok(&self.bytes[range])
        }

        fn release(&self, range: Range<usize>) {
            self.is_released.lock().unwrap()[range].fill(true);
        }
    }
    let (rows, _) = plain(1000, 0, 16);
    let mut store = Store::with(narrow(16), &rows, 1000);
    store.save();
    let image = Arc::new(Watched { bytes: store.base.clone(), is_released: vec![false; store.base.len()].into() });
    let kept = || image.is_released.lock().unwrap().iter().filter(|&&is_released| !is_released).count();
    store.index = Index::open(store.settings, image.clone(), None).unwrap();
    assert_eq!(kept(), image.size());
    store.commit(&[1], Default::default());
    // The header, the centre and some padding.
    assert!(kept() < 1000, "{}", kept());
}
