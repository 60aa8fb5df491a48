//! The answer to the search box: a page of hits by words, and by nearness to an object if one is named.

use std::time::Instant;

use anyhow::{Result, anyhow};
use nearbox::Snapshot;
use nearbox_binding::{Match, WordSearch};
use serde_json::json;

use super::browse;
use super::http::{Request, Response};
use super::shown::{self, Detail};
use crate::ranking::{self, Cursor};
use crate::selecting;

pub fn answer(snapshot: &Snapshot, request: &Request) -> Result<Response> {
    let started = Instant::now();
    let schema = selecting::schema(snapshot, request.required("collection")?)?;
    let after = request.optional("after").map(str::parse::<Cursor>).transpose().map_err(|advice| anyhow!(advice))?;
    let mut search = WordSearch {
        need: request.optional("match").map(Match::named).transpose()?.unwrap_or_default(),
        after: after.map(|last| (last.score, last.id)),
        ..WordSearch::default()
    };
    if let Some(id) = request.number("like")? {
        let object = selecting::object(snapshot, schema.name(), id)?;
        ranking::add_likeness(&mut search, &object, selecting::vector_field(schema, request.optional("field"))?)?;
    }
    let field = selecting::text_field(schema, request.optional("text"))?;
    let words = request.optional("words").unwrap_or_default();
    let size = browse::page_size(request)?;

    // One hit more shows whether there is another page.
    let mut hits = search.apply(browse::matching(snapshot, request)?, field.name(), words, size + 1)?.views()?;
    let has_more = hits.len() > size;
    hits.truncate(size);
    let next = hits.last().filter(|_| has_more).map(|last| Cursor { score: last.score, id: last.id.get() }.to_string());
    let mut objects = Vec::new();
    for hit in &hits {
        let mut object = shown::object(&hit.object, Detail::Preview);
        object["score"] = hit.score.into();
        object["word_score"] = hit.word_score.into();
        object["distance"] = hit.distance.into();
        objects.push(object);
    }
    Ok(Response::json(&json!({"objects": objects, "next": next, "seconds": started.elapsed().as_secs_f64()})))
}
