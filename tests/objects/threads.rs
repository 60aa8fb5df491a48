//! A transaction belongs to its handle, on whichever thread that is.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use nearbox::{Entity, ErrorKind, Id, Store};
use nearbox_tests::assert_fails;
use rayon::prelude::*;

use crate::collections::{note, notes};

#[test]
fn waiting_for_the_transaction_of_ones_own_closure_is_an_error() {
    let notes = notes();
    let nested = notes.store().write(|_| {
        assert_fails(notes.put(&note(0, "nested")), ErrorKind::NestedWrite, &[]);
        assert_fails(notes.store().close(), ErrorKind::NestedWrite, &[]);
        assert_fails(notes.enqueue(note(0, "queued")).wait(), ErrorKind::NestedWrite, &[]);
        Ok(())
    });
    nested.unwrap();
    notes.store().drain().wait().unwrap();
    assert_eq!(notes.all().unwrap(), [note(1, "queued")]);
}

#[test]
fn waiting_for_a_transaction_that_one_was_handed_ends_in_an_error() {
    let notes = notes();
    let mut tx = notes.store().begin().unwrap();
    let receiver = notes.clone();
    let handed_on = thread::spawn(move || {
        tx.put(&note(0, "kept")).unwrap();
        assert_fails(receiver.put(&note(0, "nested")), ErrorKind::NestedWrite, &[]);
        tx.commit().unwrap();
    });
    handed_on.join().unwrap();
    assert_eq!(notes.all().unwrap(), [note(1, "kept")]);
}

#[test]
fn waiting_for_a_transaction_that_one_has_only_lent_ends_in_an_error() {
    let notes = notes();
    let mut tx = notes.store().begin().unwrap();
    thread::scope(|scope| _ = scope.spawn(|| tx.put(&note(0, "lent")).unwrap()));
    assert_fails(notes.put(&note(0, "nested")), ErrorKind::NestedWrite, &[]);
}

/// Workers stand in for an executor's pool: any of them begins a transaction, hands it back, and is given other work.
#[test]
fn a_thread_that_has_handed_its_transaction_on_waits_its_turn() {
    type Work = Box<dyn FnOnce() + Send>;
    let mut random = fastrand::Rng::with_seed(12);
    let notes = notes();
    let start_worker = |_| {
        let (sender, work) = mpsc::channel::<Work>();
        thread::spawn(move || work.into_iter().for_each(|work| work()));
        sender
    };
    let workers: Vec<_> = (0..3).map(start_worker).collect();
    let mut expected = Vec::new();
    for round in 0..40 {
        let (to_main, begun) = mpsc::channel();
        let store = notes.store().clone();
        workers[random.usize(..3)].send(Box::new(move || to_main.send(store.begin().unwrap()).unwrap())).unwrap();
        let mut tx = begun.recv().unwrap();

        let (to_main, outcome) = mpsc::channel();
        let other = notes.clone();
        let queued = random.bool();
        let put = move || {
            let second = note(0, &format!("second {round}"));
            to_main.send(if queued { other.enqueue(second).wait() } else { other.put(&second) }).unwrap();
        };
        workers[random.usize(..3)].send(Box::new(put)).unwrap();
        thread::sleep(Duration::from_micros(random.u64(..2000)));
        if random.bool() {
            tx.put(&note(0, &format!("first {round}"))).unwrap();
            expected.push(note(expected.len() as u64 + 1, &format!("first {round}")));
        }
        tx.commit().unwrap();
        outcome.recv().unwrap().unwrap();
        expected.push(note(expected.len() as u64 + 1, &format!("second {round}")));
    }
    assert_eq!(notes.all().unwrap(), expected);
}

#[test]
fn a_batch_search_inside_a_write_runs_no_other_job_of_the_callers_pool() {
    #[derive(Entity)]
    struct Point {
        id: Id<Point>,
        #[nearbox(vector(dims = 2, metric = "l2"))]
        at: Vec<f32>,
    }
    let store = Store::builder().entity::<Point>().in_memory().unwrap();
    let queries: Vec<Vec<f32>> = (0..50).map(|x| vec![x as f32, 1.0]).collect();
    let write = move |store: &Store, x: u32| {
        store.write(|tx| {
            tx.collection::<Point>()?.put_many((0..20).map(|y| Point { id: Id::NEW, at: vec![x as f32, y as f32] }))?;
            tx.query::<Point>()?.nearest_many(Point::AT, &queries, 3).find().map(drop)
        })
    };
    let pool = rayon::ThreadPoolBuilder::new().num_threads(4).build().unwrap();
    pool.install(|| (0..200).into_par_iter().try_for_each(|x| write(&store, x))).unwrap();

    // The store's own pool is full of reads that wait for the write lock.
    let write_in_a_read = |x: u32| {
        let (writer, write) = (store.clone(), write.clone());
        store.read_async(move |_| write(&writer, x))
    };
    let tasks: Vec<_> = (0..50).map(write_in_a_read).collect();
    write(&store, 0).unwrap();
    tasks.into_iter().try_for_each(|task| task.wait()).unwrap();
    assert_eq!(store.collection::<Point>().unwrap().count().unwrap(), 20 * 251);
}
