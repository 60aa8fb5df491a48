//! Free-form values, integer keys, a full-text index and ownership, as `tests/test_rust.py` writes them.

use std::collections::BTreeMap;
use std::path::Path;

use nearbox::dynamic::Value;
use nearbox::{Entity, Id, Store};

use crate::Outcome;

#[derive(Entity, Debug, PartialEq)]
struct Note {
    id: Id<Note>,
    #[nearbox(full_text(stemming = "english"))]
    text: String,
    extra: Value<'static>,
    votes: BTreeMap<u32, bool>,
    #[nearbox(owns)]
    replies: Vec<Id<Note>>,
}

/// The indexes come from Python: a read-only store builds none.
pub fn check(path: &Path) -> Outcome {
    let store = Store::builder().entity::<Note>().read_only().open(path)?;
    let hits = store.collection::<Note>()?.query().search(Note::TEXT, "walks", 10).find()?;
    let list = Value::List(vec![Value::Null, true.into(), 1.0.into(), "a".into()]);
    let expected = Note {
        id: 2.into(),
        text: "Walking boots".into(),
        extra: Value::Map(vec![("serial".into(), u128::MAX.into()), ("list".into(), list)]),
        votes: [(9, true), (10, false)].into(),
        replies: vec![1.into()],
    };
    assert_eq!(Vec::from_iter(hits.into_iter().map(|hit| hit.object)), [expected]);
    store.verify()?;
    Ok(())
}
