//! The parts of the format that an older release lacks: their marks in the log, and their fixture.

use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Object, TextIndex};
use nearbox::{Builder, Entity, Error, Id, Store, Words};
use nearbox_tests::{Files, disk_files, memory_disk, read_files, tiny};
use serde_json::json;

/// The features in the headers of all segments.
fn marks(files: &Files) -> u32 {
    let segments = files.iter().filter(|(name, _)| name.ends_with(".log"));
    segments.fold(0, |marks, (_, bytes)| marks | u32::from_le_bytes(bytes[12..16].try_into().unwrap()))
}

#[test]
fn a_store_is_marked_with_a_feature_for_as_long_as_it_uses_it() {
    let plain = || EntitySchema::new("a").with_field(FieldSchema::new("n", Kind::I32));
    let in_struct = Kind::Struct(vec![FieldSchema::new("inner", Kind::Any.list())]);
    for (mark, with_feature) in [
        (1, plain().with_field(FieldSchema::new("new", in_struct))),
        (1, plain().with_field(FieldSchema::new("new", Kind::Map(Box::new(Kind::I32)))).with_index(&["new.key"])),
        (2, plain().with_field(FieldSchema::new("new", Kind::Text).with_text_index(TextIndex::new()))),
        (4, plain().with_field(FieldSchema::new("new", Kind::Ref("a".into()).list()).owning())),
    ] {
        let disk = memory_disk(&Files::new());
        let store = Store::builder().declare(plain()).open_on(disk.clone(), tiny()).unwrap();
        let fill = || (0..300).for_each(|_| _ = store.dynamic("a").unwrap().put(&Object::new()).unwrap());
        store.write(|tx| tx.declare([&with_feature]).and(Err::<(), _>(Error::custom("undone")))).unwrap_err();
        fill();
        assert_eq!(marks(&disk_files(&*disk)), 0);

        store.write(|tx| tx.declare([&with_feature])).unwrap();
        assert_eq!(marks(&disk_files(&*disk)), mark);
        fill();
        store.compact().unwrap();
        let backup = memory_disk(&Files::new());
        store.backup_on(backup.clone()).unwrap();
        let salvaged = memory_disk(&Files::new());
        Store::salvage_on(backup.clone(), salvaged.clone()).unwrap();
        assert_eq!([&disk, &backup, &salvaged].map(|disk| marks(&disk_files(&**disk))), [mark; 3]);

        store.write(|tx| tx.drop_field("a", "new")).and(store.compact()).unwrap();
        assert_eq!(marks(&disk_files(&*disk)), 0);
    }
}

#[derive(Entity, Debug, PartialEq)]
#[nearbox(index(meta.page))]
struct Page {
    id: Id<Page>,
    #[nearbox(full_text(stemming = "english"))]
    text: String,
    meta: serde_json::Value,
    #[nearbox(owns)]
    next: Option<Id<Page>>,
}

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/format-1-words");

fn builder() -> Builder {
    Store::builder().entity::<Page>()
}

fn page(id: u64) -> Page {
    let text = ["Running shoes", "Crème brûlée", "東京タワー", "red running boots"][id as usize % 4];
    let number = [json!(id), json!(id as f64 + 0.5), json!("none")][id as usize % 3].clone();
    let meta = json!({"page": number, "rest": [null, true, u64::MAX, {"deep": "text"}]});
    Page { id: Id::new(id), text: text.to_owned(), meta, next: (id == 1).then_some(Id::new(2)) }
}

#[test]
#[ignore = "a released fixture never changes"]
fn write_fixture() {
    let folder = tempfile::tempdir().unwrap();
    let pages = builder().open_tuned(&folder, tiny()).unwrap().collection::<Page>().unwrap();
    pages.put_many((1..=40).map(page)).and(pages.store().compact()).unwrap();
    // The next checkpoint has texts that are gone, and the last page is only in the log.
    pages.remove_many([39, 40].map(Id::new)).and(pages.put_many((1..=5).map(page))).and(pages.store().close()).unwrap();
    let pages = builder().open(&folder).unwrap().collection::<Page>().unwrap();
    pages.put(&page(39)).and(pages.store().backup(FIXTURE)).unwrap();
}

#[test]
fn the_fixture_opens_value_by_value_with_and_without_its_checkpoint() {
    for with_checkpoint in [true, false] {
        let mut files = read_files(FIXTURE.as_ref());
        files.retain(|name, _| with_checkpoint || name.ends_with(".log"));
        assert_eq!(marks(&files), 7);
        let pages = builder().open_on(memory_disk(&files), Default::default()).unwrap().collection::<Page>().unwrap();
        assert_eq!(pages.all().unwrap(), (1..=39).map(page).collect::<Vec<_>>());
        let found = |words: Words| pages.query().search(Page::TEXT, words, 100).ids().unwrap().len();
        assert_eq!(
            [Words::any("runs"), Words::any("CREME"), Words::all("東京"), Words::phrase("run boot")].map(found),
            [19, 10, 10, 10]
        );
        let late = pages.query().filter(Page::META.key("page").gt(36)).ids().unwrap();
        assert_eq!(late, [37, 39].map(Id::new));
        assert_eq!(pages.store().verify().unwrap().indexes, 3);
        pages.remove(Id::new(1)).unwrap();
        assert_eq!(pages.count().unwrap(), 37);
    }
}
