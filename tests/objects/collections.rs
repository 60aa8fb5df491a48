use std::collections::BTreeMap;

use nearbox::{Collection, Entity, ErrorKind, Id, Store};
use nearbox_tests::{assert_fails, tiny};

#[derive(Entity, Clone, Debug, PartialEq)]
pub struct Note {
    pub id: Id<Note>,
    pub text: String,
}

pub fn note(id: u64, text: &str) -> Note {
    Note { id: Id::new(id), text: text.to_owned() }
}

pub fn notes() -> Collection<Note> {
    Store::builder().entity::<Note>().in_memory().unwrap().collection().unwrap()
}

#[test]
fn put_insert_and_update_differ_in_what_they_expect() {
    let notes = notes();
    assert_eq!(notes.put(&note(0, "a")).unwrap().get(), 1);
    assert_eq!(notes.insert(&note(0, "b")).unwrap().get(), 2);
    assert_fails(notes.insert(&note(2, "c")), ErrorKind::AlreadyExists, &["Note 2"]);
    assert_fails(notes.update(&note(3, "c")), ErrorKind::NotFound, &["Note 3"]);
    notes.update(&note(2, "B")).unwrap();
    notes.put(&note(1, "A")).unwrap();
    assert_eq!(notes.all().unwrap(), [note(1, "A"), note(2, "B")]);
    assert!(notes.remove(Id::new(1)).unwrap() && !notes.remove(Id::new(1)).unwrap());
    assert!(notes.contains(Id::new(2)).unwrap() && !notes.contains(Id::new(1)).unwrap());
}

#[test]
fn batches_are_all_or_nothing() {
    let notes = notes();
    let ids = notes.put_many([note(0, "a"), note(0, "b")]).unwrap();
    assert_fails(notes.insert_many([note(0, "c"), note(1, "d")]), ErrorKind::AlreadyExists, &["index 1"]);
    assert_fails(notes.update_many([note(1, "e"), note(9, "f")]), ErrorKind::NotFound, &["index 1"]);
    let found = notes.get_many([ids[1], Id::new(7), ids[0], ids[0]]).unwrap();
    assert_eq!(found, [Some(note(2, "b")), None, Some(note(1, "a")), Some(note(1, "a"))]);
    assert!(notes.contains_all(&ids).unwrap() && !notes.contains_all([ids[0], Id::new(7)]).unwrap());
    assert_eq!(notes.remove_many([ids[0], ids[0], Id::new(7)]).unwrap(), 1);
    assert_eq!((notes.remove_all().unwrap(), notes.count().unwrap()), (1, 0));
}

#[test]
fn ids_are_not_reused_after_removal_compaction_and_reopening() {
    let folder = tempfile::tempdir().unwrap();
    let open = || Store::builder().entity::<Note>().open(&folder).unwrap().collection::<Note>().unwrap();
    open().put_many((0..5).map(|_| note(0, "x"))).unwrap();
    open().remove_many([4, 5].map(Id::new)).unwrap();
    open().store().compact().unwrap();
    assert_eq!(open().put(&note(0, "y")).unwrap().get(), 6);
    open().remove_all().unwrap();
    open().store().compact().unwrap();
    assert_eq!(open().put(&note(0, "z")).unwrap().get(), 7);
}

#[test]
fn the_highest_id_can_be_chosen_and_then_none_is_issued() {
    let notes = notes();
    notes.put(&note(u64::MAX, "last")).unwrap();
    assert_fails(notes.put(&note(0, "next")), ErrorKind::Limit, &["choose the id"]);
    assert_eq!(notes.all().unwrap(), [note(u64::MAX, "last")]);
}

#[test]
fn dense_sparse_and_falling_ids_agree_with_a_map() {
    for seed in 0..4 {
        let (folder, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(seed));
        let tuning = nearbox::testing::Tuning {
            least_segment_bytes: 1 << 20,
            most_segment_bytes: 1 << 20,
            part_bytes: 1 << 16,
            ..tiny()
        };
        let open = || {
            Store::builder()
                .entity::<Note>()
                .relaxed()
                .open_tuned(&folder, tuning)
                .unwrap()
                .collection::<Note>()
                .unwrap()
        };
        let (mut notes, mut model) = (open(), BTreeMap::new());
        for round in 0..8 {
            let id = |at: u64, random: &mut fastrand::Rng| match seed {
                0 => 1 + round * 9000 + at,
                1 => random.u64(1..),
                2 => 100_000 - round * 9000 - at,
                _ => random.u64(1..200_000),
            };
            let batch: Vec<Note> = (0..9000).map(|at| note(id(at, &mut random), &round.to_string())).collect();
            notes.put_many(&batch).unwrap();
            model.extend(batch.into_iter().map(|note| (note.id, note)));
            let (start, len) = (random.usize(..model.len()), random.usize(..3000));
            let doomed: Vec<_> =
                model.keys().skip(start).take(len).copied().filter(|_| round % 2 == 0 || random.u8(..8) > 0).collect();
            assert_eq!(notes.remove_many(&doomed).unwrap(), doomed.len() as u64);
            doomed.iter().for_each(|id| _ = model.remove(id));
            assert!(notes.get_many(&doomed).unwrap().iter().all(Option::is_none));
            if round % 3 == 1 {
                drop(notes);
                notes = open();
            }
        }
        assert!(notes.all().unwrap().iter().eq(model.values()));
        assert!(notes.query().order_by_desc(Note::ID).ids().unwrap().iter().eq(model.keys().rev()));
        assert!(notes.get_many(model.keys()).unwrap().iter().flatten().eq(model.values()));
        notes.store().verify().unwrap();
    }
}

#[test]
fn opening_explains_what_is_in_the_way() {
    let folder = tempfile::tempdir().unwrap();
    let missing = folder.path().join("missing");
    assert_fails(Store::builder().read_only().open(&missing), ErrorKind::NotAStore, &["missing"]);
    assert_fails(Store::builder().must_exist().open(&missing), ErrorKind::NotAStore, &["missing"]);
    assert!(!missing.exists());
    std::fs::write(folder.path().join("letter.txt"), "hello").unwrap();
    assert_fails(Store::builder().open(&folder), ErrorKind::NotAStore, &["letter.txt"]);
    assert_fails(Store::builder().open(folder.path().join("letter.txt")), ErrorKind::NotAStore, &["is a file"]);
    let store = Store::builder().open(missing.join("deeper")).unwrap();
    assert_fails(store.collection::<Note>(), ErrorKind::UnknownCollection, &[".entity::<Note>()"]);
    assert_fails(notes().store().dynamic("Notes"), ErrorKind::UnknownCollection, &["did you mean `Note`"]);
}

#[test]
fn closing_releases_the_store_for_all_clones_and_keeps_snapshots() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::builder().entity::<Note>().open(&folder).unwrap();
    let notes = store.collection::<Note>().unwrap();
    let id = notes.put(&note(0, "kept")).unwrap();
    let snapshot = store.read();
    store.close().unwrap();
    assert_fails(notes.put(&note(0, "late")), ErrorKind::Closed, &[]);
    assert_fails(notes.get(id), ErrorKind::Closed, &[]);
    Store::builder().open(&folder).unwrap().compact().unwrap();
    assert_eq!(snapshot.view(id).unwrap().unwrap().text(), "kept");
}

#[test]
fn an_object_beyond_the_size_limit_is_refused() {
    let notes = notes();
    assert_fails(notes.put(&Note { id: Id::NEW, text: "x".repeat(256 << 20) }), ErrorKind::Limit, &["256 MiB"]);
    let larger_than_a_segment = Note { id: Id::new(1), text: "y".repeat(9 << 20) };
    notes.put(&larger_than_a_segment).unwrap();
    assert!(notes.all().unwrap() == [larger_than_a_segment]);
}
