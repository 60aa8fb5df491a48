//! A search by words, which a vector makes a hybrid one.

use std::io::Write;

use anyhow::Result;
use nearbox::dynamic::Object;
use nearbox::{Query, Snapshot};
use nearbox_binding::{Hybrid, WordSearch};

use super::Options;
use super::hits::{Page, Row};
use super::queries::Queries;
use crate::{ranking, selecting};

pub fn run(
    options: &Options,
    words: &str,
    snapshot: &Snapshot,
    query: Query<Object, &Snapshot>,
    out: &mut impl Write,
) -> Result<()> {
    let schema = selecting::schema(snapshot, &options.place.collection)?;
    let mut search = WordSearch {
        need: options.need.unwrap_or_default(),
        prefix: options.prefix,
        after: options.after.map(|last| (last.score, last.id)),
        ..WordSearch::default()
    };
    let mut text_field = options.text_field.as_deref();
    let vector_field = || selecting::vector_field(schema, options.field.as_deref());
    if let Some(source) = &options.vector {
        let field = vector_field()?;
        search.hybrid = Some(ranking::hybrid(field, Queries::new(source)?.only(field, "--words")?));
    } else if let Some(id) = options.like {
        let object = selecting::object(snapshot, schema.name(), id)?;
        ranking::add_likeness(&mut search, &object, vector_field()?)?;
    } else {
        text_field = text_field.or(options.field.as_deref());
    }
    search.hybrid = search.hybrid.map(|hybrid| Hybrid {
        weights: options.weights,
        candidates: options.candidates.or(hybrid.candidates),
        recall: if options.exact { Some(1.0) } else { options.recall },
        ..hybrid
    });

    let field = selecting::text_field(schema, text_field)?;
    let hits = search.apply(query, field.name(), words, options.k)?.views()?;
    // A script gets the same keys from every search by words.
    let has_all_measures = search.hybrid.is_some() || options.json;
    let measures: &[&str] = if has_all_measures { &["score", "word_score", "distance"] } else { &["score"] };
    let rows =
        hits.iter().map(|hit| Row { object: hit.object, figures: vec![Some(hit.score), hit.word_score, hit.distance] });
    let page = Page { measures, rows: rows.collect() };
    page.print(options, schema, out)?;
    page.mention_next(options, out)
}
