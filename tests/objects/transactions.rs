use std::panic::{AssertUnwindSafe, catch_unwind};

use nearbox::{Entity, Error, Id, Store};
use nearbox_tests::tiny;

use crate::collections::{Note, note};

#[derive(Entity, Debug, PartialEq)]
struct Counter {
    id: Id<Counter>,
    #[nearbox(index)]
    value: i64,
}

#[test]
fn an_error_or_a_panic_undoes_every_collection() {
    let folder = tempfile::tempdir().unwrap();
    let open = || Store::builder().entity::<Note>().entity::<Counter>().open_tuned(&folder, tiny()).unwrap();
    let store = open();
    let spill = |tx: &mut nearbox::Transaction| {
        tx.collection::<Note>()?.put_many((0..300).map(|_| note(0, "undone")))?;
        tx.put(&Counter { id: Id::NEW, value: 1 })
    };
    let failed = store.write(|tx| spill(tx).and(Err::<(), _>(Error::custom(std::fmt::Error))));
    assert!(failed.unwrap_err().downcast_ref::<std::fmt::Error>().is_some());
    assert!(catch_unwind(AssertUnwindSafe(|| store.write(|tx| spill(tx).map(|_| panic!("midway"))))).is_err());
    store.write(|tx| tx.put(&note(0, "kept"))).unwrap();
    drop(store);
    let store = open();
    assert_eq!(store.collection::<Note>().unwrap().all().unwrap(), [note(1, "kept")]);
    assert_eq!(store.read().query::<Counter>().unwrap().filter(Counter::VALUE.eq(1)).count().unwrap(), 0);
}

#[test]
fn a_transaction_sees_its_own_writes_and_nobody_else_does() {
    let store = Store::builder().entity::<Counter>().in_memory().unwrap();
    let before = store.read();
    store
        .write(|tx| {
            let id = tx.put(&Counter { id: Id::NEW, value: 5 })?;
            assert_eq!(tx.get(id)?.unwrap().value, 5);
            tx.put(&Counter { id, value: 6 })?;
            assert_eq!(tx.query::<Counter>()?.filter(Counter::VALUE.ge(5)).find()?, [Counter { id, value: 6 }]);
            assert_eq!(store.read().get(id)?, None);
            Ok(())
        })
        .unwrap();
    assert_eq!(before.query::<Counter>().unwrap().count().unwrap(), 0);
    assert_eq!(store.read().query::<Counter>().unwrap().count().unwrap(), 1);
}

#[test]
fn concurrent_writers_take_turns_while_readers_see_whole_commits() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::builder().entity::<Counter>().relaxed().open_tuned(&folder, tiny()).unwrap();
    let counters = store.collection::<Counter>().unwrap();
    let ids = counters.put_many([0, 0].map(|value| Counter { id: Id::NEW, value })).unwrap();
    let shift = |tx: &mut nearbox::Transaction| {
        for (&id, step) in ids.iter().zip([1, -1]) {
            let value = tx.get(id)?.unwrap().value + step;
            tx.put(&Counter { id, value })?;
        }
        Ok(())
    };
    std::thread::scope(|scope| {
        let writers: Vec<_> =
            (0..3).map(|_| scope.spawn(|| (0..200).for_each(|_| store.write(shift).unwrap()))).collect();
        while !writers.iter().all(|writer| writer.is_finished()) {
            assert_eq!(counters.query().filter(Counter::VALUE.between(-600, 600)).sum(Counter::VALUE).unwrap(), 0);
        }
    });
    assert_eq!(counters.get(ids[0]).unwrap().unwrap().value, 600);
}
