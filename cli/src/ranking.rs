//! Hybrid searches and the pages of any search, as the command and the inspector ask for them.

use std::fmt;
use std::str::FromStr;

use anyhow::{Result, ensure};
use nearbox::dynamic::{FieldSchema, Object, ObjectView, Value};
use nearbox_binding::{Hybrid, WordSearch};

use crate::write::value;

/// The pages of a hybrid search end with its candidates, and the library's default would end them after the second.
const CANDIDATES: usize = 100;

/// The last hit of a page, written as `SCORE,ID` with every digit.
#[derive(Clone, Copy, Debug)]
pub struct Cursor {
    /// Its score, or its distance in a search by a vector alone.
    pub score: f64,
    pub id: u64,
}

impl FromStr for Cursor {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Cursor, &'static str> {
        const ADVICE: &str = "write the last hit's score or distance, a comma and its id, as in 1.25,42";
        let (score, id) = text.split_once(',').ok_or(ADVICE)?;
        let score = score.trim().parse().ok().filter(|score: &f64| !score.is_nan()).ok_or(ADVICE)?;
        Ok(Cursor { score, id: id.trim().parse().map_err(|_| ADVICE)? })
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?},{}", self.score, self.id)
    }
}

/// The second ranking of a search, by the distance of `field` from `vector`.
pub fn hybrid(field: &FieldSchema, vector: Value<'static>) -> Hybrid {
    Hybrid { field: field.name().to_owned(), vector, weights: None, candidates: Some(CANDIDATES), recall: None }
}

/// Makes a search a hybrid one with an object's vector, and leaves that object out.
pub fn add_likeness(search: &mut WordSearch, object: &ObjectView<'_>, field: &FieldSchema) -> Result<()> {
    let vector = value(object, field).into_owned();
    let has_vector = vector.list_len().is_some_and(|length| length > 0);
    ensure!(has_vector, "object {} has no vector in `{}`; choose another object", object.id(), field.name());
    search.hybrid = Some(hybrid(field, vector));
    search.filter = Some(Object::field("id").ne(object.id().get()));
    Ok(())
}
