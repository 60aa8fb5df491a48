//! What only an encrypted store must do. `NEARBOX_TEST_CIPHER` runs the rest of the suite on encrypted stores too.

mod budget;
mod conversions;
mod fixture;
mod leaks;
mod secrets;
mod tampering;

use nearbox::{Builder, Entity, Id, Result, Store};

const KEY: [u8; 32] = [1; 32];
const OTHER_KEY: [u8; 32] = [2; 32];

#[derive(Entity, Clone, Debug, PartialEq)]
#[nearbox(name = "Confidences")]
struct Note {
    id: Id<Note>,
    #[nearbox(index)]
    correspondent: String,
    #[nearbox(full_text)]
    text: String,
    #[nearbox(vector(dims = 4, metric = "l2"))]
    embedding: Vec<f32>,
}

fn notes() -> Builder {
    Store::builder().entity::<Note>()
}

fn note(id: u64) -> Note {
    Note {
        id: Id::new(id),
        correspondent: format!("Rumpelstiltskin {}", id % 7),
        text: format!("The Combination is {}", id * 7919),
        embedding: vec![id as f32, 1.234_567_9, 9.876_543, 0.5],
    }
}

/// Puts the notes from 1 to `count`, a few at a time.
fn fill(store: &Store, count: u64) -> Result<()> {
    let all: Vec<Note> = (1..=count).map(note).collect();
    all.chunks(5).try_for_each(|some| store.collection::<Note>()?.put_many(some).map(drop))
}

/// Checks that the store has just those notes, and that each index finds them.
#[track_caller]
fn assert_holds(store: &Store, count: u64) {
    let notes = store.collection::<Note>().unwrap();
    assert_eq!(notes.all().unwrap(), (1..=count).map(note).collect::<Vec<_>>());
    let last = note(count);
    assert_eq!(notes.query().nearest(Note::EMBEDDING, &last.embedding, 1).find().unwrap()[0].object, last);
    assert_eq!(notes.query().search(Note::TEXT, &*last.text, 1).find().unwrap()[0].object, last);
    let to_same = notes.query().filter(Note::CORRESPONDENT.eq(&*last.correspondent));
    assert_eq!(to_same.count().unwrap(), count.div_ceil(7));
    assert_eq!(store.verify().unwrap().objects, count);
}

/// Parts of the head and the tail of a correspondent's key as an ordered index keeps it: each byte is raised by two,
/// and the first eight are a number, and so stand backwards.
fn index_key_parts() -> [Vec<u8>; 2] {
    ["slepmuR", "iltskin"].map(|part| part.bytes().map(|byte| byte + 2).collect())
}

/// The first of the notes' names, values, index keys, words and vectors that stands readable in `bytes`.
fn find_leak(bytes: &[u8]) -> Option<String> {
    let floats = [1.234_567_9_f32, 9.876_543].map(f32::to_le_bytes).concat();
    let texts = ["Confidences", "correspondent", "Rumpelst", "iltskin", "Combination", "combination"];
    let [head, tail] = index_key_parts();
    let mut planted = texts.iter().map(|text| text.as_bytes()).chain([&floats[..], &head, &tail]);
    let found = planted.find(|secret| bytes.windows(secret.len()).any(|window| window == *secret));
    found.map(|secret| String::from_utf8_lossy(secret).into_owned())
}
