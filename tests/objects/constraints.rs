//! Unique fields and ids hold whichever model, handle or program writes.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Object};
use nearbox::{Builder, ErrorKind, Id, Store};
use nearbox_tests::assert_fails;

use crate::collections::{note, notes};

fn users(fields: &[&str], unique: bool) -> EntitySchema {
    let add = |entity: EntitySchema, name| entity.with_field(FieldSchema::new(name, Kind::Text));
    let entity = fields.iter().fold(EntitySchema::new("User"), add);
    if unique { entity.with_unique(&["email"]) } else { entity }
}

fn model(fields: &[&str], unique: bool) -> Builder {
    Store::builder().declare(users(fields, unique))
}

fn is_unique(model: Builder, folder: &Path) -> bool {
    let store = model.open(folder).unwrap();
    store.dynamic("User").unwrap().schema().unwrap().indexes().any(|index| index.is_unique())
}

#[test]
fn an_older_model_leaves_a_constraint_and_a_newer_one_takes_it_off() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    assert!(!is_unique(model(&["email"], false), folder));
    assert!(is_unique(model(&["email"], true), folder));
    assert!(is_unique(model(&["email"], false), folder), "the same model as before the constraint");
    assert!(!is_unique(model(&["email", "name"], false), folder), "a new field");
    assert!(is_unique(model(&["email", "name"], true), folder));
    assert!(!is_unique(model(&["email", "name"], false).migration(1, |_| Ok(())), folder), "a new version");

    let folder = tempfile::tempdir().unwrap();
    assert!(is_unique(model(&["email", "name"], true), folder.path()));
    assert!(is_unique(model(&["email"], false), folder.path()), "a model without the newest field");
    assert!(!is_unique(model(&["email", "name"], false), folder.path()), "the field has always been unique");
}

#[test]
fn an_older_model_that_brings_back_a_plain_index_leaves_a_constraint() {
    let folder = tempfile::tempdir().unwrap();
    let older = || Store::builder().declare(users(&["email", "name"], false).with_index(&["name"]));
    assert!(!is_unique(older(), folder.path()));
    assert!(is_unique(model(&["email", "name", "city"], true), folder.path()));
    assert!(is_unique(older(), folder.path()));
}

#[test]
fn a_number_that_an_f32_rounds_to_zero_is_found_by_the_same_number() {
    let entity = EntitySchema::new("Row").with_field(FieldSchema::new("x", Kind::F32));
    let rows = Store::builder().declare(entity).in_memory().unwrap().dynamic("Row").unwrap();
    rows.put(&Object::new().with("x", 1e-50)).unwrap();
    let count = |filter| rows.query().filter(filter).count().unwrap();
    assert_eq!([count(Object::field("x").eq(1e-50)), count(Object::field("x").ge(1e-50))], [1, 0]);
}

#[test]
fn a_constraint_stays_while_the_open_model_declares_it() {
    let folder = tempfile::tempdir().unwrap();
    let store = model(&["email"], true).open(&folder).unwrap();
    store.write(|tx| tx.declare([users(&["email", "name"], false)])).unwrap();
    let twins = [0, 1].map(|_| Object::new().with("email", "a"));
    assert_fails(store.dynamic("User").unwrap().put_many(&twins), ErrorKind::Unique, &[]);
    assert_fails(store.write(|tx| tx.drop_index("User", &["email"])), ErrorKind::Schema, &["open model"]);
    store.close().unwrap();

    let store = Store::builder().open(&folder).unwrap();
    store.write(|tx| tx.drop_index("User", &["email"])).unwrap();
    store.dynamic("User").unwrap().put_many(&twins).unwrap();
    assert_fails(store.write(|tx| tx.drop_index("User", &["email"])), ErrorKind::Schema, &["no index"]);
}

#[test]
fn no_program_in_any_order_stores_two_equal_keys() {
    for seed in 0..20 {
        let mut random = fastrand::Rng::with_seed(seed);
        let folder = tempfile::tempdir().unwrap();
        let releases: [(&[&str], bool); 4] = [
            (&["name"], false),
            (&["name", "email"], false),
            (&["name", "email"], true),
            (&["name", "email", "city"], true),
        ];
        for (fields, unique) in &releases[..3] {
            model(fields, *unique).open(&folder).unwrap();
        }
        let mut taken = BTreeSet::new();
        for _ in 0..12 {
            let (fields, unique) = releases[random.usize(..4)];
            let users = model(fields, unique).relaxed().open(&folder).unwrap().dynamic("User").unwrap();
            let email = if fields.contains(&"email") { ["", "a", "b", "c"][random.usize(..4)] } else { "" };
            let user = if email.is_empty() { Object::new() } else { Object::new().with("email", email) };
            match users.put(&user) {
                Ok(_) => assert!(taken.insert(email), "seed {seed}: `{email}` is stored twice"),
                Err(refusal) => assert!(refusal.kind() == ErrorKind::Unique && taken.contains(email), "{refusal}"),
            }
            assert_eq!(users.count().unwrap(), taken.len() as u64);
        }
    }
}

#[test]
fn a_batch_with_ids_counted_from_zero_loses_no_object() {
    let notes = notes();
    let refusal = notes.put_many([note(0, "a"), note(1, "b"), note(2, "c")]);
    assert_fails(refusal, ErrorKind::AlreadyExists, &["count ids from 1", "index 1"]);
    assert_fails(notes.put_many([0, 7, 0, 9, 0, 8].map(|id| note(id, "a"))), ErrorKind::AlreadyExists, &["Note 8"]);
    assert_eq!(notes.count().unwrap(), 0);
    let ids = notes.put_many([2, 0, 1, 2].map(|id| note(id, "a"))).unwrap();
    assert_eq!(ids, [2, 3, 1, 2].map(Id::new));
}

#[test]
fn a_converter_that_panics_in_a_put_leaks_nothing() {
    use std::alloc::{GlobalAlloc, Layout, System};
    use std::sync::atomic::{AtomicIsize, Ordering};

    /// No other allocation of these tests has this size.
    const MARKED_BYTES: usize = 1_000_003;
    static MARKED: AtomicIsize = AtomicIsize::new(0);
    struct Counting;
    // SAFETY: every call goes to the system's allocator unchanged.
    unsafe impl GlobalAlloc for Counting {
        unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
            MARKED.fetch_add((layout.size() == MARKED_BYTES).into(), Ordering::Relaxed);
            unsafe { System.alloc(layout) }
        }

        unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
            MARKED.fetch_sub((layout.size() == MARKED_BYTES).into(), Ordering::Relaxed);
            unsafe { System.dealloc(pointer, layout) }
        }
    }
    #[global_allocator]
    static ALLOCATOR: Counting = Counting;

    struct Bomb(bool);
    impl nearbox::Convert for Bomb {
        type Stored = String;

        fn to_stored(bomb: &Bomb) -> String {
            assert!(!bomb.0 || MARKED.load(Ordering::Relaxed) != 1, "the first field is held now");
            "x".repeat(MARKED_BYTES)
        }

        fn from_stored(_: String) -> Result<Bomb, nearbox::BoxError> {
            Ok(Bomb(false))
        }
    }
    #[derive(nearbox::Entity)]
    struct Pair {
        id: Id<Pair>,
        first: Bomb,
        second: Bomb,
    }
    let pairs = Store::builder().entity::<Pair>().in_memory().unwrap().collection::<Pair>().unwrap();
    let pair = Pair { id: Id::NEW, first: Bomb(false), second: Bomb(true) };
    assert!(catch_unwind(AssertUnwindSafe(|| pairs.put(&pair))).is_err());
    assert_eq!(MARKED.load(Ordering::Relaxed), 0);
}
