use std::time::Duration;

use nearbox::{Entity, Id, Store, Watch};

use crate::collections::{Note, note, notes};

/// What the watch has now. A commit posts its news before it returns, so there is nothing to wait for.
fn news<T>(watch: &mut Watch<T>) -> Option<T> {
    watch.next_timeout(Duration::ZERO).map(Result::unwrap)
}

#[test]
fn a_query_yields_at_once_and_then_only_when_its_result_changes() {
    let notes = notes();
    let mut watch = notes.query().filter(Note::TEXT.starts_with("a")).watch();
    assert_eq!(news(&mut watch), Some(vec![]));
    notes.put(&note(1, "b")).unwrap();
    assert_eq!(news(&mut watch), None);
    notes.put(&note(2, "a")).unwrap();
    assert_eq!(news(&mut watch), Some(vec![note(2, "a")]));
    notes.store().compact().unwrap();
    notes.put(&note(2, "a")).unwrap();
    assert_eq!(news(&mut watch), None);
    notes.put(&note(2, "ab")).unwrap();
    assert_eq!(news(&mut watch), Some(vec![note(2, "ab")]));
}

#[test]
fn a_query_across_a_relation_sees_changes_at_the_other_end() {
    #[derive(Entity, Debug)]
    struct Pin {
        id: Id<Pin>,
        note: Id<Note>,
    }
    let store = Store::builder().entity::<Note>().entity::<Pin>().in_memory().unwrap();
    store.write(|tx| tx.put(&note(1, "a")).and_then(|note| tx.put(&Pin { id: Id::NEW, note }))).unwrap();
    let mut watch = store.collection::<Pin>().unwrap().query().filter(Pin::NOTE.matches(Note::TEXT.eq("a"))).watch();
    assert_eq!(news(&mut watch).unwrap().len(), 1);
    store.write(|tx| tx.put(&note(1, "b"))).unwrap();
    assert_eq!(news(&mut watch).unwrap().len(), 0);
}

#[test]
fn quick_commits_never_go_back_in_time_and_end_in_the_final_state() {
    let notes = notes();
    let (blocking, mut stream) = (notes.watch_object(Id::new(1)), notes.watch_object(Id::new(1)).into_stream());
    let number =
        |seen: nearbox::Result<Option<Note>>| seen.unwrap().map_or(0, |note| note.text.parse::<u32>().unwrap());
    let watchers = [
        std::thread::spawn(move || blocking.map(number).collect::<Vec<_>>()),
        std::thread::spawn(move || std::iter::from_fn(|| pollster::block_on(stream.recv())).map(number).collect()),
    ];
    (1..=2000).for_each(|number| _ = notes.put(&note(1, &number.to_string())).unwrap());
    drop(notes);
    for seen in watchers.map(|watcher| watcher.join().unwrap()) {
        assert!(seen.is_sorted_by(|a, b| a < b) && seen.last() == Some(&2000), "{seen:?}");
    }
}

#[test]
fn a_collection_reports_each_id_by_what_happened_to_it_last() {
    let notes = notes();
    notes.put_many([note(1, "a"), note(2, "b")]).unwrap();
    let mut watch = notes.changes();
    assert!(news(&mut watch).is_none());
    notes.put_many([note(1, "c"), note(3, "d")]).unwrap();
    notes.remove(Id::new(1)).unwrap();
    let changes = news(&mut watch).unwrap();
    assert_eq!((changes.put, changes.removed), (vec![Id::new(3)], vec![Id::new(1)]));
    notes.remove_all().unwrap();
    assert_eq!(news(&mut watch).unwrap().removed, [2, 3].map(Id::new));
}

#[test]
fn a_watcher_far_behind_is_told_so_instead_of_piling_up_ids() {
    let notes = notes();
    let mut watch = notes.changes();
    let load = || notes.put_many((0..70_000).map(|_| note(0, ""))).unwrap();
    assert!(load() == news(&mut watch).unwrap().put);
    (0..2).for_each(|_| _ = load());
    let changes = news(&mut watch).unwrap();
    assert!(changes.lagged && changes.put.is_empty());
    let id = notes.put(&note(0, "")).unwrap();
    assert_eq!(news(&mut watch).unwrap().put, [id]);
}
