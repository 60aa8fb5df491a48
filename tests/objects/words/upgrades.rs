//! A full-text index comes, changes and goes with the model.

use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Object, TextIndex};
use nearbox::{Collection, ErrorKind, Store};
use nearbox_tests::forgery::mend_index_file;
use nearbox_tests::{Files, assert_fails, disk_files, memory_disk, tiny};

fn open(files: &Files, field: FieldSchema) -> (Collection<Object>, impl Fn() -> Files + use<>) {
    let disk = memory_disk(files);
    let store =
        Store::builder().declare(EntitySchema::new("notes").with_field(field)).open_on(disk.clone(), tiny()).unwrap();
    (store.dynamic("notes").unwrap(), move || {
        store.close().unwrap();
        disk_files(&*disk)
    })
}

fn text() -> FieldSchema {
    FieldSchema::new("text", Kind::Text)
}

fn hits(notes: &Collection<Object>, field: &str, words: &str) -> nearbox::Result<usize> {
    Ok(notes.query().search(Object::field(field), words, 1000).ids()?.len())
}

fn plain_store() -> Files {
    let (notes, close) = open(&Files::new(), text());
    notes.put_many((0..200).map(|number| Object::new().with("text", format!("boots size {}", number % 4)))).unwrap();
    close()
}

#[test]
fn the_index_follows_the_model() {
    let (notes, close) = open(&plain_store(), text().with_text_index(TextIndex::new()));
    assert_eq!([hits(&notes, "text", "3").unwrap(), hits(&notes, "text", "boot").unwrap()], [50, 0]);

    let stemmed = TextIndex::new().with_stemming("english");
    let (notes, close) =
        open(&close(), FieldSchema::new("body", Kind::Text.optional()).renamed_from("text").with_text_index(stemmed));
    assert_eq!(hits(&notes, "body", "boot").unwrap(), 200);
    assert_eq!(notes.store().verify().unwrap().indexes, 1);

    let (notes, _) = open(&close(), FieldSchema::new("body", Kind::Text.optional()));
    assert_fails(hits(&notes, "body", "boot"), ErrorKind::Query, &["no full-text index"]);
    assert_eq!(notes.query().filter(Object::field("body").has_words("size 3")).count().unwrap(), 50);
}

#[test]
fn an_index_of_another_tokenizer_is_built_again_and_saved() {
    let indexed = || text().with_text_index(TextIndex::new());
    let mut files = open(&plain_store(), indexed()).1();
    let find = |bytes: &[u8], part: &[u8]| bytes.windows(part.len()).rposition(|window| window == part);
    let (_, checkpoint) = files.iter_mut().rfind(|(name, _)| name.ends_with(".index")).unwrap();
    let sound = checkpoint.clone();
    // That tokenizer spelled a word otherwise.
    checkpoint[find(&sound, b"rules 1").unwrap() + 6] = b'0';
    checkpoint[find(&sound, b"boots").unwrap() + 4] = b'z';
    mend_index_file(&sound, checkpoint);

    let (notes, close) = open(&files, indexed());
    assert_eq!([hits(&notes, "text", "boots").unwrap(), hits(&notes, "text", "bootz").unwrap()], [200, 0]);
    let files = close();
    let (_, checkpoint) = files.iter().rfind(|(name, _)| name.ends_with(".index")).unwrap();
    assert!(find(checkpoint, b"rules 1").is_some() && find(checkpoint, b"rules 0").is_none());
}
